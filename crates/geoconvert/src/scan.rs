//! The rows of a table, input after input.

use std::collections::{BTreeMap, VecDeque};

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use geoformats::Reprojected;
use spatial_parquet::{Drawing, ReadStats};
use spq_columns::{Trimmer, first_rows};
use spq_jobs::{OrderedQueue, REMOTE_REQUESTS};
use spq_select::{Parts, from_parts};
use spq_storage::add_stats;
use spq_tiles::{Features, Generalised};

use crate::input_scan::InputScan;
use crate::table::{Generalising, Table};
use crate::{Error, Result};

/// Remote inputs are started ahead of their turn, as long as together they have at most this many bytes to
/// fetch.
const BYTES_AHEAD: u64 = 128 << 20;

/// An input that has been started, with its first batch.
type Started = Option<(InputScan, Option<RecordBatch>)>;

/// What has been read of one input, and what that reported.
struct InputOutcome {
    stats: ReadStats,
    skipped_and_warnings: Option<(u64, Vec<String>)>,
}

/// The batches that match a table's query, in the order of its inputs. After an error it yields nothing
/// more.
pub struct Scan {
    table: Table,
    /// The number of inputs that have been started, and the bytes that each waiting one has to fetch.
    started: usize,
    waiting: VecDeque<u64>,
    queue: OrderedQueue<Result<Started>>,
    current: Option<InputScan>,
    finished: BTreeMap<usize, InputOutcome>,
    trimmer: Trimmer,
    /// With a resolution: what generalises the rows, once it has started, and where Spatial Parquet's come from.
    generalised: Option<Generalised>,
    drawing: Option<Drawing>,
    reprojected: Reprojected,
    rows_seen: u64,
    rows_left: u64,
    /// Whether all inputs have been read, and no row matched.
    ended_empty: bool,
    has_failed: bool,
    /// The size of all inputs, and of those whose turn has come.
    bytes: u64,
    bytes_reached: u64,
}

impl Table {
    /// The matching rows, with geometry as WKB. It may be called any number of times.
    pub fn scan(&self) -> Scan {
        Scan {
            table: self.clone(),
            started: 0,
            waiting: VecDeque::new(),
            queue: OrderedQueue::with_own_threads(REMOTE_REQUESTS),
            current: None,
            finished: BTreeMap::new(),
            trimmer: self.selection.trimmer().spilling(),
            generalised: None,
            drawing: None,
            reprojected: Reprojected::default(),
            rows_seen: 0,
            rows_left: self.selection.limit,
            ended_empty: false,
            has_failed: false,
            bytes: self.opened.inputs.iter().map(|input| input.bytes).sum(),
            bytes_reached: 0,
        }
    }

    /// The number of matching rows, and the scan that found it by reading only what the query tests.
    pub fn count(&self) -> Result<(u64, Scan)> {
        // Only generalising and reprojecting show which rows they merge or leave out.
        if self.generalising.is_some()
            || self.reprojection.as_ref().is_some_and(|reprojection| reprojection.skips_invalid())
        {
            let mut scan = self.scan();
            return Ok((
                scan.by_ref().map(|batch| Ok(batch?.num_rows() as u64)).sum::<Result<_>>()?,
                scan,
            ));
        }
        let query = Parts {
            columns: Some(Vec::new()),
            without_geometry: true,
            number_column: None,
            ..self.query.clone()
        };
        let table = Table::new(self.opened.clone(), query)?;
        let (mut scan, is_all) = (
            table.scan(),
            !table.selection.is_selective()
                && table.query.page_step <= 1
                && table.query.row_group.is_none(),
        );
        let known: Option<u64> = self
            .opened
            .inputs
            .iter()
            .map(|input| Some(input.outline.as_ref()?.rows).filter(|_| !input.skips_rows))
            .sum();
        let rows = match known.filter(|_| is_all) {
            Some(rows) => rows.min(table.selection.limit),
            None => scan.by_ref().map(|batch| Ok(batch?.num_rows() as u64)).sum::<Result<_>>()?,
        };
        Ok((rows, scan))
    }
}

