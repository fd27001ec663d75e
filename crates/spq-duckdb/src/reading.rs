//! One run of a query, which DuckDB's threads share.
//!
//! DuckDB gives an extension's scan one thread if the rows' order must be kept. Our threads then decode ahead.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result};
use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use spatial_parquet::Scan;
use spq_storage::Pipeline;

use crate::types;

/// More could not be handed over by one thread.
const MOST_THREADS: usize = 4;

type Decoded = spatial_parquet::Result<Vec<RecordBatch>>;

/// How a column's values reach DuckDB.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Route {
    /// By its Arrow conversion.
    Imported,
    /// Its strings point into our arrays.
    Lent,
    /// As they do once the conversion has seen that a collection's members agree in their dimensions.
    CheckedAndLent,
}

pub(crate) struct Reading {
    /// With the jobs that have been started ahead.
    scan: Mutex<(Scan<RecordBatch>, Pipeline<Decoded>)>,
    most_ahead: usize,
    /// How many of DuckDB's threads have come.
    callers: AtomicUsize,
    pub schema: SchemaRef,
    pub routes: Vec<Route>,
}

/// What one of DuckDB's threads has of a run.
#[derive(Default)]
pub(crate) struct Caller {
    has_come: bool,
    /// Decoded, and not yet handed over.
    waiting: VecDeque<RecordBatch>,
}

impl Reading {
    pub(crate) fn new(
        scan: Scan<RecordBatch>,
        schema: SchemaRef,
        routes: Vec<Route>,
        threads: usize,
    ) -> Reading {
        let threads = threads.min(MOST_THREADS);
        Reading {
            scan: (scan, Pipeline::new(threads, false)).into(),
            most_ahead: if threads > 1 { 2 * threads } else { 0 },
            callers: 0.into(),
            schema,
            routes,
        }
    }

    fn decode(&self, caller: &mut Caller) -> Result<Option<Vec<RecordBatch>>> {
        // During a thread's first job the others come, if they ever will.
        let is_alone = match std::mem::replace(&mut caller.has_come, true) {
            true => self.callers.load(Relaxed) == 1,
            false => {
                self.callers.fetch_add(1, Relaxed);
                false
            }
        };
        let mut shared = self.scan.lock().unwrap_or_else(PoisonError::into_inner);
        let (scan, ahead) = &mut *shared;
        while is_alone
            && ahead.pending() < self.most_ahead
            && let Some(job) = scan.next_job()?
        {
            ahead.push(job);
        }
        if ahead.pending() > 0 {
            return Ok(Some(ahead.pop().context("a decoding thread was lost")??));
        }
        let job = scan.next_job()?;
        drop(shared);
        Ok(job.map(|job| job()).transpose()?)
    }

    /// Up to `most` rows.
    pub(crate) fn next(&self, caller: &mut Caller, most: usize) -> Result<Option<RecordBatch>> {
        loop {
            if let Some(batch) = caller.waiting.pop_front() {
                let (rows, taken) = (batch.num_rows(), batch.num_rows().min(most));
                if taken < rows {
                    caller.waiting.push_front(batch.slice(taken, rows - taken));
                }
                return Ok(Some(spq_columns::first_rows(batch, taken)));
            }
            let Some(batches) = self.decode(caller)? else { return Ok(None) };
            for batch in batches.iter().filter(|batch| batch.num_rows() > 0) {
                caller.waiting.push_back(types::converted(batch, &self.schema)?);
            }
        }
    }
}
