use std::cell::LazyCell;
use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch, new_null_array};
use arrow_schema::{DataType, Field, FieldRef, Schema, SchemaRef};
use geoschema::arrow::{GeometryField, PRIMARY_KEY, is_geometry, primary_column};
use spq_columns::{SPARSE_KEY, batch_of, conform_with, unite, value_type};

use crate::report::Warnings;
use crate::text::values::as_text;
use crate::{Crs, Error, Result, crs, geometry};

/// Marks, in a field's metadata, a column that is text only because it has no value to say otherwise.
pub(crate) const NO_VALUES_KEY: &str = "geoformats:no_values";

/// One schema for several inputs, with their columns united by name.
///
/// Primary geometries unite whatever they are called. A column that an input lacks is null there.
/// Nested types unite in the same way. Numbers widen, and other types that differ become text.
#[derive(Debug, Clone)]
pub struct Union {
    schema: SchemaRef,
    /// The position of the primary geometry, or `None` if it has been projected away.
    primary: Option<usize>,
    warnings: Vec<String>,
}

/// A type other than text that holds the values of both `a` and `b`, if there is one.
fn wider_type(a: &DataType, b: &DataType) -> Option<DataType> {
    use DataType::{Date32, Date64, Decimal128, Duration, Time32, Time64, Timestamp};
    Some(match (value_type(a), value_type(b)) {
        (a, b) if a.is_unsigned_integer() && b.is_unsigned_integer() => DataType::UInt64,
        (a, b) if a.is_integer() && b.is_integer() => DataType::Int64,
        (a, b) if [a, b].iter().all(|ty| ty.is_integer() || ty.is_floating()) => DataType::Float64,
        (Timestamp(a, a_zone), Timestamp(b, b_zone)) if a_zone.is_some() == b_zone.is_some() => {
            Timestamp(*a.max(b), a_zone.clone())
        }
        (Date32, time @ Timestamp(_, None)) | (time @ Timestamp(_, None), Date32) => time.clone(),
        (Date32 | Date64, Date32 | Date64) => Date64,
        (Duration(a), Duration(b)) => Duration(*a.max(b)),
        (first @ (Time32(a) | Time64(a)), other @ (Time32(b) | Time64(b))) => {
            if a > b { first } else { other }.clone()
        }
        (Decimal128(a_digits, a), Decimal128(b_digits, b)) => {
            let whole =
                (i16::from(*a_digits) - i16::from(*a)).max(i16::from(*b_digits) - i16::from(*b));
            Decimal128(
                u8::try_from(whole + i16::from(*a.max(b))).ok().filter(|&digits| digits <= 38)?,
                *a.max(b),
            )
        }
        _ => return None,
    })
}

/// The field that holds an attribute of two inputs. `known` came from the input named `first`, and `new` from
/// the one named `second`.
fn common_attribute(
    known: &Field,
    new: &Field,
    [first, second]: [&str; 2],
    warnings: &mut Vec<String>,
) -> Field {
    match [known, new].map(|field| field.metadata().contains_key(NO_VALUES_KEY)) {
        [_, true] => return known.clone(),
        [true, _] => return new.clone(),
        _ => {}
    }
    let mut otherwise = |a: &Field, b: &Field| {
        wider_type(a.data_type(), b.data_type()).or_else(|| {
            let column = if a.name() == known.name() { format!("`{}`", a.name()) } else { format!("`{}` in `{}`", a.name(), known.name()) };
            // A column gets one warning, however many inputs differ.
            if !warnings.iter().any(|warning| warning.starts_with(&format!("{column} has"))) {
                warnings.push(format!("{column} has different types in the inputs ({} in {first}, {} in {second}), so it is text", a.data_type(), b.data_type()));
            }
            Some(DataType::Utf8)
        })
    };
    unite(known, new, &mut otherwise)
        .unwrap_or_else(|| Field::new(known.name(), DataType::Utf8, true))
}

/// The field that holds a geometry of two inputs, if their CRS, edges and epoch agree. `known` came from the
/// input named `first`.
fn common_geometry(known: &Field, new: &Field, first: &str) -> Result<Field> {
    if !is_geometry(known) || !is_geometry(new) {
        return Err(Error::data(format!(
            "`{}` is geometry in only one of this and {first}",
            new.name()
        )));
    }
    let (ours, theirs) = (GeometryField::from_field(known)?, GeometryField::from_field(new)?);
    if !crs::same(&ours.crs, &theirs.crs) {
        let cause = format!(
            "its CRS is {}, and that of {first} is {}; nothing is reprojected",
            theirs.crs, ours.crs
        );
        return Err(Error::data(cause)
            .hint("if they are the same after all, --crs declares it for all inputs"));
    }
    if (&ours.edges, ours.epoch) != (&theirs.edges, theirs.epoch) {
        return Err(Error::data(format!(
            "its edges or its coordinate epoch differ from those of {first}"
        )));
    }
    Ok(geometry::field(known.name(), if ours.crs == Crs::Absent { &theirs } else { &ours }))
}

