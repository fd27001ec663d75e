//! One column of a buffer, whether it is an attribute or geometry.

use std::cell::OnceCell;

use arrow_array::ArrayRef;
use spq_columns::Place;

use super::Buffer;
use super::array::Held;
use super::attribute::BufferedColumn;
use super::geometry::BufferedGeometry;
use crate::Result;
use crate::write::schema::WriteSchema;

pub(crate) enum Source<'a> {
    Attribute(BufferedColumn),
    Geometry(BufferedGeometry<'a>),
}

/// Some rows of a buffer, whose places are looked up once for all attributes.
pub(crate) struct Picked<'a> {
    buffer: &'a Buffer,
    order: &'a [u32],
    places: OnceCell<Vec<Place>>,
}

impl<'a> Picked<'a> {
    pub(crate) fn new(buffer: &'a Buffer, order: &'a [u32]) -> Picked<'a> {
        Picked { buffer, order, places: OnceCell::new() }
    }

    fn places(&self) -> &[Place] {
        self.places.get_or_init(|| self.buffer.places(self.order))
    }
}

impl<'a> Source<'a> {
    pub(crate) fn all(schema: &WriteSchema, buffer: &'a Buffer) -> Vec<Source<'a>> {
        let column = |index: usize| {
            let batches = buffer.column(index);
            if schema.geometries.contains(&index) {
                Source::Geometry(BufferedGeometry::new(buffer, &batches, index == schema.primary))
            } else {
                Source::Attribute(BufferedColumn::new(batches))
            }
        };
        (0..schema.working.fields().len()).map(column).collect()
    }

    /// The rows as one array. Geometry is `LargeBinary`.
    pub(crate) fn gather(&self, rows: &Picked) -> Result<ArrayRef> {
        match self {
            Source::Attribute(column) => column.gather(rows.places()),
            Source::Geometry(column) => column.array(rows.order),
        }
    }

    /// The rows in their smallest form, for a spill: repeated text as codes, and plain points not at all.
    pub(crate) fn compact(&self, rows: &Picked) -> Result<Held> {
        match self {
            Source::Attribute(column) => column.compact(rows.places()),
            Source::Geometry(column) => column.beyond(rows.order).map(Held::from),
        }
    }
}
