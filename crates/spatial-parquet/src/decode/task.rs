//! The unit of reading: some pages of one row group, from bytes to a batch.
//!
//! A task asks for bytes up to three times, and each time only for the rows that have passed so far: the
//! filter's columns, then the primary geometry, then the other columns.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arrow_array::{ArrayRef, NullArray, RecordBatch};
use arrow_schema::DataType;
use geoschema::Columns;
use spq_columns::{batch_of, conform};
use spq_pages::Rows;
use spq_ranges::{Counters, Fetched, Step, contain_panic};
use spq_select::{Predicate, Selection};

use super::attributes::{self, Executor, JobResults};
use super::file::Role;
use super::geometry;
use super::index::{GroupIndex, PageRange};
use super::output::{Decoded, pick};
use super::request::Request;
use super::wkb::WkbBuilder;
use crate::{Error, Result};

pub(crate) struct Task {
    pub index: Arc<GroupIndex>,
    /// The number in the dataset of the row group's first row.
    pub first_row: u64,
    /// What the statistics and the folders have left to test.
    pub predicate: Predicate,
    /// The rows that the index could not rule out.
    pub rows: Rows,
    /// How many pages of the primary geometry those rows are in.
    pub pages: usize,
    /// About how many bytes the rows decode to.
    pub memory: f64,
    /// A page that starts before this row is shared with the task before, which counts it.
    pub counts_from: usize,
}

impl Task {
    /// The bytes that it asks for first, if its file is remote.
    pub(crate) fn first_ranges(&self, request: &Request) -> Vec<Range<u64>> {
        let (file, mut columns) = (&self.index.file, self.predicate.columns(&request.table));
        if columns.is_empty() {
            columns.extend(
                request.columns.iter().chain(request.needs_geometry.then_some(&file.primary)),
            );
        }
        columns.sort_unstable();
        columns.dedup();
        let leaves = columns.into_iter().flat_map(|column| file.data_leaves(column));
        self.index.page_ranges(leaves, &self.rows).into_iter().map(|page| page.bytes).collect()
    }
}

/// The columns whose bytes a task has asked for last.
#[derive(Clone, Copy)]
enum Stage {
    Start,
    Filter,
    Geometry { with_others: bool },
    Others,
}

/// A task under way.
pub(crate) struct TaskDecoder {
    task: Task,
    request: Arc<Request>,
    counters: Arc<Counters>,
    stage: Stage,
    /// The pages that the last step asked for.
    asked: Vec<PageRange>,
    /// The rows that have passed the tests so far.
    rows: Rows,
    /// Their primary geometry once it is decoded, in the one of these forms that the request wants.
    wkb: Option<ArrayRef>,
    coordinates: Vec<Columns>,
}

/// A task that is ready has no result if no row passed.
type TaskStep = Result<Step<Option<Decoded>>>;

impl TaskDecoder {
    pub(crate) fn new(task: Task, request: Arc<Request>, counters: Arc<Counters>) -> TaskDecoder {
        TaskDecoder {
            rows: task.rows.clone(),
            task,
            request,
            counters,
            stage: Stage::Start,
            asked: Vec::new(),
            wkb: None,
            coordinates: Vec::new(),
        }
    }

    /// Adds the task's file and row group to an error.
    pub(crate) fn locate(&self, error: Error) -> Error {
        error.in_row_group(self.task.index.group).in_file(self.task.index.file.name())
    }

    /// Goes on until it needs more bytes or is done. `fetched` must have what the last step asked for. That may
    /// include pages of an earlier step, so a driver does well to keep those.
    pub(crate) fn step(&mut self, fetched: &Arc<Fetched>, executor: &dyn Executor) -> TaskStep {
        let step = contain_panic(|| {
            self.task.index.check(&self.asked, fetched)?;
            match self.stage {
                Stage::Start => self.ask_for_filter(),
                Stage::Filter => self.test_filter(fetched, executor),
                Stage::Geometry { with_others } => {
                    self.test_geometry(fetched, executor, with_others)
                }
                Stage::Others => {
                    self.finish(fetched, self.start(&self.request.columns, fetched, executor))
                }
            }
        });
        step.map_err(|error| self.locate(error))
    }