fn outcome(input_scan: &InputScan) -> InputOutcome {
    InputOutcome {
        stats: input_scan.rows.stats(),
        skipped_and_warnings: input_scan.rows.skipped_and_warnings(),
    }
}

impl Scan {
    /// The columns of its batches.
    pub fn schema(&self) -> SchemaRef {
        self.table.schema()
    }

    /// Calls `visit` with each input's statistics, number of skipped rows and warnings so far.
    fn each_input(&self, mut visit: impl FnMut(ReadStats, u64, &[String])) {
        let current =
            self.current.as_ref().map(|input_scan| (input_scan.position, outcome(input_scan)));
        for (position, input) in self.table.opened.inputs.iter().enumerate() {
            let so_far = self
                .finished
                .get(&position)
                .or(current.as_ref().filter(|(at, _)| *at == position).map(|(_, so_far)| so_far));
            let (skipped, warnings) = so_far
                .and_then(|so_far| so_far.skipped_and_warnings.as_ref())
                .map_or((0, &input.warnings), |(skipped, warnings)| (*skipped, warnings));
            visit(so_far.map_or(input.opening, |so_far| so_far.stats), skipped, warnings);
        }
    }

    /// What has been read so far.
    pub fn stats(&self) -> ReadStats {
        let mut all = self.table.opened.stats;
        self.each_input(|stats, _, _| all = add_stats(all, stats));
        all
    }

    /// The number of invalid rows left out so far.
    pub fn skipped(&self) -> u64 {
        let mut all = self.reprojected.skipped;
        self.each_input(|_, skipped, _| all += skipped);
        all
    }

    /// What a user should know about how the inputs were read so far, and about a doubtful window.
    pub fn warnings(&self) -> Vec<String> {
        let mut all = self.table.opened.warnings.clone();
        self.each_input(|_, _, warnings| all.extend_from_slice(warnings));
        all.extend_from_slice(&self.reprojected.warnings);
        let (query, extent) = (&self.table.query, self.table.extent());
        match query.window_warning(&self.table.opened.schema, extent) {
            None if self.ended_empty && extent.is_none() => {
                all.extend(query.empty_window_warning())
            }
            warning => all.extend(warning),
        }
        all
    }

    pub(crate) fn input_bytes(&self) -> u64 {
        self.bytes
    }

    /// How much has been read, from 0 to 1.
    pub(crate) fn progress(&self) -> f64 {
        let unread = self.current.as_ref().map_or(0.0, |input_scan| {
            (1.0 - input_scan.rows.progress()) * input_scan.input().bytes.max(1) as f64
        });
        ((self.bytes_reached as f64 - unread) / self.bytes.max(1) as f64).clamp(0.0, 1.0)
    }

    fn start_inputs(&mut self) {
        // With a limit, the first input may well be the last.
        let most =
            if self.table.query.limit.is_some() { self.finished.len() + 1 } else { usize::MAX };
        while let Some(input) = self.table.opened.inputs.get(self.started) {
            let has_room = self.waiting.len() < most.min(REMOTE_REQUESTS)
                && self.waiting.iter().sum::<u64>() + input.bytes_left <= BYTES_AHEAD;
            if !(self.waiting.is_empty() || input.is_remote && has_room) {
                break;
            }
            let (table, position) = (self.table.clone(), self.started);
            self.queue.push(move || {
                let with_first = |mut input_scan: InputScan| {
                    input_scan.rows.next_batch().map(|batch| (input_scan, batch))
                };
                InputScan::start(&table, position)?.map(with_first).transpose()
            });
            self.waiting.push_back(input.bytes_left);
            self.started += 1;
        }
    }

