use std::ops::Range;
use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, RecordBatch, UInt64Array};
use arrow_buffer::BooleanBufferBuilder;
use arrow_schema::{ArrowError, DataType, Field, Schema, SchemaRef};
use geoschema::Columns;
use geoschema::arrow::{Crs, GeometryField, WkbArray, primary_column};
use spq_columns::{
    Trimmer, batch_of, forget_columns, forget_values, has_padded_integers, unmarked,
};
use spq_pages::Rows;

use crate::error::no_column;
use crate::{Edges, Parts, Predicate, QueryError, Region, Result};

/// A query, checked against a table's columns.
#[derive(Debug, Clone)]
pub struct Selection {
    /// Where rows must be.
    pub region: Option<Region>,
    /// What their attributes must be.
    pub predicate: Predicate,
    /// The positions in the table of the columns that are wanted.
    pub columns: Vec<usize>,
    /// Those columns, and then the rows' numbers if they are wanted.
    pub schema: SchemaRef,
    /// The same as callers see it, with no metadata of what is left out.
    pub shown: SchemaRef,
    /// The most rows that are wanted.
    pub limit: u64,
    numbers: Option<Arc<[u64]>>,
    primary: Option<usize>,
    /// Whether the answer must lose the traces of other columns, and of other rows.
    hides_columns: bool,
    hides_rows: bool,
}

/// Refuses a mask whose CRS is known not to be the table's.
fn check_crs(mask: &Crs, geometry: &Field, same: fn(&Crs, &Crs) -> bool) -> Result<()> {
    let data = GeometryField::from_field(geometry).map_err(QueryError::new)?.crs;
    match [mask, &data].contains(&&Crs::Unknown) || same(mask, &data) {
        true => Ok(()),
        false => Err(QueryError::new(format!(
            "the mask's CRS is {mask}, and the data's is {data}; nothing is reprojected"
        ))),
    }
}

impl Selection {
    /// Refuses what the table has no columns for. `same_crs` knows as much of CRSs as its caller does.
    pub fn new(
        query: &Parts,
        table: &Schema,
        same_crs: fn(&Crs, &Crs) -> bool,
    ) -> Result<Selection> {
        let find =
            |name: &String| table.index_of(name).map_err(|_| no_column(name, table.fields()));
        let named: Vec<usize> = match &query.columns {
            Some(names) => names.iter().map(find).collect::<Result<_>>()?,
            None => (0..table.fields().len()).collect(),
        };
        let primary = primary_column(table);
        let mut seen = vec![false; table.fields().len()];
        primary.iter().for_each(|&primary| seen[primary] = query.without_geometry);
        let columns: Vec<_> = named
            .into_iter()
            .chain(primary)
            .filter(|&index| !std::mem::replace(&mut seen[index], true))
            .collect();
        let mut fields: Vec<_> =
            columns.iter().map(|&column| unmarked(&table.fields()[column])).collect();
        if let Some(name) = &query.number_column {
            if table.index_of(name).is_ok() {
                return Err(QueryError::new(format!(
                    "row numbers cannot be called `{name}`, since a column is"
                )));
            }
            fields.push(Field::new(name, DataType::UInt64, false).into());
        }
        if let Some((mask, primary)) = query.mask.as_ref().zip(primary) {
            check_crs(&mask.crs, table.field(primary), same_crs)?;
        }
        let predicate = match (&query.predicate, &query.filter) {
            (None, Some(filter)) => Predicate::new(filter, table.fields())?,
            (bound, _) => bound.clone().unwrap_or_default(),
        };
        let schema = Arc::new(Schema::new_with_metadata(fields, table.metadata().clone()));
        let mut selection = Selection {
            region: query
                .region()?
                .map(|own| own.for_edges(Edges::of_primary(table)))
                .transpose()?,
            predicate,
            hides_columns: !query.is_part
                && (columns.len() < table.fields().len()
                    || table.fields().iter().any(|own| has_padded_integers(own))),
            hides_rows: false,
            columns,
            shown: schema.clone(),
            schema,
            limit: query.limit.unwrap_or(u64::MAX),
            numbers: query.rows.clone(),
            primary,
        };
        selection.hides_rows = !query.is_part
            && (selection.is_selective() || selection.limit < u64::MAX || query.page_step > 1);
        if selection.hides_columns {
            forget_columns(Arc::make_mut(&mut selection.shown), table);
        }
        if selection.hides_rows {
            forget_values(Arc::make_mut(&mut selection.shown));
        }
        Ok(selection)
    }

    /// The trimmer that turns the selected batches into those that callers see.
    pub fn trimmer(&self) -> Trimmer {
        match self.hides_columns || self.hides_rows {
            true => Trimmer::new(self.shown.clone(), self.hides_rows),
            false => Trimmer::default(),
        }
    }

