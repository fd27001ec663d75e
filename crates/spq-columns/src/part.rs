//! Rows that were decoded a few leaves at a time, and how they join to whole columns again.

use arrow_array::{Array, ArrayRef, RecordBatch};
use arrow_schema::FieldRef;

use crate::Result;
use crate::nested::{child_arrays, children, retyped, with_child_arrays};

/// Some rows of some neighbouring leaves of one column.
pub struct Part {
    /// With only its own leaves.
    pub field: FieldRef,
    /// Of that field's type.
    pub array: ArrayRef,
    /// As [`Unit::shared`](crate::Unit::shared), of its first unit.
    pub shared: usize,
}

impl Part {
    /// The columns of a batch that was decoded from some [`Unit`](crate::Unit)s, of which the first has `shared`.
    pub fn of_batch(batch: RecordBatch, mut shared: usize) -> Vec<Part> {
        let (schema, arrays, _) = batch.into_parts();
        let part = |(field, array)| Part { field, array, shared: std::mem::take(&mut shared) };
        schema.fields().iter().cloned().zip(arrays).map(part).collect()
    }

    /// The rows of `array` with other children.
    fn around(field: &FieldRef, array: &ArrayRef, parts: Vec<Part>) -> Result<Part> {
        let (fields, arrays) = parts.into_iter().map(|part| (part.field, part.array)).unzip();
        let array = with_child_arrays(array, fields, arrays)?;
        Ok(Part { field: retyped(field, array.data_type().clone()), array, shared: 0 })
    }

    fn children(&self) -> impl Iterator<Item = Part> {
        let fields = children(self.array.data_type()).unwrap_or_default();
        let shared = [self.shared.saturating_sub(1)].into_iter().chain(std::iter::repeat(0));
        (fields.iter().zip(child_arrays(&self.array)).zip(shared))
            .map(|((field, array), shared)| Part { field: field.clone(), array, shared })
    }

    /// Whole columns, from all their parts in order. Maps that were cut are still lists.
    pub fn join(parts: &[Part]) -> Result<Vec<Part>> {
        let column = |parts: &[Part]| {
            let Part { field, array, .. } = &parts[0];
            if parts.len() == 1 {
                return Ok(Part { field: field.clone(), array: array.clone(), shared: 0 });
            }
            let children: Vec<_> = parts.iter().flat_map(Part::children).collect();
            Part::around(field, array, Part::join(&children)?)
        };
        parts.chunk_by(|_, next| next.shared > 0).map(column).collect()
    }
}
