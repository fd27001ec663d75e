//! A value inside a column: a struct's field, a map's entry or a list's item, at any depth, or a function of one.

use std::fmt::Debug;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, MapArray, RecordBatch, UInt32Array};
use arrow_buffer::BooleanBuffer;
use arrow_schema::{ArrowError, DataType, Field, FieldRef, Fields};
use spq_columns::{unpack, value_type};

use super::domain::Domain;
use super::functions::{any_item, as_lists, item, item_field};
use crate::error::{names, no_column};
use crate::filter::Function;
use crate::{QueryError, Result};

#[derive(Debug, Clone)]
pub(crate) struct Path {
    /// The column's name and then its fields' names or its keys, as the table spells them.
    pub names: Vec<String>,
    /// What leads on from there, if anything. Statistics say nothing of such a value.
    pub steps: Vec<Step>,
    /// The type at `names`, which `steps` start from.
    start: DataType,
    pub domain: Domain,
}

#[derive(Debug, Clone)]
pub(crate) enum Step {
    Name(String),
    Item(i64),
    Call(Function),
    /// Whether some item of a list passes a test. With no test, the answer is null.
    AnyItem(Option<Arc<dyn ItemTest>>),
}

pub(crate) trait ItemTest: Debug + Send + Sync {
    /// A bit for each item, set if it passes.
    fn test(&self, items: &ArrayRef) -> std::result::Result<BooleanBuffer, ArrowError>;
}

/// A struct's field or a map's entry, to be read as a column of its own.
#[derive(Debug, Clone)]
pub struct FieldPath(Path);

impl FieldPath {
    /// From a column's name and those below it. Also returns the field of the values.
    pub fn new(names: &[String], columns: &Fields) -> Result<(FieldPath, Field)> {
        let (path, field) = Path::resolve(names, columns)?;
        let plain = value_type(field.data_type()).clone();
        Ok((FieldPath(path), field.as_ref().clone().with_data_type(plain).with_nullable(true)))
    }

    /// The values in a batch that has the column.
    pub fn values(&self, batch: &RecordBatch) -> std::result::Result<ArrayRef, ArrowError> {
        self.0.values(batch)
    }
}

/// The struct's field or the map's values that `name` finds in `field`, and how the table spells the name.
fn member<'a>(
    field: &'a Field,
    name: &'a String,
    holder: &str,
) -> Result<(&'a FieldRef, &'a String)> {
    let lacks = |more: String| QueryError::new(format!("`{holder}` has no field `{name}`; {more}"));
    match value_type(field.data_type()) {
        DataType::Struct(fields) => {
            let found = in_any_case(fields, name)
                .ok_or_else(|| lacks(format!("its fields are {}", names(fields))))?;
            Ok((found, found.name()))
        }
        other if let Some(values) = map_values(other) => Ok((values, name)),
        other if item_field(other).is_some() => {
            Err(lacks(format!("it is a list, whose first item is {holder}[1]")))
        }
        _ => Err(lacks("it is neither a struct nor a map with text for keys".to_owned())),
    }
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
            let spelled;
            (field, spelled) = member(field, name, &path.join("."))?;
            path.push(spelled.clone());
        }
        let (start, domain) = (field.data_type().clone(), Domain::of(field.data_type()));
        Ok((Path { names: path, steps: Vec::new(), start, domain }, field.clone()))
    }

    /// The field of the items, if the path leads to the lists of `field`.
    pub(super) fn items<'a>(&self, field: &'a Field) -> Result<&'a FieldRef> {
        item_field(field.data_type())
            .ok_or_else(|| QueryError::new(format!("`{self}` is not a list")))
    }

    /// Takes one more step from the values of `field`, and returns the field that it leads to.
    pub(super) fn push(&mut self, mut step: Step, field: &Field) -> Result<FieldRef> {
        let computed = |data_type| Arc::new(Field::new("", data_type, true));
        let next = match &mut step {
            Step::Name(name) => {
                let (next, spelled) = member(field, name, &self.to_string())
                    .map(|(next, name)| (next.clone(), name.clone()))?;
                *name = spelled;
                next
            }
            Step::Item(_) => self.items(field)?.clone(),
            Step::AnyItem(_) => computed(DataType::Boolean),
            Step::Call(function) => match function.signature() {
                (domain, output) if [domain, Domain::Null].contains(&self.domain) => {
                    computed(output)
                }
                (domain, _) => {
                    let (name, needs, holds) =
                        (function.name(), domain.holds(), self.domain.holds());
                    return Err(QueryError::new(format!(
                        "`{name}` needs {needs}, and `{self}` holds {holds}"
                    )));
                }
            },
        };
        self.steps.push(step);
        self.domain = Domain::of(next.data_type());
        Ok(next)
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
        Some(match &self.steps[..] {
            [] => Domain::of(field.data_type()),
            _ if *field.data_type() == self.start => self.domain,
            _ => Domain::Null,
        })
    }

    /// The values at the path, with no dictionary. They are null wherever a struct or map around them is.
    pub(super) fn values(&self, batch: &RecordBatch) -> std::result::Result<ArrayRef, ArrowError> {
        let missing =
            || ArrowError::SchemaError(format!("the rows lack `{}`", self.names.join(".")));
        let plain = |array: &ArrayRef| {
            unpack(array).map_err(|error| ArrowError::ComputeError(error.to_string()))
        };
        let mut array = plain(batch.column_by_name(&self.names[0]).ok_or_else(missing)?)?;
        let member = |array: &ArrayRef, name: &str| {
            Ok(match (array.as_struct_opt(), array.as_map_opt()) {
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
            })
        };
        for name in &self.names[1..] {
            array = member(&array, name)?;
        }
        for step in &self.steps {
            array = match step {
                Step::Name(name) => member(&array, name)?,
                Step::Item(position) => plain(&item(&as_lists(&array)?, *position)?)?,
                Step::Call(function) => function.apply(&array)?,
                Step::AnyItem(test) => {
                    let lists = as_lists(&array)?;
                    any_item(
                        &lists,
                        test.as_ref().map(|test| test.test(lists.values())).transpose()?,
                    )
                }
            };
        }
        Ok(array)
    }
}

impl std::fmt::Display for Path {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.steps.iter().fold(self.names.join("."), |text, step| match step {
            Step::Name(name) => format!("{text}.{name}"),
            Step::Item(position) => format!("{text}[{position}]"),
            Step::Call(function) => format!("{}({text})", function.name()),
            Step::AnyItem(_) => format!("list_contains({text}, ...)"),
        }))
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
