//! From keywords to a query.

use geoconvert::Options;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use spatial_parquet::{Bbox, Crs, Filter, Mask, Query};
use spq_columns::Views;
use spq_select::{Parts, from_parts, parts};

use crate::errors::{to_python, value_error};

/// What `_selection.py` has made of `intersects`.
#[derive(FromPyObject)]
enum Shapes {
    Named(String),
    WithCrs(Vec<Vec<u8>>, Option<String>),
}

fn mask(shapes: Shapes) -> geoconvert::Result<Mask> {
    match shapes {
        Shapes::Named(text) => geoconvert::read_mask(&text),
        Shapes::WithCrs(shapes, crs) => {
            Ok(Mask::from_wkb(shapes)?.crs(crs.as_deref().map_or(Crs::Unknown, Crs::parse)))
        }
    }
}

/// The CRS of the selection's window, if it has one of its own.
pub(crate) fn bbox_crs(selection: &Bound<'_, PyDict>) -> PyResult<Option<Crs>> {
    let text: Option<String> =
        selection.get_item("bbox_crs")?.map(|crs| crs.extract()).transpose()?;
    text.map(|text| geoconvert::geoformats::parse_crs(&text).map_err(value_error)).transpose()
}

/// The options with the query and the CRS of its window.
pub(crate) fn selecting(options: Options, query: Query, bbox_crs: Option<Crs>) -> Options {
    bbox_crs.into_iter().fold(options.query(query), Options::bbox_crs)
}

pub(crate) fn parse(selection: &Bound<'_, PyDict>) -> PyResult<Query> {
    let mut query = Query::new();
    for (name, value) in selection.iter().filter(|(_, value)| !value.is_none()) {
        query = match name.extract::<String>()?.as_str() {
            "bbox" => query.bbox(Bbox::from(value.extract::<[f64; 4]>()?)),
            "exact" => query.exact(value.is_truthy()?),
            "intersects" => {
                let shapes = value.extract()?;
                query.intersects(selection.py().detach(|| mask(shapes)).map_err(to_python)?)
            }
            "where" => query.filter(Filter::parse(&value.extract::<String>()?).map_err(to_python)?),
            "columns" => query.columns(value.extract::<Vec<String>>()?),
            "limit" => query.limit(value.extract()?),
            "rows" => query.rows(value.extract::<Vec<u64>>()?),
            "row_numbers" => query.row_numbers(value.extract::<String>()?),
            "without_geometry" if value.is_truthy()? => query.without_geometry(),
            "without_geometry" | "bbox_crs" => query,
            "row_group" => query.row_group(value.extract()?),
            "only_file" => {
                from_parts(Parts { only_file: value.extract()?, ..parts(&query).clone() })
            }
            // An engine scans its other partitions at the same time, so each gets few threads.
            "share" => {
                from_parts(Parts { share: value.extract()?, ..parts(&query).clone() }).threads(2)
            }
            "all_views" => {
                let views = if value.is_truthy()? { Views::All } else { Views::TopLevel };
                from_parts(Parts { views, ..parts(&query).clone() })
            }
            other => return Err(value_error(format!("`{other}` is no part of a selection"))),
        };
    }
    Ok(query)
}
