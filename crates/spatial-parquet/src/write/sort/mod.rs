//! Steps 2 and 3: an external sort. A full buffer is spilled as a sorted run, and at the end the runs are
//! merged. It takes record batches and yields [`SortedRows`], and knows nothing of Parquet.

mod merge;
mod order;
mod run;

use arrow_array::RecordBatch;
use sfc::Curve;
use spq_columns::total_bytes;

pub(crate) use self::order::SortedRows;
use self::run::{Run, RunStore};
use crate::write::budget::Budget;
use crate::write::buffer::Buffer;
use crate::write::schema::WriteSchema;
use crate::write::size::Size;
use crate::{Result, Sort, WriteOptions};

/// The work that loads and sorts the next rows of the output. Several may run at once.
pub(crate) type SortJob<'a> = Box<dyn FnOnce() -> Result<SortedRows> + Send + 'a>;

/// Rows that need not wait for the last batch are released once they fill this share of the release size.
const RELEASE_RATIO: f64 = 0.75;

pub(crate) struct ExternalSorter {
    schema: WriteSchema,
    budget: Budget,
    options: WriteOptions,
    /// The curve along which runs are merged. `None` unless the whole input is sorted as one.
    merge_curve: Option<Curve>,
    /// How many rows to release at a time while more still come. `None` if all wait for the last.
    release_size: Option<Size>,
    buffer: Buffer,
    store: RunStore,
    runs: Vec<Run>,
    /// How many rows have come.
    pub rows: u64,
    /// The most that the buffer has taken.
    peak_bytes: usize,
}

impl ExternalSorter {
    /// With a `release_size`, rows that are unsorted or sorted in groups go on as they come, and never spill.
    pub(crate) fn new(
        schema: &WriteSchema,
        budget: Budget,
        options: &WriteOptions,
        release_size: Option<Size>,
    ) -> ExternalSorter {
        let merge_curve = options.sort.curve().filter(|_| options.sort_group.is_none());
        ExternalSorter {
            schema: schema.clone(),
            budget,
            options: options.clone(),
            merge_curve,
            release_size: release_size.filter(|_| merge_curve.is_none()),
            buffer: Buffer::default(),
            store: RunStore::new(schema, budget, options),
            runs: Vec::new(),
            rows: 0,
            peak_bytes: 0,
        }
    }

    /// Says so if the table was too wide for the caller's budget.
    pub(crate) fn warning(&self) -> Option<String> {
        self.budget.warning(self.peak_bytes)
    }

    /// Cuts `batch` into slices to [`push`](Self::push), so that no limit is overshot by much.
    pub(crate) fn slices(&self, batch: &RecordBatch) -> Vec<RecordBatch> {
        let rows = batch.num_rows();
        let row_bytes = total_bytes(batch.columns()) / rows.max(1) + self.budget.sort_bytes_per_row;
        let step = self.budget.input_slice() / row_bytes;
        let step = step.clamp(1, self.options.row_group_rows.div_ceil(4));
        if rows > 0 && rows <= step {
            return vec![batch.clone()];
        }
        (0..rows).step_by(step).map(|start| batch.slice(start, step.min(rows - start))).collect()
    }

    /// Adds rows of the working schema, and gives `release` any rows that need wait no longer.
    pub(crate) fn push(
        &mut self,
        mut batch: RecordBatch,
        mut release: impl FnMut(SortedRows) -> Result<()>,
    ) -> Result<()> {
        loop {
            // Rows are released at the end of a sort group if possible, so a batch is cut there.
            let room = self.released_group().map_or(usize::MAX, |n| n - self.buffer.len() % n);
            let rest =
                (room < batch.num_rows()).then(|| batch.slice(room, batch.num_rows() - room));
            self.add_to_buffer(if rest.is_some() { batch.slice(0, room) } else { batch })?;
            match self.release_size {
                Some(size) if self.is_due(size) => release(self.take_buffer()?)?,
                None if self.buffer_bytes() >= self.budget.buffer() => self.spill()?,
                _ => {}
            }
            let Some(rest) = rest else { return Ok(()) };
            batch = rest;
        }
    }

    /// The rows of a sort group, if groups are released as they come.
    fn released_group(&self) -> Option<usize> {
        let is_released = self.options.sort != Sort::None && self.release_size.is_some();
        self.options.sort_group.filter(|_| is_released)
    }

    fn add_to_buffer(&mut self, batch: RecordBatch) -> Result<()> {
        self.options.check_cancelled()?;
        let rows = batch.num_rows();
        let expected_rows = match self.release_size {
            Some(size) if self.released_group().is_none() => size.rows,
            _ => self.budget.buffer() / self.budget.sort_bytes_per_row,
        };
        self.buffer.reserve(rows, expected_rows + rows);
        self.buffer.push(&self.schema, &self.budget, batch, self.rows)?;
        self.rows += rows as u64;
        self.peak_bytes = self.peak_bytes.max(self.buffer_bytes());
        Ok(())
    }

    fn buffer_bytes(&self) -> usize {
        self.buffer.memory() + self.budget.sort_bytes_per_row * self.buffer.len()
    }

    /// Whether the buffered rows are enough to release, or all that there is room for.
    fn is_due(&self, size: Size) -> bool {
        let (bytes, rows) = (self.buffer_bytes(), self.buffer.len());
        let is_enough = self.buffer.size().fill_ratio(size) >= RELEASE_RATIO;
        match self.released_group() {
            Some(group) if !rows.is_multiple_of(group) => bytes >= self.budget.buffer(),
            // Another group starts only if it is likely to end, even if it is a quarter larger.
            Some(group) => {
                is_enough || bytes + bytes / (rows / group) * 5 / 4 >= self.budget.buffer()
            }
            None => is_enough || bytes >= self.budget.buffer(),
        }
    }

    fn take_buffer(&mut self) -> Result<SortedRows> {
        self.buffer.code_text(&self.schema);
        SortedRows::new(std::mem::take(&mut self.buffer), &self.options)
    }

    fn spill(&mut self) -> Result<()> {
        let buffer = std::mem::take(&mut self.buffer);
        let run = match self.merge_curve {
            // R*-Grove's runs follow the curve too. Each key range is partitioned after the merge.
            Some(curve) => self.store.write(&buffer, &order::along(&buffer, curve)?)?,
            None => {
                let sorted = SortedRows::new(buffer, &self.options)?;
                self.store.write(&sorted.buffer, &sorted.order)?
            }
        };
        self.runs.push(run);
        Ok(())
    }

    /// The jobs that give all remaining rows, in order.
    pub(crate) fn finish(&mut self) -> Result<Vec<SortJob<'_>>> {
        if self.runs.is_empty() {
            let sorted = self.take_buffer()?;
            return Ok(vec![Box::new(|| Ok(sorted))]);
        }
        if self.buffer.len() > 0 {
            self.spill()?;
        }
        if let Some(curve) = self.merge_curve {
            self.runs = merge::reduce_runs(&self.store, std::mem::take(&mut self.runs), curve)?;
        }
        let ExternalSorter { store, runs, options, merge_curve, .. } = &*self;
        let ranges = match merge_curve {
            Some(_) => merge::merged(store, runs),
            None => merge::concatenated(store, runs),
        };
        let jobs = ranges.into_iter().map(|range| -> SortJob {
            Box::new(move || {
                let buffer = range.load(store, merge_curve.unwrap_or_default())?;
                match merge_curve {
                    Some(_) => SortedRows::new(buffer, options),
                    None => Ok(SortedRows::as_given(buffer)),
                }
            })
        });
        Ok(jobs.collect())
    }
}
