//! The flags that pick rows and columns.

use clap::{ArgGroup, Args};
use geoconvert::geoformats::parse_crs;
use geoconvert::{Options, read_mask};
use spatial_parquet::{Bbox, Crs, Filter, Query};

#[derive(Args)]
#[command(next_help_heading = "Selection", group = ArgGroup::new("place").multiple(true))]
pub(crate) struct RowArgs {
    /// Select features whose own box touches this one; XMIN above XMAX crosses the antimeridian
    #[arg(long, value_name = BBOX, allow_hyphen_values = true, value_parser = parse_bbox, group = "place")]
    pub bbox: Option<Bbox>,
    /// The CRS of --bbox, if it is not the data's; the geometry itself is then tested
    #[arg(long, value_name = "CRS", value_parser = parse_crs, requires = "bbox")]
    pub bbox_crs: Option<Crs>,
    /// Test the geometry itself against --bbox
    #[arg(long, requires = "place")]
    pub exact: bool,
    /// Select features that touch this shape, or any in this file, which is transformed if its CRS is another
    #[arg(long, value_name = "WKT|FILE", group = "place")]
    pub intersects: Option<String>,
    /// Select features of which this is true, such as "height > 20 AND class IN ('house', 'shed')"
    #[arg(long = "where", value_name = "SQL", allow_hyphen_values = true)]
    pub filter: Option<String>,
}

#[derive(Args)]
#[command(next_help_heading = "Selection")]
pub(crate) struct SelectionArgs {
    #[command(flatten)]
    pub rows: RowArgs,
    /// Read only these columns, or fields such as names.primary, and the geometry
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    pub columns: Option<Vec<String>>,
    /// Leave out these columns or fields
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    pub exclude: Vec<String>,
    /// Stop after this many features
    #[arg(long, value_name = "N")]
    pub limit: Option<u64>,
    /// End standard error with a JSON line that says what was read
    #[arg(long)]
    pub stats: bool,
}

pub(crate) const BBOX: &str = "XMIN,YMIN,XMAX,YMAX";

pub(crate) fn parse_bbox(text: &str) -> Result<Bbox, String> {
    let edges: Option<Vec<f64>> = text
        .split(',')
        .map(|edge| edge.trim().parse().ok().filter(|edge: &f64| !edge.is_nan()))
        .collect();
    match edges.as_deref() {
        Some(&[xmin, ymin, xmax, ymax]) if ymin <= ymax => Ok(Bbox::new(xmin, ymin, xmax, ymax)),
        Some([_, _, _, _]) => Err("YMIN is above YMAX".to_owned()),
        _ => Err(format!("expected four numbers: {BBOX}")),
    }
}

/// Applies a builder method if its flag was given.
pub(crate) fn with<B, T>(builder: B, value: Option<T>, set: impl Fn(B, T) -> B) -> B {
    value.into_iter().fold(builder, set)
}

impl RowArgs {
    /// The options with `query`, narrowed to these rows.
    pub(crate) fn added_to(&self, options: Options, query: Query) -> geoconvert::Result<Options> {
        let mut query = with(query.exact(self.exact), self.bbox, Query::bbox);
        query = with(query, self.filter.as_deref().map(Filter::parse).transpose()?, Query::filter);
        query =
            with(query, self.intersects.as_deref().map(read_mask).transpose()?, Query::intersects);
        Ok(with(options.query(query), self.bbox_crs.clone(), Options::bbox_crs))
    }
}

impl SelectionArgs {
    pub(crate) fn added_to(&self, options: Options) -> geoconvert::Result<Options> {
        let is_name = |name: &&String| !name.is_empty();
        let mut query = with(Query::new(), self.limit, Query::limit);
        query = with(query, self.columns.as_ref(), |query, names| {
            query.columns(names.iter().filter(is_name))
        });
        self.rows
            .added_to(self.exclude.iter().filter(is_name).fold(options, Options::exclude), query)
    }
}
