//! One column of one buffered batch. Text that repeats is held as 16-bit codes.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{BinaryType, ByteArrayType, LargeBinaryType, LargeUtf8Type, Utf8Type};
use arrow_array::{Array, ArrayRef, GenericByteArray};
use arrow_buffer::{ArrowNativeType, Buffer, NullBuffer, OffsetBuffer, ScalarBuffer};
use arrow_schema::DataType;
use spq_columns::{Coder, Entries, NO_CODE, flatten, own_bytes, unflatten};

use crate::{Error, Result};

/// The most bytes in a dictionary of text. A window decodes a column chunk's whole dictionary, so it is small.
pub(crate) const DICTIONARY_BYTES: usize = 16 << 10;
/// Buffered text gets codes if it has this many rows for each distinct value.
pub(crate) const BUFFERED_ROWS_PER_ENTRY: usize = 2;
/// The bytes that an Arrow array takes beyond its values.
const ARRAY_OVERHEAD: usize = 256;

#[derive(Clone)]
pub(crate) struct BufferedArray {
    /// A value for each row, or with codes, the distinct ones.
    pub values: ArrayRef,
    /// Each row's position in `values`. Coded text takes little memory, and is gathered from the CPU's cache.
    pub codes: Option<ScalarBuffer<u16>>,
}

impl From<ArrayRef> for BufferedArray {
    fn from(values: ArrayRef) -> BufferedArray {
        BufferedArray { values, codes: None }
    }
}

impl BufferedArray {
    pub(crate) fn of_codes(
        entries: &[&[u8]],
        codes: Vec<u16>,
        to: &DataType,
    ) -> Result<BufferedArray> {
        let entries: Vec<_> = entries.iter().copied().map(Some).collect();
        Ok(BufferedArray { values: text_array(&entries, to)?, codes: Some(codes.into()) })
    }

    /// The array with codes, if it is text that repeats enough.
    pub(crate) fn coded(&self) -> Option<BufferedArray> {
        let (texts, rows) = (Texts::of(self).filter(|_| self.codes.is_none())?, self.values.len());
        let (mut coder, mut codes) = (
            Coder::new(rows / BUFFERED_ROWS_PER_ENTRY, DICTIONARY_BYTES),
            Vec::with_capacity(rows),
        );
        for row in 0..rows {
            codes.push(coder.code(texts.get(row))?);
        }
        BufferedArray::of_codes(&coder.entries, codes, self.values.data_type()).ok()
    }

    /// A copy of the array, if it is text that holds on to a much larger array.
    pub(crate) fn detached(&self) -> Option<BufferedArray> {
        let is_slice = self.values.get_buffer_memory_size() > 2 * own_bytes(&self.values);
        let texts = Texts::of(self).filter(|_| is_slice && self.codes.is_none())?;
        let rows: Vec<_> = (0..self.values.len()).map(|row| texts.get(row)).collect();
        text_array(&rows, self.values.data_type()).ok().map(BufferedArray::from)
    }

    /// The bytes that the array holds on to. Much spare capacity counts, but not the rest of a larger array,
    /// whose other slices count for themselves.
    pub(crate) fn memory(&self) -> usize {
        let used = own_bytes(&self.values) + ARRAY_OVERHEAD;
        let allocated = self.values.get_buffer_memory_size();
        let is_spare = (used + used / 4..3 * used).contains(&allocated);
        let codes = self.codes.as_ref().map_or(0, |codes| 2 * codes.len());
        codes + if is_spare { allocated } else { used }
    }

    pub(crate) fn slice(self, rows: Range<usize>) -> BufferedArray {
        match self.codes {
            Some(codes) => {
                BufferedArray { codes: Some(codes.slice(rows.start, rows.len())), ..self }
            }
            // A batch of plain points keeps no WKB.
            None if self.values.is_empty() => self,
            None if self.values.len() == rows.len() => self,
            None => self.values.slice(rows.start, rows.len()).into(),
        }
    }

    /// Appends the array to a block of a spill. Returns how many bytes less it takes there than in memory.
    pub(crate) fn serialize(&self, out: &mut Vec<u8>) -> Result<usize> {
        let saved = flatten(&self.values, &mut Entries::Used, out)?;
        let codes: &[u8] = self.codes.as_ref().map_or(&[], |codes| codes.inner());
        out.extend(codes.len().to_ne_bytes());
        out.extend_from_slice(codes);
        Ok(saved)
    }

    /// Takes what [`serialize`](Self::serialize) wrote off the front of `bytes`.
    pub(crate) fn deserialize(bytes: &mut &[u8], data_type: &DataType) -> Result<BufferedArray> {
        let values = unflatten(bytes, data_type, &[])?;
        let len = bytes.split_off(..size_of::<usize>()).and_then(<[u8]>::first_chunk);
        let codes = len.and_then(|len| bytes.split_off(..usize::from_ne_bytes(*len)));
        let codes = codes.ok_or_else(|| Error::data("a temporary file is cut short"))?;
        let numbers = codes.as_chunks().0.iter().copied().map(u16::from_ne_bytes);
        Ok(BufferedArray { values, codes: (!codes.is_empty()).then(|| numbers.collect()) })
    }
}

