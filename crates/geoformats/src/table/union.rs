use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch, new_null_array};
use arrow_cast::{CastOptions, cast_with_options};
use arrow_schema::{DataType, Field, FieldRef, Schema, SchemaRef};
use geoschema::arrow::{GeometryField, PRIMARY_KEY, is_geometry, primary_column};

use crate::text::values::{as_text, value_type};
use crate::{Crs, Error, Result, crs, geometry};

/// One schema for several inputs, with their columns united by name.
///
/// Primary geometries unite whatever they are called. A column that an input lacks is null there.
/// Numbers widen, and other types that differ become text.
#[derive(Debug, Clone)]
pub struct Union {
    schema: SchemaRef,
    primary: usize,
    warnings: Vec<String>,
}

fn common_type(a: &DataType, b: &DataType) -> DataType {
    match (value_type(a), value_type(b)) {
        _ if a == b => a.clone(),
        (DataType::Null, other) | (other, DataType::Null) => other.clone(),
        (a, b)
            if a == b
                || a.equals_datatype(b)
                    && matches!(a, DataType::List(item) if !item.data_type().is_nested()) =>
        {
            a.clone()
        }
        (a, b) if a.is_unsigned_integer() && b.is_unsigned_integer() => DataType::UInt64,
        (a, b) if a.is_integer() && b.is_integer() => DataType::Int64,
        (a, b) if [a, b].iter().all(|ty| ty.is_integer() || ty.is_floating()) => DataType::Float64,
        (DataType::Timestamp(a, a_zone), DataType::Timestamp(b, b_zone))
            if a_zone.is_some() == b_zone.is_some() =>
        {
            DataType::Timestamp(*a.max(b), a_zone.clone())
        }
        (a, b) if a.is_binary() && b.is_binary() => DataType::LargeBinary,
        _ => DataType::Utf8,
    }
}

/// `known` came from the input named `first`.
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
        let mut warnings = Vec::new();
        for (name, schema) in &inputs[1..] {
            let own_primary = primary_of(schema)?;
            for (index, new) in schema.fields().iter().enumerate() {
                let position = if index == own_primary {
                    Some(primary)
                } else {
                    fields.iter().position(|(known, _)| known.name() == new.name())
                };
                match position.map(|position| &mut fields[position]) {
                    None => fields.push((new.as_ref().clone(), name)),
                    Some((known, from)) if is_geometry(known) || is_geometry(new) => {
                        *known = common_geometry(known, new, from)
                            .map_err(|error| error.in_file(name))?;
                    }
                    Some((known, _)) => {
                        let common = common_type(known.data_type(), new.data_type());
                        if common.is_string()
                            && [known.data_type(), new.data_type()]
                                .iter()
                                .any(|ty| !value_type(ty).is_string() && !ty.is_null())
                        {
                            warnings.push(format!(
                                "`{}` has different types in the inputs, so it is text",
                                new.name()
                            ));
                        }
                        let agreed = known.metadata() == new.metadata();
                        *known = if agreed {
                            known.clone().with_data_type(common)
                        } else {
                            Field::new(new.name(), common, true)
                        };
                    }
                }
            }
        }
        warnings.sort();
        warnings.dedup();
        if inputs.iter().all(|(_, schema)| schema.fields() == first.fields()) {
            return Ok(Union { schema: first.clone(), primary, warnings });
        }
        let mut schema = Schema::new(
            fields.into_iter().map(|(field, _)| field.with_nullable(true)).collect::<Vec<_>>(),
        );
        if primary_column(&schema) != Some(primary) {
            schema.metadata.insert(PRIMARY_KEY.to_owned(), first.field(primary).name().clone());
        }
        Ok(Union { schema: Arc::new(schema), primary, warnings })
    }

    /// The united columns.
    pub fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    /// The columns that became text.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// A batch of one of the inputs, with the united columns. Fails rather than round an integer.
    pub fn conform(&self, batch: &RecordBatch) -> Result<RecordBatch> {
        let own = batch.schema_ref();
        let column = |(index, field): (usize, &FieldRef)| {
            let source = if index == self.primary {
                primary_column(own)
            } else {
                own.index_of(field.name()).ok()
            };
            match source {
                Some(source) => {
                    convert(&own.fields()[source], batch.column(source), field.data_type())
                        .map_err(|error| error.in_column(field.name()))
                }
                None => Ok(new_null_array(field.data_type(), batch.num_rows())),
            }
        };
        Ok(RecordBatch::try_new(
            self.schema(),
            self.schema.fields().iter().enumerate().map(column).collect::<Result<_>>()?,
        )?)
    }
}

fn convert(field: &FieldRef, array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    let strict = CastOptions { safe: false, ..CastOptions::default() };
    if array.data_type() == to {
        return Ok(array.clone());
    } else if to.is_string() {
        return Ok(cast_with_options(&as_text(field, array, 0)?, to, &strict)?);
    }
    let converted = cast_with_options(array, to, &strict)?;
    if to.is_floating()
        && array.data_type().is_integer()
        && arrow_cast::cast(&converted, array.data_type())?.as_ref() != array.as_ref()
    {
        return Err(Error::data(
            "another input has fractions here, and this one has an integer that no double equals",
        ));
    }
    Ok(converted)
}