    /// The next batch of an input, which is then the current one.
    fn next_input_batch(&mut self) -> Result<Option<RecordBatch>> {
        loop {
            if let Some(input_scan) = &mut self.current {
                if let Some(batch) = input_scan.rows.next_batch()? {
                    return Ok(Some(batch));
                }
                self.finished.insert(input_scan.position, outcome(input_scan));
                self.current = None;
            }
            self.start_inputs();
            if self.waiting.pop_front().is_none() {
                return Ok(None);
            }
            self.bytes_reached +=
                self.table.opened.inputs[self.started - self.waiting.len() - 1].bytes;
            let started = self
                .queue
                .pop()
                .ok_or_else(|| Error::Input("a reading thread was lost".to_owned()))??;
            if let Some((input_scan, first)) = started {
                self.current = Some(input_scan);
                if first.is_some() {
                    return Ok(first);
                }
            }
        }
    }

    /// The next of the selected rows, with the fields that were asked for.
    fn next_exact(&mut self) -> Result<Option<RecordBatch>> {
        let mut trimmer = std::mem::take(&mut self.trimmer);
        let next = trimmer.next_from(|| self.advance())?;
        self.trimmer = trimmer;
        match (next, &self.table.reshape) {
            (Some(batch), Some(reshape)) => Ok(Some(reshape.apply(&batch)?)),
            (next, _) => Ok(next),
        }
    }

    fn next_features(&mut self) -> Result<Option<Features>> {
        let Some(drawing) = &mut self.drawing else {
            return Ok(self.next_exact()?.as_ref().map(Features::of_batch).transpose()?);
        };
        let next = drawing.next().transpose()?;
        self.finished
            .insert(0, InputOutcome { stats: drawing.stats(), skipped_and_warnings: None });
        Ok(next)
    }

    fn start_generalising(
        &mut self,
        Generalising { resolution, limit, .. }: Generalising,
    ) -> Result<Generalised> {
        let table = &self.table;
        let is_as_stored = table.reshape.is_none() && table.opened.folders.fields().is_empty();
        if let Some(reader) = table.as_spatial().filter(|_| is_as_stored) {
            let query =
                Parts { read_ahead: table.opened.inputs[0].read_ahead, ..table.query.clone() };
            self.drawing = Some(reader.draw(&from_parts(query), resolution)?);
        }
        let sampled = self.drawing.as_ref().map_or(&[][..], Drawing::sampled_columns);
        Ok(Generalised::new(&table.exact_schema(), resolution, sampled, limit)?)
    }

    fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        let next = match self.table.generalising.clone() {
            None => self.next_exact()?,
            Some(generalising) => {
                let mut rows = self
                    .generalised
                    .take()
                    .map_or_else(|| self.start_generalising(generalising), Ok)?;
                let next = rows.next_from(|| self.next_features())?;
                self.generalised = Some(rows);
                next
            }
        };
        match (next, &self.table.reprojection) {
            (Some(batch), Some(reprojection)) => {
                Ok(Some(reprojection.apply(&batch, &mut self.reprojected)?))
            }
            (next, _) => Ok(next),
        }
    }

    fn advance(&mut self) -> Result<Option<RecordBatch>> {
        while self.rows_left > 0
            && let Some(batch) = self.next_input_batch()?
            && let Some(input_scan) = &self.current
        {
            let first = self.rows_seen;
            self.rows_seen += batch.num_rows() as u64;
            let batch = input_scan.answer(batch, first)?;
            let kept = self.rows_left.min(batch.num_rows() as u64);
            self.rows_left -= kept;
            if kept > 0 {
                return Ok(Some(first_rows(batch, kept as usize)));
            }
        }
        self.ended_empty = self.rows_left == self.table.selection.limit;
        Ok(None)
    }
}

impl Iterator for Scan {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Result<RecordBatch>> {
        if self.has_failed {
            return None;
        }
        self.next_batch().inspect_err(|_| self.has_failed = true).transpose()
    }
}
