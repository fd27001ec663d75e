//! The core's public driver, for callers that do their own I/O.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use bytes::Bytes;
use geoschema::Columns;
use spq_columns::FolderColumns;
use spq_ranges::{Counters, Fetched, LOCAL_TAIL, REMOTE_TAIL, ReadStats, Step};
use spq_select::{Query, parts};

use super::attributes::{ColumnJob, Executor, JobResults};
use super::dataset::Dataset;
use super::file::{Location, OpenFile};
use super::info::{self, Info};
use super::output::{Form, GEOMETRY_BATCHES, GeometryBatch, Output, RECORD_BATCHES};
use super::plan::{self, CandidateFile, Planner};
use super::request::Request;
use super::task::{Task, TaskDecoder};
use crate::{Error, Result};

/// The bytes that the caller has pushed, and the ranges that the next step must have.
pub(crate) struct Buffer {
    pub location: Location,
    pub fetched: Arc<Fetched>,
    pub needed: Vec<Range<u64>>,
}

impl Buffer {
    pub(crate) fn push(&mut self, offset: u64, bytes: Bytes) {
        Arc::make_mut(&mut self.fetched).insert(offset, bytes);
    }

    /// The merged ranges that are still to be pushed.
    pub(crate) fn missing(&mut self) -> Result<Vec<Range<u64>>> {
        let requests =
            Arc::make_mut(&mut self.fetched).plan_requests(&self.needed, self.location.is_remote);
        requests.map_err(|damage| Error::from(damage).in_file(&self.location.name))
    }
}

/// Opens a file without doing any I/O: it asks for byte ranges, and the caller fetches them. Unlike `Reader`, it needs
/// no threads, files or runtime, and so builds for WebAssembly.
///
/// ```
/// use spatial_parquet::{Bbox, PushOpener, Query, Step, bytes::Bytes};
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("cities.parquet");
/// # spatial_parquet::write_geometries(&path, &[spatial_parquet::geo::point!(x: 2.35, y: 48.86)])?;
///
/// let file = Bytes::from(std::fs::read(path)?);
/// // In a browser, this would be a request with a `Range` header.
/// let fetch = |range: std::ops::Range<u64>| file.slice(range.start as usize..range.end as usize);
///
/// let mut opener = PushOpener::new("cities.parquet", file.len() as u64, true);
/// let reader = loop {
///     match opener.step()? {
///         Step::Needs(ranges) => ranges.into_iter().for_each(|range| opener.push(range.start, fetch(range))),
///         Step::Ready(reader) => break reader,
///     }
/// };
/// let (mut scan, mut rows) = (reader.scan(&Query::new().bbox(Bbox::new(2.0, 48.0, 3.0, 49.0)))?, 0);
/// loop {
///     match scan.step()? {
///         Step::Needs(ranges) => ranges.into_iter().for_each(|range| scan.push(range.start, fetch(range))),
///         Step::Ready(Some(batch)) => rows += batch.num_rows(),
///         Step::Ready(None) => break,
///     }
/// }
/// assert_eq!(rows, 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct PushOpener(Buffer);

impl PushOpener {
    /// For a file of `size` bytes, which errors call `name`. If it `is_remote`, so that a round trip costs more than
    /// some extra bytes, fewer and longer ranges are asked for.
    pub fn new(name: impl Into<String>, size: u64, is_remote: bool) -> PushOpener {
        let tail = size.saturating_sub(if is_remote { REMOTE_TAIL } else { LOCAL_TAIL })..size;
        PushOpener(Buffer {
            location: Location { name: name.into(), size, is_remote },
            fetched: Fetched::new(size).into(),
            needed: Vec::from([tail]),
        })
    }

    /// Adds bytes of the file that start at `offset`. They may come in any order, overlap, and be more than was asked for.
    pub fn push(&mut self, offset: u64, bytes: impl Into<Bytes>) {
        self.0.push(offset, bytes.into());
    }

    /// The open file, or the ranges that are still missing. These rise and do not overlap.
    pub fn step(&mut self) -> Result<Step<PushReader>> {
        Ok(match self.read_footer()? {
            Step::Needs(ranges) => Step::Needs(ranges),
            Step::Ready(file) => Step::Ready(PushReader {
                dataset: Dataset::new(vec![file], |_| FolderColumns::default())?.into(),
                opening: [self.0.fetched.clone()].into(),
            }),
        })
    }

    fn read_footer(&mut self) -> Result<Step<OpenFile>> {
        loop {
            let missing = self.0.missing()?;
            if !missing.is_empty() {
                return Ok(Step::Needs(missing));
            }
            match OpenFile::open(&self.0.location, &self.0.fetched)? {
                Step::Needs(ranges) => self.0.needed = ranges,
                ready => return Ok(ready),
            }
        }
    }
}

