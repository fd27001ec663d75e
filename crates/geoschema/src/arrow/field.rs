use std::cell::RefCell;
use std::fmt;

use arrow_schema::extension::{EXTENSION_TYPE_METADATA_KEY, EXTENSION_TYPE_NAME_KEY};
use arrow_schema::{DataType, Field, Schema};
use serde_json::{Map, Value, json};

use crate::Error;

/// The schema metadata key that names the primary geometry column, where it is not the first one.
pub const PRIMARY_KEY: &str = "geo:primary_column";

const EXTENSION: &str = "geoarrow.wkb";
const SRID: &str = "srid";
const LON_LAT: &str = "OGC:CRS84";
/// GeoArrow has no way to say "nobody stated one", so that case names CRS84 and adds this key.
const IMPLIED: &str = "crs_implied";

/// A column's coordinate reference system.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Crs {
    /// The source states none, and its format then means longitude and latitude on WGS 84.
    #[default]
    Absent,
    /// Nobody knows.
    Unknown,
    /// The text of a PROJJSON object.
    ProjJson(String),
    /// An authority and a code, such as `EPSG:25830`.
    Code(String),
    /// Any other definition, such as WKT, or an [identifier](Crs::srid).
    Text(String),
}

impl Crs {
    /// Tells a stated CRS's form from its text.
    pub fn parse(text: &str) -> Crs {
        let is_word = |word: &str| {
            !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
        };
        match (serde_json::from_str(text), text.split_once(':')) {
            (Ok(object @ Value::Object(_)), _) => Crs::ProjJson(object.to_string()),
            (_, Some((SRID, "0"))) => Crs::Unknown,
            (_, Some((prefix, id))) if prefix.eq_ignore_ascii_case(SRID) => {
                Crs::Text(format!("{SRID}:{id}"))
            }
            (_, Some((authority, code))) if is_word(authority) && is_word(code) => {
                Crs::Code(text.to_owned())
            }
            _ => Crs::Text(text.to_owned()),
        }
    }

    /// The identifier of a CRS that is given as `srid:5070`. It is no authority's code, and means only
    /// what the system that wrote it takes it to.
    pub fn srid(&self) -> Option<&str> {
        let Crs::Text(text) = self else { return None };
        text.strip_prefix(SRID)?.strip_prefix(':')
    }

    /// The authority, in capitals, and the code that a code or PROJJSON states. WKT is not parsed.
    pub fn code(&self) -> Option<(String, String)> {
        match self {
            Crs::Code(text) => {
                let (authority, code) = text.split_once(':')?;
                Some((authority.to_ascii_uppercase(), code.into()))
            }
            Crs::ProjJson(text) => projjson_code(&serde_json::from_str(text).ok()?),
            _ => None,
        }
    }
}

/// [`Crs::code`] of PROJJSON that is already parsed.
pub fn projjson_code(object: &Value) -> Option<(String, String)> {
    let id = object.get("id").unwrap_or(&object["ids"][0]);
    let code =
        id["code"].as_str().map(str::to_owned).or_else(|| Some(id["code"].as_i64()?.to_string()));
    Some((id["authority"].as_str()?.to_ascii_uppercase(), code?))
}

/// A short name for people.
impl fmt::Display for Crs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Crs::Absent => write!(f, "{LON_LAT} (by default)"),
            Crs::Unknown => f.write_str("unknown"),
            Crs::Code(code) => f.write_str(code),
            Crs::Text(text) => f.write_str(text.split('"').nth(1).unwrap_or(text)),
            Crs::ProjJson(text) => {
                let crs: Value = serde_json::from_str(text).unwrap_or_default();
                let name = crs["name"].as_str().unwrap_or("unnamed");
                match (crs["id"]["authority"].as_str(), &crs["id"]["code"]) {
                    (Some(authority), Value::String(code)) => {
                        write!(f, "{authority}:{code} ({name})")
                    }
                    (Some(authority), code) => write!(f, "{authority}:{code} ({name})"),
                    (None, _) => write!(f, "{name} (PROJJSON with no id)"),
                }
            }
        }
    }
}

/// What a geometry column says of itself, kept in its Arrow field's extension metadata.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct GeometryField {
    /// Its coordinate reference system.
    pub crs: Crs,
    /// How edges run when they are not straight lines in the plane, such as `spherical`.
    pub edges: Option<String>,
    /// The decimal year at which coordinates in a dynamic CRS hold.
    pub epoch: Option<f64>,
}

