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
use spq_jobs::OrderedQueue;

use crate::file_names::FileNames;
use crate::types;

/// One DuckDB thread cannot consume more than this many threads decode.
const MOST_THREADS: usize = 4;

type Decoded = spatial_parquet::Result<Vec<RecordBatch>>;

/// How a column's values reach DuckDB.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Route {
    /// Through DuckDB's Arrow conversion.
    Imported,
    /// DuckDB's strings point into our arrays.
    ZeroCopy,
    /// The same, after DuckDB's conversion has checked that each collection's members agree in their dimensions.
    CheckedZeroCopy,
}

pub(crate) struct Reading {
    /// The scan, and the decoding jobs that have been started ahead of DuckDB's calls.
    scan: Mutex<(Scan<RecordBatch>, OrderedQueue<Decoded>)>,
    most_ahead: usize,
    /// How many of DuckDB's threads have asked for rows.
    callers: AtomicUsize,
    file_names: Option<FileNames>,
    pub schema: SchemaRef,
    pub routes: Vec<Route>,
}

/// The state of one of DuckDB's threads in a scan.
#[derive(Default)]
pub(crate) struct Caller {
    has_called: bool,
    /// Batches that are decoded and not yet given to DuckDB.
    waiting: VecDeque<RecordBatch>,
}

impl Reading {
    pub(crate) fn new(
        scan: Scan<RecordBatch>,
        schema: SchemaRef,
        routes: Vec<Route>,
        file_names: Option<FileNames>,
        threads: usize,
    ) -> Reading {
        let threads = threads.min(MOST_THREADS);
        Reading {
            scan: (scan, OrderedQueue::new(threads)).into(),
            most_ahead: if threads > 1 { 2 * threads } else { 0 },
            callers: 0.into(),
            file_names,
            schema,
            routes,
        }
    }

    fn decode(&self, caller: &mut Caller) -> Result<Option<Vec<RecordBatch>>> {
        // If DuckDB uses more threads, they have called by the end of this thread's first job.
        let is_alone = match std::mem::replace(&mut caller.has_called, true) {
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

    /// The thread's next batch, of up to `most` rows.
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
                let named =
                    self.file_names.as_ref().map(|names| names.added_to(batch)).transpose()?;
                caller
                    .waiting
                    .push_back(types::converted(named.as_ref().unwrap_or(batch), &self.schema)?);
            }
        }
    }
}