/// The position of the first column of each name.
fn positions(schema: &Schema) -> HashMap<&str, usize> {
    let named = schema.fields().iter().enumerate().map(|(index, field)| (&**field.name(), index));
    named.rev().collect()
}

impl Union {
    /// Takes each input's name and schema. Refuses inputs whose CRSs differ.
    pub fn new(inputs: &[(&str, SchemaRef)]) -> Result<Union> {
        let (first_name, first) =
            inputs.first().ok_or_else(|| Error::argument("there is no input"))?;
        let primary_of = |schema: &Schema| {
            primary_column(schema).ok_or_else(|| Error::argument("there is no geometry column"))
        };
        let primary = primary_of(first)?;
        let mut fields: Vec<_> =
            first.fields().iter().map(|field| (field.as_ref().clone(), *first_name)).collect();
        let (mut warnings, mut by_name) = (Vec::new(), positions(first));
        for (name, schema) in &inputs[1..] {
            let own_primary = primary_of(schema)?;
            for (index, new) in schema.fields().iter().enumerate() {
                let position = if index == own_primary {
                    Some(primary)
                } else {
                    by_name.get(new.name().as_str()).copied()
                };
                match position.map(|position| &mut fields[position]) {
                    None => {
                        by_name.insert(new.name(), fields.len());
                        fields.push((new.as_ref().clone(), name));
                    }
                    Some((known, _))
                        if known == new.as_ref()
                            && known.dict_is_ordered() == new.dict_is_ordered() => {}
                    Some((known, from)) if is_geometry(known) || is_geometry(new) => {
                        *known = common_geometry(known, new, from)
                            .map_err(|error| error.in_file(name))?;
                    }
                    Some((known, from)) => {
                        *known = common_attribute(known, new, [from, name], &mut warnings)
                    }
                }
            }
        }
        let are_alike = inputs.iter().all(|(_, schema)| schema.fields() == first.fields());
        let mut inputs_with = HashMap::<&String, usize>::new();
        for field in inputs.iter().flat_map(|(_, schema)| schema.fields()) {
            *inputs_with.entry(field.name()).or_default() += 1;
        }
        let settled = |(mut field, _): (Field, &str)| {
            if inputs_with[field.name()] < inputs.len() && !is_geometry(&field) {
                field.metadata_mut().insert(SPARSE_KEY, "true");
            }
            field.metadata_mut().remove(NO_VALUES_KEY);
            let is_nullable = field.is_nullable() || !are_alike;
            field.with_nullable(is_nullable)
        };
        let mut schema = Schema::new_with_metadata(
            fields.into_iter().map(settled).collect::<Vec<_>>(),
            first.metadata().clone(),
        );
        if !are_alike {
            schema.metadata.retain(|key, value| {
                inputs.iter().all(|(_, input)| input.metadata().get(key) == Some(value))
            });
        }
        if primary_column(&schema) != Some(primary) {
            schema.metadata.insert(PRIMARY_KEY.to_owned(), first.field(primary).name().clone());
        }
        Ok(Union { schema: Arc::new(schema), primary: Some(primary), warnings })
    }

    /// The union of just these columns, for conforming batches from which the others were not read.
    pub fn project(&self, columns: &[usize]) -> Result<Union> {
        let primary = columns.iter().position(|&column| Some(column) == self.primary);
        Ok(Union { schema: Arc::new(self.schema.project(columns)?), primary, warnings: Vec::new() })
    }

    /// The united columns.
    pub fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    /// A warning for each column that became text.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// A batch of one of the inputs, with the united columns. Fails rather than round an integer.
    pub fn conform(&self, batch: &RecordBatch) -> Result<RecordBatch> {
        let given = batch.schema_ref();
        let by_name = LazyCell::new(|| positions(given));
        let column = |(index, field): (usize, &FieldRef)| {
            let source = if Some(index) == self.primary {
                primary_column(given)
            } else if given.fields().get(index).is_some_and(|same| same.name() == field.name()) {
                Some(index)
            } else {
                by_name.get(field.name().as_str()).copied()
            };
            match source {
                Some(source) => {
                    convert(&given.fields()[source], batch.column(source), field.data_type())
                        .map_err(|error| error.in_column(field.name()))
                }
                None => Ok(new_null_array(field.data_type(), batch.num_rows())),
            }
        };
        Ok(batch_of(
            self.schema(),
            self.schema.fields().iter().enumerate().map(column).collect::<Result<_>>()?,
            batch.num_rows(),
        )?)
    }
}

fn convert(field: &Field, array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    if array.data_type() != to && array.logical_null_count() == array.len() {
        return Ok(new_null_array(to, array.len()));
    }
    let to_text = |field: &Field, array: &ArrayRef, to: &DataType| {
        (to.is_string() && !value_type(array.data_type()).is_string()).then(|| {
            let text = as_text(field, array, 0, &Warnings::default());
            Ok(arrow_cast::cast(
                &text.map_err(|error| spq_columns::Error::Other(error.to_string()))?,
                to,
            )?)
        })
    };
    Ok(conform_with(field, array, to, &to_text)?)
}