/// A file that a [`PushOpener`] has opened. Clones share it, and any number of scans may be under way at once.
#[derive(Clone)]
pub struct PushReader {
    pub(crate) dataset: Arc<Dataset>,
    /// By file: the bytes that were pushed to open it, which scans do not ask for again.
    opening: Arc<[Arc<Fetched>]>,
}

/// The keys and values of the `key=value` folders above a file, from the outermost. `None` is null.
type FolderValues = Vec<(String, Option<String>)>;

impl PushReader {
    /// Several files as one table, from openers that have all become ready. The folders above them add columns.
    /// A scan then says which [file](PushScan::file) it needs bytes of.
    pub fn unite(mut openers: Vec<(PushOpener, FolderValues)>) -> Result<PushReader> {
        let mut files = Vec::new();
        for (number, (opener, _)) in openers.iter_mut().enumerate() {
            let Step::Ready(file) = opener.read_footer()? else {
                return Err(Error::argument("a file is not open yet"));
            };
            files.push(OpenFile { number, ..file });
        }
        if files.is_empty() {
            return Err(Error::argument("there are no files to open"));
        }
        let folders: Vec<_> = openers.iter().map(|(_, folders)| &folders[..]).collect();
        Ok(PushReader {
            dataset: Dataset::new(files, |stored| FolderColumns::new(&folders, stored))?.into(),
            opening: openers.iter().map(|(opener, _)| opener.0.fetched.clone()).collect(),
        })
    }

    /// An empty request for bytes of one of its files.
    pub(crate) fn buffer(&self, file: usize) -> Buffer {
        Buffer {
            location: self.dataset.files[file].location.clone(),
            fetched: self.opening[file].clone(),
            needed: Vec::new(),
        }
    }

    /// The columns, with geometry as `geoarrow.wkb`.
    pub fn schema(&self) -> SchemaRef {
        self.dataset.schema.clone()
    }

    /// What the footer says.
    pub fn info(&self) -> Info {
        info::describe(&self.dataset)
    }

    /// Why the query's window looks like a mistake, if it does.
    pub fn window_warning(&self, query: &Query) -> Option<String> {
        let extent = info::bounds(&self.dataset).filter(|all| !all.is_empty());
        parts(query).window_warning(&self.dataset.schema, extent)
    }

    /// The matching rows, with geometry as little-endian ISO WKB.
    pub fn scan(&self, query: &Query) -> Result<PushScan<RecordBatch>> {
        PushScan::new(self, query, RECORD_BATCHES)
    }

    /// The matching rows, with the primary geometry as the arrays that the pages decode to.
    pub fn scan_coordinates(&self, query: &Query) -> Result<PushScan<GeometryBatch>> {
        PushScan::new(self, query, GEOMETRY_BATCHES)
    }

    /// As [`scan_coordinates`](Self::scan_coordinates), with the geometry of several pages beside each batch.
    #[doc(hidden)]
    pub fn scan_pages(&self, query: &Query) -> Result<PushScan<(Vec<Columns>, RecordBatch)>> {
        PushScan::new(
            self,
            query,
            Form { as_coordinates: true, batches: |own| vec![(own.pages, own.batch)] },
        )
    }
}

/// Runs each job when its result is taken.
struct CallingThread;

impl Executor for CallingThread {
    fn threads(&self) -> usize {
        1
    }

    fn start(&self, jobs: Vec<ColumnJob>) -> JobResults {
        Box::new(jobs.into_iter().map(|job| job()))
    }
}

/// What a [`PushScan`] does once it has the bytes that it has asked for.
enum State {
    Idle,
    Planning(Box<Planner>),
    Decoding(Box<TaskDecoder>),
    Failed,
}

/// The batches that match a query, in file order, decoded from the bytes that the caller pushes. It holds only the
/// bytes of the few pages that it is working on. After an error it yields nothing more.
pub struct PushScan<T> {
    reader: PushReader,
    request: Arc<Request>,
    counters: Arc<Counters>,
    /// The position of the file that `buffer` is for.
    file: usize,
    buffer: Buffer,
    unplanned: VecDeque<CandidateFile>,
    planned: VecDeque<Task>,
    state: State,
    output: Output<T>,
}

