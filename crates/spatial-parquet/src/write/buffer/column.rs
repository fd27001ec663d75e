//! One column of a buffer, whether it is an attribute or geometry.

use std::cell::OnceCell;

use arrow_array::ArrayRef;
use spq_columns::Place;

use super::Buffer;
use super::array::BufferedArray;
use super::attribute::BufferedAttribute;
use super::geometry::BufferedGeometry;
use crate::Result;
use crate::write::schema::WriteSchema;

pub(crate) enum BufferedColumn<'a> {
    Attribute(BufferedAttribute),
    Geometry(BufferedGeometry<'a>),
}

/// Some rows of a buffer, whose places are looked up once for all attributes.
pub(crate) struct Selection<'a> {
    buffer: &'a Buffer,
    order: &'a [u32],
    places: OnceCell<Vec<Place>>,
}

impl<'a> Selection<'a> {
    pub(crate) fn new(buffer: &'a Buffer, order: &'a [u32]) -> Selection<'a> {
        Selection { buffer, order, places: OnceCell::new() }
    }

    fn places(&self) -> &[Place] {
        self.places.get_or_init(|| self.buffer.places(self.order))
    }
}

impl<'a> BufferedColumn<'a> {
    pub(crate) fn all(schema: &WriteSchema, buffer: &'a Buffer) -> Vec<BufferedColumn<'a>> {
        let column = |index: usize| {
            let batches = buffer.column(index);
            if schema.geometries.contains(&index) {
                BufferedColumn::Geometry(BufferedGeometry::new(
                    buffer,
                    &batches,
                    index == schema.primary,
                ))
            } else {
                BufferedColumn::Attribute(BufferedAttribute::new(batches))
            }
        };
        (0..schema.working.fields().len()).map(column).collect()
    }

    /// The rows as one array. Geometry is `LargeBinary`.
    pub(crate) fn gather(&self, rows: &Selection) -> Result<ArrayRef> {
        match self {
            BufferedColumn::Attribute(column) => column.gather(rows.places()),
            BufferedColumn::Geometry(column) => column.array(rows.order),
        }
    }

    /// The rows in their smallest form, for a spill: repeated text as codes, and plain points not at all.
    pub(crate) fn compact(&self, rows: &Selection) -> Result<BufferedArray> {
        match self {
            BufferedColumn::Attribute(column) => column.compact(rows.places()),
            BufferedColumn::Geometry(column) => {
                column.without_points(rows.order).map(BufferedArray::from)
            }
        }
    }
}
