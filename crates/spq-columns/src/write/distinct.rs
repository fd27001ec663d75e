//! How large a leaf's dictionary would be, from a sample of its values.

use arrow_array::{Array, ArrayRef};

use crate::Result;
use crate::raw::Raw;

/// With fewer values that were drawn twice, and no fewer that were drawn once, an estimate would be a guess.
const FEW: usize = 4;

/// A value's checksum, and the bytes of its entry in a dictionary.
type Fingerprint = [u32; 2];

fn fingerprints(leaf: &ArrayRef) -> Result<Vec<Fingerprint>> {
    let (raw, length_bytes) = (Raw::of(leaf)?, if leaf.data_type().is_primitive() { 0 } else { 4 });
    let values = (0..leaf.len()).filter(|&row| leaf.is_valid(row)).map(|row| raw.get(row));
    Ok(values.map(|value| [crc32fast::hash(value), length_bytes + value.len() as u32]).collect())
}

/// About how many distinct values there are, and their bytes in a dictionary.
#[derive(Debug, Clone, Copy)]
pub(super) struct Distinct {
    /// The number of distinct values.
    pub entries: usize,
    /// Their bytes before compression.
    pub bytes: usize,
}

impl Distinct {
    /// An estimate for the whole leaf from which `sample` was drawn. `None` if too few values repeat to tell.
    pub(super) fn behind(sample: &ArrayRef) -> Result<Option<Distinct>> {
        fingerprints(sample).map(Distinct::estimate)
    }

    /// By Chao's estimator: the values that were drawn once and twice tell how many were never drawn.
    fn estimate(mut sample: Vec<Fingerprint>) -> Option<Distinct> {
        sample.sort_unstable();
        let (mut drawn, mut bytes, mut once, mut twice) = (0, 0, 0usize, 0);
        for same in sample.chunk_by(|a, b| a == b) {
            drawn += 1;
            bytes += same[0][1] as usize;
            once += usize::from(same.len() == 1);
            twice += usize::from(same.len() == 2);
        }
        let entries = drawn + once.saturating_mul(once) / (2 * twice + 2);
        let bytes = entries.saturating_mul(bytes).checked_div(drawn)?;
        (twice >= FEW || once < FEW).then_some(Distinct { entries, bytes })
    }
}

/// Whether a dictionary may fit in `most_bytes`, since its `estimate` may well be a half too high.
pub(super) fn may_fit(estimate: usize, most_bytes: usize) -> bool {
    estimate <= most_bytes / 2 * 3
}

#[test]
fn the_estimate_is_near_if_some_values_repeat() {
    use std::sync::Arc;

    use arrow_array::StringArray;

    let estimate = |words: u32| {
        let word = |row: u32| crc32fast::hash(format!("{row}").as_bytes()) % words;
        let text = |row| (row % 3 > 0).then(|| format!("{:016}", word(row)));
        let sample: ArrayRef = Arc::new((0..3000).map(text).collect::<StringArray>());
        Distinct::behind(&sample).unwrap().map(|all| all.bytes)
    };
    assert_eq!([estimate(u32::MAX), estimate(10)], [None, Some(10 * 20)]);
    assert!((10 * 9973..40 * 9973).contains(&estimate(9973).unwrap()));
}