    /// The positions of the columns of `table` that the selection tests or returns, in rising order.
    pub fn needs(&self, table: &Schema) -> Vec<usize> {
        let tested = self
            .predicate
            .columns(table)
            .into_iter()
            .chain(self.primary.filter(|_| self.region.is_some()));
        let mut columns: Vec<_> = self.columns.iter().copied().chain(tested).collect();
        columns.sort_unstable();
        columns.dedup();
        columns
    }

    /// The selection for batches that have only the `kept` columns, which rise and include all that it [needs](Self::needs).
    pub fn on_columns(&self, kept: &[usize]) -> Selection {
        let position = |column: &usize| kept.binary_search(column).ok();
        Selection {
            columns: self.columns.iter().filter_map(position).collect(),
            primary: self.primary.as_ref().and_then(position),
            ..self.clone()
        }
    }

    /// Whether some rows may not match, the limit aside.
    pub fn is_selective(&self) -> bool {
        self.region.is_some()
            || self.numbers.is_some()
            || self.predicate.as_constant() != Some(true)
    }

    /// Whether [`apply`](Self::apply) would give batches of `table` back as they are.
    pub fn takes_all_of(&self, table: &Schema) -> bool {
        let is_each_column = self.columns.iter().copied().eq(0..table.fields().len());
        is_each_column && !self.is_selective() && !self.adds_numbers()
    }

    /// Whether the answer has a column of the rows' numbers.
    pub fn adds_numbers(&self) -> bool {
        self.schema.fields().len() > self.columns.len()
    }

    /// Which of the rows with these numbers are wanted, counted from the first of them.
    pub fn wanted_among(&self, rows: Range<u64>) -> Rows {
        let own = |number: u64| (number - rows.start) as usize;
        let Some(numbers) = &self.numbers else { return (0..own(rows.end)).into() };
        let from = numbers[numbers.partition_point(|&number| number < rows.start)..].iter();
        from.take_while(|&&number| number < rows.end)
            .map(|&number| own(number)..own(number) + 1)
            .collect()
    }

    /// The column of numbers for some rows, counted from the row numbered `first`.
    pub fn numbers_of(rows: &Rows, first: u64) -> ArrayRef {
        Arc::new(UInt64Array::from_iter_values(rows.iter().flatten().map(|row| first + row as u64)))
    }

    /// The exact test, for a batch of the table with WKB whose first row is numbered `first`. It leaves
    /// the limit to the caller.
    pub fn apply(
        &self,
        batch: &RecordBatch,
        first: u64,
    ) -> std::result::Result<RecordBatch, ArrowError> {
        let mut rows = self.wanted_among(first..first + batch.num_rows() as u64);
        if self.predicate.as_constant() != Some(true) {
            rows = rows.and(&Rows::from(0..batch.num_rows()).picked(&self.predicate.run(batch)?));
        }
        if let Some(region) = &self.region {
            let wkb = self.primary.and_then(|primary| WkbArray::new(batch.column(primary)));
            rows = in_region(
                region,
                &wkb.ok_or_else(|| {
                    ArrowError::SchemaError("the rows have no geometry".to_owned())
                })?,
                &rows,
            )?;
        }
        let mut wanted = batch.project(&self.columns)?;
        if rows.count() < batch.num_rows() {
            let mut bits = BooleanBufferBuilder::new(batch.num_rows());
            for rows in rows.iter() {
                bits.append_n(rows.start - bits.len(), false);
                bits.append_n(rows.len(), true);
            }
            bits.resize(batch.num_rows());
            wanted = arrow_select::filter::filter_record_batch(
                &wanted,
                &BooleanArray::from(bits.finish()),
            )?;
        }
        let mut arrays = wanted.into_parts().1;
        arrays.extend(self.adds_numbers().then(|| Selection::numbers_of(&rows, first)));
        batch_of(self.schema.clone(), arrays, rows.count())
    }
}

fn in_region(
    region: &Region,
    wkb: &WkbArray,
    rows: &Rows,
) -> std::result::Result<Rows, ArrowError> {
    let mut shapes = Columns::new();
    for row in rows.iter().flatten() {
        shapes
            .push_wkb_option(wkb.get(row))
            .map_err(|error| ArrowError::ParseError(error.to_string()))?;
    }
    let matching = region.matches(&shapes, &(0..shapes.len()).into());
    let own = rows
        .iter()
        .flatten()
        .enumerate()
        .filter(|&(position, _)| matching.touches(position..position + 1));
    Ok(own.map(|(_, row)| row..row + 1).collect())
}
