//! The commonest geometry, which needs no parser.

const HEADER: [u8; 5] = [1, 1, 0, 0, 0];
/// The number of bytes in a [`point_wkb`].
pub const POINT_BYTES: usize = HEADER.len() + 16;

/// The x and y of a little-endian Point with no other dimension and no NaN.
#[inline]
pub fn plain_point(wkb: &[u8]) -> Option<[f64; 2]> {
    let wkb: &[u8; POINT_BYTES] = wkb.try_into().ok()?;
    wkb.starts_with(&HEADER).then(|| point_xy(wkb)).filter(|[x, y]| !x.is_nan() && !y.is_nan())
}

/// The x and y of WKB that is known to be a plain point.
#[inline]
pub(super) fn point_xy(wkb: &[u8; POINT_BYTES]) -> [f64; 2] {
    let xy = wkb[HEADER.len()..].as_chunks().0;
    [xy[0], xy[1]].map(f64::from_le_bytes)
}

/// The little-endian WKB of a Point at this x and y.
#[inline]
pub fn point_wkb([x, y]: [f64; 2]) -> [u8; POINT_BYTES] {
    let mut wkb = [0; POINT_BYTES];
    wkb[..5].copy_from_slice(&HEADER);
    wkb[5..13].copy_from_slice(&x.to_le_bytes());
    wkb[13..].copy_from_slice(&y.to_le_bytes());
    wkb
}
