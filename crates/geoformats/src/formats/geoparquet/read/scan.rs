//! Chooses row groups, reads them on several threads, and hands their batches on in order.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Receiver, sync_channel};

use geoschema::arrow::primary_column;
use geoschema::{Bbox, GeometryType};
use parquet::file::metadata::{ParquetMetaData, RowGroupMetaData};
use serde_json::Value;
use spq_columns::limits;
use spq_jobs::REMOTE_REQUESTS;
use spq_select::{Edges, Outline, Predicate, Pruner, Region, Selection, around};
use spq_storage::{Fetched, Fetcher, contain_panic};

use super::bounds::Bounds;
use super::context::ScanContext;
use super::file::ParquetFile;
use super::group::RowGroup;
use super::leaf_groups::resident_bytes;
use crate::interface::{BATCH_BYTES, Batches, Opened, Start};
use crate::report::{Report, Unjudged};
use crate::table::from_arrow::{Converter, Stored};
use crate::{Error, ReadOptions, Result};

/// The bytes that the leaves' readers may hold under the smallest budget.
const LEAST_RESIDENT: usize = 48 << 20;
/// With fewer bytes for each leaf, a batch's arrays cost more than their values.
const LEAF_BYTES: usize = 8 << 10;
/// A disk gains nothing from larger reads.
const LOCAL_BUDGET: u64 = 2 << 20;
/// Up to this size, the page indexes of all row groups are fetched together.
const SMALL_INDEX: u64 = 4 << 20;

struct ParquetScan {
    context: ScanContext,
    groups: Vec<RowGroup>,
    outline: Outline,
    threads: Option<usize>,
    read_ahead: usize,
}

pub(crate) fn open(
    fetcher: Arc<Fetcher>,
    options: &ReadOptions,
    report: &Arc<Report>,
) -> Result<Opened> {
    let mut file = ParquetFile::open(fetcher, report)?;
    let stored = file.decoding.schema.clone();
    let converter = Converter::new(&stored, file.roles()?, &mut file, options, report)?;
    let schema = converter.schema.as_ref().clone();
    limits::check(schema.fields())?;
    let primary =
        primary_column(&schema).ok_or_else(|| Error::data("there is no geometry column"))?;
    let geo: Value = stored
        .metadata()
        .get("geo")
        .and_then(|text| serde_json::from_str(text).ok())
        .unwrap_or_default();
    let described = &geo["columns"][schema.field(primary).name()];
    let bounds =
        Bounds::new(&file, converter.stored(primary), Edges::of_primary(&schema), described);

    let (mut groups, mut first_row) = (Vec::new(), 0);
    for (number, group) in
        file.footer.row_groups().iter().enumerate().filter(|(_, group)| group.num_rows() > 0)
    {
        groups.push(RowGroup { number, kept: number, first_row, predicate: Predicate::default() });
        first_row += group.num_rows() as u64;
    }
    let read_ahead = options.ahead_bytes();
    let budget = if file.fetcher.is_remote() { read_ahead as u64 } else { LOCAL_BUDGET };
    let for_leaves = file.decoding.parquet.num_columns() * LEAF_BYTES;
    let batch_bytes = for_leaves.min(2 * read_ahead).clamp(BATCH_BYTES, 8 * BATCH_BYTES);
    let context = ScanContext {
        batch_bytes,
        most_leaf_bytes: (read_ahead / 2).max(2 * batch_bytes),
        file,
        converter,
        bounds,
        region: None,
        most_rows: usize::MAX,
        budget,
        threads: options.threads.unwrap_or_else(rayon::current_num_threads),
        bytes_ahead: read_ahead as f64,
        temp_store: options.temp_store.clone(),
        most_resident: (LEAST_RESIDENT + 4 * read_ahead) as f64,
        report: report.clone(),
    };
    let outline = outline(&context, &groups, described);
    report.format.get_or_init(|| outline.format);
    Ok(Opened {
        schema,
        start: Box::new(ParquetScan {
            context,
            groups,
            outline,
            threads: options.threads,
            read_ahead,
        }),
    })
}

