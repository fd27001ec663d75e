//! Geometry columns, decoded a page at a time.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::ArrayRef;
use geoschema::Columns;
use spq_pages::Rows;
use spq_ranges::Fetched;
use spq_select::Region;

use super::attributes;
use super::file::Role;
use super::index::GroupIndex;
use super::wkb::WkbBuilder;
use crate::error::require;
use crate::packed::decode::Page;
use crate::packed::page::geometry_value;
use crate::portable::arrays;
use crate::{Error, Result};

/// Calls `visit` with each packed page that holds some of `rows`, and that page's rows in the row group.
pub(crate) fn for_each_packed(
    index: &GroupIndex,
    fetched: &Arc<Fetched>,
    column: usize,
    rows: &Rows,
    mut visit: impl FnMut(Page, Range<usize>) -> Result<()>,
) -> Result<()> {
    let leaf = index.file.columns[column].leaves.start;
    let mut reader = index.page_reader(leaf, fetched.clone()).map_err(Error::damaged)?;
    let mut next = 0;
    for span in index.spans_of(leaf, rows) {
        let mut read = || {
            (next..span.number)
                .try_for_each(|_| reader.skip_next_page())
                .map_err(Error::damaged)?;
            let page = reader.get_next_page().map_err(Error::damaged)?;
            let page = page.ok_or_else(|| Error::damaged("the page is missing"))?;
            let (value, page_rows) = geometry_value(&page)?;
            require(page_rows == span.rows.len(), "the page and the index differ on its rows")?;
            visit(Page::open(value, page_rows)?, span.rows.clone())
        };
        read().map_err(|error| {
            error.in_column(index.file.schema.field(column).name()).in_page(span.number)
        })?;
        next = span.number + 1;
    }
    Ok(())
}

/// Calls `visit` with decoded geometry and its rows, until all `rows` have come that may be in `region`.
pub(crate) fn decode(
    index: &GroupIndex,
    fetched: &Arc<Fetched>,
    column: usize,
    rows: &Rows,
    region: Option<&Region>,
    mut visit: impl FnMut(Columns, &Rows) -> Result<()>,
) -> Result<()> {
    if index.file.columns[column].role == Role::Portable {
        let columns = arrays::to_columns(&attributes::read(index, fetched, &[column], rows)?[0]);
        return visit(
            columns.map_err(|error| error.in_column(index.file.schema.field(column).name()))?,
            rows,
        );
    }
    // Planar boxes do not bound spherical edges.
    let region = region.filter(|_| !index.file.boxes.reach[0].is_nan());
    for_each_packed(index, fetched, column, rows, |page, span| {
        let own: Rows = match region.filter(|_| !page.blocks.is_empty()) {
            Some(region) => (page.blocks.iter().filter(|(_, bbox)| region.admits(*bbox)))
                .flat_map(|(block, _)| {
                    rows.within(span.start + block.start..span.start + block.end)
                })
                .collect(),
            None => rows.within(span.clone()).collect(),
        };
        let wanted: Vec<_> =
            own.iter().map(|rows| rows.start - span.start..rows.end - span.start).collect();
        if wanted.is_empty() { Ok(()) } else { visit(page.decode(&wanted)?, &own) }
    })
}

/// The `rows` of a geometry column as WKB.
pub(crate) fn read_wkb(
    index: &GroupIndex,
    fetched: &Arc<Fetched>,
    column: usize,
    rows: &Rows,
) -> Result<ArrayRef> {
    let mut wkb = WkbBuilder::new(0, 0);
    decode(index, fetched, column, rows, None, |columns, _| {
        wkb.append(&columns, std::iter::once(0..columns.len()));
        Ok(())
    })?;
    wkb.finish()
}
