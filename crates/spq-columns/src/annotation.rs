//! Parquet's logical types that Arrow's types lack. They travel in a field's metadata.

use arrow_schema::extension::{EXTENSION_TYPE_METADATA_KEY, EXTENSION_TYPE_NAME_KEY};
use arrow_schema::{DataType, Field};
use parquet::basic::{
    ConvertedType, EdgeInterpolationAlgorithm as Algorithm, LogicalType, Type as Physical,
};
use parquet::schema::types::Type;

use crate::conform::value_type;

const JSON: &str = "arrow.json";
const UUID: &str = "arrow.uuid";
const VARIANT: &str = "arrow.parquet.variant";
/// The `parquet` crate's own mark for a time of day with a zone.
const UTC_TIME_KEY: &str = "adjusted_to_utc";
const TYPE_KEY: &str = "parquet:type";
const CRS_KEY: &str = "parquet:crs";
const EDGES_KEY: &str = "parquet:edges";

/// Builds Parquet's geospatial types from a CRS and edges, and takes them apart.
pub mod geospatial {
    use super::{Algorithm, LogicalType};

    const ALGORITHMS: [(&str, Algorithm); 5] = [
        ("spherical", Algorithm::SPHERICAL),
        ("vincenty", Algorithm::VINCENTY),
        ("thomas", Algorithm::THOMAS),
        ("andoyer", Algorithm::ANDOYER),
        ("karney", Algorithm::KARNEY),
    ];

    /// GEOMETRY, or with edges GEOGRAPHY.
    pub fn logical_type(crs: Option<String>, edges: Option<&str>) -> LogicalType {
        let algorithm =
            |edges| ALGORITHMS.iter().find(|(name, _)| *name == edges).map(|(_, known)| *known);
        match edges {
            None => LogicalType::geometry(crs),
            Some(edges) => LogicalType::geography(crs, algorithm(edges)),
        }
    }

    /// The CRS and the edges, which are `unknown` if their algorithm is.
    pub fn parts(logical: &LogicalType) -> Option<(Option<&str>, Option<&'static str>)> {
        match logical {
            LogicalType::Geometry(geometry) => Some((geometry.crs.as_deref(), None)),
            LogicalType::Geography(geography) => {
                let named = ALGORITHMS
                    .iter()
                    .find(|(_, known)| *known == geography.algorithm.unwrap_or_default());
                Some((geography.crs.as_deref(), Some(named.map_or("unknown", |(name, _)| name))))
            }
            _ => None,
        }
    }
}

fn with_extension(mut field: Field, name: &str) -> Field {
    field.metadata_mut().insert(EXTENSION_TYPE_NAME_KEY, name);
    field.metadata_mut().insert(EXTENSION_TYPE_METADATA_KEY, "");
    field
}

/// Marks text as JSON.
pub fn json_field(field: Field) -> Field {
    with_extension(field, JSON)
}

/// Leaves UUID and JSON to Parquet's own logical types. Older Polars refuses a file whose Arrow schema
/// names any extension.
pub(crate) fn without_logical_extension(mut field: Field) -> Field {
    if is_json(&field) || is_uuid(&field) {
        field
            .metadata_mut()
            .retain(|key, _| key != EXTENSION_TYPE_NAME_KEY && key != EXTENSION_TYPE_METADATA_KEY);
    }
    field
}

/// Whether a field is text that holds JSON.
pub fn is_json(field: &Field) -> bool {
    field.extension_type_name() == Some(JSON) && value_type(field.data_type()).is_string()
}

/// Whether a field's bytes are UUIDs.
pub fn is_uuid(field: &Field) -> bool {
    field.extension_type_name() == Some(UUID)
        && *value_type(field.data_type()) == DataType::FixedSizeBinary(16)
}

/// Whether a field's bytes are the names of an enumeration.
pub fn is_enum(field: &Field) -> bool {
    marked(field) == Some("ENUM") && value_type(field.data_type()).is_binary()
}

/// Whether a field's times of day are in UTC.
pub fn is_utc_time(field: &Field) -> bool {
    field.metadata().contains_key(UTC_TIME_KEY)
}

fn marked(field: &Field) -> Option<&str> {
    field.metadata().get(TYPE_KEY).map(String::as_str)
}

/// Notes in `field` what only `stored` says of it.
pub(crate) fn mark(mut field: Field, stored: &Type) -> Field {
    let info = stored.get_basic_info();
    let may_extend = field.extension_type_name().is_none()
        && !matches!(field.data_type(), DataType::Dictionary(..));
    let name = match (info.logical_type_ref(), info.converted_type()) {
        (Some(LogicalType::Uuid), _) if may_extend => return with_extension(field, UUID),
        (_, ConvertedType::JSON) if may_extend => return json_field(field),
        (Some(LogicalType::Time(time)), _) if time.is_adjusted_to_u_t_c => {
            field.metadata_mut().insert(UTC_TIME_KEY, "");
            return field;
        }
        (_, ConvertedType::ENUM) => "ENUM",
        (_, ConvertedType::BSON) => "BSON",
        // With no logical type beside it, DuckDB takes this for a local time and others for UTC.
        (None, ConvertedType::TIMESTAMP_MILLIS | ConvertedType::TIMESTAMP_MICROS) => "TIMESTAMP",
        (Some(LogicalType::Variant(_)), _) => "VARIANT",
        (Some(LogicalType::File), _) => "FILE",
        (Some(logical), _) if let Some((crs, edges)) = geospatial::parts(logical) => {
            field.metadata_mut().extend(
                [(CRS_KEY, crs), (EDGES_KEY, edges)]
                    .into_iter()
                    .filter_map(|(key, value)| Some((key, value?))),
            );
            "GEOMETRY"
        }
        // It is written as an ordinary timestamp, and Spark still wants to know.
        _ if stored.is_primitive() && stored.get_physical_type() == Physical::INT96 => "INT96",
        _ => return field,
    };
    field.metadata_mut().insert(TYPE_KEY, name);
    field
}

/// The Parquet annotation that a field's metadata asks for, in the place of the one that its Arrow type implies.
pub(crate) fn annotation(field: &Field) -> Option<(Option<LogicalType>, ConvertedType)> {
    use arrow_schema::TimeUnit::{Microsecond, Millisecond};
    let logical = match (marked(field), value_type(field.data_type())) {
        _ if is_uuid(field) => LogicalType::Uuid,
        _ if is_json(field) => LogicalType::Json,
        (Some("ENUM"), bytes) if bytes.is_binary() || bytes.is_string() => LogicalType::Enum,
        (Some("BSON"), bytes) if bytes.is_binary() => LogicalType::Bson,
        (Some("GEOMETRY"), bytes) if bytes.is_binary() => geospatial::logical_type(
            field.metadata().get(CRS_KEY).cloned(),
            field.metadata().get(EDGES_KEY).map(String::as_str),
        ),
        (mark, DataType::Struct(_))
            if mark == Some("VARIANT") || field.extension_type_name() == Some(VARIANT) =>
        {
            LogicalType::variant(Some(1))
        }
        (Some("FILE"), DataType::Struct(_)) => LogicalType::File,
        (Some("TIMESTAMP"), DataType::Timestamp(Millisecond, Some(_))) => {
            return Some((None, ConvertedType::TIMESTAMP_MILLIS));
        }
        (Some("TIMESTAMP"), DataType::Timestamp(Microsecond, Some(_))) => {
            return Some((None, ConvertedType::TIMESTAMP_MICROS));
        }
        _ => return None,
    };
    Some((Some(logical), ConvertedType::NONE))
}
