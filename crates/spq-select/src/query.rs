use std::ops::Range;
use std::sync::Arc;

use geoschema::Bbox;

use crate::{Filter, Mask, Predicate, Region, Result};

/// Which rows and columns to read. The default is all of them.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Query(Parts);

/// What a [`Query`] has been told. It is out of the reach of those who get `Query` from another crate.
#[derive(Debug, Clone, Default)]
#[allow(missing_docs, reason = "most fields are methods of `Query`")]
pub struct Parts {
    pub bbox: Option<Bbox>,
    pub exact: bool,
    pub mask: Option<Mask>,
    pub filter: Option<Filter>,
    /// Takes the place of the filter on its way down from a table that unites several inputs.
    pub predicate: Option<Predicate>,
    /// The numbers of the wanted rows. They rise, and none repeats.
    pub rows: Option<Arc<[u64]>>,
    /// For each of a Spatial Parquet reader's files, the only rows to read, counted from that file's first.
    pub rows_by_file: Option<Arc<[Vec<Range<u64>>]>>,
    pub number_column: Option<String>,
    pub columns: Option<Vec<String>>,
    pub without_geometry: bool,
    pub page_step: usize,
    pub row_group: Option<usize>,
    /// Which of how many shares to scan, for an engine's partitions. A row's share depends on its file
    /// alone, not on the query or on other files. A count takes no notice of it.
    pub share: Option<(usize, usize)>,
    /// The name of the one file to read. The others still give their folders' columns a type.
    pub only_file: Option<String>,
    /// Spatial Parquet that is opened for this query shows these values as views.
    pub views: spq_columns::Views,
    /// The answer is one input's part of a table's, which takes out the traces of other rows itself.
    pub is_part: bool,
    pub limit: Option<u64>,
    pub threads: Option<usize>,
    /// About the most bytes of Spatial Parquet to decode ahead.
    pub read_ahead: Option<usize>,
}

impl Parts {
    /// Where rows must be, if anywhere, before it is known how their edges run.
    pub fn region(&self) -> Result<Option<Region>> {
        Region::new(self.bbox, self.exact, self.mask.clone())
    }

    /// Whether rows' numbers matter, so that all the rows before each must be counted.
    pub fn uses_numbers(&self) -> bool {
        self.rows.is_some() || self.number_column.is_some()
    }
}

/// Puts a query together.
pub fn from_parts(parts: Parts) -> Query {
    Query(parts)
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

    /// Tests the geometry itself against the window, rather than its box.
    pub fn exact(self, exact: bool) -> Query {
        Query(Parts { exact, ..self.0 })
    }

    /// Keeps the rows whose primary geometry shares a point with `mask`. A window applies as well.
    pub fn intersects(self, mask: Mask) -> Query {
        Query(Parts { mask: Some(mask), ..self.0 })
    }

    /// Keeps the rows of which `filter` is true, as well as any filter given before.
    pub fn filter(mut self, filter: Filter) -> Query {
        let both = self.0.filter.take().into_iter().fold(filter, |new, old| old.and(new));
        Query(Parts { filter: Some(both), ..self.0 })
    }

    /// Adds a last column of this name, with each row's position in the whole table as a `UInt64`. It
    /// counts from 0 through the files in order, and no other part of the query changes it.
    pub fn row_numbers(self, name: impl Into<String>) -> Query {
        Query(Parts { number_column: Some(name.into()), ..self.0 })
    }

    /// Keeps the rows that have these [numbers](Self::row_numbers), each once, in the table's order.
    pub fn rows(self, numbers: impl IntoIterator<Item = u64>) -> Query {
        let mut numbers: Vec<_> = numbers.into_iter().collect();
        numbers.sort_unstable();
        numbers.dedup();
        Query(Parts { rows: Some(numbers.into()), ..self.0 })
    }

    /// Reads these columns, in this order. The primary geometry follows them unless it is among them.
    pub fn columns(self, names: impl IntoIterator<Item = impl Into<String>>) -> Query {
        Query(Parts { columns: Some(names.into_iter().map(Into::into).collect()), ..self.0 })
    }

    /// Reads the primary geometry and no other column.
    pub fn geometry_only(self) -> Query {
        Query(Parts { columns: Some(Vec::new()), ..self.0 })
    }

    /// Leaves the primary geometry out of record batches. It is then read only to test rows.
    pub fn without_geometry(self) -> Query {
        Query(Parts { without_geometry: true, ..self.0 })
    }

    /// Stops after this many rows.
    pub fn limit(self, rows: u64) -> Query {
        Query(Parts { limit: Some(rows), ..self.0 })
    }

    /// Reads only every `step`-th page of each row group: a quick sample, spread over the map. This is
    /// for Spatial Parquet alone.
    pub fn sample_pages(self, step: usize) -> Query {
        Query(Parts { page_step: step, ..self.0 })
    }

    /// Reads only this row group of each file: one task of an engine that plans with
    /// `Reader::row_groups`. This is for Spatial Parquet alone.
    pub fn row_group(self, index: usize) -> Query {
        Query(Parts { row_group: Some(index), ..self.0 })
    }

    /// The most threads that decode, the caller's included. Default: the size of rayon's current pool.
    pub fn threads(self, threads: usize) -> Query {
        Query(Parts { threads: Some(threads), ..self.0 })
    }
}
