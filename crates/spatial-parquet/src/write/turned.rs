//! A round of a wide table, which fits in memory only by columns, turned into slices of rows by way of a
//! temporary file. Merging it in rounds that fit whole would take many passes.

use std::ops::Range;

use arrow_array::ArrayRef;
use rayon::prelude::*;
use spq_columns::{Entries, flatten, unflatten};
use spq_storage::{Shelf, Spot};
use tracing::trace_span;

use super::buffer::Buffer;
use super::piece::Source;
use super::table::Table;
use crate::Result;

pub(super) struct Turned {
    shelf: Shelf,
    /// Each band's columns, and where each slice has those.
    bands: Vec<(Range<usize>, Vec<Spot>)>,
}

impl Turned {
    pub(super) fn new(
        table: &Table,
        buffer: &Buffer,
        slices: &[&[u32]],
        shelf: Shelf,
    ) -> Result<Turned> {
        let band = |columns: Range<usize>| {
            let _parallel = trace_span!("merge").entered();
            let sources =
                columns.clone().into_par_iter().map(|own| Source::new(table, buffer, own));
            let sources: Vec<_> = sources.collect::<Result<_>>()?;
            let put = |order: &&[u32]| {
                let mut bytes = Vec::new();
                for array in Source::gather(&sources, buffer, order) {
                    flatten(&array?, &mut Entries::Used, &mut bytes)?;
                }
                Ok(shelf.put(&bytes)?)
            };
            Ok((columns, slices.par_iter().map(put).collect::<Result<_>>()?))
        };
        let sizes = buffer.column_bytes.iter().map(|&bytes| bytes as f64);
        let bands = spq_columns::bands(sizes, table.budget.band as f64);
        let bands = bands.into_iter().map(band).collect::<Result<_>>()?;
        Ok(Turned { shelf, bands })
    }

    /// One slice's array of each column.
    pub(super) fn slice(&self, table: &Table, number: usize) -> Result<Vec<ArrayRef>> {
        let mut arrays = Vec::with_capacity(table.attributes.len());
        for (columns, spots) in &self.bands {
            let all = self.shelf.get(&spots[number])?;
            let mut bytes = &all[..];
            for column in columns.clone() {
                arrays.push(unflatten(&mut bytes, table.shelved_type(column), &[])?);
            }
        }
        Ok(arrays)
    }
}
