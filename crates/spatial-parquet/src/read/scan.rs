//! The blocking driver of the core: it fetches what each step asks for, and runs tasks ahead on other threads.

use std::collections::VecDeque;
use std::sync::Arc;

use arrow_array::{RecordBatch, RecordBatchIterator, RecordBatchReader};
use arrow_schema::SchemaRef;
use spq_jobs::{OrderedQueue, REMOTE_REQUESTS, concurrently};
use spq_ranges::{Counters, ReadStats, Step, contain_panic};
use spq_storage::Fetcher;
use tracing::trace_span;

use super::files::Files;
use crate::decode::attributes::{ColumnJob, Executor, JobResults};
use crate::decode::output::{Decoded, Form, Output};
use crate::decode::plan::{self, CandidateFile, Planner};
use crate::decode::request::Request;
use crate::decode::task::{Task, TaskDecoder};
use crate::{Error, Query, Result};

/// Below this many pages in all, one thread is done before another would have woken.
const PAGES_WORTH_THREADS: usize = 5;

/// Work that any thread may do, and that gives the next batches of a [`Scan`].
pub type ScanJob<T> = Box<dyn FnOnce() -> Result<Vec<T>> + Send>;

/// The result of the oldest job, of which there must be one.
fn oldest<T: Send + 'static>(queue: &mut OrderedQueue<Result<T>>) -> Result<T> {
    queue.pop().ok_or_else(|| Error::data("a decoding thread was lost"))?
}

/// Lends one task this many threads of rayon's pool.
#[derive(Clone, Copy)]
struct PoolThreads(usize);

impl Executor for PoolThreads {
    fn threads(&self) -> usize {
        self.0
    }

    fn start(&self, jobs: Vec<ColumnJob>) -> JobResults {
        let mut queue = OrderedQueue::new(self.0);
        for job in jobs {
            queue.push(|| trace_span!("decode").in_scope(job));
        }
        Box::new((0..queue.pending()).map(move |_| oldest(&mut queue)))
    }
}

/// Fetches what a task asks for until it is done.
fn run(
    task: &mut TaskDecoder,
    fetcher: &Fetcher,
    counters: &Counters,
    threads: PoolThreads,
) -> Result<Option<Decoded>> {
    let mut fetched = Arc::new(fetcher.fetched_tail());
    loop {
        match task.step(&fetched, &threads)? {
            Step::Needs(ranges) => {
                fetched =
                    fetcher.fetch_more(Arc::unwrap_or_clone(fetched), &ranges, counters)?.into()
            }
            Step::Ready(decoded) => return Ok(decoded),
        }
    }
}

/// The batches that match a query, in file order. Other threads decode a little way ahead. After an
/// error it yields nothing more.
pub struct Scan<T> {
    files: Arc<Files>,
    pub(crate) request: Arc<Request>,
    counters: Arc<Counters>,
    unplanned: VecDeque<CandidateFile>,
    planned: VecDeque<Task>,
    running: OrderedQueue<Result<Option<Decoded>>>,
    /// About how many bytes each running task decodes to.
    running_bytes: VecDeque<f64>,
    output: Output<T>,
    /// How many tasks may be running now, and how many once the scan has got going.
    ahead: usize,
    most_ahead: usize,
    task_threads: PoolThreads,
    is_remote: bool,
    has_failed: bool,
}

