//! FP-delta over better integers, with every mode chosen from the data, block by block.
//!
//! Values are mapped to a lattice on which they are (nearly) exact. Each is then a copy of an earlier
//! one or a step from the last, perhaps predicted, and the widths of the steps are entropy-coded.
//!
//! `runs` holds where each run of related values starts (a line, a ring, a track) and then the number
//! of values: `[0, n]` is one run. The decoder needs the same `runs` as the encoder had.

mod accumulate;
mod copies;
mod corrections;
mod decode;
mod encode;
mod entries;
mod flags;
mod header;
mod lattice;
mod pairs;
mod predict;
mod repeats;
mod runs;
mod scratch;
pub mod seekable;
mod streams;

use std::ops::Range;

use self::runs::{MAX_BLOCK, Runs};
use crate::Error;
use crate::input::ByteReader;

/// Appends the points `(x[i], y[i])` to `out`.
pub fn encode_xy(x: &[f64], y: &[f64], runs: &[u32], out: &mut Vec<u8>) -> Result<(), Error> {
    for_each_block(x, Some(y), runs, |values, runs, _| encode::block(values, runs, out))
}

/// Appends one column of values to `out`.
pub fn encode(values: &[f64], runs: &[u32], out: &mut Vec<u8>) -> Result<(), Error> {
    for_each_block(values, None, runs, |values, runs, _| encode::block(values, runs, out))
}

/// Appends what [`encode_xy`] took to `x` and `y`, which an error leaves as they were.
pub fn decode_xy(
    bytes: &[u8],
    runs: &[u32],
    x: &mut Vec<f64>,
    y: &mut Vec<f64>,
) -> Result<(), Error> {
    let lengths = (x.len(), y.len());
    decode_blocks(bytes, runs, x, y, true).inspect_err(|_| {
        x.truncate(lengths.0);
        y.truncate(lengths.1);
    })
}

/// Appends what [`encode`] took to `out`, which an error leaves as it was.
pub fn decode(bytes: &[u8], runs: &[u32], out: &mut Vec<f64>) -> Result<(), Error> {
    let length = out.len();
    decode_blocks(bytes, runs, out, &mut Vec::new(), false).inspect_err(|_| out.truncate(length))
}

/// A single column is coded as points whose y is zero, which takes no bits.
fn for_each_block(
    x: &[f64],
    y: Option<&[f64]>,
    runs: &[u32],
    mut encode: impl FnMut([&[f64]; 2], Runs, Range<usize>),
) -> Result<(), Error> {
    if y.is_some_and(|y| y.len() != x.len()) {
        return Err(Error::InvalidArgument("x and y differ in length"));
    }
    if runs::total(runs)? != x.len() {
        return Err(Error::InvalidArgument("the runs do not end at the last value"));
    }
    let zeros = vec![0.0; if y.is_none() { x.len().min(MAX_BLOCK) } else { 0 }];
    let mut start = 0;
    while start < x.len() {
        let block = start..runs::block_end(runs, start);
        let y = y.map_or_else(|| &zeros[..block.len()], |y| &y[block.clone()]);
        encode([&x[block.clone()], y], Runs::within(runs, block.clone()), block.clone());
        start = block.end;
    }
    Ok(())
}

fn decode_blocks(
    bytes: &[u8],
    runs: &[u32],
    x: &mut Vec<f64>,
    y: &mut Vec<f64>,
    keep_y: bool,
) -> Result<(), Error> {
    let (total, mut input) = (runs::total(runs)?, ByteReader(bytes));
    let mut start = 0;
    // The output grows a block at a time, so that a false count alone allocates nothing.
    while start < total {
        let header = header::BlockHeader::read(&mut input, total - start)?;
        if !keep_y {
            y.clear();
        }
        let (runs, mut source) = (
            Runs::within(runs, start..start + header.len),
            streams::SymbolSource::Inline(header.predictor),
        );
        decode::block(&mut input, &mut source, &header, runs, [x, y])?;
        start += header.len;
    }
    input.finish()
}
