//! A value inside a column: a struct's field or a map's entry, at any depth.

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, MapArray, RecordBatch, UInt32Array};
use arrow_schema::{ArrowError, DataType, FieldRef, Fields};
use spq_columns::{unpack, value_type};

use super::domain::Domain;
use crate::error::{names, no_column};
use crate::{QueryError, Result};

#[derive(Debug, Clone)]
pub(crate) struct Path {
    /// The column's name and then its fields' names or its keys, as the table spells them.
    pub names: Vec<String>,
    pub domain: Domain,
}

fn in_any_case<'a>(fields: &'a Fields, name: &str) -> Option<&'a FieldRef> {
    let mut alike =
        fields.iter().filter(|field| field.name().to_lowercase() == name.to_lowercase());
    exactly(fields, name).or_else(|| alike.next().filter(|_| alike.next().is_none()))
}

fn exactly<'a>(fields: &'a Fields, name: &str) -> Option<&'a FieldRef> {
    fields.find(name).map(|(_, field)| field)
}

/// The field of a map's values, if its keys are text.
fn map_values(data_type: &DataType) -> Option<&FieldRef> {
    let DataType::Map(entries, _) = value_type(data_type) else { return None };
    let DataType::Struct(pair) = entries.data_type() else { return None };
    pair.get(1).filter(|_| value_type(pair[0].data_type()).is_string())
}

impl Path {
    /// Finds what a caller has named, and its field.
    pub(super) fn resolve(given: &[String], columns: &Fields) -> Result<(Path, FieldRef)> {
        let name = given.first().map_or("", String::as_str);
        let mut field = in_any_case(columns, name).ok_or_else(|| no_column(name, columns))?;
        let mut path = vec![field.name().clone()];
        for name in &given[1..] {
            let lacks = |more: String| {
                QueryError::new(format!("`{}` has no field `{name}`; {more}", path.join(".")))
            };
            let own;
            (field, own) = match value_type(field.data_type()) {
                DataType::Struct(fields) => {
                    let found = in_any_case(fields, name)
                        .ok_or_else(|| lacks(format!("its fields are {}", names(fields))))?;
                    (found, found.name())
                }
                other => (
                    map_values(other).ok_or_else(|| {
                        lacks("it is neither a struct nor a map with text for keys".to_owned())
                    })?,
                    name,
                ),
            };
            path.push(own.clone());
        }
        Ok((Path { names: path, domain: Domain::of(field.data_type()) }, field.clone()))
    }

    /// The path's domain in another table, or `None` if that table has no such path.
    pub(super) fn domain_in(&self, columns: &Fields) -> Option<Domain> {
        let mut field = exactly(columns, &self.names[0])?;
        for name in &self.names[1..] {
            field = match value_type(field.data_type()) {
                DataType::Struct(fields) => exactly(fields, name)?,
                other if let Some(values) = map_values(other) => values,
                _ => return Some(Domain::Null),
            };
        }
        Some(Domain::of(field.data_type()))
    }

    /// The values at the path, with no dictionary. They are null wherever a struct or map around them is.
    pub(super) fn values(&self, batch: &RecordBatch) -> std::result::Result<ArrayRef, ArrowError> {
        let missing =
            || ArrowError::SchemaError(format!("the rows lack `{}`", self.names.join(".")));
        let plain = |array: &ArrayRef| {
            unpack(array).map_err(|error| ArrowError::ComputeError(error.to_string()))
        };
        let mut array = plain(batch.column_by_name(&self.names[0]).ok_or_else(missing)?)?;
        for name in &self.names[1..] {
            array = match (array.as_struct_opt(), array.as_map_opt()) {
                (Some(fields), _) => {
                    let field = plain(fields.column_by_name(name).ok_or_else(missing)?)?;
                    match fields.nulls().filter(|_| !field.data_type().is_null()) {
                        Some(nulls) => {
                            arrow_select::nullif::nullif(&field, &(!nulls.inner()).into())?
                        }
                        None => field,
                    }
                }
                (_, Some(map)) => plain(&entries(map, name)?)?,
                _ => return Err(missing()),
            };
        }
        Ok(array)
    }
}

fn entries(map: &MapArray, key: &str) -> std::result::Result<ArrayRef, ArrowError> {
    let keys = arrow_cast::cast(map.keys(), &DataType::LargeUtf8)?;
    let (keys, offsets) = (keys.as_string::<i64>(), map.value_offsets());
    let entry = |row: usize| {
        let mut entries = offsets[row] as u32..offsets[row + 1] as u32;
        entries.find(|&entry| keys.value(entry as usize) == key).filter(|_| map.is_valid(row))
    };
    arrow_select::take::take(
        map.values(),
        &(0..map.len()).map(entry).collect::<UInt32Array>(),
        None,
    )
}
