//! Whether rows compress so well that a small budget's row groups would be much index and footer. Only
//! encoding some can tell.

use super::bands;
use super::buffer::{Buffer, Ordered};
use super::cut::{self, Cutter};
use super::row_group::Encoding;
use super::stored::Stored;
use super::table::Table;
use crate::{Effort, Result, WriteOptions};

const LEAST_SAMPLE_BYTES: usize = 1 << 20;
/// A larger row group has at most so many times its sample.
const SAMPLES_A_GROUP: usize = 16;
/// About what a row group adds to the file, and each of its leaves.
const GROUP_OVERHEAD: usize = 1 << 10;
const LEAF_OVERHEAD: usize = 256;
/// An encoded row group should be so many times that.
const OVERHEADS_A_GROUP: usize = 16;
/// The most effort also loses its long pages, and the least starts every leaf with a dictionary.
const FOR_OTHER_EFFORTS: usize = 4;

/// Notes in `table` whether a row group would be too slight, if its rows are like those in the middle of `order`.
/// Rounds may end it at `most_rows`.
pub(super) fn probe(
    (table, stored, options): (&mut Table, &Stored, &WriteOptions),
    buffer: &Buffer,
    order: &[u32],
    most_rows: Option<usize>,
) -> Result<()> {
    let rows = buffer.len() as f64 / buffer.limits(table).load(buffer.size());
    let rows = most_rows.map_or(rows, |most| rows.min(most as f64));
    table.is_slight = Encoding { table, stored, options }.is_slight(buffer, order, rows)?;
    Ok(())
}

impl Encoding<'_> {
    fn is_slight(self, buffer: &Buffer, order: &[u32], group_rows: f64) -> Result<bool> {
        let Encoding { table, options, .. } = self;
        let row_bytes = buffer.size().bytes as f64 / buffer.len() as f64;
        let sample_bytes =
            LEAST_SAMPLE_BYTES.max((group_rows * row_bytes) as usize / SAMPLES_A_GROUP);
        let rows = ((sample_bytes as f64 / row_bytes) as usize).min(order.len());
        let middle = &order[(order.len() - rows) / 2..][..rows];
        // These rows may be far larger than the mean.
        let samples = Cutter::by_cost(sample_bytes).slices(buffer, middle, |size| size.bytes);
        let Some(sample) = samples.first() else { return Ok(false) };
        let encoded_row = self.encoded_bytes(buffer, sample)? as f64 / sample.len() as f64;
        let overhead = GROUP_OVERHEAD + table.leaves * LEAF_OVERHEAD;
        let for_effort = if options.effort == Effort::Default { 1 } else { FOR_OTHER_EFFORTS };
        let least = overhead * OVERHEADS_A_GROUP * for_effort;
        Ok(encoded_row * group_rows < least as f64)
    }

    fn encoded_bytes(self, buffer: &Buffer, order: &[u32]) -> Result<i64> {
        let ordered = Ordered { order: order.to_vec(), partition_ends: None };
        let groups = cut::row_groups(self.table, buffer, &ordered, self.options);
        let (bands, mut bytes) = (bands::of_groups(self.table, buffer, order, &groups), 0);
        for (group, bands) in groups.iter().zip(bands) {
            for columns in bands {
                let band = self.band(buffer, &order[group.rows.clone()], &group.pages, columns)?;
                let sizes = band.chunks.iter().map(|own| own.close().metadata.compressed_size());
                bytes += sizes.sum::<i64>();
            }
        }
        Ok(bytes)
    }
}