impl<T: Send + 'static> Scan<T> {
    pub(crate) fn new(files: &Arc<Files>, query: &Query, form: Form<T>) -> Result<Scan<T>> {
        let request = Request::new(query, &files.dataset, form.as_coordinates)?;
        let (query, is_remote) = (spq_select::parts(query), files.is_remote());
        let threads = query.threads.unwrap_or_else(|| {
            rayon::current_num_threads().max(if is_remote { REMOTE_REQUESTS } else { 1 })
        });
        let most_ahead =
            if is_remote || threads <= 1 { threads.max(1) } else { threads.saturating_mul(3) };
        Ok(Scan {
            files: files.clone(),
            counters: Arc::default(),
            unplanned: plan::candidate_files(&files.dataset, &request)?,
            planned: VecDeque::new(),
            running: match is_remote {
                true => OrderedQueue::with_own_threads(threads),
                false => OrderedQueue::new(threads),
            },
            running_bytes: VecDeque::new(),
            output: Output::new(form, request.trimmer().spilling(), request.limit),
            request: Arc::new(request),
            // With a limit, the first task may well be the last.
            ahead: if query.limit.is_some() { 1 } else { most_ahead },
            most_ahead,
            // If the query names a number of threads, all of them go to whole tasks.
            task_threads: PoolThreads(query.threads.map_or_else(rayon::current_num_threads, |_| 1)),
            is_remote,
            has_failed: false,
        })
    }

    /// The columns of the record batches: in a [`GeometryBatch`](crate::GeometryBatch), of its attributes.
    pub fn schema(&self) -> SchemaRef {
        self.request.shown.clone()
    }

    /// What has been read so far.
    pub fn stats(&self) -> ReadStats {
        let mut stats = self.files.index_stats;
        for fetcher in &self.files.fetchers {
            fetcher.opening.add_to(&mut stats);
        }
        self.counters.add_to(&mut stats);
        stats.pages_total =
            stats.pages_total.saturating_add(self.files.dataset.pages()).max(stats.pages_read);
        stats
    }

    /// For an engine that has threads of its own: the work for the next batches, to be used in place of iterating.
    ///
    /// The engine must apply the query's limit itself, and the batches' dictionaries may keep values of rows
    /// that were left out. Remote files are still fetched and decoded ahead by the scan's own threads.
    pub fn next_job(&mut self) -> Result<Option<ScanJob<T>>> {
        let batches = self.output.form.batches;
        if self.is_remote {
            let decoded = self.next_decoded()?;
            return Ok(
                decoded.map(|decoded| -> ScanJob<T> { Box::new(move || Ok(batches(decoded))) })
            );
        }
        let Some(task) = self.next_task()? else { return Ok(None) };
        let job = self.job(task);
        Ok(Some(Box::new(move || Ok(job()?.map(batches).unwrap_or_default()))))
    }

    /// Fetches the page indexes of the next file, or of several remote ones, and plans their tasks.
    fn plan_more(&mut self) -> Result<()> {
        let count = if self.is_remote { REMOTE_REQUESTS.min(self.unplanned.len()) } else { 1 };
        let candidates = self.unplanned.drain(..count).collect();
        let (files, request, counters) = (&*self.files, &*self.request, &*self.counters);
        let plan = |candidate: CandidateFile| {
            let (fetcher, cache) = (files.fetcher(&candidate.file), &files.dataset.index_cache);
            let tasks = contain_panic(|| {
                let planner = Planner::new(candidate, request, cache);
                let fetched = fetcher.fetch(&planner.ranges(), counters)?;
                planner.tasks(&fetched, request, cache)
            });
            tasks.map_err(|error| error.in_file(fetcher.name()))
        };
        for tasks in concurrently(candidates, self.is_remote, plan) {
            self.planned.extend(tasks?);
        }
        let pages: usize = self.planned.iter().map(|task| task.pages).sum();
        if !self.is_remote && self.unplanned.is_empty() && pages < PAGES_WORTH_THREADS {
            (self.ahead, self.most_ahead) = (1, 1);
        }
        Ok(())
    }

    fn next_task(&mut self) -> Result<Option<Task>> {
        while self.planned.is_empty() && !self.unplanned.is_empty() {
            self.plan_more()?;
        }
        Ok(self.planned.pop_front())
    }

    fn job(&self, task: Task) -> impl FnOnce() -> Result<Option<Decoded>> + Send + use<T> {
        let fetcher = self.files.fetcher(&task.index.file).clone();
        let (counters, threads) = (self.counters.clone(), self.task_threads);
        let mut task = TaskDecoder::new(task, self.request.clone(), counters.clone());
        move || {
            let _parallel = trace_span!("decode").entered();
            contain_panic(|| run(&mut task, &fetcher, &counters, threads))
                .map_err(|error| task.locate(error))
        }
    }

    fn start_tasks(&mut self) -> Result<()> {
        while self.running.pending() < self.ahead
            && self.running_bytes.iter().sum::<f64>() < self.request.read_ahead
            && let Some(task) = self.next_task()?
        {
            self.running_bytes.push_back(task.memory);
            let job = self.job(task);
            self.running.push(job);
        }
        self.ahead = self.most_ahead.min(self.ahead.saturating_add(1));
        Ok(())
    }

    /// The result of the next task that has rows.
    fn next_decoded(&mut self) -> Result<Option<Decoded>> {
        loop {
            self.start_tasks()?;
            if self.running_bytes.pop_front().is_none() {
                return Ok(None);
            }
            if let Some(decoded) = oldest(&mut self.running)? {
                return Ok(Some(decoded));
            }
        }
    }

    fn advance(&mut self) -> Result<Option<T>> {
        loop {
            if let Some(batch) = self.output.pop() {
                return Ok(Some(batch));
            }
            if self.output.wants_more()
                && let Some(decoded) = self.next_decoded()?
            {
                self.output.push(decoded)?;
            } else {
                return self.output.pop_waiting();
            }
        }
    }
}

impl<T: Send + 'static> Iterator for Scan<T> {
    type Item = Result<T>;

    fn next(&mut self) -> Option<Result<T>> {
        if self.has_failed {
            return None;
        }
        self.advance().inspect_err(|_| self.has_failed = true).transpose()
    }
}

impl Scan<RecordBatch> {
    /// The scan behind Arrow's reader trait, with our errors as `ArrowError::ExternalError`.
    pub fn into_arrow_reader(self) -> impl RecordBatchReader + Send {
        let schema = self.schema();
        RecordBatchIterator::new(self.map(|batch| batch.map_err(Into::into)), schema)
    }
}
