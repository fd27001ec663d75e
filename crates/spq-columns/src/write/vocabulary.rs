//! How large a leaf's dictionary would be, from a sample of its values.

use arrow_array::{Array, ArrayRef, UInt64Array};
use arrow_schema::DataType;

use crate::Result;
use crate::raw::Raw;

/// A sample that grows to this size loses half its values.
const MOST_SAMPLED: usize = 4096;
const LEAST_SAMPLED: usize = 32;
const FIRST_STRIDE: usize = 16;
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
pub struct Distinct {
    /// How many.
    pub entries: usize,
    /// Before compression.
    pub bytes: usize,
}

impl Distinct {
    /// Of the values from all over which `sample` was drawn. `None` if too few repeat to tell.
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

/// An estimate may well be a half too high.
pub(super) fn may_fit(estimate: usize, most_bytes: usize) -> bool {
    estimate <= most_bytes / 2 * 3
}

/// The distinct values of a leaf whose arrays go by.
#[derive(Debug, Clone)]
pub struct Vocabulary {
    sample: Vec<Fingerprint>,
    /// About the distance between those, and that from the start of the next array to the next one.
    stride: usize,
    ahead: usize,
    /// The state of a fixed sequence of random numbers.
    noise: u64,
    /// The sample's size at the last estimate.
    estimated_at: usize,
    distinct: Option<Distinct>,
}

impl Default for Vocabulary {
    fn default() -> Vocabulary {
        let (sample, stride) = (Vec::new(), FIRST_STRIDE);
        Vocabulary { sample, stride, ahead: 0, noise: 0, estimated_at: 0, distinct: None }
    }
}

/// Narrower values are hardly longer than their keys would be.
fn may_gain(data_type: &DataType) -> bool {
    match data_type {
        DataType::FixedSizeBinary(width) => *width >= 4,
        other => other.is_string() || other.is_binary() || other.primitive_width() >= Some(4),
    }
}

/// Knuth's linear congruential generator.
fn next(state: &mut u64) -> u32 {
    *state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
    (*state >> 32) as u32
}

impl Vocabulary {
    /// An estimate, if their dictionary may take `most_bytes` or less.
    pub fn within(&self, most_bytes: usize) -> Option<Distinct> {
        self.distinct.filter(|all| may_fit(all.bytes, most_bytes))
    }

    /// Takes the leaf's next values.
    pub fn see(&mut self, leaf: &ArrayRef) -> Result<()> {
        if !may_gain(leaf.data_type()) {
            return Ok(());
        }
        while self.ahead < leaf.len() {
            let (mut rows, room) = (Vec::new(), MOST_SAMPLED - self.sample.len());
            while self.ahead < leaf.len() && rows.len() < room {
                rows.push(self.ahead as u64);
                // Each further stride is half as likely, so that every value has about the same chance.
                let strides = next(&mut self.noise).leading_zeros() as usize;
                self.ahead +=
                    1 + strides * self.stride + next(&mut self.noise) as usize % self.stride;
            }
            self.add(&arrow_select::take::take(leaf, &UInt64Array::from(rows), None)?)?;
        }
        self.ahead -= leaf.len();
        Ok(())
    }

    fn add(&mut self, values: &ArrayRef) -> Result<()> {
        self.sample.extend(fingerprints(values)?);
        let is_full = self.sample.len() == MOST_SAMPLED;
        let step = (self.estimated_at / 2).clamp(LEAST_SAMPLED, MOST_SAMPLED / 4);
        if is_full || self.sample.len() >= self.estimated_at + step {
            self.distinct = Distinct::estimate(self.sample.clone());
            if is_full {
                self.sample.retain(|_| next(&mut self.noise) >> 31 == 0);
                self.stride *= 2;
            }
            self.estimated_at = self.sample.len();
        }
        Ok(())
    }
}

#[test]
fn the_estimate_is_near_in_any_order_and_any_batches() {
    use std::sync::Arc;

    use arrow_array::StringArray;

    const ROWS: u64 = 300_000;
    let estimate = |word: &dyn Fn(u64) -> u64, batch: usize| {
        let text = |row| (row % 3 > 0).then(|| format!("{:016}", word(row)));
        let all: ArrayRef = Arc::new((0..ROWS).map(text).collect::<StringArray>());
        let mut vocabulary = Vocabulary::default();
        for start in (0..all.len()).step_by(batch) {
            vocabulary.see(&all.slice(start, batch)).unwrap();
        }
        vocabulary.within(1 << 20).map(|all| all.bytes)
    };
    for batch in [10, 5000, ROWS as usize] {
        assert_eq!(estimate(&|row| row, batch), None);
        assert_eq!(estimate(&|row| row % 10, batch), Some(10 * 20));
        assert!(
            (100..400).step_by(100).all(|words| estimate(&|row| row / 3 % words, batch).is_some())
        );
        let scattered = |row: u64| u64::from(crc32fast::hash(format!("{row}").as_bytes())) % 9973;
        let orders: [&dyn Fn(u64) -> u64; 3] = [&scattered, &|row| row % 10_000, &|row| row / 100];
        for (word, words) in orders.into_iter().zip([9973, 10_000, 3000]) {
            let bytes = estimate(word, batch).unwrap();
            assert!((10 * words..40 * words).contains(&bytes), "{bytes} for {words} of 20");
        }
    }
}
