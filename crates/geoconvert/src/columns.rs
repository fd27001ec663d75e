//! The choice of columns that goes beyond a query's: fields inside columns, and columns to leave out.

use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use spatial_parquet::geoschema::arrow::primary_column;
use spq_columns::{batch_of, conform, forget_columns};
use spq_select::{FieldPath, Parts};

use crate::{Error, Result};

/// Turns a query's batches into those with the fields that were asked for.
pub(crate) struct Reshape {
    pub schema: SchemaRef,
    sources: Vec<Source>,
}

enum Source {
    Column(usize),
    Field(FieldPath),
}

/// The names that lead to a column, or to a field in one. A column whose own name has dots comes first.
fn path(table: &Schema, name: &str) -> Vec<String> {
    let mut ends = [name.len()].into_iter().chain(name.rmatch_indices('.').map(|(dot, _)| dot));
    match ends.find(|&end| table.index_of(&name[..end]).is_ok()) {
        Some(end) => [&name[..end]]
            .into_iter()
            .chain(name[end..].split('.').skip(1))
            .map(str::to_owned)
            .collect(),
        None => vec![name.to_owned()],
    }
}

/// The struct without the field that `names` lead to, if it has that and keeps another.
fn without(field: &Field, names: &[String]) -> Option<Field> {
    let (DataType::Struct(fields), (name, below)) = (field.data_type(), names.split_first()?)
    else {
        return None;
    };
    let (position, mut kept) = (fields.find(name)?.0, fields.to_vec());
    match below {
        [] => _ = kept.remove(position),
        _ => kept[position] = without(&kept[position], below)?.into(),
    }
    (!kept.is_empty()).then(|| field.clone().with_data_type(DataType::Struct(kept.into())))
}

/// Makes `query` name only whole columns of `table`: those with a field that it named, and none that is `excluded`.
pub(crate) fn to_whole_columns(
    query: &mut Parts,
    table: &Schema,
    excluded: &[String],
) -> Result<()> {
    if let Some(names) = &mut query.columns {
        names.iter_mut().for_each(|name| *name = path(table, name).swap_remove(0));
    }
    for name in excluded {
        let Ok(column) = table.index_of(&path(table, name)[0]) else {
            return Err(Error::Usage(format!(
                "--exclude names `{name}`, and there is no such column"
            )));
        };
        if Some(column) == primary_column(table) {
            return Err(Error::Usage(format!(
                "`{name}` is the geometry, which cannot be left out"
            )));
        }
        let all = || table.fields().iter().map(|field| field.name().clone()).collect();
        query.columns.get_or_insert_with(all).retain(|kept| kept != name);
    }
    Ok(())
}

impl Reshape {
    /// For batches of `selected`, which has the whole columns. It is `None` if no field is `named` or `excluded`.
    pub(crate) fn new(
        selected: &Schema,
        named: &[String],
        excluded: &[String],
    ) -> Result<Option<Reshape>> {
        if named.iter().chain(excluded).all(|name| path(selected, name).len() == 1) {
            return Ok(None);
        }
        let whole = |column: usize| (selected.field(column).clone(), Source::Column(column));
        let (mut columns, mut is_named) =
            (Vec::<(Field, Source)>::new(), vec![false; selected.fields().len()]);
        for name in named {
            let names = path(selected, name);
            let Ok(column) = selected.index_of(&names[0]) else { continue };
            is_named[column] = true;
            if excluded.contains(name) || columns.iter().any(|(field, _)| field.name() == name) {
                continue;
            }
            columns.push(match names.len() {
                1 => whole(column),
                _ => FieldPath::new(&names, selected.fields())
                    .map(|(path, field)| (field.with_name(name), Source::Field(path)))?,
            });
        }
        columns.extend((0..is_named.len()).filter(|&column| !is_named[column]).map(whole));
        for name in excluded.iter().filter(|name| !named.contains(name)) {
            let names = path(selected, name);
            if let Some((field, _)) =
                columns.iter_mut().find(|(field, _)| *field.name() == names[0])
            {
                let cause = || {
                    Error::Usage(format!(
                        "--exclude names `{name}`, which is no field of a struct, or is its last one"
                    ))
                };
                *field = without(field, &names[1..]).ok_or_else(cause)?;
            }
        }
        let (fields, sources): (Vec<_>, _) = columns.into_iter().unzip();
        let mut schema = Schema::new_with_metadata(fields, selected.metadata().clone());
        forget_columns(&mut schema, selected);
        Ok(Some(Reshape { schema: Arc::new(schema), sources }))
    }

    pub(crate) fn apply(&self, batch: &RecordBatch) -> spq_columns::Result<RecordBatch> {
        let mut arrays = Vec::new();
        for (field, source) in self.schema.fields().iter().zip(&self.sources) {
            let array = match source {
                Source::Column(column) => batch.column(*column).clone(),
                Source::Field(path) => path.values(batch)?,
            };
            arrays.push(conform(&array, field.data_type())?);
        }
        Ok(batch_of(self.schema.clone(), arrays, batch.num_rows())?)
    }
}
