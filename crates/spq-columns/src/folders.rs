//! Columns from `key=value` folder names, typed as their writer declared them, or else as DuckDB types them.

use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch, StringArray, UInt32Array};
use arrow_schema::{DataType, Field, FieldRef, Schema, SchemaRef, TimeUnit};
use serde_json::Value;

use crate::units::strict_cast;
use crate::{Result, batch_of, value_type};

/// The columns that a table's folders add after its stored ones.
#[derive(Debug, Clone, Default)]
pub struct FolderColumns {
    fields: Vec<FieldRef>,
    /// By column: a value for each file.
    values: Vec<ArrayRef>,
}

/// In a file's metadata: a JSON object with the Arrow type of each column that its folders hold.
const TYPES_KEY: &str = "spatial_parquet:partition_types";

/// Notes in the schema of a partition's files the types of the `keys`, which a folder's name cannot tell.
pub fn declare_partition_types(schema: &mut Schema, keys: &[FieldRef]) {
    let types =
        keys.iter().map(|key| (key.name().clone(), value_type(key.data_type()).to_string().into()));
    schema.metadata.insert(TYPES_KEY, Value::Object(types.collect()).to_string());
}

fn declared_type(stored: &Schema, key: &str) -> Option<DataType> {
    let types: Value = serde_json::from_str(stored.metadata().get(TYPES_KEY)?).ok()?;
    types.get(key)?.as_str()?.parse().ok()
}

/// Marks a field for filters. A selection's result does not have it.
const PADDED_KEY: &str = "spatial_parquet:padded_integers";

/// Whether a column of text comes from folders that all name integers, as `month=09` does.
pub fn has_padded_integers(field: &Field) -> bool {
    field.metadata().contains_key(PADDED_KEY)
}

/// The field as a selection's result has it.
pub fn unmarked(field: &FieldRef) -> FieldRef {
    if !has_padded_integers(field) {
        return field.clone();
    }
    let mut field = Field::clone(field);
    field.metadata_mut().remove(PADDED_KEY);
    Arc::new(field)
}

/// The type that gives this text back. `007` and `1.50` stay text.
fn exact_type(text: &str) -> DataType {
    let shape: String = text.chars().map(|c| if c.is_ascii_digit() { '0' } else { c }).collect();
    let is_clock =
        |rest: &str| " 00:00:00.000000".starts_with(&rest.replace('T', " ")) && rest.len() >= 9;
    match shape.strip_prefix("0000-00-00") {
        Some("") => DataType::Date32,
        Some(rest) if is_clock(rest) => DataType::Timestamp(TimeUnit::Microsecond, None),
        _ if text.parse::<i64>().is_ok_and(|number| number.to_string() == text) => DataType::Int64,
        _ => DataType::Utf8,
    }
}

fn typed(texts: StringArray, declared: Option<DataType>) -> ArrayRef {
    let mut types = texts.iter().flatten().map(exact_type);
    let shared = types.next().filter(|first| types.all(|other| other == *first));
    let mut candidates = declared.into_iter().chain(shared);
    candidates
        .find_map(|data_type| strict_cast(&texts, &data_type).ok())
        .unwrap_or_else(|| Arc::new(texts))
}

impl FolderColumns {
    /// Takes each file's keys and values. A key that names one of the `stored` columns is passed over.
    pub fn new(files: &[&[(String, Option<String>)]], stored: &Schema) -> FolderColumns {
        let mut columns = FolderColumns::default();
        for (key, _) in files.iter().copied().flatten() {
            if columns
                .fields
                .iter()
                .chain(stored.fields())
                .any(|field| field.name().eq_ignore_ascii_case(key))
            {
                continue;
            }
            let of_file = |file: &&[(String, Option<String>)]| {
                file.iter().rfind(|(own, _)| own.eq_ignore_ascii_case(key))?.1.clone()
            };
            let values = typed(files.iter().map(of_file).collect(), declared_type(stored, key));
            let mut field = Field::new(key, values.data_type().clone(), true);
            if field.data_type().is_string() && strict_cast(&values, &DataType::Int64).is_ok() {
                field.metadata_mut().insert(PADDED_KEY, "true");
            }
            columns.fields.push(Arc::new(field));
            columns.values.push(values);
        }
        columns
    }

    /// The added columns.
    pub fn fields(&self) -> &[FieldRef] {
        &self.fields
    }

    /// The `stored` columns, and then the added ones.
    pub fn after(&self, stored: &Schema) -> SchemaRef {
        let fields: Vec<_> = stored.fields().iter().chain(&self.fields).cloned().collect();
        let mut schema = Schema::new_with_metadata(fields, stored.metadata().clone());
        if !self.fields.is_empty() {
            schema.metadata.remove(TYPES_KEY);
        }
        Arc::new(schema)
    }

    /// One file's values, as one row.
    pub fn of_file(&self, file: usize) -> Result<RecordBatch> {
        let values = self.values.iter().map(|values| values.slice(file, 1)).collect();
        Ok(batch_of(Schema::new(self.fields.clone()).into(), values, 1)?)
    }

    /// One added column for so many rows of one file.
    pub fn repeat(&self, column: usize, file: usize, rows: usize) -> Result<ArrayRef> {
        Ok(arrow_select::take::take(
            &self.values[column],
            &UInt32Array::from_value(file as u32, rows),
            None,
        )?)
    }
}
