use std::sync::Arc;

use arrow_schema::SchemaRef;
use geoschema::Bbox;
use geoschema::arrow::primary_column;
use spq_columns::FolderColumns;

use super::dataset::Dataset;
use super::window::Window;
use crate::{Error, Result};

/// Which rows and columns to read. The default is all of them.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Query {
    bbox: Option<Bbox>,
    exact: bool,
    columns: Option<Vec<String>>,
    without_geometry: bool,
    page_step: usize,
    row_group: Option<usize>,
    pub(super) limit: Option<u64>,
    pub(super) threads: Option<usize>,
}

impl Query {
    /// Everything.
    pub fn new() -> Query {
        Query::default()
    }

    /// Keeps the rows whose primary geometry's box touches `window`. An `xmin` above `xmax` crosses
    /// the antimeridian. Null and empty geometries match no window.
    pub fn bbox(self, window: Bbox) -> Query {
        Query { bbox: Some(window), ..self }
    }

    /// Tests the geometry itself against the window, in the plane, rather than its box.
    pub fn exact(self, exact: bool) -> Query {
        Query { exact, ..self }
    }

    /// Reads these columns, in this order. The primary geometry follows them unless it is among them.
    pub fn columns(self, names: impl IntoIterator<Item = impl Into<String>>) -> Query {
        Query { columns: Some(names.into_iter().map(Into::into).collect()), ..self }
    }

    /// Reads the primary geometry and no other column.
    pub fn geometry_only(self) -> Query {
        Query { columns: Some(Vec::new()), ..self }
    }

    /// Leaves the primary geometry out of record batches. It is then read only to test a window.
    pub fn without_geometry(self) -> Query {
        Query { without_geometry: true, ..self }
    }

    /// Stops after this many rows.
    pub fn limit(self, rows: u64) -> Query {
        Query { limit: Some(rows), ..self }
    }

    /// Reads only every `step`-th page of each row group: a quick sample, spread over the map.
    pub fn sample_pages(self, step: usize) -> Query {
        Query { page_step: step, ..self }
    }

    /// Reads only this row group of each file: one task of an engine that plans with
    /// [`Reader::row_groups`](crate::Reader::row_groups).
    pub fn row_group(self, index: usize) -> Query {
        Query { row_group: Some(index), ..self }
    }

    /// The most threads that decode, the caller's included. Default: the size of rayon's current pool.
    pub fn threads(self, threads: usize) -> Query {
        Query { threads: Some(threads), ..self }
    }

    /// Whether some rows may not match, the limit aside.
    pub(super) fn selects(&self) -> bool {
        self.bbox.is_some() || self.page_step > 1 || self.row_group.is_some()
    }

    /// With `as_coordinates` the primary geometry is handed out apart from the other columns.
    pub(super) fn resolve(&self, dataset: &Dataset, as_coordinates: bool) -> Result<Request> {
        let schema = &dataset.schema;
        let find = |name: &String| {
            schema.index_of(name).map_err(|_| {
                let names: Vec<_> =
                    schema.fields().iter().map(|field| field.name().as_str()).collect();
                Error::argument(format!(
                    "there is no column `{name}`; the columns are {}",
                    names.join(", ")
                ))
            })
        };
        let named: Vec<usize> = match &self.columns {
            Some(names) => names.iter().map(find).collect::<Result<_>>()?,
            None => (0..schema.fields().len()).collect(),
        };
        let primary = primary_column(schema);
        let mut seen = vec![false; schema.fields().len()];
        primary.iter().for_each(|&primary| seen[primary] = as_coordinates || self.without_geometry);
        let columns: Vec<_> = named
            .into_iter()
            .chain(primary)
            .filter(|&index| !std::mem::replace(&mut seen[index], true))
            .collect();
        let window = self.bbox.map(|bbox| Window::new(bbox, self.exact)).transpose()?;
        let needs_geometry = as_coordinates || !self.without_geometry || window.is_some();
        let schema = Arc::new(schema.project(&columns).map_err(Error::argument)?);
        Ok(Request {
            page_step: self.page_step.max(1),
            row_group: self.row_group,
            window,
            columns,
            needs_geometry,
            schema,
            folders: dataset.folders.clone(),
        })
    }
}

/// A query, checked against a schema.
pub(super) struct Request {
    pub window: Option<Window>,
    /// The positions of the columns in `schema`.
    pub columns: Vec<usize>,
    pub needs_geometry: bool,
    pub page_step: usize,
    pub row_group: Option<usize>,
    pub schema: SchemaRef,
    pub folders: Arc<FolderColumns>,
}