fn outline(
    ScanContext { file, converter, bounds, .. }: &ScanContext,
    groups: &[RowGroup],
    described: &Value,
) -> Outline {
    let groups = || groups.iter().map(|group| file.footer.row_group(group.kept));
    let bytes = |column: usize| {
        let stored = match converter.stored(column) {
            Stored::Attribute(own) | Stored::Geometry(own, _) => vec![own],
            Stored::Points(both) => both.into(),
            Stored::Nowhere => Vec::new(),
        };
        let leaves = stored.into_iter().flat_map(|own| file.leaves(own));
        leaves
            .flat_map(|leaf| groups().map(move |group| group.column(leaf).compressed_size() as u64))
            .sum()
    };
    let named = |name: &Value| {
        (0..=u8::MAX).filter_map(GeometryType::from_code).find(|known| *name == known.to_string())
    };
    let types = described["geometry_types"].as_array().filter(|names| !names.is_empty());
    let edges: Option<Vec<_>> =
        described["bbox"].as_array().and_then(|edges| edges.iter().map(Value::as_f64).collect());
    let stated = edges.filter(|edges| edges.len() >= 4).map(|edges| {
        let (low, high) = edges.split_at(edges.len() / 2);
        Bbox::new(low[0], low[1], high[0], high[1])
    });
    Outline {
        format: if converter.is_marked { "GeoParquet" } else { "Parquet" },
        schema: converter.schema.clone(),
        rows: groups().map(|group| group.num_rows() as u64).sum(),
        row_groups: file.footer.num_row_groups(),
        pages: groups().count() as u64,
        bounds: around(groups().map(|group| Some(bounds.of_group(group)))),
        stated_extent: stated.filter(|bbox| !bbox.is_empty()),
        types: types.and_then(|names| names.iter().map(named).collect()),
        vertices: None,
        column_bytes: (0..converter.schema.fields().len()).map(bytes).collect(),
        is_marked: converter.is_marked,
    }
}

impl ParquetScan {
    fn metadata(&self) -> impl Iterator<Item = &RowGroupMetaData> {
        self.groups.iter().map(|group| self.context.file.footer.row_group(group.kept))
    }

    fn stored_bytes(&self) -> impl Iterator<Item = u64> {
        let file = &self.context.file;
        let leaves: Vec<_> =
            self.context.converter.read.iter().flat_map(|&column| file.leaves(column)).collect();
        self.metadata().map(move |group| {
            leaves.iter().map(|&leaf| group.column(leaf).compressed_size() as u64).sum()
        })
    }

    fn threads(&self) -> usize {
        let most = match self.context.file.fetcher.is_remote() {
            true => (2 * self.context.budget / self.stored_bytes().max().unwrap_or(1).max(1))
                .min(REMOTE_REQUESTS as u64) as usize,
            false => {
                rayon::current_num_threads().min(self.read_ahead / self.context.batch_bytes / 4)
            }
        };
        let resident =
            |group: &RowGroupMetaData| group.columns().iter().map(resident_bytes).sum::<f64>();
        let fitting =
            self.context.most_resident / self.metadata().map(resident).fold(1.0, f64::max);
        self.threads
            .unwrap_or(most)
            .min(fitting as usize)
            .min(most.max(self.read_ahead / self.context.batch_bytes / 4))
            .min(self.groups.len())
    }
}

impl Start for ParquetScan {
    /// Drops the other row groups from the footer too, since a large folder's footers would fill the memory.
    fn confine(&mut self, region: &Region) {
        // A region that does not suit the edges is refused once the query is checked.
        let Ok(region) = region.for_edges(Edges::of_primary(&self.outline.schema)) else { return };
        let ScanContext { file, bounds, .. } = &mut self.context;
        let before = self.groups.len();
        self.groups.retain(|group| {
            region.admits(Some(bounds.of_group(file.footer.row_group(group.kept))))
        });
        if self.groups.len() < before {
            let kept =
                self.groups.iter().map(|group| file.footer.row_group(group.kept).clone()).collect();
            file.footer = Arc::new(ParquetMetaData::new(file.footer.file_metadata().clone(), kept));
            self.groups.iter_mut().enumerate().for_each(|(kept, group)| group.kept = kept);
        }
    }

