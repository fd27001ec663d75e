//! Reads and writes the byte-aligned fields of a stream.

use crate::Error;
use crate::error::require;

pub(crate) fn put_varint(out: &mut Vec<u8>, mut value: u64) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

/// The bytes that a decoder has yet to read.
pub(crate) struct ByteReader<'a>(pub &'a [u8]);

impl<'a> ByteReader<'a> {
    pub(crate) fn take(&mut self, len: usize) -> Result<&'a [u8], Error> {
        self.0.split_off(..len).ok_or(Error::Truncated)
    }

    pub(crate) fn array<const N: usize>(&mut self) -> Result<[u8; N], Error> {
        Ok(self.take(N)?.as_chunks().0[0])
    }

    /// Moves past a bit stream that has been read in place.
    pub(crate) fn skip_bits(&mut self, bits: usize) -> Result<(), Error> {
        self.take(bits.div_ceil(8)).map(drop)
    }

    pub(crate) fn varint(&mut self) -> Result<u64, Error> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let [byte] = self.array()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(value);
            }
        }
        Err(Error::Damaged("a number is too long"))
    }

    /// A varint from 1 to `most`.
    pub(crate) fn count(&mut self, most: usize) -> Result<usize, Error> {
        let count = self.varint()?;
        require((1..=most as u64).contains(&count), "a count is out of range")?;
        Ok(count as usize)
    }

    pub(crate) fn finish(self) -> Result<(), Error> {
        require(self.0.is_empty(), "bytes follow the last value")
    }
}
