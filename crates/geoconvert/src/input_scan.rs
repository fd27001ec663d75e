//! Scans one input of a table. It passes on as much of the query as the input can answer, and then gives the
//! input's batches the table's columns and applies the rest.

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use geoformats::Union;
use spatial_parquet::geoschema::arrow::primary_column;
use spq_columns::batch_of;
use spq_select::{Parts, Selection, from_parts};

use crate::input::{Input, InputBatches};
use crate::table::Table;
use crate::{Error, Result};

pub(crate) struct InputScan {
    table: Table,
    pub position: usize,
    pub rows: InputBatches,
    /// `None` if the input is the whole table, and so answers the query itself.
    conformer: Option<Conformer>,
}

struct Conformer {
    /// The table's columns that the batches get, their schema, and the union of those that are stored rather
    /// than taken from folder names.
    columns: Vec<usize>,
    schema: SchemaRef,
    union: Union,
    /// The part of the query that the input could not answer.
    rest: Option<Selection>,
}

impl InputScan {
    /// Starts the scan, or returns `None` if the input has no row for the query.
    pub(crate) fn start(table: &Table, position: usize) -> Result<Option<InputScan>> {
        let (opened, input) = (&table.opened, &table.opened.inputs[position]);
        let start_with = |query: Parts, conformer| {
            let rows = input.select(&from_parts(Parts { is_part: true, ..query }))?;
            Ok(rows.map(|rows| InputScan { table: table.clone(), position, rows, conformer }))
        };
        let is_declared = table.as_spatial().is_some_and(|reader| reader.schema() != input.schema);
        if opened.inputs.len() == 1 && opened.folders.fields().is_empty() && !is_declared {
            return start_with(table.query.clone(), None);
        }
        let failed = |error: &dyn std::fmt::Display| Error::in_input(&input.name, error);
        let (stored, primary) =
            (opened.union.schema().fields().len(), primary_column(&opened.schema));
        let name = |column: usize| opened.schema.field(column).name();
        let own_primary =
            primary_column(&input.schema).map(|column| input.schema.field(column).name());
        let is_elsewhere = |column: &str| {
            opened.schema.index_of(column).is_ok_and(|index| {
                index >= stored || Some(index) == primary && own_primary != Some(name(index))
            }) || input.position_column.as_deref() == Some(column)
        };
        let folders = opened.folders.of_file(input.number).map_err(|error| failed(&error))?;
        let (predicate, is_as_strict) =
            table.selection.predicate.given(&folders).for_input(&input.schema, is_elsewhere);
        // Row numbers count through all the inputs, so if the query uses them, every row must be read.
        let is_numbered = table.query.uses_numbers();
        if predicate.as_constant() == Some(false) && !is_numbered {
            return Ok(None);
        }
        let is_exact = is_as_strict && !is_numbered;
        let columns = if is_exact {
            table.selection.columns.clone()
        } else {
            table.selection.needs(&opened.schema)
        };
        let of_union: Vec<_> = columns.iter().copied().filter(|&column| column < stored).collect();
        let names =
            of_union.iter().filter(|&&column| Some(column) != primary).map(|&column| name(column));
        let names = names.filter(|&name| {
            input.schema.index_of(name).is_ok() && Some(name) != input.position_column.as_ref()
        });
        let asked = Parts {
            predicate: Some(predicate),
            limit: table.query.limit.filter(|_| is_exact),
            ..table.query.clone()
        };
        let query = Parts {
            columns: Some(names.cloned().collect()),
            without_geometry: !primary.is_some_and(|primary| columns.contains(&primary)),
            number_column: input.position_column.clone(),
            ..if is_numbered { Parts::default() } else { asked }
        };
        let conformer = Conformer {
            schema: opened.schema.project(&columns).map_err(|error| failed(&error))?.into(),
            union: opened.union.project(&of_union)?,
            rest: (!is_exact).then(|| table.selection.on_columns(&columns)),
            columns,
        };
        start_with(query, Some(conformer))
    }

    pub(crate) fn input(&self) -> &Input {
        &self.table.opened.inputs[self.position]
    }

    /// Turns a batch of the input into a batch of the table's answer. `first` is the number of its first row,
    /// if the query uses row numbers.
    pub(crate) fn answer(&self, batch: RecordBatch, first: u64) -> Result<RecordBatch> {
        let Some(Conformer { columns, schema, union, rest }) = &self.conformer else {
            return Ok(batch);
        };
        let (opened, input, rows) = (&self.table.opened, self.input(), batch.num_rows());
        let failed = |error: &dyn std::fmt::Display| Error::in_input(&input.name, error);
        let mut stored =
            union.conform(&batch).map_err(|error| failed(&error))?.into_parts().1.into_iter();
        let array = |&column: &usize| match column.checked_sub(opened.union.schema().fields().len())
        {
            Some(added) => {
                opened.folders.repeat(added, input.number, rows).map_err(|error| failed(&error))
            }
            None => stored.next().ok_or_else(|| failed(&"a column is missing")),
        };
        let united =
            batch_of(schema.clone(), columns.iter().map(array).collect::<Result<_>>()?, rows);
        united
            .and_then(|united| {
                rest.as_ref().map_or(Ok(united.clone()), |rest| rest.apply(&united, first))
            })
            .map_err(|error| failed(&error))
    }
}
