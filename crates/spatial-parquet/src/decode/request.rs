use std::ops::{Deref, Range};
use std::sync::Arc;

use arrow_schema::SchemaRef;
use spq_columns::FolderColumns;
use spq_pages::Rows;
use spq_select::{Parts, Selection, parts, same_code};

use super::dataset::Dataset;
use super::file::OpenFile;
use crate::{Query, Result};

/// A query, checked against a dataset.
pub(crate) struct Request {
    selection: Selection,
    /// The dataset's columns.
    pub table: SchemaRef,
    /// The positions of the columns that the predicate reads.
    pub tested: Vec<usize>,
    pub needs_geometry: bool,
    /// Whether the primary geometry is handed out as coordinates, apart from the other columns.
    pub as_coordinates: bool,
    /// About the most bytes that tasks in flight may decode to.
    pub read_ahead: f64,
    pub page_step: usize,
    pub row_group: Option<usize>,
    pub only_file: Option<String>,
    pub share: Option<(usize, usize)>,
    pub folders: Arc<FolderColumns>,
    rows_by_file: Option<Arc<[Vec<Range<u64>>]>>,
}

impl Deref for Request {
    type Target = Selection;

    fn deref(&self) -> &Selection {
        &self.selection
    }
}

impl Request {
    pub(crate) fn new(query: &Query, dataset: &Dataset, as_coordinates: bool) -> Result<Request> {
        let query = parts(query);
        let without_geometry = as_coordinates || query.without_geometry;
        let selection = Selection::new(
            &Parts { without_geometry, ..query.clone() },
            &dataset.schema,
            same_code,
        )?;
        Ok(Request {
            needs_geometry: as_coordinates || !query.without_geometry || selection.region.is_some(),
            table: dataset.schema.clone(),
            tested: selection.predicate.columns(&dataset.schema),
            selection,
            as_coordinates,
            read_ahead: query.read_ahead.map_or(f64::INFINITY, |bytes| bytes as f64),
            page_step: query.page_step.max(1),
            row_group: query.row_group,
            only_file: query.only_file.clone(),
            share: query.share,
            folders: dataset.folders.clone(),
            rows_by_file: query.rows_by_file.clone(),
        })
    }

    /// Which of the dataset's rows with these numbers are wanted, counted from the first of them. They lie in `file`.
    pub(crate) fn wanted_in(&self, file: &OpenFile, rows: Range<u64>) -> Rows {
        let numbered = self.wanted_among(rows.clone());
        let Some(runs) = self.rows_by_file.as_ref().map(|all| &all[file.position]) else {
            return numbered;
        };
        let (start, end) = (rows.start - file.first_row, rows.end - file.first_row);
        let own = |row: u64| (row.clamp(start, end) - start) as usize;
        let within = runs[runs.partition_point(|run| run.end <= start)..]
            .iter()
            .take_while(|run| run.start < end);
        numbered.and(&within.map(|run| own(run.start)..own(run.end)).collect())
    }

    /// Whether some rows may not match, the limit aside.
    pub(crate) fn selects(&self) -> bool {
        self.is_selective()
            || self.page_step > 1
            || self.row_group.is_some()
            || self.only_file.is_some()
    }
}
