//! Brings a query's window and mask into the data's CRS.

use arrow_schema::Schema;
use geoformats::{Transformer, same_crs};
use spatial_parquet::geoschema::arrow::primary_column;
use spatial_parquet::{Bbox, Crs, GeometryField};
use spq_select::{Parts, mask_parts, parts};

use crate::{Error, Options, Result};

pub(crate) fn crs_of(table: &Schema) -> Crs {
    let described = primary_column(table)
        .and_then(|primary| GeometryField::from_field(table.field(primary)).ok());
    described.map_or(Crs::Unknown, |described| described.crs)
}

/// The CRS of the query's window and that of its mask, each if it is stated and is not the table's.
fn other_crss<'a>(table: &Schema, options: &'a Options) -> [Option<&'a Crs>; 2] {
    let query = parts(&options.query);
    let of_window = options.bbox_crs.as_ref().filter(|_| query.bbox.is_some());
    // A mask fits data whose CRS is unknown, but a window's CRS is given only to have it transformed.
    let of_mask = query
        .mask
        .as_ref()
        .map(|mask| mask_parts(mask).1)
        .filter(|_| crs_of(table) != Crs::Unknown);
    [of_window, of_mask]
        .map(|crs| crs.filter(|&crs| *crs != Crs::Unknown && !same_crs(crs, &crs_of(table))))
}

/// Whether the options' window or mask must be transformed before it says anything of this table.
pub(crate) fn has_other_crs(table: &Schema, options: &Options) -> bool {
    other_crss(table, options).iter().any(Option::is_some)
}

/// The options' query, with its window and mask in the CRS of a table that has this `extent`.
pub(crate) fn in_crs_of(table: &Schema, extent: Option<Bbox>, options: &Options) -> Result<Parts> {
    let (mut query, [of_window, of_mask]) =
        (parts(&options.query).clone(), other_crss(table, options));
    if let Some((crs, mask)) = of_mask.zip(query.mask.as_ref()) {
        query.mask = Some(Transformer::new(crs, &crs_of(table))?.mask(mask)?);
    }
    if let Some((crs, window)) = of_window.zip(query.bbox) {
        if query.mask.is_some() {
            return Err(Error::Usage(
                "a window in another CRS becomes a mask, so it cannot go with --intersects"
                    .to_owned(),
            ));
        }
        query.mask = Some(Transformer::new(crs, &crs_of(table))?.window(window, extent)?);
        (query.bbox, query.exact) = (None, false);
    }
    Ok(query)
}
