//! The unit of reading: some pages of one row group, from bytes to batches.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arrow_array::{ArrayRef, RecordBatch};
use geoschema::Columns;
use spq_columns::{batch_of, conform};
use spq_pages::Rows;
use spq_select::{Predicate, Selection};
use spq_storage::{Counters, Fetched};

use super::file::Role;
use super::geometry;
use super::index::GroupIndex;
use super::ordinary::Bands;
use super::request::Request;
use super::wkb::WkbBuilder;
use crate::{Error, Result};

/// Rows whose primary geometry is in coordinate arrays.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct GeometryBatch {
    /// The primary geometry. Its rows convert to `geo` types and implement `geo-traits`.
    pub geometry: Columns,
    /// The other columns that were asked for.
    pub attributes: RecordBatch,
}

pub(super) struct Task {
    pub index: Arc<GroupIndex>,
    /// The number in the dataset of the row group's first row.
    pub first_row: u64,
    /// What the statistics and the folders have left to test.
    pub predicate: Predicate,
    /// The rows that the index could not rule out.
    pub rows: Rows,
    pub pages: usize,
    /// About what they decode to.
    pub memory: f64,
    /// A page that starts before this row is shared with the task before, which counts it.
    pub counts_from: usize,
}

/// The rows that have passed the tests so far, and what was fetched for those.
struct Passed {
    rows: Rows,
    held: Option<Arc<Fetched>>,
    /// Whether that has all the columns that are wanted.
    is_complete: bool,
    /// The wanted attributes, if the rows were settled before the geometry was decoded.
    started: Option<Bands>,
}

fn pick(columns: &Columns, rows: impl Iterator<Item = usize>) -> Result<Columns> {
    let mut picked = Columns::new();
    for row in rows {
        match columns.get(row) {
            Some(geometry) => picked.push_ref(geometry).map_err(Error::data)?,
            None => picked.push_null(),
        }
    }
    Ok(picked)
}

impl GeometryBatch {
    pub(super) fn first_rows(self, rows: usize) -> Result<GeometryBatch> {
        Ok(GeometryBatch {
            geometry: pick(&self.geometry, 0..rows)?,
            attributes: self.attributes.slice(0, rows),
        })
    }
}

impl Task {
    /// A little more than its pages have, if they are like the file's others.
    fn likely_vertices(&self) -> usize {
        (1.25 * self.index.file.mean_page_vertices() as f64 * self.pages as f64) as usize
    }

    pub(super) fn record_batches(
        &self,
        request: &Request,
        counters: &Counters,
    ) -> Result<Vec<RecordBatch>> {
        let wanted = request.columns.contains(&self.index.file.primary);
        // A lone page takes just the room that it needs, which may be far from the mean.
        let mut wkb = match wanted && !request.is_selective() && self.pages > 1 {
            true => WkbBuilder::new(self.rows.count(), self.likely_vertices()),
            false => WkbBuilder::new(0, 0),
        };
        let passed = self.filter(request, counters, |columns, rows| {
            if wanted {
                wkb.append(&columns, rows.iter());
            }
            Ok(())
        })?;
        if passed.rows.count() == 0 {
            return Ok(Vec::new());
        }
        Ok(vec![self.answer(request, counters, passed, Some(wkb.finish()?))?])
    }

    pub(super) fn geometry_batches(
        &self,
        request: &Request,
        counters: &Counters,
    ) -> Result<Vec<GeometryBatch>> {
        let mut pages = Vec::new();
        let passed = self.filter(request, counters, |columns, rows| {
            pages.push(if rows.count() == columns.len() {
                columns
            } else {
                pick(&columns, rows.iter().flatten())?
            });
            Ok(())
        })?;
        if passed.rows.count() == 0 {
            return Ok(Vec::new());
        }
        let (attributes, mut start) = (self.answer(request, counters, passed, None)?, 0);
        let batch = |geometry: Columns| {
            start += geometry.len();
            GeometryBatch {
                attributes: attributes.slice(start - geometry.len(), geometry.len()),
                geometry,
            }
        };
        Ok(pages.into_iter().map(batch).collect())
    }

    fn other_leaves(&self, request: &Request) -> Vec<usize> {
        let file = &self.index.file;
        request
            .columns
            .iter()
            .filter(|&&column| column != file.primary)
            .flat_map(|&column| file.data_leaves(column))
            .collect()
    }

    /// The rows that pass the predicate, which is tested before any other column is read.
    fn test_attributes(&self, request: &Request, counters: &Counters) -> Result<Passed> {
        let columns = self.predicate.columns(&request.table);
        if columns.is_empty() {
            return Ok(Passed {
                rows: self.rows.clone(),
                held: None,
                is_complete: false,
                started: None,
            });
        }
        let leaves: Vec<_> =
            columns.iter().flat_map(|&column| self.index.file.data_leaves(column)).collect();
        let fetched = self.index.fetch(&[(leaves, &self.rows)], None, counters)?;
        let bands = self.start(request, &columns, &self.rows, &fetched);
        let arrays = self.read(request, &columns, &self.rows, &fetched, bands, None)?;
        let tested = request
            .table
            .project(&columns)
            .and_then(|schema| RecordBatch::try_new(schema.into(), arrays));
        let bits = self.predicate.run(&tested.map_err(Error::damaged)?).map_err(Error::data)?;
        Ok(Passed {
            rows: self.rows.picked(&bits),
            held: Some(fetched),
            is_complete: false,
            started: None,
        })
    }

