//! Chooses how a table is placed on a web map.

use arrow_schema::Schema;
use geoformats::{Transformer, same_crs};
use spatial_parquet::{Bbox, Crs};
use spq_tiles::Projection;

use crate::region::crs_of;
use crate::{Error, Result};

/// The projection that puts a table where it is on Earth. It fails if the table's CRS does not tell that.
pub(super) fn onto_earth(table: &Schema, bounds: Bbox) -> Result<Projection> {
    let (crs, degrees) = (crs_of(table), Crs::Code("OGC:CRS84".to_owned()));
    if crs == Crs::Unknown {
        return Err(Error::Usage(
            "the data has no CRS, so its place on a map is unknown; --crs declares one".to_owned(),
        ));
    }
    Ok(if same_crs(&crs, &degrees) {
        Projection::degrees(bounds)
    } else if same_crs(&crs, &Crs::Code("EPSG:3857".to_owned())) {
        Projection::web_mercator(bounds)
    } else {
        let transformer = Transformer::new(&crs, &degrees)?;
        Projection::other(bounds, move |point| transformer.for_display(point))
    })
}
