//! Cells end to end, in the form of Arrow's text and binary arrays.

use std::sync::Arc;

use arrow_array::types::ByteArrayType;
use arrow_array::{ArrayRef, GenericByteArray};
use arrow_buffer::{ArrowNativeType, BooleanBuffer, NullBuffer, OffsetBuffer};

use crate::{Error, Result};

/// Unlike Arrow's builders, it can be written into and taken back. An empty cell is null.
#[derive(Clone, Default)]
pub(crate) struct PackedCells {
    /// The cells so far, and the start of the next.
    pub bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl PackedCells {
    pub(crate) fn len(&self) -> usize {
        self.ends.len()
    }

    #[inline]
    pub(crate) fn end_cell(&mut self) {
        self.ends.push(self.bytes.len());
    }

    /// Drops what has been written of the next cell.
    pub(crate) fn restart_cell(&mut self) {
        self.bytes.truncate(self.ends.last().copied().unwrap_or(0));
    }

    #[inline]
    pub(crate) fn push(&mut self, cell: &str) {
        self.bytes.extend_from_slice(cell.as_bytes());
        self.end_cell();
    }

    /// An array with no spare capacity. The memory here stays, for more cells.
    pub(crate) fn take<T: ByteArrayType>(&mut self) -> Result<ArrayRef> {
        T::Offset::from_usize(self.bytes.len())
            .ok_or_else(|| Error::data("a cell holds more than 2 GiB"))?;
        let offsets: Vec<_> =
            [0].iter().chain(&self.ends).map(|&end| T::Offset::usize_as(end)).collect();
        let present =
            BooleanBuffer::collect_bool(self.len(), |cell| offsets[cell] < offsets[cell + 1]);
        let nulls = Some(NullBuffer::new(present)).filter(|nulls| nulls.null_count() > 0);
        let bytes = self.bytes.as_slice().into();
        self.bytes.clear();
        self.ends.clear();
        Ok(Arc::new(GenericByteArray::<T>::try_new(
            OffsetBuffer::new(offsets.into()),
            bytes,
            nulls,
        )?))
    }
}
