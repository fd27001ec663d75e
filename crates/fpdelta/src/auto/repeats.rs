//! Stretches of one point, stored once with a count.

use crate::Error;
use crate::error::require;

kernel! {
    /// Whether so many points equal the one before that counts beat a symbol for each.
    pub(super) fn are_common(x: &[f64], y: &[f64]) -> bool {
        let (x, y): (&[u64], &[u64]) = (bytemuck::cast_slice(x), bytemuck::cast_slice(y));
        let points = x.iter().zip(y);
        let repeats: usize = (points.clone().zip(x[1..].iter().zip(&y[1..])))
            .map(|((x0, y0), (x1, y1))| usize::from((x0 ^ x1) | (y0 ^ y1) == 0))
            .sum();
        repeats * 2 > x.len()
    }
}

/// The distinct points, and how many more times each comes. Each of `cuts`, which rise from 0, starts one,
/// and becomes its position.
pub(super) fn merge([x, y]: [&[f64]; 2], cuts: &mut [usize]) -> (Vec<f64>, Vec<f64>, Vec<u32>) {
    let y = &y[..x.len()];
    let (mut starts, mut count) = (vec![0u32; x.len() + 1], 0);
    for piece in 0..cuts.len() {
        let (first, end) = (cuts[piece], cuts.get(piece + 1).copied().unwrap_or(x.len()));
        (cuts[piece], starts[count]) = (count, first as u32);
        count += 1;
        for index in first + 1..end {
            let changed = |axis: &[f64]| axis[index].to_bits() ^ axis[index - 1].to_bits();
            starts[count] = index as u32;
            count += usize::from(changed(x) | changed(y) != 0);
        }
    }
    starts[count] = x.len() as u32;
    let firsts = |axis: &[f64]| starts[..count].iter().map(|&start| axis[start as usize]).collect();
    (firsts(x), firsts(y), starts[..=count].windows(2).map(|pair| pair[1] - pair[0] - 1).collect())
}

/// Appends `len` points.
pub(super) fn expand(
    distinct: [&[f64]; 2],
    extra: &[u32],
    len: usize,
    out: [&mut Vec<f64>; 2],
) -> Result<(), Error> {
    let total: u64 = extra.iter().map(|&extra| u64::from(extra) + 1).sum();
    require(total == len as u64, "the repeats do not add up to the block")?;
    let out = out.map(|axis| {
        let start = axis.len();
        axis.resize(start + len, 0.0);
        &mut axis[start..]
    });
    fill(distinct, extra, out);
    Ok(())
}

kernel! {
    fn fill(distinct: [&[f64]; 2], extra: &[u32], out: [&mut [f64]; 2]) {
        // Overshooting by a fixed amount is cheaper than a loop whose length cannot be predicted.
        const STRIDE: usize = 16;
        let [x, y] = out;
        let y = &mut y[..x.len()];
        let mut start = 0;
        for ((&point_x, &point_y), &extra) in distinct[0].iter().zip(distinct[1]).zip(extra) {
            let end = start + extra as usize + 1;
            if end + STRIDE <= x.len() {
                while start < end {
                    x[start..start + STRIDE].fill(point_x);
                    y[start..start + STRIDE].fill(point_y);
                    start += STRIDE;
                }
            } else {
                x[start..end].fill(point_x);
                y[start..end].fill(point_y);
            }
            start = end;
        }
    }
}
