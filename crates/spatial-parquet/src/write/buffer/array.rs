//! One column of some buffered rows.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{BinaryType, ByteArrayType, LargeBinaryType, LargeUtf8Type, Utf8Type};
use arrow_array::{Array, ArrayRef, GenericByteArray};
use arrow_buffer::{ArrowNativeType, Buffer, NullBuffer, OffsetBuffer, ScalarBuffer};
use arrow_schema::DataType;
use spq_columns::{Coder, Entries, NO_CODE, flatten, own_bytes, unflatten};

use crate::{Error, Result};

/// A window decodes a chunk's whole dictionary, so it is small.
pub(crate) const DICTIONARY_BYTES: usize = 16 << 10;
/// With fewer rows for each of its entries, a dictionary may not pay in a file.
pub(crate) const STORED_ROWS_AN_ENTRY: usize = 8;
/// The same for rows that wait, which are not compressed. A wide table's come a few hundred at a time.
pub(crate) const HELD_ROWS_AN_ENTRY: usize = 2;

#[derive(Clone)]
pub(crate) struct Held {
    /// A value for each row, or with codes, the distinct ones.
    pub values: ArrayRef,
    /// For text that repeats, which then takes little memory and is gathered from the cache.
    pub codes: Option<ScalarBuffer<u16>>,
}

impl From<ArrayRef> for Held {
    fn from(values: ArrayRef) -> Held {
        Held { values, codes: None }
    }
}

impl Held {
    /// What an array takes beyond its values.
    const OVERHEAD: usize = 256;

    pub(crate) fn of_codes(entries: &[&[u8]], codes: Vec<u16>, to: &DataType) -> Result<Held> {
        let entries: Vec<_> = entries.iter().copied().map(Some).collect();
        Ok(Held { values: text_array(&entries, to)?, codes: Some(codes.into()) })
    }

    /// With codes, if they pay.
    pub(crate) fn coded(&self) -> Option<Held> {
        let (texts, rows) = (Texts::of(self).filter(|_| self.codes.is_none())?, self.values.len());
        let (mut coder, mut codes) =
            (Coder::new(rows / HELD_ROWS_AN_ENTRY, DICTIONARY_BYTES), Vec::with_capacity(rows));
        for row in 0..rows {
            codes.push(coder.code(texts.get(row))?);
        }
        Held::of_codes(&coder.entries, codes, self.values.data_type()).ok()
    }

    /// A copy, if it is text that holds on to a much larger array.
    pub(crate) fn detached(&self) -> Option<Held> {
        let is_slice = self.values.get_buffer_memory_size() > 2 * own_bytes(&self.values);
        let texts = Texts::of(self).filter(|_| is_slice && self.codes.is_none())?;
        let rows: Vec<_> = (0..self.values.len()).map(|row| texts.get(row)).collect();
        text_array(&rows, self.values.data_type()).ok().map(Held::from)
    }

    /// What it holds on to. Much spare capacity counts, but not the rest of a larger array, whose other
    /// slices count for themselves.
    pub(crate) fn memory(&self) -> usize {
        let own = own_bytes(&self.values) + Held::OVERHEAD;
        let held = Some(self.values.get_buffer_memory_size());
        let held = held.filter(|held| (own + own / 4..3 * own).contains(held)).unwrap_or(own);
        held + self.codes.as_ref().map_or(0, |codes| 2 * codes.len())
    }

    pub(crate) fn slice(self, rows: Range<usize>) -> Held {
        match self.codes {
            Some(codes) => Held { codes: Some(codes.slice(rows.start, rows.len())), ..self },
            // Points need no WKB.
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
    pub(crate) fn deserialize(bytes: &mut &[u8], data_type: &DataType) -> Result<Held> {
        let values = unflatten(bytes, data_type, &[])?;
        let len = bytes.split_off(..size_of::<usize>()).and_then(<[u8]>::first_chunk);
        let codes = len.and_then(|len| bytes.split_off(..usize::from_ne_bytes(*len)));
        let codes = codes.ok_or_else(|| Error::data("a temporary file is cut short"))?;
        let numbers = codes.as_chunks().0.iter().copied().map(u16::from_ne_bytes);
        Ok(Held { values, codes: (!codes.is_empty()).then(|| numbers.collect()) })
    }
}

enum Offsets {
    Small(OffsetBuffer<i32>),
    Large(OffsetBuffer<i64>),
}

/// Held text or bytes, whichever of four types they have.
pub(crate) struct Texts {
    offsets: Offsets,
    bytes: Buffer,
    nulls: Option<NullBuffer>,
    pub codes: Option<ScalarBuffer<u16>>,
}

impl Texts {
    pub(crate) fn of(Held { values, codes }: &Held) -> Option<Texts> {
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

    /// How many values its codes stand for.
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

/// An array of one of the types that [`Texts`] takes.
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
