//! The records of a `.shp`, in order.

use std::io::{BufReader, Read};
use std::ops::Range;

use super::files::Files;
use super::{HEADER_LEN, MAGIC, shp_read};
use crate::files::{Cursor, Input, append_claimed};
use crate::report::Report;
use crate::{Error, Result};

/// Follows the `.shx` where there is one, since editors leave dead records in the `.shp`.
pub(super) struct ShpRecords {
    shp: BufReader<Cursor>,
    shx: Option<(BufReader<Cursor>, u64)>,
    pub position: u64,
    pub end: u64,
}

/// Two big-endian counts of 16-bit words, as bytes.
fn read_pair(reader: &mut impl Read) -> Result<[u64; 2]> {
    let mut pair = [[0; 4]; 2];
    reader.read_exact(pair.as_flattened_mut())?;
    Ok(pair.map(|words| 2 * u64::from(u32::from_be_bytes(words))))
}

/// Checks a `.shp` or `.shx` header. Returns a reader after it and the length that it states.
fn after_header(input: &Input) -> Result<(BufReader<Cursor>, u64)> {
    let (mut reader, mut header) = (input.buffered()?, [[0; 4]; HEADER_LEN / 4]);
    reader.read_exact(header.as_flattened_mut())?;
    if header[0] != MAGIC {
        return Err(Error::data("its header is not a Shapefile's"));
    }
    shp_read::check_type(u32::from_le_bytes(header[8]))?;
    Ok((reader, 2 * u64::from(u32::from_be_bytes(header[6]))))
}

impl ShpRecords {
    pub(super) fn open(files: &Files) -> Result<ShpRecords> {
        let (shp, stated) = after_header(&files.shp)?;
        let index = |shx| {
            let (reader, stated) = after_header(shx)?;
            // Whichever is shorter, the stated length or the real one, would leave shapes out.
            let entries = (stated.max(reader.get_ref().len) - HEADER_LEN as u64) / 8;
            Ok((reader, entries))
        };
        let shx = files
            .shx
            .as_ref()
            .map(index)
            .transpose()
            .map_err(|error: Error| error.prefixed("in the .shx"))?;
        // Some writers leave the length unset, and others pad the file past it.
        let end = if stated <= HEADER_LEN as u64 { shp.get_ref().len } else { stated };
        Ok(ShpRecords { shp, shx, position: HEADER_LEN as u64, end })
    }

    /// Moves to the record at `offset`, and returns its number and the length of its contents.
    fn go_to(&mut self, offset: u64) -> Result<[u64; 2]> {
        self.shp.seek_relative(offset as i64 - self.position as i64)?;
        self.position = offset + 8;
        read_pair(&mut self.shp).map(|[number, len]| [number / 2, len])
    }

    /// Appends the next record to `bytes`, and returns its place there.
    pub(super) fn next(
        &mut self,
        number: u64,
        report: &Report,
        bytes: &mut Vec<u8>,
    ) -> Result<Option<Range<usize>>> {
        let following = self.position;
        let len = match &mut self.shx {
            Some((_, 0)) => return Ok(None),
            None if following >= self.end => return Ok(None),
            None => self.go_to(following)?[1],
            Some((shx, left)) => {
                let [offset, listed] =
                    read_pair(shx).map_err(|error| error.prefixed("in the .shx"))?;
                *left -= 1;
                if [offset, listed] == [0, 0] && following >= self.end {
                    return Ok(None);
                }
                match self.go_to(offset)? {
                    [stated, len] if stated == number || len == listed => len,
                    _ if self.go_to(following)? == [number, listed] => {
                        report.warnings.add_rows(
                            "the .shx is damaged, so shapes were taken in the order of the .shp",
                            1,
                        );
                        listed
                    }
                    _ => {
                        return Err(Error::data(
                            "the .shx points to no record; without the .shx, the .shp is read in order",
                        ));
                    }
                }
            }
        };
        append_claimed(&mut self.shp, len, bytes)?;
        self.position += len;
        Ok(Some(bytes.len() - len as usize..bytes.len()))
    }
}
