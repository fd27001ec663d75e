use geoschema::Bbox;

/// Which rows and columns to read. The default is all of them.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Query(Parts);

/// What a [`Query`] has been told. It is out of the reach of those who get `Query` from another crate.
#[derive(Debug, Clone, Default)]
#[allow(missing_docs, reason = "each field is a method of `Query`")]
pub struct Parts {
    pub bbox: Option<Bbox>,
    pub exact: bool,
    pub columns: Option<Vec<String>>,
    pub without_geometry: bool,
    pub page_step: usize,
    pub row_group: Option<usize>,
    pub limit: Option<u64>,
    pub threads: Option<usize>,
}

/// Looks inside a query.
pub fn parts(query: &Query) -> &Parts {
    &query.0
}

impl Query {
    /// Everything.
    pub fn new() -> Query {
        Query::default()
    }

    /// Keeps the rows whose primary geometry's box touches `window`. An `xmin` above `xmax` crosses
    /// the antimeridian. Null and empty geometries match no window.
    pub fn bbox(self, window: Bbox) -> Query {
        Query(Parts { bbox: Some(window), ..self.0 })
    }

    /// Tests the geometry itself against the window, in the plane, rather than its box.
    pub fn exact(self, exact: bool) -> Query {
        Query(Parts { exact, ..self.0 })
    }

    /// Reads these columns, in this order. The primary geometry follows them unless it is among them.
    pub fn columns(self, names: impl IntoIterator<Item = impl Into<String>>) -> Query {
        Query(Parts { columns: Some(names.into_iter().map(Into::into).collect()), ..self.0 })
    }

    /// Reads the primary geometry and no other column.
    pub fn geometry_only(self) -> Query {
        Query(Parts { columns: Some(Vec::new()), ..self.0 })
    }

    /// Leaves the primary geometry out of record batches. It is then read only to test a window.
    pub fn without_geometry(self) -> Query {
        Query(Parts { without_geometry: true, ..self.0 })
    }

    /// Stops after this many rows.
    pub fn limit(self, rows: u64) -> Query {
        Query(Parts { limit: Some(rows), ..self.0 })
    }

    /// Reads only every `step`-th page of each row group: a quick sample, spread over the map.
    pub fn sample_pages(self, step: usize) -> Query {
        Query(Parts { page_step: step, ..self.0 })
    }

    /// Reads only this row group of each file: one task of an engine that plans with
    /// `Reader::row_groups`.
    pub fn row_group(self, index: usize) -> Query {
        Query(Parts { row_group: Some(index), ..self.0 })
    }

    /// The most threads that decode, the caller's included. Default: the size of rayon's current pool.
    pub fn threads(self, threads: usize) -> Query {
        Query(Parts { threads: Some(threads), ..self.0 })
    }
}
