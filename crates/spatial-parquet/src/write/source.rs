//! One column of a buffer, of either kind.

use std::cell::OnceCell;
use std::ops::Range;

use arrow_array::ArrayRef;
use spq_columns::Place;

use super::buffer::Buffer;
use super::gather::BufferedColumn;
use super::geometry::BufferedGeometry;
use super::held::Held;
use super::table::Table;
use crate::Result;

pub(super) enum Source<'a> {
    Attribute(BufferedColumn),
    Geometry(BufferedGeometry<'a>),
}

/// Some rows of a buffer, whose places are found once for all columns.
pub(super) struct Picked<'a> {
    buffer: &'a Buffer,
    order: &'a [u32],
    places: OnceCell<Vec<Place>>,
}

impl<'a> Picked<'a> {
    pub(super) fn new(buffer: &'a Buffer, order: &'a [u32]) -> Picked<'a> {
        Picked { buffer, order, places: OnceCell::new() }
    }

    fn places(&self) -> &[Place] {
        self.places.get_or_init(|| self.buffer.places(self.order))
    }
}

impl<'a> Source<'a> {
    pub(super) fn of(
        table: &Table,
        buffer: &'a Buffer,
        columns: Range<usize>,
    ) -> Result<Vec<Source<'a>>> {
        let source = |column: usize| {
            Ok(match table.attributes[column] {
                Some(_) => Source::Attribute(BufferedColumn::new(buffer.column(table, column)?)),
                None => Source::Geometry(BufferedGeometry::new(table, buffer, column)?),
            })
        };
        columns.map(source).collect()
    }

    pub(super) fn gather(&self, rows: &Picked) -> Result<ArrayRef> {
        match self {
            Source::Attribute(column) => column.gather(rows.places()),
            Source::Geometry(column) => column.array(rows.order),
        }
    }

    /// The rows in their smallest form, which leaves out what their measures say.
    pub(super) fn compact(&self, rows: &Picked) -> Result<Held> {
        match self {
            Source::Attribute(column) => column.compact(rows.places()),
            Source::Geometry(column) => column.beyond(rows.order).map(Held::from),
        }
    }
}
