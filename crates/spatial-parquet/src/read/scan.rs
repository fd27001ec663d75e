use std::collections::VecDeque;
use std::sync::Arc;

use arrow_array::{RecordBatch, RecordBatchIterator, RecordBatchReader};
use arrow_schema::SchemaRef;
use spq_columns::Trimmer;
use spq_jobs::{OrderedQueue, REMOTE_REQUESTS, concurrently};
use spq_storage::{Counters, ReadStats, contain_panic};

use super::dataset::Dataset;
use super::file::OpenFile;
use super::plan;
use super::plan::Survivor;
use super::request::Request;
use super::task::{GeometryBatch, Task};
use crate::{Error, Query, Result};

/// Below this many pages in all, one thread is done before another would have woken.
const PAGES_WORTH_THREADS: usize = 5;

type Job<T> = Box<dyn FnOnce() -> Result<Vec<T>> + Send>;

/// What a scan needs to know of the batches that it yields.
pub(super) struct Form<T> {
    read: fn(&Task, &Request, &Counters) -> Result<Vec<T>>,
    rows: fn(&T) -> usize,
    first_rows: fn(T, usize) -> Result<T>,
    next_trimmed: fn(&mut Scan<T>, &mut Trimmer) -> Result<Option<T>>,
    as_coordinates: bool,
}

pub(super) const RECORD_BATCHES: Form<RecordBatch> = Form {
    read: Task::record_batches,
    rows: RecordBatch::num_rows,
    first_rows: |batch, rows| Ok(batch.slice(0, rows)),
    next_trimmed: |scan, trimmer| trimmer.next_from(|| scan.advance()),
    as_coordinates: false,
};

pub(super) const GEOMETRY_BATCHES: Form<GeometryBatch> = Form {
    read: Task::geometry_batches,
    rows: |batch| batch.geometry.len(),
    first_rows: GeometryBatch::first_rows,
    next_trimmed: |scan, trimmer| {
        let Some(batch) = scan.advance()? else { return Ok(None) };
        Ok(Some(GeometryBatch { attributes: trimmer.trim(&batch.attributes)?, ..batch }))
    },
    as_coordinates: true,
};

/// The batches that match a query, in file order. Other threads decode a little way ahead. After an
/// error it yields nothing more.
pub struct Scan<T> {
    dataset: Arc<Dataset>,
    form: Form<T>,
    pub(super) request: Arc<Request>,
    counters: Arc<Counters>,
    /// Files with row groups that survived pruning, and whose indexes have not been read yet.
    unplanned: VecDeque<(Arc<OpenFile>, Vec<Survivor>)>,
    planned: VecDeque<Task>,
    queue: OrderedQueue<Result<Vec<T>>>,
    /// What each of its jobs decodes to.
    in_flight: VecDeque<f64>,
    ready: VecDeque<T>,
    trimmer: Trimmer,
    rows_left: u64,
    ahead: usize,
    most_ahead: usize,
    remote: bool,
}