enum Offsets {
    Small(OffsetBuffer<i32>),
    Large(OffsetBuffer<i64>),
}

/// A view of a [`BufferedArray`] of text or bytes, in any of the four Arrow types that have offsets.
pub(crate) struct Texts {
    offsets: Offsets,
    bytes: Buffer,
    nulls: Option<NullBuffer>,
    pub codes: Option<ScalarBuffer<u16>>,
}

impl Texts {
    pub(crate) fn of(BufferedArray { values, codes }: &BufferedArray) -> Option<Texts> {
        fn parts<T: ByteArrayType>(
            array: &ArrayRef,
            offsets: fn(OffsetBuffer<T::Offset>) -> Offsets,
        ) -> (Offsets, Buffer) {
            let array = array.as_bytes::<T>();
            (offsets(array.offsets().clone()), array.values().clone())
        }
        let (offsets, bytes) = match values.data_type() {
            DataType::Utf8 => parts::<Utf8Type>(values, Offsets::Small),
            DataType::Binary => parts::<BinaryType>(values, Offsets::Small),
            DataType::LargeUtf8 => parts::<LargeUtf8Type>(values, Offsets::Large),
            DataType::LargeBinary => parts::<LargeBinaryType>(values, Offsets::Large),
            _ => return None,
        };
        Some(Texts { offsets, bytes, nulls: values.nulls().cloned(), codes: codes.clone() })
    }

    /// How many distinct values the codes stand for, or 0 if there are no codes.
    pub(crate) fn entries(&self) -> usize {
        match &self.offsets {
            _ if self.codes.is_none() => 0,
            Offsets::Small(offsets) => offsets.len() - 1,
            Offsets::Large(offsets) => offsets.len() - 1,
        }
    }

    #[inline]
    pub(crate) fn value(&self, at: usize) -> &[u8] {
        &self.bytes[match &self.offsets {
            Offsets::Small(offsets) => offsets[at] as usize..offsets[at + 1] as usize,
            Offsets::Large(offsets) => offsets[at] as usize..offsets[at + 1] as usize,
        }]
    }

    #[inline]
    pub(crate) fn get(&self, row: usize) -> Option<&[u8]> {
        match &self.codes {
            Some(codes) => (codes[row] != NO_CODE).then(|| self.value(codes[row].into())),
            None if self.nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) => None,
            None => Some(self.value(row)),
        }
    }
}

/// Brings the starts of scattered values into the cache. These loads wait for memory side by side,
/// where those of a loop that does more wait one after another.
pub(crate) fn touch(values: &[Option<&[u8]>]) {
    let ends = |value: &&[u8]| {
        let start = &value[..value.len().min(128)];
        [0, start.len() / 2, start.len().wrapping_sub(1)]
            .map(|at| start.get(at).copied().unwrap_or(0))
    };
    std::hint::black_box(
        values.iter().flatten().map(ends).fold(0, |all, [a, b, c]| all ^ a ^ b ^ c),
    );
}

/// Builds an array of one of the types that [`Texts`] takes.
pub(crate) fn text_array(values: &[Option<&[u8]>], to: &DataType) -> Result<ArrayRef> {
    fn build<T: ByteArrayType>(values: &[Option<&[u8]>]) -> Result<ArrayRef> {
        let len = values.iter().flatten().map(|value| value.len()).sum();
        T::Offset::from_usize(len).ok_or_else(|| Error::data("some rows hold more than 2 GiB"))?;
        let (mut bytes, mut offsets) =
            (Vec::with_capacity(len), Vec::with_capacity(values.len() + 1));
        offsets.push(T::Offset::usize_as(0));
        for values in values.chunks(256) {
            touch(values);
            offsets.extend(values.iter().map(|value| {
                bytes.extend_from_slice(value.unwrap_or_default());
                T::Offset::usize_as(bytes.len())
            }));
        }
        let nulls = values.iter().any(Option::is_none).then(|| {
            arrow_buffer::BooleanBuffer::collect_bool(values.len(), |row| values[row].is_some())
                .into()
        });
        let array =
            GenericByteArray::<T>::try_new(OffsetBuffer::new(offsets.into()), bytes.into(), nulls);
        Ok(Arc::new(array.map_err(Error::data)?))
    }
    match to {
        DataType::Utf8 => build::<Utf8Type>(values),
        DataType::Binary => build::<BinaryType>(values),
        DataType::LargeUtf8 => build::<LargeUtf8Type>(values),
        _ => build::<LargeBinaryType>(values),
    }
}
