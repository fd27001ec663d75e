use serde::Deserialize;
use spatial_parquet::{Filter, Query};

use crate::error::{Error, Result};

/// A query as JavaScript gives it.
#[derive(Deserialize, Default)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct QueryOptions {
    /// As text, since JSON has no infinity.
    bbox: Option<[String; 4]>,
    exact: bool,
    #[serde(rename = "where")]
    filter: Option<String>,
    pub columns: Option<Vec<String>>,
    pub limit: Option<u64>,
    pub resolution: Option<f64>,
}

impl QueryOptions {
    /// All of it but the resolution.
    pub(crate) fn query(&self) -> Result<Query> {
        let mut query = Query::new().exact(self.exact);
        if let Some(edges) = &self.bbox {
            query =
                query.bbox(edges.each_ref().map(|edge| edge.parse().unwrap_or(f64::NAN)).into());
        }
        if let Some(text) = &self.filter {
            query = query.filter(Filter::parse(text).map_err(Error::argument)?);
        }
        let query = self.columns.iter().fold(query, Query::columns);
        Ok(self.limit.into_iter().fold(query, Query::limit))
    }
}
