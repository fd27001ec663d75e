//! The unit of reading: some pages of one row group, from bytes to batches.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arrow_array::{ArrayRef, RecordBatch, RecordBatchOptions};
use arrow_schema::FieldRef;
use geoschema::Columns;
use spq_columns::conform;
use spq_pages::Rows;
use spq_storage::{Counters, Fetched};

use super::file::Role;
use super::geometry::{self, WkbBuilder};
use super::index::GroupIndex;
use super::ordinary;
use super::request::Request;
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
    /// The rows that the index could not rule out.
    pub rows: Rows,
    pub pages: usize,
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
    pub(super) fn record_batches(
        &self,
        request: &Request,
        counters: &Counters,
    ) -> Result<Vec<RecordBatch>> {
        let wanted = request.columns.contains(&self.index.file.primary);
        let mut wkb = WkbBuilder::new(self.pages);
        let (rows, fetched) = self.filter(request, counters, |columns, rows| {
            if wanted {
                wkb.append(&columns, rows.iter());
            }
            Ok(())
        })?;
        if rows.count() == 0 {
            return Ok(Vec::new());
        }
        Ok(vec![self.with_other_columns(request, counters, &rows, fetched, Some(wkb.finish()?))?])
    }

    pub(super) fn geometry_batches(
        &self,
        request: &Request,
        counters: &Counters,
    ) -> Result<Vec<GeometryBatch>> {
        let mut pages = Vec::new();
        let (rows, fetched) = self.filter(request, counters, |columns, rows| {
            pages.push(if rows.count() == columns.len() {
                columns
            } else {
                pick(&columns, rows.iter().flatten())?
            });
            Ok(())
        })?;
        if rows.count() == 0 {
            return Ok(Vec::new());
        }
        let (attributes, mut start) =
            (self.with_other_columns(request, counters, &rows, fetched, None)?, 0);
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

    /// Decodes the primary geometry and gives `keep` each page that has matching rows, with those rows.
    /// Returns all of them, and the other columns' pages if they came along.
    fn filter(
        &self,
        request: &Request,
        counters: &Counters,
        mut keep: impl FnMut(Columns, &Rows) -> Result<()>,
    ) -> Result<(Rows, Option<Arc<Fetched>>)> {
        if !request.needs_geometry {
            return Ok((self.rows.clone(), None));
        }
        let file = &self.index.file;
        // Far away, saving a round trip is worth some attribute pages that no row turns out to need.
        let together = request.region.is_none() || file.fetcher.is_remote();
        let mut leaves: Vec<_> = file.data_leaves(file.primary).collect();
        if together {
            leaves.extend(self.other_leaves(request));
        }
        let fetched = self.index.fetch(&leaves, &self.rows, counters)?;
        counters.pages.fetch_add(self.pages as u64, Relaxed);
        let mut matching = Rows::default();
        geometry::for_each_page(
            &self.index,
            &fetched,
            file.primary,
            &self.rows,
            |columns, first| {
                let rows = match &request.region {
                    Some(region) => region.matches(&columns),
                    None => std::iter::once(0..columns.len()).collect(),
                };
                rows.iter().for_each(|rows| matching.push(first + rows.start..first + rows.end));
                if rows.count() > 0 { keep(columns, &rows) } else { Ok(()) }
            },
        )?;
        Ok((matching, together.then_some(fetched)))
    }

    fn with_other_columns(
        &self,
        request: &Request,
        counters: &Counters,
        rows: &Rows,
        fetched: Option<Arc<Fetched>>,
        primary: Option<ArrayRef>,
    ) -> Result<RecordBatch> {
        let (index, file) = (&self.index, &self.index.file);
        let fetched =
            fetched.map_or_else(|| index.fetch(&self.other_leaves(request), rows, counters), Ok)?;
        let mut attributes = request.columns.clone();
        attributes.retain(|&column| {
            file.columns.get(column).is_some_and(|column| column.role == Role::Attribute)
        });
        attributes.sort_unstable();
        let arrays = ordinary::read(index, &fetched, &attributes, rows)?;
        let array = |&column: &usize| match (attributes.binary_search(&column), &primary) {
            (Ok(position), _) => Ok(arrays[position].clone()),
            (_, Some(primary)) if column == file.primary => Ok(primary.clone()),
            _ if column >= file.columns.len() => Ok(request.folders.repeat(
                column - file.columns.len(),
                file.number,
                rows.count(),
            )?),
            _ => geometry::read_wkb(index, &fetched, column, rows),
        };
        let united = |(column, field): (&usize, &FieldRef)| {
            conform(&array(column)?, field.data_type())
                .map_err(|error| Error::from(error).in_column(field.name()))
        };
        let arrays = request
            .columns
            .iter()
            .zip(request.schema.fields())
            .map(united)
            .collect::<Result<_>>()?;
        let options = RecordBatchOptions::new().with_row_count(Some(rows.count()));
        RecordBatch::try_new_with_options(request.schema.clone(), arrays, &options)
            .map_err(Error::damaged)
    }
}
