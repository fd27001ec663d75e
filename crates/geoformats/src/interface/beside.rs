//! A writer's work, spread over the cores while its earlier results are written.

use std::io::Write;

use arrow_array::RecordBatch;
use rayon::prelude::*;
use spq_columns::total_bytes;
use tracing::trace_span;

use crate::Result;

/// A batch is formatted in parallel tasks of about this many bytes.
const TASK_BYTES: usize = 64 << 10;
/// A task of a wide table has at least this many rows, since it must set up every column.
const LEAST_TASK_ROWS: usize = 16;

/// Runs `work` on the pool, and meanwhile `write` on this thread.
pub(crate) fn beside<A: Send, B>(
    work: impl FnOnce() -> A + Send,
    write: impl FnOnce() -> B,
) -> (A, B) {
    if rayon::current_num_threads() == 1 {
        return (work(), write());
    }
    let mut worked = None;
    let written = rayon::in_place_scope(|scope| {
        scope.spawn(|_| worked = Some(work()));
        write()
    });
    (worked.expect("a scope waits for its work"), written)
}

/// Calls `work` in parallel on slices of a batch, with each slice's first row, and returns the results in
/// order.
pub(crate) fn in_parts<T: Send>(
    batch: &RecordBatch,
    first_row: u64,
    work: impl Fn(&RecordBatch, u64) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let (rows, bytes) = (batch.num_rows(), total_bytes(batch.columns()));
    let least = if batch.num_columns() > LEAST_TASK_ROWS { LEAST_TASK_ROWS } else { 1 };
    let step = (rows * TASK_BYTES / bytes.max(1)).max(least);
    let part = |start: usize| {
        let _parallel = trace_span!("format").entered();
        work(&batch.slice(start, step.min(rows - start)), first_row + start as u64)
    };
    let parts: Vec<_> = (0..rows).into_par_iter().step_by(step).with_max_len(1).map(part).collect();
    parts.into_iter().collect()
}

/// Holds one batch's text, and writes it while the next batch is being formatted.
#[derive(Default)]
pub(crate) struct WriteBehind(Vec<Vec<u8>>);

impl WriteBehind {
    pub(crate) fn write(
        &mut self,
        output: &mut impl Write,
        make: impl FnOnce() -> Result<Vec<Vec<u8>>> + Send,
    ) -> Result<()> {
        let (made, written) = beside(make, || self.flush(output));
        written?;
        made.map(|texts| self.0 = texts)
    }

    pub(crate) fn flush(&mut self, output: &mut impl Write) -> Result<()> {
        Ok(self.0.drain(..).try_for_each(|text| output.write_all(&text))?)
    }
}