    /// Asks for the pages of `columns` that hold the remaining rows.
    fn ask(&mut self, stage: Stage, columns: &[usize]) -> TaskStep {
        if self.rows.count() == 0 {
            return Ok(Step::Ready(None));
        }
        let index = &self.task.index;
        let leaves = columns.iter().flat_map(|&column| index.file.data_leaves(column));
        (self.stage, self.asked) = (stage, index.page_ranges(leaves, &self.rows));
        Ok(Step::Needs(self.asked.iter().map(|page| page.bytes.clone()).collect()))
    }

    /// The wanted columns, apart from the primary geometry.
    fn other_columns(&self) -> Vec<usize> {
        let primary = self.task.index.file.primary;
        self.request.columns.iter().copied().filter(|&column| column != primary).collect()
    }

    fn ask_for_filter(&mut self) -> TaskStep {
        match &self.task.predicate.columns(&self.request.table)[..] {
            [] => self.ask_for_geometry(),
            columns => self.ask(Stage::Filter, columns),
        }
    }

    fn test_filter(&mut self, fetched: &Arc<Fetched>, executor: &dyn Executor) -> TaskStep {
        let (predicate, table) = (&self.task.predicate, &self.request.table);
        let columns = predicate.columns(table);
        let arrays = self.arrays(&columns, fetched, self.start(&columns, fetched, executor))?;
        let tested =
            table.project(&columns).and_then(|schema| RecordBatch::try_new(schema.into(), arrays));
        let passed = predicate.run(&tested.map_err(Error::damaged)?).map_err(Error::data)?;
        self.rows = self.rows.picked(&passed);
        self.ask_for_geometry()
    }

    fn ask_for_geometry(&mut self) -> TaskStep {
        if !self.request.needs_geometry {
            return self.ask(Stage::Others, &self.other_columns());
        }
        let Task { index, counts_from, .. } = &self.task;
        let pages = index.spans_of(index.file.boxes.paged, &self.rows);
        let pages = pages.filter(|page| page.rows.start >= *counts_from).count();
        self.counters.pages.fetch_add(pages as u64, Relaxed);
        // For a remote file, saving a round trip is worth some attribute pages that no row turns out to need.
        let with_others = self.request.region.is_none() || index.file.location.is_remote;
        let mut columns = vec![index.file.primary];
        if with_others {
            columns.extend(self.other_columns());
        }
        self.ask(Stage::Geometry { with_others }, &columns)
    }

    fn test_geometry(
        &mut self,
        fetched: &Arc<Fetched>,
        executor: &dyn Executor,
        with_others: bool,
    ) -> TaskStep {
        let request = self.request.clone();
        // With no region the rows are settled, so other threads can decode attributes meanwhile.
        let started =
            request.region.is_none().then(|| self.start(&request.columns, fetched, executor));
        self.decode_geometry(fetched)?;
        if !with_others || self.rows.count() == 0 {
            return self.ask(Stage::Others, &self.other_columns());
        }
        self.finish(
            fetched,
            started.unwrap_or_else(|| self.start(&request.columns, fetched, executor)),
        )
    }

