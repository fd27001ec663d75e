//! pandas' metadata. It names every column, and keeps a range index as three numbers, which are true only
//! while no row moves.

use std::collections::HashSet;
use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array};
use arrow_schema::{DataType, Field, Schema};
use serde_json::{Value, json};

pub(crate) const KEY: &str = "pandas";

/// A range index that says more than each row's position.
#[derive(Debug, Clone)]
pub struct RangeIndex {
    name: Value,
    start: i64,
    step: i64,
    rows: u64,
}

/// The metadata, if its index is a range.
fn with_range(schema: &Schema) -> Option<Value> {
    let pandas: Value = serde_json::from_str(schema.metadata().get(KEY)?).ok()?;
    (pandas["index_columns"][0]["kind"] == "range").then_some(pandas)
}

/// Drops a schema's claim to a range index, so that pandas numbers the rows afresh.
pub fn forget_range(schema: &mut Schema) {
    if let Some(mut pandas) = with_range(schema) {
        pandas["index_columns"] = json!([]);
        schema.metadata.insert(KEY, pandas.to_string());
    }
}

/// Drops what the metadata says of any column that is not `kept`.
pub(crate) fn keep_columns(schema: &mut Schema, kept: &HashSet<&str>) {
    let text = schema.metadata.remove(KEY).unwrap_or_default();
    let Ok(mut pandas @ Value::Object(_)) = serde_json::from_str(&text) else { return };
    let is_kept = |name: &Value| name.as_str().is_none_or(|name| kept.contains(name));
    if let Some(Value::Array(columns)) = pandas.get_mut("columns") {
        columns.retain(|column| is_kept(column.get("field_name").unwrap_or(&column["name"])));
    }
    if let Some(Value::Array(levels)) = pandas.get_mut("index_columns") {
        levels.retain(is_kept);
    }
    schema.metadata.insert(KEY, pandas.to_string());
}

/// Some parts of one frame have their unnamed index as a column, and a part that starts at 0 has not.
/// Gives such a part's schema that column too, and returns its name: its values are the rows' positions.
pub fn add_index_like(part: &mut Schema, other: &Schema) -> Option<String> {
    const UNNAMED: &str = "__index_level_0__";
    let index = |schema: &Schema| {
        Some(
            serde_json::from_str::<Value>(schema.metadata().get(KEY)?).ok()?["index_columns"]
                .take(),
        )
    };
    let field =
        other.fields().find(UNNAMED).filter(|(_, field)| *field.data_type() == DataType::Int64)?.1;
    if part.index_of(UNNAMED).is_ok()
        || index(part)? != json!([])
        || index(other)? != json!([UNNAMED])
    {
        return None;
    }
    part.fields = part.fields().iter().chain([field]).cloned().collect();
    part.metadata.insert(KEY, other.metadata().get(KEY)?.clone());
    Some(UNNAMED.to_owned())
}

impl RangeIndex {
    /// The range index in a schema's metadata.
    pub fn of(schema: &Schema) -> Option<RangeIndex> {
        let range = with_range(schema)?["index_columns"][0].take();
        let (start, stop, step) =
            (range["start"].as_i64()?, range["stop"].as_i64()?, range["step"].as_i64()?);
        let span = (i128::from(stop) - i128::from(start)) * i128::from(step.signum());
        let rows = (span.max(0) as u64).div_ceil(step.unsigned_abs().max(1));
        let name = range["name"].clone();
        (!name.is_null() || (start, step) != (0, 1)).then_some(RangeIndex {
            name,
            start,
            step,
            rows,
        })
    }

    /// The length of the index. pandas ignores an index that is not as long as its table.
    pub fn rows(&self) -> u64 {
        self.rows
    }

    /// Adds the index to the schema as a last column, which pandas will make the index again.
    pub fn add_to(&self, schema: &mut Schema) {
        let Some(mut pandas) = with_range(schema) else { return };
        let own = self.name.as_str().map(str::to_owned);
        let mut names =
            own.into_iter().chain((0..).map(|level| format!("__index_level_{level}__")));
        let name = names.find(|name| schema.index_of(name).is_err()).unwrap_or_default();
        pandas["index_columns"] = json!([name]);
        if let Some(columns) = pandas["columns"].as_array_mut() {
            columns.push(json!({ "name": self.name, "field_name": name, "pandas_type": "int64", "numpy_type": "int64", "metadata": null }));
        }
        schema.metadata.insert(KEY, pandas.to_string());
        schema.fields = schema
            .fields()
            .iter()
            .cloned()
            .chain([Arc::new(Field::new(name, DataType::Int64, true))])
            .collect();
    }

    /// The labels of the rows at these positions.
    pub fn labels(&self, rows: impl Iterator<Item = u64>) -> ArrayRef {
        Arc::new(Int64Array::from_iter_values(
            rows.map(|row| self.start.wrapping_add(self.step.wrapping_mul(row as i64))),
        ))
    }
}