    /// Runs all the tests, and gives `keep` each page of the primary geometry that has matching rows,
    /// with those rows.
    fn filter(
        &self,
        request: &Request,
        counters: &Counters,
        mut keep: impl FnMut(Columns, &Rows) -> Result<()>,
    ) -> Result<Passed> {
        let passed = self.test_attributes(request, counters)?;
        if !request.needs_geometry || passed.rows.count() == 0 {
            return Ok(passed);
        }
        let (index, file) = (&self.index, &self.index.file);
        // Far away, saving a round trip is worth some attribute pages that no row turns out to need.
        let together = request.region.is_none() || file.fetcher.is_remote();
        let spans = index.spans_of(file.boxes.paged, &passed.rows);
        let pages = spans.filter(|span| span.rows.start >= self.counts_from).count();
        counters.pages.fetch_add(pages as u64, Relaxed);
        let mut wanted = vec![(file.data_leaves(file.primary).collect(), &passed.rows)];
        wanted.extend(together.then(|| (self.other_leaves(request), &passed.rows)));
        let fetched = index.fetch(&wanted, passed.held, counters)?;
        let (mut matching, region) = (Rows::default(), request.region.as_ref());
        let started =
            region.is_none().then(|| self.start(request, &request.columns, &passed.rows, &fetched));
        geometry::decode(index, &fetched, file.primary, &passed.rows, region, |columns, own| {
            let all = Rows::from(0..columns.len());
            let kept = region.map_or_else(|| all.clone(), |region| region.matches(&columns, &all));
            own.at(&kept).iter().for_each(|rows| matching.push(rows));
            if kept.count() > 0 { keep(columns, &kept) } else { Ok(()) }
        })?;
        Ok(Passed { rows: matching, held: Some(fetched), is_complete: together, started })
    }

    /// `primary` is the primary geometry of the rows that passed, if it is wanted.
    fn answer(
        &self,
        request: &Request,
        counters: &Counters,
        passed: Passed,
        primary: Option<ArrayRef>,
    ) -> Result<RecordBatch> {
        let rows = &passed.rows;
        let fetched = match passed.held {
            Some(held) if passed.is_complete => held,
            held => self.index.fetch(&[(self.other_leaves(request), rows)], held, counters)?,
        };
        let bands =
            passed.started.unwrap_or_else(|| self.start(request, &request.columns, rows, &fetched));
        let mut arrays = self.read(request, &request.columns, rows, &fetched, bands, primary)?;
        arrays.extend(request.adds_numbers().then(|| Selection::numbers_of(rows, self.first_row)));
        batch_of(request.schema.clone(), arrays, rows.count()).map_err(Error::damaged)
    }

    /// Those of `columns` that are ordinary, in the file's order.
    fn attributes(&self, columns: &[usize]) -> Vec<usize> {
        let mut attributes = columns.to_vec();
        attributes.retain(|&column| {
            self.index.file.columns.get(column).is_some_and(|column| column.role == Role::Attribute)
        });
        attributes.sort_unstable();
        attributes
    }

    fn start(
        &self,
        request: &Request,
        columns: &[usize],
        rows: &Rows,
        fetched: &Arc<Fetched>,
    ) -> Bands {
        Bands::start(&self.index, fetched, &self.attributes(columns), rows, request.task_threads)
    }

    /// Some rows of the dataset's `columns`, in its types. `bands` has the attributes among them.
    fn read(
        &self,
        request: &Request,
        columns: &[usize],
        rows: &Rows,
        fetched: &Arc<Fetched>,
        bands: Bands,
        primary: Option<ArrayRef>,
    ) -> Result<Vec<ArrayRef>> {
        let (index, file) = (&self.index, &self.index.file);
        let (attributes, arrays) = (self.attributes(columns), bands.finish()?);
        let array = |column: usize| match (attributes.binary_search(&column), &primary) {
            (Ok(position), _) => Ok(arrays[position].clone()),
            (_, Some(primary)) if column == file.primary => Ok(primary.clone()),
            _ if column >= file.columns.len() => Ok(request.folders.repeat(
                column - file.columns.len(),
                file.number,
                rows.count(),
            )?),
            _ => geometry::read_wkb(index, fetched, column, rows),
        };
        let united = |&column: &usize| {
            let field = request.table.field(column);
            conform(&array(column)?, field.data_type())
                .map_err(|error| Error::from(error).in_column(field.name()))
        };
        columns.iter().map(united).collect()
    }
}
