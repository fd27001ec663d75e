//! A table's metadata: which of it is a user's, and which tells of columns or values that a selection has left out.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use arrow_schema::{Field, FieldRef, Schema};
use serde_json::{Map, Value};

use crate::nested::{children, with_children};
use crate::pandas;

/// Our Python package lists each column's categories under this key of the schema.
const CATEGORIES_KEY: &str = "spatial_parquet:categories";
/// Polars lists an Enum's categories under a key of its field that starts so.
const POLARS_ENUM_KEY: &str = "_PL_ENUM_VALUES";

/// Whether a key of a table's metadata is free for people, and is not one that a program keeps its own notes under.
pub fn is_user_key(key: &str) -> bool {
    const NAMES: [&str; 5] = ["", "geo", "pandas", "r", "PANDAS_ATTRS"];
    const PREFIXES: [&str; 10] = [
        "ARROW:",
        "spatial_parquet",
        "geo:",
        "geoarrow",
        "geoformats:",
        "geojson:",
        "gdal:",
        "org.apache.",
        "parquet.",
        "writer.",
    ];
    !NAMES.contains(&key) && !PREFIXES.iter().any(|prefix| key.starts_with(prefix))
}

/// The entries of a table's metadata that are for people, such as its licence.
pub fn user_metadata(schema: &Schema) -> BTreeMap<String, String> {
    let entries = schema.metadata().iter().filter(|(key, _)| is_user_key(key));
    entries.map(|(key, value)| (key.to_string(), value.to_string())).collect()
}

/// Takes every mention of the other columns of `table` out of the metadata of `schema`.
pub fn forget_columns(schema: &mut Schema, table: &Schema) {
    let fields = schema.fields().clone();
    let kept: HashSet<_> = fields.iter().map(|field| field.name().as_str()).collect();
    pandas::keep_columns(schema, &kept);
    let listed = schema.metadata.remove(CATEGORIES_KEY);
    // Many tools keep a copy of the schema as JSON, each in a form of its own.
    let names = table.fields().iter().map(|field| field.name().as_str());
    let left_out: HashSet<_> = names.filter(|name| !kept.contains(name)).collect();
    schema.metadata.retain(|key, text| {
        key == pandas::KEY
            || !serde_json::from_str(text).is_ok_and(|json| mentions(&json, &left_out))
    });
    if let Some(Ok(mut listed)) = listed.map(|text| serde_json::from_str::<Map<_, _>>(&text)) {
        listed.retain(|name, _| kept.contains(name.as_str()));
        schema.metadata.insert(CATEGORIES_KEY, Value::from(listed).to_string());
    }
}

/// Whether a schema in JSON has one of these columns: as the `name` of an object, or as an object's key.
fn mentions(json: &Value, columns: &HashSet<&str>) -> bool {
    match json {
        Value::Array(items) => items.iter().any(|item| mentions(item, columns)),
        Value::Object(members) => members.iter().any(|(key, value)| match value {
            Value::String(name) => key == "name" && columns.contains(name.as_str()),
            Value::Object(_) if columns.contains(key.as_str()) => true,
            _ => mentions(value, columns),
        }),
        _ => false,
    }
}

/// Takes out the lists of categories, which have the values of all rows.
pub fn forget_values(schema: &mut Schema) {
    fn unlisted(field: &FieldRef) -> FieldRef {
        let below = children(field.data_type());
        if below.is_none() && field.metadata().is_empty() {
            return field.clone();
        }
        let mut own = Field::clone(field);
        own.metadata_mut().retain(|key, _| !key.starts_with(POLARS_ENUM_KEY));
        if let Some(below) = below {
            own.set_data_type(with_children(
                field.data_type(),
                below.iter().map(unlisted).collect(),
            ));
        }
        Arc::new(own)
    }
    schema.metadata.remove(CATEGORIES_KEY);
    schema.fields = schema.fields().iter().map(unlisted).collect();
}
