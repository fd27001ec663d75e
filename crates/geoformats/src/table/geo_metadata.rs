//! What a file says of its geometry columns: the `geo` key, and Parquet's logical types.

use arrow_schema::Schema;
use geoschema::arrow::GeometryField;
use parquet::basic::{EdgeInterpolationAlgorithm as Algorithm, LogicalType};
use serde_json::Value;

use super::role::{Encoding, Role};
use crate::{Crs, Error, Result};

pub(crate) const ALGORITHMS: [(&str, Algorithm); 5] = [
    ("spherical", Algorithm::SPHERICAL),
    ("vincenty", Algorithm::VINCENTY),
    ("thomas", Algorithm::THOMAS),
    ("andoyer", Algorithm::ANDOYER),
    ("karney", Algorithm::KARNEY),
];
/// What Parquet's types say for a CRS that nobody knows.
pub(crate) const UNKNOWN_CRS: &str = "srid:0";

/// Overrides `roles` with the schema's `geo` key, if it has one, and returns the primary column's name.
pub(crate) fn apply_metadata(schema: &Schema, roles: &mut [Role]) -> Result<Option<String>> {
    let Some(text) = schema.metadata().get("geo") else { return Ok(None) };
    let invalid = |cause: &dyn std::fmt::Display| {
        Error::data(format!("its `geo` metadata is invalid: {cause}"))
    };
    let geo: Value = serde_json::from_str(text).map_err(|error| invalid(&error))?;
    for (name, column) in
        geo["columns"].as_object().ok_or_else(|| invalid(&"it lists no columns"))?
    {
        // Tools that drop columns often leave the metadata as it was.
        let Ok(index) = schema.index_of(name) else { continue };
        let mut described = match (&roles[index], column.get("crs")) {
            (Role::Geometry(_, typed), None) if typed.crs != Crs::Unknown => {
                GeometryField::new(typed.crs.clone())
            }
            (_, None) => GeometryField::new(Crs::Absent),
            (_, Some(Value::Null)) => GeometryField::new(Crs::Unknown),
            (_, Some(Value::String(text))) => GeometryField::new(Crs::parse(text)),
            (_, Some(object)) => GeometryField::new(Crs::parse(&object.to_string())),
        };
        let edges = column["edges"].as_str().filter(|&edges| edges != "planar");
        described.edges =
            edges.map(|edges| column["algorithm"].as_str().unwrap_or(edges).to_owned());
        if let (Role::Geometry(_, typed), None) = (&roles[index], column.get("edges")) {
            described.edges.clone_from(&typed.edges);
        }
        described.epoch = column["epoch"].as_f64();
        roles[index] = Role::Geometry(
            Encoding::parse(column["encoding"].as_str().unwrap_or("WKB"))?,
            described,
        );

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
    let (crs, edges) = match logical {
        LogicalType::Geometry(geometry) => (&geometry.crs, None),
        LogicalType::Geography(geography) => {
            let named = ALGORITHMS
                .iter()
                .find(|(_, algorithm)| *algorithm == geography.algorithm.unwrap_or_default());
            (
                &geography.crs,
                Some(named.ok_or_else(|| Error::data("its edge algorithm is unknown"))?.0),
            )
        }
        _ => return Ok(None),
    };
    let mut described = GeometryField::new(match crs.as_deref() {
        None | Some("") => Crs::Absent,
        Some(UNKNOWN_CRS) => Crs::Unknown,
        Some(text) => Crs::parse(
            text.strip_prefix("projjson:")
                .and_then(|key| schema.metadata().get(key))
                .map_or(text, String::as_str),
        ),
    });
    described.edges = edges.map(str::to_owned);
    Ok(Some(described))
}