impl GeometryField {
    /// A planar column in `crs`.
    pub fn new(crs: Crs) -> GeometryField {
        GeometryField { crs, ..GeometryField::default() }
    }

    /// Reads a field's GeoArrow metadata. A field with none has an unknown CRS.
    pub fn from_field(field: &Field) -> Result<GeometryField, Error> {
        thread_local! {
            /// Each step of a query asks again, and PROJJSON takes as long to parse as a page to decode.
            static LAST: RefCell<(String, GeometryField)> = RefCell::default();
        }
        let text = field.extension_type_metadata().filter(|text| !text.is_empty()).unwrap_or("{}");
        LAST.with_borrow_mut(|last| {
            if last.0 != text {
                let metadata = serde_json::from_str(text).map_err(|error| Error::Field {
                    column: field.name().clone(),
                    cause: format!("its extension metadata is not JSON: {error}"),
                })?;
                *last = (text.to_owned(), GeometryField::from_json(&metadata));
            }
            Ok(last.1.clone())
        })
    }

    fn from_json(metadata: &Value) -> GeometryField {
        let crs = match &metadata["crs"] {
            Value::Null => Crs::Unknown,
            crs if crs == LON_LAT && metadata[IMPLIED] == true => Crs::Absent,
            Value::String(id) if metadata["crs_type"] == SRID => {
                Crs::parse(&format!("{SRID}:{}", id.trim_start_matches("srid:")))
            }
            Value::Number(id) if metadata["crs_type"] == SRID => {
                Crs::parse(&format!("{SRID}:{id}"))
            }
            Value::String(text) => Crs::parse(text),
            object @ Value::Object(_) => Crs::ProjJson(object.to_string()),
            other => Crs::parse(&other.to_string()),
        };
        let edges =
            metadata["edges"].as_str().filter(|&edges| edges != "planar").map(str::to_owned);
        GeometryField { crs, edges, epoch: metadata["epoch"].as_f64() }
    }

    /// A nullable `geoarrow.wkb` field of type `Binary` that carries all this.
    pub fn to_field(&self, name: impl Into<String>) -> Field {
        let (crs, crs_type) = match &self.crs {
            Crs::Absent => (json!(LON_LAT), Some("authority_code")),
            Crs::Unknown => (Value::Null, None),
            Crs::Code(code) => (json!(code), Some("authority_code")),
            Crs::Text(_) if let Some(id) = self.crs.srid() => (json!(id), Some(SRID)),
            Crs::Text(text) => (json!(text), None),
            Crs::ProjJson(text) => match serde_json::from_str(text) {
                Ok(object) => (object, Some("projjson")),
                Err(_) => (json!(text), None),
            },
        };
        let entries = [
            ("crs", crs),
            ("crs_type", json!(crs_type)),
            (IMPLIED, json!((self.crs == Crs::Absent).then_some(true))),
            ("edges", json!(self.edges)),
            ("epoch", json!(self.epoch)),
        ];
        let stated = entries.into_iter().filter(|(_, value)| !value.is_null());
        let metadata: Map<_, _> = stated.map(|(key, value)| (key.to_owned(), value)).collect();
        Field::new(name, DataType::Binary, true).with_metadata([
            (EXTENSION_TYPE_NAME_KEY.to_owned(), EXTENSION.to_owned()),
            (EXTENSION_TYPE_METADATA_KEY.to_owned(), Value::Object(metadata).to_string()),
        ])
    }
}

/// Whether a field is binary and marked as WKB.
pub fn is_geometry(field: &Field) -> bool {
    matches!(field.extension_type_name(), Some(EXTENSION | "ogc.wkb"))
        && matches!(
            field.data_type(),
            DataType::Binary | DataType::LargeBinary | DataType::BinaryView
        )
}

/// The index of the geometry column named by [`PRIMARY_KEY`], or else of the first one.
pub fn primary_column(schema: &Schema) -> Option<usize> {
    let named = schema.metadata().get(PRIMARY_KEY);
    let fields = schema.fields();
    (fields.iter().position(|field| is_geometry(field) && Some(field.name()) == named))
        .or_else(|| fields.iter().position(|field| is_geometry(field)))
}
