//! What a file says of its geometry columns: the `geo` key, and Parquet's logical types.

use arrow_schema::Schema;
use geoschema::arrow::GeometryField;
use parquet::basic::LogicalType;
use serde_json::Value;
use spq_columns::geospatial;

use super::role::{Encoding, Role};
use crate::report::Warnings;
use crate::{Crs, Error, Result, crs};

/// The CRS that Parquet's geometry types state when the real one is unknown.
pub(crate) const UNKNOWN_CRS: &str = "srid:0";

/// Our own member of a column's metadata, for a CRS that has no PROJJSON. Its `crs` is then null.
pub(crate) const CRS_TEXT_KEY: &str = "crs_text";

fn is_known_version(version: &str) -> bool {
    let minor: Vec<_> = version.split(['.', '-']).take(2).collect();
    matches!(minor[..], ["0", "1" | "2" | "3" | "4"] | ["1", "0" | "1"] | ["2", "0"])
}

/// Overrides `roles` with the schema's `geo` key, if it has one, and returns the primary column's name.
pub(crate) fn apply_metadata(
    schema: &Schema,
    roles: &mut [Role],
    warnings: &Warnings,
) -> Result<Option<String>> {
    let Some(text) = schema.metadata().get("geo") else { return Ok(None) };
    let invalid = |cause: &dyn std::fmt::Display| {
        Error::data(format!("its `geo` metadata is invalid: {cause}"))
    };
    let geo: Value = serde_json::from_str(text).map_err(|error| invalid(&error))?;
    let version = geo.get("version").unwrap_or(&geo["schema_version"]);
    if !version.as_str().is_some_and(is_known_version) {
        warnings.add(format!(
            "its GeoParquet version, {version}, is unknown, so it is read as if it were 1.1 or 2.0"
        ));
    }
    for (name, column) in
        geo["columns"].as_object().ok_or_else(|| invalid(&"it lists no columns"))?
    {
        // Tools that drop columns often leave the metadata as it was.
        let Ok(index) = schema.index_of(name) else { continue };
        let encoding = Encoding::parse(column["encoding"].as_str().unwrap_or("WKB"))?;
        // DuckDB lists a geometry inside a struct by its own name, which a column may have too.
        if encoding == Encoding::Wkb
            && spq_columns::value_type(schema.field(index).data_type()).is_nested()
        {
            continue;
        }
        let stated = match column.get("crs") {
            None => Crs::Absent,
            Some(Value::Null) => column[CRS_TEXT_KEY].as_str().map_or(Crs::Unknown, Crs::parse),
            Some(Value::String(text)) => Crs::parse(text),
            Some(object) => Crs::parse(&object.to_string()),
        };
        let typed = if let Role::Geometry(_, typed) = &roles[index] {
            typed.crs.clone()
        } else {
            Crs::Unknown
        };
        // The `geo` key wins, unless only the column's type says anything.
        let (kept, other) = match (&stated, &typed) {
            (_, Crs::Unknown) | (Crs::Unknown, Crs::Absent) => (stated, typed),
            (Crs::Absent | Crs::Unknown, _) => (typed, stated),
            _ => (stated, typed),
        };
        crs::warn_of_disagreement(
            &kept,
            &other,
            &format!("the `geo` metadata and the type of `{name}`"),
            warnings,
        );
        let mut described = GeometryField::new(kept);
        let edges = column["edges"].as_str().filter(|&edges| edges != "planar");
        described.edges =
            edges.map(|edges| column["algorithm"].as_str().unwrap_or(edges).to_owned());
        if let (Role::Geometry(_, typed), None) = (&roles[index], column.get("edges")) {
            described.edges.clone_from(&typed.edges);
        }
        described.epoch = column["epoch"].as_f64();
        roles[index] = Role::Geometry(encoding, described);

        let covering = column["covering"]["bbox"]["xmin"][0]
            .as_str()
            .and_then(|name| schema.index_of(name).ok());
        if let Some(index) = covering.filter(|&index| {
            matches!(roles[index], Role::Attribute) && schema.field(index).data_type().is_nested()
        }) {
            roles[index] = Role::Dropped;
        }
    }
    Ok(geo["primary_column"].as_str().map(str::to_owned))
}

/// What a GEOMETRY or GEOGRAPHY type says. `schema` has the keys to which a `projjson:` CRS points.
pub(crate) fn from_logical_type(
    logical: &LogicalType,
    schema: &Schema,
) -> Result<Option<GeometryField>> {
    let Some((crs, edges)) = geospatial::parts(logical) else { return Ok(None) };
    if edges == Some("unknown") {
        return Err(Error::data("its edge algorithm is unknown"));
    }
    let mut described = GeometryField::new(match crs {
        None | Some("") => Crs::Absent,
        Some(text) => Crs::parse(
            text.strip_prefix("projjson:")
                .and_then(|key| schema.metadata().get(key))
                .map_or(text, String::as_str),
        ),
    });
    described.edges = edges.map(str::to_owned);
    Ok(Some(described))
}