impl<T: Send + 'static> Scan<T> {
    pub(super) fn new(dataset: &Arc<Dataset>, query: &Query, form: Form<T>) -> Result<Scan<T>> {
        let request = Request::new(query, dataset, form.as_coordinates)?;
        let query = spq_select::parts(query);
        let survivors = dataset
            .files
            .iter()
            .map(|file| Ok((file.clone(), plan::surviving_groups(file, &request)?)))
            .collect::<Result<Vec<_>>>()?;
        let remote = dataset.files.iter().any(|file| file.fetcher.is_remote());
        let threads = query.threads.unwrap_or_else(|| {
            rayon::current_num_threads().max(if remote { REMOTE_REQUESTS } else { 1 })
        });
        let most_ahead =
            if remote || threads <= 1 { threads.max(1) } else { threads.saturating_mul(3) };
        Ok(Scan {
            unplanned: survivors.into_iter().filter(|(_, groups)| !groups.is_empty()).collect(),
            dataset: dataset.clone(),
            form,
            trimmer: request.trimmer(),
            request: Arc::new(request),
            counters: Arc::default(),
            planned: VecDeque::new(),
            queue: if remote {
                OrderedQueue::with_own_threads(threads)
            } else {
                OrderedQueue::new(threads)
            },
            in_flight: VecDeque::new(),
            ready: VecDeque::new(),
            rows_left: query.limit.unwrap_or(u64::MAX),
            // With a limit, the first task may well be the last.
            ahead: if query.limit.is_some() { 1 } else { most_ahead },
            most_ahead,
            remote,
        })
    }

    /// The columns of the record batches: in a [`GeometryBatch`], of its attributes.
    pub fn schema(&self) -> SchemaRef {
        self.request.shown.clone()
    }

    /// What has been read so far.
    pub fn stats(&self) -> ReadStats {
        let (files, mut stats) = (&self.dataset.files, self.dataset.beyond_files);
        files
            .iter()
            .map(|file| &file.fetcher.opening)
            .chain([&self.counters])
            .for_each(|counters| counters.add_to(&mut stats));
        let pages = files.iter().map(|file| file.pages(file.primary));
        stats.pages_total =
            pages.fold(stats.pages_total, u64::saturating_add).max(stats.pages_read);
        stats
    }

    fn plan_more(&mut self) -> Result<()> {
        let count = if self.remote { REMOTE_REQUESTS.min(self.unplanned.len()) } else { 1 };
        let files = self.unplanned.drain(..count).collect();
        let (request, recent, counters) = (&*self.request, &self.dataset.recent, &*self.counters);
        let plan = |(file, groups): (Arc<OpenFile>, Vec<Survivor>)| {
            contain_panic(|| plan::tasks(&file, groups, request, recent, counters))
                .map_err(|error| error.in_file(file.name()))
        };
        for tasks in concurrently(files, self.remote, plan) {
            self.planned.extend(tasks?);
        }
        let pages: usize = self.planned.iter().map(|task| task.pages).sum();
        if !self.remote && self.unplanned.is_empty() && pages < PAGES_WORTH_THREADS {
            (self.ahead, self.most_ahead) = (1, 1);
        }
        Ok(())
    }

    /// With what it decodes to.
    fn next_task(&mut self) -> Result<Option<(f64, Job<T>)>> {
        while self.planned.is_empty() && !self.unplanned.is_empty() {
            self.plan_more()?;
        }
        let (read, request, counters) =
            (self.form.read, self.request.clone(), self.counters.clone());
        Ok(self.planned.pop_front().map(|task| -> (f64, Job<T>) {
            let memory = task.memory;
            let job = move || {
                let _parallel = tracing::trace_span!("decode").entered();
                let batches = contain_panic(|| read(&task, &request, &counters));
                batches.map_err(|error| {
                    error.in_row_group(task.index.group).in_file(task.index.file.name())
                })
            };
            (memory, Box::new(job))
        }))
    }

    /// For an engine that has threads of its own: the work for the next batches, of a query with no limit. What
    /// waits on the network is still done ahead, here.
    #[doc(hidden)]
    pub fn next_job(&mut self) -> Result<Option<Job<T>>> {
        match self.remote {
            true => Ok(self.advance()?.map(|batch| -> Job<T> { Box::new(|| Ok(vec![batch])) })),
            false => Ok(self.next_task()?.map(|(_, job)| job)),
        }
    }

    fn fill_queue(&mut self) -> Result<()> {
        while self.queue.pending() < self.ahead
            && self.in_flight.iter().sum::<f64>() < self.request.read_ahead
            && let Some((memory, job)) = self.next_task()?
        {
            self.in_flight.push_back(memory);
            self.queue.push(job);
        }
        self.ahead = self.most_ahead.min(self.ahead.saturating_add(1));
        Ok(())
    }

    fn advance(&mut self) -> Result<Option<T>> {
        while self.rows_left > 0 {
            if let Some(batch) = self.ready.pop_front() {
                let rows = (self.form.rows)(&batch) as u64;
                let kept = rows.min(self.rows_left);
                self.rows_left -= kept;
                return if kept < rows {
                    (self.form.first_rows)(batch, kept as usize).map(Some)
                } else {
                    Ok(Some(batch))
                };
            }
            self.fill_queue()?;
            if self.in_flight.pop_front().is_none() {
                break;
            }
            self.ready.extend(
                self.queue.pop().ok_or_else(|| Error::data("a decoding thread was lost"))??,
            );
        }
        Ok(None)
    }
}

impl<T: Send + 'static> Iterator for Scan<T> {
    type Item = Result<T>;

    fn next(&mut self) -> Option<Result<T>> {
        let mut trimmer = std::mem::take(&mut self.trimmer);
        let next = (self.form.next_trimmed)(self, &mut trimmer);
        next.inspect(|_| self.trimmer = trimmer).inspect_err(|_| self.rows_left = 0).transpose()
    }
}

impl Scan<RecordBatch> {
    /// The scan behind Arrow's reader trait, with our errors as `ArrowError::ExternalError`.
    pub fn into_arrow_reader(self) -> impl RecordBatchReader + Send {
        let schema = self.schema();
        RecordBatchIterator::new(self.map(|batch| batch.map_err(Into::into)), schema)
    }
}
