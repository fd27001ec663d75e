//! Cells end to end, in the form of Arrow's text and binary arrays.

use std::sync::Arc;

use arrow_array::types::{ByteArrayType, Utf8Type};
use arrow_array::{ArrayRef, DictionaryArray, GenericByteArray, UInt8Array};
use arrow_buffer::{ArrowNativeType, BooleanBuffer, Buffer, NullBuffer, OffsetBuffer};
use spq_columns::Coder;

use crate::{Error, Result};

/// Builds a text or binary array. Unlike with Arrow's builders, a cell can be written in place and then
/// dropped. An empty cell is null.
#[derive(Clone, Default)]
pub(crate) struct PackedCells {
    /// The bytes of the finished cells, followed by what has been written of the next.
    pub bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl PackedCells {
    pub(crate) fn with_room(cells: usize, bytes: usize) -> PackedCells {
        PackedCells { bytes: Vec::with_capacity(bytes), ends: Vec::with_capacity(cells) }
    }

    pub(crate) fn len(&self) -> usize {
        self.ends.len()
    }

    #[inline]
    pub(crate) fn end_cell(&mut self) {
        self.ends.push(self.bytes.len());
    }

    /// What has been written of the next cell.
    #[inline]
    pub(crate) fn next_cell(&self) -> &[u8] {
        &self.bytes[self.ends.last().copied().unwrap_or(0)..]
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

    /// The distinct cells, the empty one first, and each cell's position among them, if they are few.
    fn codes(&self) -> Option<(PackedCells, Vec<u8>)> {
        const CELLS_AN_ENTRY: usize = 16;
        let most_entries = (self.len() / CELLS_AN_ENTRY + 1).min(1 << u8::BITS);
        let (mut coder, mut codes) =
            (Coder::new(most_entries, usize::MAX), Vec::with_capacity(self.len()));
        let (mut entries, mut start) = (PackedCells::default(), 0);
        coder.code(Some(&[]))?;
        for &end in &self.ends {
            let cell = &self.bytes[std::mem::replace(&mut start, end)..end];
            codes.push(coder.code(Some(cell))? as u8);
        }
        for entry in coder.entries {
            entries.bytes.extend_from_slice(entry);
            entries.end_cell();
        }
        Some((entries, codes))
    }

    /// Like [`take`](Self::take), but text that repeats is a dictionary, which takes far less memory.
    pub(crate) fn take_text(&mut self) -> Result<ArrayRef> {
        let Some((mut entries, codes)) = self.codes() else { return self.take::<Utf8Type>() };
        self.bytes.clear();
        self.ends.clear();
        Ok(Arc::new(DictionaryArray::try_new(
            UInt8Array::from(codes),
            entries.take::<Utf8Type>()?,
        )?))
    }

    /// Copies the cells to an array with no spare capacity, and keeps the buffer for more cells.
    pub(crate) fn take<T: ByteArrayType>(&mut self) -> Result<ArrayRef> {
        let bytes = self.bytes.as_slice().into();
        self.bytes.clear();
        self.array::<T>(bytes)
    }

    /// Like [`take`](Self::take), but gives the buffer away rather than copy it.
    pub(crate) fn take_last<T: ByteArrayType>(&mut self) -> Result<ArrayRef> {
        self.restart_cell();
        let bytes = std::mem::take(&mut self.bytes).into_boxed_slice();
        self.array::<T>(Vec::from(bytes).into())
    }

    fn array<T: ByteArrayType>(&mut self, bytes: Buffer) -> Result<ArrayRef> {
        T::Offset::from_usize(bytes.len())
            .ok_or_else(|| Error::data("a cell holds more than 2 GiB"))?;
        let offsets: Vec<_> =
            [0].iter().chain(&self.ends).map(|&end| T::Offset::usize_as(end)).collect();
        let present =
            BooleanBuffer::collect_bool(self.len(), |cell| offsets[cell] < offsets[cell + 1]);
        let nulls = Some(NullBuffer::new(present)).filter(|nulls| nulls.null_count() > 0);
        self.ends.clear();
        Ok(Arc::new(GenericByteArray::<T>::try_new(
            OffsetBuffer::new(offsets.into()),
            bytes,
            nulls,
        )?))
    }
}

#[test]
fn text_is_coded_only_where_it_repeats() {
    use arrow_array::cast::AsArray;
    use arrow_schema::DataType;

    let mut cells = PackedCells::default();
    for (rows, words, is_coded) in [(5000, 256, true), (5000, 257, false), (40, 9, false)] {
        let word = |row: usize| {
            Some(row % words).filter(|&number| number > 0).map(|number| format!("é{number}"))
        };
        let all: Vec<_> = (0..rows).map(word).collect();
        all.iter().for_each(|cell| cells.push(cell.as_deref().unwrap_or_default()));
        let array = cells.take_text().unwrap();
        assert_eq!(array.as_any_dictionary_opt().is_some(), is_coded);
        let plain = arrow_cast::cast(&array, &DataType::Utf8).unwrap();
        assert!(plain.as_string::<i32>().iter().eq(all.iter().map(Option::as_deref)));
    }
}