    fn narrow(&mut self, selection: &Selection) -> Result<Option<Vec<usize>>> {
        selection.region.iter().for_each(|region| self.confine(region));
        let ScanContext { file, converter, report, .. } = &mut self.context;
        let schema = converter.schema.clone();
        let is_stored = |name: &str| {
            schema
                .index_of(name)
                .is_ok_and(|column| matches!(converter.stored(column), Stored::Attribute(_)))
        };
        let (predicate, pruner) =
            (selection.predicate.only_on(is_stored), Pruner(file.footer.file_metadata()));
        self.groups.retain_mut(|group| {
            group.predicate = pruner.in_group(&predicate, file.footer.row_group(group.kept));
            group.predicate.as_constant() != Some(false)
        });
        // Only its geometry tells whether a row is to be skipped.
        let kept = Some(selection.needs(&schema)).filter(|_| !report.skip_invalid);
        kept.iter().try_for_each(|kept| converter.keep(kept))?;
        if selection.limit < u64::MAX && !selection.is_selective() && !report.skip_invalid {
            self.groups.retain(|group| group.first_row < selection.limit);
            self.context.most_rows = usize::try_from(selection.limit).unwrap_or(usize::MAX);
        }
        self.context.region.clone_from(&selection.region);
        Ok(kept)
    }

    fn outline(&self) -> Option<Outline> {
        Some(self.outline.clone())
    }

    fn bytes_left(&self) -> Option<u64> {
        Some(self.stored_bytes().map(|bytes| bytes.max(1)).sum())
    }

    fn start(mut self: Box<Self>) -> Result<Batches> {
        let threads = self.threads().max(1);
        self.context.bytes_ahead /= threads as f64;
        // Row groups that fit in what is read ahead keep every thread busy on their own.
        let largest = self.metadata().map(|group| group.total_byte_size()).max().unwrap_or(0);
        if self.groups.len() >= 4 * threads
            && threads >= self.context.threads
            && (largest as f64) < self.context.bytes_ahead / 2.0
        {
            self.context.threads = 1;
        }
        let ScanContext { file, report, .. } = &self.context;
        report.total.store(self.metadata().map(|group| group.num_rows() as u64).sum(), Relaxed);
        let indexes = self
            .groups
            .iter()
            .zip(self.metadata())
            .flat_map(|(group, metadata)| self.context.wanted(group).ranges(metadata));
        let indexes: Vec<_> = indexes.collect();
        let is_small =
            indexes.iter().map(|range| range.end - range.start).sum::<u64>() <= SMALL_INDEX;
        let held =
            file.fetcher.fetch(if is_small { &indexes[..] } else { &[] }, &report.counters)?;
        let ahead = self.read_ahead / self.context.batch_bytes;
        let report = report.clone();
        let batches = batches(Arc::new(self.context), self.groups, held, threads, ahead);
        Ok(Box::new(batches.map(move |batch| report.judge(batch?))))
    }
}

/// A row group's batches, which end at the first error.
fn read(context: &Arc<ScanContext>, group: &RowGroup, held: &Fetched) -> Batches<Unjudged> {
    let mut batches = match contain_panic(|| context.read(group, held.clone())) {
        Ok(batches) => Some(batches),
        Err(error) => return Box::new([Err(error)].into_iter()),
    };
    Box::new(std::iter::from_fn(move || {
        let mut own = batches.take()?;
        let next = contain_panic(|| own.next().transpose()).transpose();
        batches = matches!(next, Some(Ok(_))).then_some(own);
        next
    }))
}

/// Each thread takes every `threads`-th row group, and all together hold at most `ahead` batches.
fn batches(
    context: Arc<ScanContext>,
    groups: Vec<RowGroup>,
    held: Fetched,
    threads: usize,
    ahead: usize,
) -> Batches<Unjudged> {
    if threads <= 1 {
        return Box::new(groups.into_iter().flat_map(move |group| read(&context, &group, &held)));
    }
    let spawn = |first: usize| {
        let (sender, receiver) = sync_channel(ahead / threads);
        let own: Vec<_> = groups[first..].iter().step_by(threads).cloned().collect();
        let (context, held) = (context.clone(), held.clone());
        std::thread::spawn(move || {
            let ended = |group| read(&context, group, &held).map(Some).chain([None]);
            own.iter().flat_map(ended).try_for_each(|batch| sender.send(batch).map_err(drop))
        });
        receiver
    };
    let receivers: Vec<Receiver<Option<Result<Unjudged>>>> = (0..threads).map(spawn).collect();
    let (mut group, groups) = (0, groups.len());
    Box::new(std::iter::from_fn(move || {
        while group < groups {
            match receivers[group % threads].recv() {
                Ok(None) => group += 1,
                Ok(batch) => return batch,
                Err(_) => return Some(Err(Error::data("a decoding thread was lost"))),
            }
        }
        None
    }))
}
