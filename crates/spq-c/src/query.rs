use std::ffi::c_char;

use arrow_schema::Schema;
use spatial_parquet::geoschema::arrow::primary_column;
use spatial_parquet::{Filter, Mask, Query};

use crate::error::Failure;
use crate::pointers::{items, text, texts};

#[repr(C)]
pub(crate) struct CQuery {
    size: usize,
    window: *const [f64; 4],
    exact: bool,
    mask: *const u8,
    mask_size: usize,
    filter: *const c_char,
    rows: *const u64,
    row_count: usize,
    columns: *const *const c_char,
    number_column: *const c_char,
}

impl CQuery {
    /// # Safety
    /// `given` is as the header of some release describes it.
    pub(crate) unsafe fn read(given: *const CQuery, table: &Schema) -> Result<Query, Failure> {
        // SAFETY: the rest is read only if the size is ours, and each pointer only if it is not null.
        unsafe {
            if given.cast::<usize>().read() != size_of::<CQuery>() {
                return Err(Failure::invalid(
                    "the query's `size` is not this release's sizeof(spq_query)",
                ));
            }
            let given = &*given;
            let mut query = Query::new().exact(given.exact);
            if let Some(&window) = given.window.as_ref() {
                query = query.bbox(window.into());
            }
            if let Some(wkb) = items(given.mask, given.mask_size) {
                query = query.intersects(Mask::from_wkb([wkb])?);
            }
            if !given.filter.is_null() {
                query = query.filter(Filter::parse(text(given.filter)?)?);
            }
            if let Some(numbers) = items(given.rows, given.row_count) {
                query = query.rows(numbers.iter().copied());
            }
            if let Some(names) = texts(given.columns)? {
                let primary = primary_column(table).map(|column| table.field(column).name());
                let has_geometry = primary.is_some_and(|own| names.contains(&own.as_str()));
                query = if has_geometry { query } else { query.without_geometry() }.columns(names);
            }
            if !given.number_column.is_null() {
                query = query.row_numbers(text(given.number_column)?);
            }
            Ok(query)
        }
    }
}
