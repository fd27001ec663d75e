//! Some rows of a sorted run on the shelf: their measures, each column, and where each of those ends.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::ArrayRef;
use bytes::Bytes;
use sfc::{Curve, Key};
use spq_storage::{Shelf, Spot};
use tracing::trace_span;

use super::buffer::{Batch, Buffer};
use super::gather::BufferedColumn;
use super::geometry::BufferedGeometry;
use super::held::Held;
use super::row::Row;
use super::size::Size;
use super::table::Table;
use crate::Result;

pub(super) struct Piece {
    spot: Spot,
    pub size: Size,
    pub first: Key,
}

/// One column of a buffer, of either kind.
pub(super) enum Source<'a> {
    Attribute(BufferedColumn),
    Geometry(BufferedGeometry<'a>),
}

impl<'a> Source<'a> {
    pub(super) fn new(table: &Table, buffer: &'a Buffer, column: usize) -> Result<Source<'a>> {
        Ok(match table.attributes[column] {
            Some(_) => Source::Attribute(BufferedColumn::new(buffer.column(table, column)?)),
            None => Source::Geometry(BufferedGeometry::new(table, buffer, column)?),
        })
    }

    pub(super) fn all(table: &Table, buffer: &'a Buffer) -> Result<Vec<Source<'a>>> {
        (0..table.attributes.len()).map(|column| Source::new(table, buffer, column)).collect()
    }

    /// The rows that `order` names, of each of `columns`.
    pub(super) fn gather(
        columns: &[Source],
        buffer: &Buffer,
        order: &[u32],
    ) -> impl Iterator<Item = Result<ArrayRef>> {
        let places = buffer.places(order);
        columns.iter().map(move |column| match column {
            Source::Attribute(rows) => rows.gather(&places),
            Source::Geometry(rows) => rows.array(order),
        })
    }
}

/// How much of a piece is loaded.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Loading {
    Whole,
    /// Its columns wait on the shelf until each is asked for.
    ByColumn,
    /// So does the list of their places, since a very wide round's would outweigh the budget.
    RowsOnly,
}

/// Some of the places where a piece's measures and then each of its columns end.
pub(super) fn ends(
    table: &Table,
    get: impl Fn(Range<u64>) -> spq_storage::Result<Bytes>,
    spot: &Spot,
    wanted: Range<usize>,
) -> Result<Vec<u64>> {
    let at = |end: usize| spot.size() - 8 * (table.attributes.len() + 1 - end) as u64;
    let ends = get(at(wanted.start)..at(wanted.end))?;
    Ok(ends.as_chunks().0.iter().map(|end| u64::from_ne_bytes(*end)).collect())
}

impl Piece {
    pub(super) fn write(
        shelf: &Shelf,
        (buffer, columns): (&Buffer, &[Source]),
        order: &[u32],
        curve: Curve,
    ) -> Result<Piece> {
        let _parallel = trace_span!("spill").entered();
        let (rows, places) = (buffer.rows(order), buffer.places(order));
        let size = rows.iter().fold(Size::default(), |all, row| all + row.size());
        let words: Vec<_> = rows.iter().map(|row| row.to_words()).collect();
        let mut bytes = Vec::with_capacity(size.bytes + 8 * size.rows + 64 * columns.len());
        bytes.extend_from_slice(words.as_flattened().as_flattened());
        let mut ends = vec![(bytes.len() as u64).to_ne_bytes()];
        for column in columns {
            let held = match column {
                Source::Attribute(column) => column.compact(&places)?,
                Source::Geometry(column) => column.beyond(order, &rows)?.into(),
            };
            held.flatten(&mut bytes)?;
            ends.push((bytes.len() as u64).to_ne_bytes());
        }
        bytes.extend_from_slice(ends.as_flattened());
        Ok(Piece { spot: shelf.put(&bytes)?, size, first: Key::new(&rows[0], curve) })
    }

    /// Adds the rows that `wanted` picks to `buffer`.
    pub(super) fn load(
        &self,
        (table, shelf): (&Table, &Arc<Shelf>),
        loading: Loading,
        wanted: impl FnOnce(&[Row]) -> Range<usize>,
        buffer: &mut Buffer,
    ) -> Result<()> {
        let (columns, is_whole) = (table.attributes.len(), loading == Loading::Whole);
        let whole = is_whole.then(|| shelf.get(&self.spot)).transpose()?;
        let get = |part: Range<u64>| match &whole {
            Some(whole) => Ok(whole.slice(part.start as usize..part.end as usize)),
            None => shelf.get(&self.spot.part(part)),
        };
        let ends = ends(table, get, &self.spot, 0..columns + 1)?;
        let words = get(0..ends[0])?;
        let all: Vec<_> = words.as_chunks().0.as_chunks().0.iter().map(Row::from_words).collect();
        let rows = wanted(&all);
        if rows.is_empty() {
            return Ok(());
        }
        let held = |column: usize| {
            let bytes = get(ends[column]..ends[column + 1])?;
            Ok(Held::unflatten(&bytes, table.shelved_type(column))?.slice(rows.clone()))
        };
        let batch = match is_whole {
            true => Batch::Held((0..columns).map(held).collect::<Result<_>>()?),
            false => Batch::Shelved {
                shelf: shelf.clone(),
                spot: self.spot.clone(),
                ends: (loading == Loading::ByColumn).then_some(ends),
                rows: rows.clone(),
            },
        };
        buffer.push_measured(all[rows].iter().copied(), batch);
        Ok(())
    }
}
