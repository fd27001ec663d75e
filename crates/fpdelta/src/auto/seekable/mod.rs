//! The same coding with entry points, so that some values can be decoded without the rest.
//!
//! `cuts` are the positions at which a reader is likely to start; a thousand values apart, they add under
//! a hundredth to the size. The encoder passes over those that would cost more. The decoder is given the
//! ranges that are `wanted`, which must rise and not overlap.
//!
//! ```
//! use fpdelta::auto::seekable;
//!
//! let values: Vec<f64> = (0..3000).map(|step| f64::from(step) / 8.0).collect();
//! let (mut bytes, mut some) = (Vec::new(), Vec::new());
//! seekable::encode(&values, &[0, 3000], &[1000, 2000], &mut bytes)?;
//! seekable::decode(&bytes, &[0, 3000], &[8..10, 2400..2401], &mut some)?;
//! assert_eq!(some, [1.0, 1.125, 300.0]);
//! # Ok::<(), fpdelta::Error>(())
//! ```

mod read;
mod write;

use std::ops::Range;

use super::for_each_block;
use crate::Error;

/// Appends the points `(x[i], y[i])` to `out`.
pub fn encode_xy(
    x: &[f64],
    y: &[f64],
    runs: &[u32],
    cuts: &[u32],
    out: &mut Vec<u8>,
) -> Result<(), Error> {
    for_each_block(x, Some(y), runs, |values, runs, block| {
        write::block(values, runs, block, cuts, out)
    })
}

/// Appends one column of values to `out`.
pub fn encode(values: &[f64], runs: &[u32], cuts: &[u32], out: &mut Vec<u8>) -> Result<(), Error> {
    for_each_block(values, None, runs, |values, runs, block| {
        write::block(values, runs, block, cuts, out)
    })
}

/// Appends some of what [`encode_xy`] took to `x` and `y`, which an error leaves as they were.
pub fn decode_xy(
    bytes: &[u8],
    runs: &[u32],
    wanted: &[Range<usize>],
    x: &mut Vec<f64>,
    y: &mut Vec<f64>,
) -> Result<(), Error> {
    let lengths = (x.len(), y.len());
    read::blocks(bytes, runs, wanted, x, Some(y)).inspect_err(|_| {
        x.truncate(lengths.0);
        y.truncate(lengths.1);
    })
}

/// Appends some of what [`encode`] took to `out`, which an error leaves as it was.
pub fn decode(
    bytes: &[u8],
    runs: &[u32],
    wanted: &[Range<usize>],
    out: &mut Vec<f64>,
) -> Result<(), Error> {
    let length = out.len();
    read::blocks(bytes, runs, wanted, out, None).inspect_err(|_| out.truncate(length))
}
