//! Encodes a row group, all its columns and pages in parallel.

use std::cmp::Reverse;
use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;
use spq_columns::Chunk;
use spq_storage::Shelf;
use tracing::trace_span;

use super::bands::{self, Columns};
use super::buffer::Buffer;
use super::cells::Page;
use super::columns::{Values, encode_attribute};
use super::cut::split;
use super::shapes::Shapes;
use super::sliced::Sliced;
use super::source::Source;
use super::stored::Stored;
use super::table::Table;
use crate::descriptor::Tally;
use crate::{Result, WriteOptions};

/// A column's chunks, and its tally if it is geometry.
type Encoded = Result<(Vec<Chunk>, Option<Tally>)>;

/// Some columns of a row group, encoded: all of them, unless the table is very wide.
pub(super) struct Band {
    pub rows: usize,
    pub chunks: Vec<Chunk>,
    /// One for each of its geometry columns.
    pub tallies: Vec<Tally>,
    pub is_last: bool,
}

impl Band {
    pub(super) fn shelved(self, shelf: &Arc<Shelf>) -> Result<Band> {
        let chunks = self.chunks.into_iter().map(|chunk| chunk.shelved(shelf));
        Ok(Band { chunks: chunks.collect::<Result<_, _>>()?, ..self })
    }

    /// With the rest of its row group, which `more` has.
    pub(super) fn completed(
        mut self,
        more: &mut impl Iterator<Item = Result<Band>>,
    ) -> Result<Band> {
        while !self.is_last
            && let Some(next) = more.next().transpose()?
        {
            self.chunks.extend(next.chunks);
            self.tallies.extend(next.tallies);
            self.is_last = next.is_last;
        }
        Ok(self)
    }
}

/// What every row group is encoded by.
#[derive(Clone, Copy)]
pub(super) struct Encoding<'a> {
    pub table: &'a Table,
    pub stored: &'a Stored,
    pub options: &'a WriteOptions,
}

impl Encoding<'_> {
    /// `pages` are those of the primary geometry.
    pub(super) fn band(
        self,
        buffer: &Buffer,
        order: &[u32],
        pages: &[Page],
        Columns { range: columns, is_large }: Columns,
    ) -> Result<Band> {
        let _parallel = trace_span!("encode").entered();
        self.options.check_cancelled()?;
        let encoded = match is_large {
            true => vec![self.in_slices(buffer, order, pages, columns.start)],
            false => self.side_by_side(buffer, order, pages, columns.clone())?,
        };
        let is_last = columns.end == self.table.attributes.len();
        let mut band = Band { rows: order.len(), chunks: Vec::new(), tallies: Vec::new(), is_last };
        for (index, column) in columns.zip(encoded) {
            let (chunks, tally) =
                column.map_err(|error| error.in_column(self.table.schema.field(index).name()))?;
            band.chunks.extend(chunks);
            band.tallies.extend(tally);
        }
        Ok(band)
    }

    fn side_by_side(
        self,
        buffer: &Buffer,
        order: &[u32],
        pages: &[Page],
        columns: Range<usize>,
    ) -> Result<Vec<Encoded>> {
        let Encoding { table, stored, options } = self;
        let has_attributes = table.attributes[columns.clone()].iter().any(Option::is_some);
        let places = if has_attributes { buffer.places(order) } else { Vec::new() };
        let sources = Source::of(table, buffer, columns.clone())?;
        let encode = |index: usize| match &sources[index - columns.start] {
            Source::Attribute(column, rows) => {
                let values = Values::Whole(rows, &places);
                Ok((encode_attribute(column, &stored.leaves[index], &values, options)?, None))
            }
            Source::Geometry(rows) => self
                .geometry(index, &Shapes::Whole(rows, order, pages))
                .map(|(chunks, tally)| (chunks, Some(tally))),
        };
        // A large attribute is one long task, so it starts first, and geometry's pages fill the gaps.
        let mut turns: Vec<_> = columns.clone().collect();
        turns.sort_by_key(|&index| {
            (table.attributes[index].is_none(), Reverse(buffer.column_bytes[index]))
        });
        let mut encoded: Vec<_> =
            turns.into_iter().par_bridge().map(|index| (index, encode(index))).collect();
        encoded.sort_unstable_by_key(|(index, _)| *index);
        Ok(encoded.into_iter().map(|(_, column)| column).collect())
    }

    fn in_slices(self, buffer: &Buffer, order: &[u32], pages: &[Page], index: usize) -> Encoded {
        let Encoding { table, stored, options } = self;
        let is_roomy = !buffer.is_shelved() && buffer.size().bytes <= table.budget.memory / 2;
        // One page, such as a single huge row, is in memory whole in any case.
        let has_room = is_roomy || pages.len() == 1;
        let shelf = (!has_room).then(|| Arc::new(Shelf::new(options.temp_dir.clone())));
        if let Some(column) = &table.attributes[index] {
            let slices = bands::slices(table, buffer, order);
            let sliced = Sliced::new((table, options), buffer, index, &slices)?;
            let values = Values::sliced(&sliced, shelf)?;
            return Ok((encode_attribute(column, &stored.leaves[index], &values, options)?, None));
        }
        // Geometry's slices are of whole pages.
        let bytes = pages.iter().map(|page| page.size.bytes as f64);
        let slices = spq_columns::bands(bytes, table.budget.band as f64);
        let slices: Vec<_> = slices.into_iter().map(|own| &pages[own]).collect();
        let rows = |pages: &&[Page]| pages.iter().map(|page| page.size.rows).sum();
        let orders = split(order, slices.iter().map(rows));
        let sliced = Sliced::new((table, options), buffer, index, &orders)?;
        let (chunks, tally) = self.geometry(index, &Shapes::Sliced(&sliced, &slices, shelf))?;
        Ok((chunks, Some(tally)))
    }
}