    /// Decodes the primary geometry, and keeps the rows that are in the region.
    fn decode_geometry(&mut self, fetched: &Arc<Fetched>) -> Result<()> {
        let (request, Task { index, pages, .. }) = (&self.request, &self.task);
        let (file, region) = (&index.file, request.region.as_ref());
        // Room is reserved for a quarter more than the mean. A lone page may be far from the mean, and gets none.
        let mut wkb = request.columns.contains(&file.primary).then(|| {
            let vertices = 1.25 * file.mean_page_vertices() as f64 * *pages as f64;
            match !request.is_selective() && *pages > 1 {
                true => WkbBuilder::new(self.rows.count(), vertices as usize),
                false => WkbBuilder::new(0, 0),
            }
        });
        if *request.table.field(file.primary).data_type() == DataType::BinaryView {
            wkb.iter_mut().for_each(WkbBuilder::use_views);
        }
        let (mut matching, mut coordinates) = (Rows::default(), Vec::new());
        geometry::decode(index, fetched, file.primary, &self.rows, region, |page, page_rows| {
            let all = Rows::from(0..page.len());
            let kept = region.map_or_else(|| all.clone(), |region| region.matches(&page, &all));
            page_rows.at(&kept).iter().for_each(|rows| matching.push(rows));
            if let Some(wkb) = &mut wkb {
                wkb.append(&page, kept.iter());
            } else if request.as_coordinates && kept.count() > 0 {
                let is_whole = kept.count() == page.len();
                coordinates.push(if is_whole { page } else { pick(&page, kept.iter().flatten())? });
            }
            Ok(())
        })?;
        (self.rows, self.coordinates) = (matching, coordinates);
        self.wkb = wkb.map(WkbBuilder::finish).transpose()?;
        Ok(())
    }

    fn finish(&mut self, fetched: &Arc<Fetched>, started: JobResults) -> TaskStep {
        let request = &self.request;
        let mut arrays = self.arrays(&request.columns, fetched, started)?;
        if request.adds_numbers() {
            arrays.push(Selection::numbers_of(&self.rows, self.task.first_row));
        }
        let batch =
            batch_of(request.schema.clone(), arrays, self.rows.count()).map_err(Error::damaged)?;
        Ok(Step::Ready(Some(Decoded { batch, pages: std::mem::take(&mut self.coordinates) })))
    }

    /// The attributes among `columns`, in the file's order.
    fn attributes(&self, columns: &[usize]) -> Vec<usize> {
        let stored = &self.task.index.file.columns;
        let mut attributes = columns.to_vec();
        attributes.retain(|&column| {
            stored.get(column).is_some_and(|column| column.role == Role::Attribute)
        });
        attributes.sort_unstable();
        attributes
    }

    /// Starts to decode the remaining rows of the attributes among `columns`.
    fn start(
        &self,
        columns: &[usize],
        fetched: &Arc<Fetched>,
        executor: &dyn Executor,
    ) -> JobResults {
        attributes::start(
            &self.task.index,
            fetched,
            &self.attributes(columns),
            &self.rows,
            executor,
        )
    }

    /// The remaining rows of `columns`, in the dataset's types. `started` gives the attributes among them.
    fn arrays(
        &self,
        columns: &[usize],
        fetched: &Arc<Fetched>,
        started: JobResults,
    ) -> Result<Vec<ArrayRef>> {
        let (index, file) = (&self.task.index, &self.task.index.file);
        let attributes = self.attributes(columns);
        let decoded = started.collect::<Result<Vec<_>>>()?.concat();
        let stored = self.request.table.fields().len() - self.request.folders.fields().len();
        let array = |column: usize| match (attributes.binary_search(&column), &self.wkb) {
            (Ok(position), _) => Ok(decoded[position].clone()),
            (_, Some(wkb)) if column == file.primary => Ok(wkb.clone()),
            _ if column >= stored => {
                Ok(self.request.folders.repeat(column - stored, file.number, self.rows.count())?)
            }
            // The column was added to the folder after this file was.
            _ if column >= file.columns.len() => {
                Ok(Arc::new(NullArray::new(self.rows.count())) as ArrayRef)
            }
            _ => geometry::read_wkb(index, fetched, column, &self.rows),
        };
        let in_table_type = |&column: &usize| {
            let field = self.request.table.field(column);
            conform(&array(column)?, field.data_type())
                .map_err(|error| Error::from(error).in_column(field.name()))
        };
        columns.iter().map(in_table_type).collect()
    }
}
