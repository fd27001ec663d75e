//! A leaf's values as bytes, whatever their type.

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, BooleanArray, LargeBinaryArray};
use arrow_buffer::Buffer;
use arrow_schema::DataType;

use crate::Result;
use crate::units::strict_cast;

/// Each value's bytes, by which equal values are found.
#[derive(Debug, Clone)]
#[allow(missing_docs, reason = "only the methods are for use")]
pub enum Raw {
    Fixed { bytes: Buffer, width: usize },
    Flags(BooleanArray),
    Varying(LargeBinaryArray),
}

impl Raw {
    /// Of an array that is not nested and has no dictionary.
    pub fn of(values: &ArrayRef) -> Result<Raw> {
        Ok(match values.data_type().primitive_width() {
            Some(width) => {
                let data = values.to_data();
                Raw::Fixed { bytes: data.buffers()[0].slice(data.offset() * width), width }
            }
            None if let Some(flags) = values.as_boolean_opt() => Raw::Flags(flags.clone()),
            None => Raw::Varying(strict_cast(values, &DataType::LargeBinary)?.as_binary().clone()),
        })
    }

    /// The bytes of one value.
    #[inline]
    pub fn get(&self, row: usize) -> &[u8] {
        match self {
            Raw::Fixed { bytes, width } => &bytes[row * width..][..*width],
            Raw::Flags(flags) => {
                if flags.value(row) {
                    &[1]
                } else {
                    &[0]
                }
            }
            Raw::Varying(values) => values.value(row),
        }
    }
}
