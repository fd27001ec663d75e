//! Gives new rows the columns of the folder that they join.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::{RecordBatch, new_null_array};
use arrow_schema::{DataType, Field, FieldRef, Schema, SchemaRef};
use spatial_parquet::geoschema::arrow::{is_geometry, primary_column};
use spatial_parquet::{GeometryField, Reader};
use spq_columns::{batch_of, forget_values, has_padded_integers, unite, user_metadata, value_type};

use super::lossless;
use crate::{Error, Result};

/// What pandas calls an index that has no name.
const UNNAMED_INDEX: &str = "__index_level_0__";

pub(super) struct Fit {
    /// The folder's stored columns, then the new ones, and then those that only the folders' names hold.
    pub schema: SchemaRef,
    /// For each of those: its position in the new rows, if they have it.
    sources: Vec<Option<usize>>,
}

/// Why two geometry columns cannot be one, if they cannot.
pub(super) fn geometry_conflict(known: &Field, new: &Field) -> Option<String> {
    if !is_geometry(known) || !is_geometry(new) {
        return Some("only one of the input and the folder has geometry there".to_owned());
    }
    let (ours, theirs) =
        (GeometryField::from_field(known).ok()?, GeometryField::from_field(new).ok()?);
    if !geoformats::same_crs(&ours.crs, &theirs.crs) {
        return Some(format!(
            "its CRS is {}, and the folder's is {}; --to-crs reprojects it, and --crs declares that they are the same",
            theirs.crs, ours.crs
        ));
    }
    ((&ours.edges, ours.epoch) != (&theirs.edges, theirs.epoch))
        .then(|| "its edges or its coordinate epoch differ from the folder's".to_owned())
}

/// The field under which the values of `new` are stored in the folder's column `known`.
fn target(known: &Field, new: &Field) -> Result<Field, String> {
    if is_geometry(known) || is_geometry(new) {
        let field = known.clone().with_data_type(new.data_type().clone()).with_nullable(true);
        return geometry_conflict(known, new).map_or(Ok(field), Err);
    }
    if has_padded_integers(known) && !value_type(new.data_type()).is_string() {
        return Err("the folder's names are text, such as 09, so give it as text".to_owned());
    }
    // Nested types gain the fields that are new, and everything else keeps the folder's type.
    let united = unite(known, new, &mut |known, _| Some(known.data_type().clone()));
    let is_nullable = known.is_nullable() || new.is_nullable();
    Ok(match (known.data_type(), united) {
        (DataType::Dictionary(_, values), _) if known.data_type() != new.data_type() => {
            // The new values may be more than the folder's keys can count, and they come in no order.
            let dictionary = DataType::Dictionary(DataType::Int32.into(), values.clone());
            Field::new(known.name(), dictionary, is_nullable)
        }
        (DataType::Null | DataType::Dictionary(..), Some(united)) => united,
        (nested, Some(united)) if nested.is_nested() => {
            united.with_metadata(known.metadata().clone())
        }
        _ => known.clone().with_nullable(is_nullable),
    })
}

/// For each of the folder's columns: the position of the new one of that name. Case matters only between columns that
/// differ in nothing else, as in SQL.
fn matches(folder: &Schema, new: &Schema) -> Vec<Option<usize>> {
    let positions = |schema: &Schema, key: fn(&str) -> String| -> HashMap<String, usize> {
        schema
            .fields()
            .iter()
            .enumerate()
            .map(|(at, field)| (key(field.name()), at))
            .rev()
            .collect()
    };
    let (exact, folded) = (positions(new, str::to_owned), positions(new, str::to_lowercase));
    let (known, mut is_taken) = (positions(folder, str::to_owned), vec![false; new.fields().len()]);
    let primary = primary_column(folder);
    primary_column(new).into_iter().for_each(|primary| is_taken[primary] = true);
    let source = |(position, field): (usize, &FieldRef)| {
        if Some(position) == primary {
            return primary_column(new);
        }
        let alike = folded
            .get(&field.name().to_lowercase())
            .filter(|&&at| !known.contains_key(new.field(at).name()));
        exact
            .get(field.name())
            .or(alike)
            .copied()
            .filter(|&at| !std::mem::replace(&mut is_taken[at], true))
    };
    folder.fields().iter().enumerate().map(source).collect()
}

impl Fit {
    /// For a folder that has no rows yet.
    pub(super) fn as_given(schema: SchemaRef) -> Fit {
        Fit { sources: (0..schema.fields().len()).map(Some).collect(), schema }
    }

    /// For rows of the schema `new`, in the folder that `samples` are from.
    pub(super) fn new(samples: &Reader, new: &Schema, name: &str) -> Result<Fit> {
        let mut folder = samples.schema().as_ref().clone();
        // The folder's lists of categories are not those of the new rows.
        forget_values(&mut folder);
        let refuse = |column: &str, cause: String| {
            Error::in_input(name, format!("`{column}` cannot be appended: {cause}"))
        };
        let (mut columns, mut is_used) = (Vec::new(), vec![false; new.fields().len()]);
        for (known, source) in folder.fields().iter().zip(matches(&folder, new)) {
            let field = match source {
                Some(source) => {
                    is_used[source] = true;
                    target(known, new.field(source)).map_err(|cause| refuse(known.name(), cause))?
                }
                None => known.as_ref().clone().with_nullable(true),
            };
            columns.push((field, source));
        }
        let keys = columns.split_off(columns.len() - samples.folder_columns());
        for (source, field) in new.fields().iter().enumerate() {
            if is_used[source] || field.name() == UNNAMED_INDEX {
                continue;
            }
            if folder.index_of(field.name()).is_ok() {
                return Err(refuse(
                    field.name(),
                    "the folder has its geometry under that name".to_owned(),
                ));
            }
            columns.push((field.as_ref().clone().with_nullable(true), Some(source)));
        }
        let (fields, sources): (Vec<_>, _) = columns.into_iter().chain(keys).unzip();
        let mut schema = Schema::new_with_metadata(fields, folder.metadata);
        for (key, value) in user_metadata(new) {
            schema.metadata.insert(key, value);
        }
        Ok(Fit { schema: Arc::new(schema), sources })
    }

    /// Whether the new rows have the column at this position.
    pub(super) fn has(&self, column: usize) -> bool {
        self.sources[column].is_some()
    }

    /// A batch of new rows with the folder's columns. The error names a column and a value that do not fit.
    pub(super) fn apply(&self, batch: &RecordBatch) -> Result<RecordBatch, String> {
        let column = |(field, source): (&FieldRef, &Option<usize>)| match *source {
            Some(source) => lossless::cast(
                batch.schema_ref().field(source),
                batch.column(source),
                field.data_type(),
            )
            .map_err(|error| format!("`{}` cannot be appended: {error}", field.name())),
            None => Ok(new_null_array(field.data_type(), batch.num_rows())),
        };
        let arrays =
            self.schema.fields().iter().zip(&self.sources).map(column).collect::<Result<_, _>>()?;
        batch_of(self.schema.clone(), arrays, batch.num_rows()).map_err(|error| error.to_string())
    }
}
