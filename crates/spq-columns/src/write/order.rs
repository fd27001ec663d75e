//! Floats in Parquet's type-defined order.
//!
//! The `parquet` crate writes the newer IEEE 754 total order, with no way to turn that off. Older
//! readers refuse a file that names it, and others then ignore its statistics.

use parquet::basic::{LogicalType, Type as Physical};
use parquet::data_type::{AsBytes, FixedLenByteArray};
use parquet::file::metadata::ColumnIndexBuilder;
use parquet::file::page_index::column_index::ColumnIndexMetaData;
use parquet::file::statistics::{Statistics, ValueStatistics};

use super::Chunk;
use crate::{Error, Result};

/// What a chunk that has NaN says of its other values.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum NanBounds {
    /// It keeps their minimum and maximum. This is for coordinates, where NaN matches nothing.
    Kept,
    /// It has no minimum or maximum. SQL engines sort NaN last, and would skip it if it lay outside the bounds.
    Dropped,
}

/// A float of any width, as its little-endian bytes.
struct Float<'a>(&'a [u8]);

impl Float<'_> {
    fn magnitude(&self) -> u64 {
        let bits = self.0.iter().rev().fold(0, |bits, &byte| bits << 8 | u64::from(byte));
        bits & !(1 << (8 * self.0.len() - 1))
    }

    fn is_nan(&self) -> bool {
        self.magnitude()
            > match self.0.len() {
                2 => 0x7c00,
                4 => f32::INFINITY.to_bits().into(),
                _ => f64::INFINITY.to_bits(),
            }
    }

    /// A zero is −0 as a minimum and +0 as a maximum.
    fn as_bound(&self, is_min: bool) -> Vec<u8> {
        let mut bytes = self.0.to_vec();
        if self.magnitude() == 0 {
            bytes[self.0.len() - 1] = u8::from(is_min) << 7;
        }
        bytes
    }
}

/// A minimum and a maximum under that order, or `None` if either is NaN.
fn bounds(min: &[u8], max: &[u8]) -> Option<[Vec<u8>; 2]> {
    let (min, max) = (Float(min), Float(max));
    (!min.is_nan() && !max.is_nan()).then(|| [min.as_bound(true), max.as_bound(false)])
}

fn with_bounds(old: &Statistics, bounds: Option<[Vec<u8>; 2]>) -> Statistics {
    fn typed<T>(old: &Statistics, bounds: Option<[T; 2]>) -> ValueStatistics<T> {
        let [min, max] = bounds.map_or([None, None], |bounds| bounds.map(Some));
        ValueStatistics::new(min, max, None, old.null_count_opt(), false)
            .with_nan_count(old.nan_count_opt())
    }
    match old {
        Statistics::Float(_) => Statistics::Float(typed(
            old,
            bounds.map(|both| both.map(|bytes| f32::from_le_bytes(bytes.as_chunks().0[0]))),
        )),
        Statistics::Double(_) => Statistics::Double(typed(
            old,
            bounds.map(|both| both.map(|bytes| f64::from_le_bytes(bytes.as_chunks().0[0]))),
        )),
        _ => Statistics::FixedLenByteArray(typed(
            old,
            bounds.map(|both| both.map(FixedLenByteArray::from)),
        )),
    }
}

/// The column index under that order, or `None` if a page has nothing but NaN, which such an index cannot express.
fn ordered_index(
    old: &ColumnIndexMetaData,
    physical: Physical,
) -> Result<Option<ColumnIndexMetaData>> {
    let mut index = ColumnIndexBuilder::new(physical);
    for page in 0..old.num_pages() as usize {
        let ends = match old {
            ColumnIndexMetaData::FLOAT(own) => own
                .min_value(page)
                .zip(own.max_value(page))
                .map(|(min, max)| (min.as_bytes(), max.as_bytes())),
            ColumnIndexMetaData::DOUBLE(own) => own
                .min_value(page)
                .zip(own.max_value(page))
                .map(|(min, max)| (min.as_bytes(), max.as_bytes())),
            ColumnIndexMetaData::FIXED_LEN_BYTE_ARRAY(own) => {
                own.min_value(page).zip(own.max_value(page))
            }
            _ => return Ok(None),
        };
        let Some([min, max]) = ends.map_or(Some(Default::default()), |(min, max)| bounds(min, max))
        else {
            return Ok(None);
        };
        index.append(
            ends.is_none(),
            min,
            max,
            old.null_count(page).unwrap_or(0),
            old.nan_count(page),
        );
    }
    Ok(Some(index.build()?))
}

impl Chunk {
    /// Puts a float chunk's statistics and column index under the rules of the type-defined order.
    pub fn follow_type_defined_order(&mut self, nans: NanBounds) -> Result<()> {
        let close = self.close_mut();
        let (physical, logical) =
            (close.metadata.column_type(), close.metadata.column_descr().logical_type_ref());
        let is_float = matches!(physical, Physical::FLOAT | Physical::DOUBLE)
            || logical == Some(&LogicalType::Float16);
        let Some(old) = close.metadata.statistics().filter(|_| is_float) else { return Ok(()) };
        let is_bounded = nans == NanBounds::Kept || old.nan_count_opt().unwrap_or(0) == 0;
        let ends = old.min_bytes_opt().zip(old.max_bytes_opt()).filter(|_| is_bounded);
        let statistics = with_bounds(old, ends.and_then(|(min, max)| bounds(min, max)));
        close.metadata =
            close.metadata.clone().into_builder().set_statistics(statistics).build()?;
        let index = close.column_index.take().filter(|_| is_bounded);
        close.column_index =
            index.map(|index| ordered_index(&index, physical)).transpose()?.flatten();
        Ok(())
    }
}

/// Names the type-defined order for every column, in the last bytes of a file with so many `leaves`.
///
/// The orders are the footer's last field. In Thrift's compact protocol each is a union of empty
/// structs: a byte that picks the member, and two that end it.
pub(super) fn declare_type_defined_order(file_end: &mut [u8], leaves: usize) -> Result<()> {
    const TYPE_DEFINED: [u8; 3] = [0x1c, 0, 0];
    const TOTAL: [u8; 3] = [0x2c, 0, 0];
    /// The end of the footer's struct, its length and the magic.
    const AFTER_ORDERS: usize = 9;
    let unexpected =
        || Error::new("the `parquet` crate has written a footer of an unexpected shape");
    let start = file_end.len().checked_sub(AFTER_ORDERS + 3 * leaves).ok_or_else(unexpected)?;
    for order in &mut file_end[start..].as_chunks_mut().0[..leaves] {
        if ![TYPE_DEFINED, TOTAL].contains(order) {
            return Err(unexpected());
        }
        *order = TYPE_DEFINED;
    }
    Ok(())
}
