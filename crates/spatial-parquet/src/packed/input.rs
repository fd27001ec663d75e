//! The bytes of a page that have yet to be read.

use crate::{Error, Result};

pub(super) struct Input<'a>(pub &'a [u8]);

impl<'a> Input<'a> {
    pub(super) fn take(&mut self, len: usize) -> Result<&'a [u8]> {
        self.0.split_off(..len).ok_or_else(|| Error::damaged("the page is cut short"))
    }

    pub(super) fn varint(&mut self) -> Result<usize> {
        let mut value = 0u64;
        for shift in (0..35).step_by(7) {
            let byte = self.take(1)?[0];
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(usize::try_from(value).unwrap_or(usize::MAX));
            }
        }
        Err(Error::damaged("a length is too long"))
    }

    pub(super) fn section(&mut self) -> Result<&'a [u8]> {
        let len = self.varint()?;
        self.take(len)
    }

    pub(super) fn numbers(&mut self, count: usize) -> Result<Vec<u32>> {
        let mut numbers = Vec::new();
        fpdelta::ints::decode(self.section()?, count, &mut numbers).map_err(Error::damaged)?;
        Ok(numbers)
    }
}
