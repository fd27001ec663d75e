//! One column of a buffer, of either kind.

use std::cell::OnceCell;
use std::ops::Range;

use arrow_array::ArrayRef;
use spq_columns::{Column, Place};

use super::buffer::Buffer;
use super::gather::BufferedColumn;
use super::geometry::BufferedGeometry;
use super::held::Held;
use super::table::Table;
use crate::Result;

pub(super) enum Source<'a> {
    Attribute(&'a Column, BufferedColumn),
    Geometry(BufferedGeometry<'a>),
}

/// Some rows of a buffer, whose places are found once for all columns.
pub(super) struct Picked<'a> {
    buffer: &'a Buffer,
    pub order: &'a [u32],
    places: OnceCell<Vec<Place>>,
}

impl<'a> Picked<'a> {
    pub(super) fn new(buffer: &'a Buffer, order: &'a [u32]) -> Picked<'a> {
        Picked { buffer, order, places: OnceCell::new() }
    }

    /// Some of them, by their positions.
    pub(super) fn part(&self, rows: Range<usize>) -> Picked<'a> {
        Picked::new(self.buffer, &self.order[rows])
    }

    fn places(&self) -> &[Place] {
        self.places.get_or_init(|| self.buffer.places(self.order))
    }
}

impl<'a> Source<'a> {
    /// `batches` has what each of the buffer's has of `column`.
    pub(super) fn new(
        table: &'a Table,
        buffer: &'a Buffer,
        column: usize,
        batches: Vec<Held>,
    ) -> Source<'a> {
        match &table.attributes[column] {
            Some(own) => Source::Attribute(own, BufferedColumn::new(batches)),
            None => {
                Source::Geometry(BufferedGeometry::new(buffer, &batches, column == table.primary))
            }
        }
    }

    pub(super) fn of(
        table: &'a Table,
        buffer: &'a Buffer,
        columns: Range<usize>,
    ) -> Result<Vec<Source<'a>>> {
        let source = |(column, batches)| Source::new(table, buffer, column, batches);
        Ok(columns.clone().zip(buffer.columns(table, columns)?).map(source).collect())
    }

    pub(super) fn gather(&self, rows: &Picked) -> Result<ArrayRef> {
        match self {
            Source::Attribute(_, column) => column.gather(rows.places()),
            Source::Geometry(column) => column.array(rows.order),
        }
    }

    /// The rows in their smallest form, which leaves out what their measures say.
    pub(super) fn compact(&self, rows: &Picked) -> Result<Held> {
        match self {
            Source::Attribute(_, column) => column.compact(rows.places()),
            Source::Geometry(column) => column.beyond(rows.order).map(Held::from),
        }
    }
}