impl<T> PushScan<T> {
    pub(crate) fn new(reader: &PushReader, query: &Query, form: Form<T>) -> Result<PushScan<T>> {
        let request = Request::new(query, &reader.dataset, form.as_coordinates)?;
        Ok(PushScan {
            reader: reader.clone(),
            counters: Arc::default(),
            file: 0,
            buffer: reader.buffer(0),
            unplanned: plan::candidate_files(&reader.dataset, &request)?,
            planned: VecDeque::new(),
            state: State::Idle,
            output: Output::new(form, request.trimmer(), request.limit),
            request: Arc::new(request),
        })
    }

    /// The columns of the record batches: in a [`GeometryBatch`], of its attributes.
    pub fn schema(&self) -> SchemaRef {
        self.request.shown.clone()
    }

    /// The position of the file whose bytes the last step asked for, among those that were [united](PushReader::unite).
    pub fn file(&self) -> usize {
        self.file
    }

    /// Ranges of that file that later steps will ask for, up to about so many bytes. A caller that fetches them early
    /// and keeps them saves round trips. With a limit there are none, since the scan may end first.
    pub fn ranges_ahead(&self, mut bytes: u64) -> Vec<Range<u64>> {
        let mut ranges = Vec::new();
        for task in self.planned.iter().take_while(|_| self.request.limit == u64::MAX) {
            let own = task.first_ranges(&self.request);
            let Some(left) =
                bytes.checked_sub(own.iter().map(|range| range.end - range.start).sum())
            else {
                break;
            };
            ranges.extend(own);
            bytes = left;
        }
        let mut opening = Arc::unwrap_or_clone(self.reader.opening[self.file].clone());
        opening.plan_requests(&ranges, self.buffer.location.is_remote).unwrap_or_default()
    }

    /// What has been decoded and pushed so far, apart from opening the file. Each push counts as a request.
    pub fn stats(&self) -> ReadStats {
        let mut stats = ReadStats::default();
        self.counters.add_to(&mut stats);
        stats.pages_total = self.reader.dataset.pages().max(stats.pages_read);
        stats
    }

    /// Adds bytes of the file that start at `offset`. They may come in any order, overlap, and be more than was asked for.
    pub fn push(&mut self, offset: u64, bytes: impl Into<Bytes>) {
        let bytes = bytes.into();
        self.counters.requests.fetch_add(1, Relaxed);
        self.counters.bytes.fetch_add(bytes.len() as u64, Relaxed);
        self.buffer.push(offset, bytes);
    }

    /// The next batch, `None` at the end, or the ranges that are still missing. These rise and do not overlap, and
    /// may all be fetched at once.
    pub fn step(&mut self) -> Result<Step<Option<T>>> {
        if matches!(self.state, State::Failed) {
            return Ok(Step::Ready(None));
        }
        self.advance().inspect_err(|_| self.state = State::Failed)
    }

    fn advance(&mut self) -> Result<Step<Option<T>>> {
        loop {
            if let Some(batch) = self.output.pop() {
                return Ok(Step::Ready(Some(batch)));
            }
            let missing = self.buffer.missing()?;
            if !missing.is_empty() {
                return Ok(Step::Needs(missing));
            }
            self.buffer.needed.clear();
            let cache = &self.reader.dataset.index_cache;
            match std::mem::replace(&mut self.state, State::Idle) {
                State::Planning(planner) => self.planned.extend(planner.tasks(
                    &self.buffer.fetched,
                    &self.request,
                    cache,
                )?),
                State::Decoding(mut task) => {
                    match task.step(&self.buffer.fetched, &CallingThread)? {
                        Step::Needs(ranges) => {
                            (self.buffer.needed, self.state) = (ranges, State::Decoding(task))
                        }
                        Step::Ready(Some(decoded)) => self.output.push(decoded)?,
                        Step::Ready(None) => {}
                    }
                }
                State::Idle | State::Failed => {
                    if !(self.output.wants_more() && self.start_next()) {
                        return self.output.pop_waiting().map(Step::Ready);
                    }
                }
            }
        }
    }

    /// Drops the last task's bytes and starts the next piece of work. Returns whether there is any.
    fn start_next(&mut self) -> bool {
        self.buffer.fetched = self.reader.opening[self.file].clone();
        if let Some(task) = self.planned.pop_front() {
            let decoder = TaskDecoder::new(task, self.request.clone(), self.counters.clone());
            self.state = State::Decoding(decoder.into());
        } else if let Some(file) = self.unplanned.pop_front() {
            self.file = file.file.position;
            self.buffer = self.reader.buffer(self.file);
            let planner = Planner::new(file, &self.request, &self.reader.dataset.index_cache);
            (self.buffer.needed, self.state) = (planner.ranges(), State::Planning(planner.into()));
        }
        !matches!(self.state, State::Idle)
    }
}
