//! The rows of one row group, by bands of neighbouring strands.
//!
//! A wide table needs a large row group, or else its chunks are small and its footer huge. Such a one waits
//! in temporary files, and is encoded a few bands at a time.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::ArrayRef;
use rayon::prelude::*;
use spq_columns::{CHUNK_BYTES, Strand, own_bytes};
use tracing::trace_span;

use crate::Result;
use crate::table::stash::{Kept, Stash};

const ROW_GROUP_ROWS: usize = 1 << 17;
/// What fills a row group of few columns, and one band of any other.
pub(super) const ROW_GROUP_BYTES: usize = 32 << 20;
const WIDE_ROW_GROUP_BYTES: usize = 512 << 20;
const BAND_LEAVES: usize = 32;
/// So that a few rows of a wide table need no temporary file.
const LEAST_HELD: usize = 8 << 20;
/// What a leaf's writer takes at worst, which is for a dictionary of distinct 32-bit numbers.
const WRITER_BYTES_A_BYTE: usize = 10;
const MOST_WRITER_BYTES: usize = 10 << 20;

/// How a table's row groups are cut and kept.
pub(super) struct Shape {
    /// Each band's strands.
    bands: Vec<Range<usize>>,
    most_bytes: usize,
    held_bytes: usize,
}

impl Shape {
    /// For a writer that may hold `memory`.
    pub(super) fn new(strands: &[Strand], memory: usize) -> Shape {
        let leaves: usize = strands.iter().map(|strand| strand.leaves.len()).sum();
        let most_bytes = leaves.saturating_mul(CHUNK_BYTES).min(WIDE_ROW_GROUP_BYTES);
        if most_bytes <= ROW_GROUP_BYTES {
            let bands = std::iter::once(0..strands.len()).collect();
            return Shape { bands, most_bytes: ROW_GROUP_BYTES, held_bytes: usize::MAX };
        }
        let leaves = strands.iter().map(|strand| strand.leaves.len() as f64);
        let bands = spq_columns::bands(leaves, BAND_LEAVES as f64);
        Shape { bands, most_bytes, held_bytes: memory.max(LEAST_HELD) }
    }

    pub(super) fn is_wide(&self) -> bool {
        self.bands.len() > 1
    }
}

/// Some strands of a row group.
pub(super) struct Band {
    strands: Range<usize>,
    /// By strand.
    bytes: Vec<usize>,
    batches: Vec<Kept>,
    stash: Arc<Stash>,
}

/// A strand's position, and its arrays.
pub(super) type Strip = (usize, Vec<ArrayRef>);

impl Band {
    fn total_bytes(&self) -> usize {
        self.bytes.iter().sum()
    }

    pub(super) fn load(self) -> Result<Vec<Strip>> {
        let _parallel = trace_span!("encode").entered();
        let empty = |strand| (strand, Vec::with_capacity(self.batches.len()));
        let mut strips: Vec<_> = self.strands.map(empty).collect();
        for batch in self.batches {
            let arrays = self.stash.take(batch)?;
            strips.iter_mut().zip(arrays).for_each(|((_, own), array)| own.push(array));
        }
        Ok(strips)
    }
}

pub(super) struct Rows {
    pub bands: Vec<Band>,
    rows: usize,
    pub is_full: bool,
}

impl Rows {
    pub(super) fn new(shape: &Shape) -> Rows {
        let stash = Arc::new(Stash::new(shape.held_bytes));
        let band = |strands: Range<usize>| Band {
            bytes: vec![0; strands.len()],
            strands,
            batches: Vec::new(),
            stash: stash.clone(),
        };
        let bands = shape.bands.iter().cloned().map(band).collect();
        Rows { bands, rows: 0, is_full: false }
    }

    /// Takes one array for each strand.
    pub(super) fn add(&mut self, shape: &Shape, arrays: &[ArrayRef]) -> Result<()> {
        self.rows += arrays[0].len();
        let add = |band: &mut Band| {
            let own = &arrays[band.strands.clone()];
            band.bytes.iter_mut().zip(own).for_each(|(all, own)| *all += own_bytes(own));
            band.batches.push(band.stash.keep(own.to_vec())?);
            Ok(band.total_bytes())
        };
        let bytes: Vec<_> = self.bands.par_iter_mut().map(add).collect::<Result<_>>()?;
        self.is_full = self.rows >= ROW_GROUP_ROWS
            || bytes.iter().any(|&own| own >= ROW_GROUP_BYTES)
            || bytes.iter().sum::<usize>() >= shape.most_bytes;
        Ok(())
    }

    /// How many bands, and how many strands, may be under way if their rows may take `bytes`.
    pub(super) fn fitting(&self, strands: &[Strand], bytes: usize) -> [usize; 2] {
        let of_strands = || self.bands.iter().flat_map(|band| &band.bytes).copied();
        let writers = |(own, strand): (usize, &Strand)| {
            (WRITER_BYTES_A_BYTE * own).min(strand.leaves.len() * MOST_WRITER_BYTES)
        };
        let by_writers =
            fitting(of_strands().zip(strands).map(writers), bytes + 2 * MOST_WRITER_BYTES);
        // With two, one is encoded while the other is written.
        let by_rows = fitting(of_strands(), bytes).max(2);
        [fitting(self.bands.iter().map(Band::total_bytes), bytes), by_rows.min(by_writers).max(1)]
    }
}

/// How many of `sizes` fit in `bytes`, whichever they are.
fn fitting(sizes: impl Iterator<Item = usize>, bytes: usize) -> usize {
    let mut sizes: Vec<_> = sizes.collect();
    sizes.sort_unstable();
    let less = |left: &mut usize, &own| left.checked_sub(own).map(|rest| *left = rest);
    sizes.iter().rev().scan(bytes, less).count()
}
