//! The common job in one call each way.

use std::path::Path;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_array::builder::LargeBinaryBuilder;
use arrow_schema::{DataType, Schema};
use geoschema::Columns;
use geoschema::geo_traits::GeometryTrait;

use crate::{
    Bbox, Error, GeometryField, Query, Reader, Result, WriteOptions, WriteSummary, Writer,
};

const BATCH_ROWS: usize = 1 << 16;

/// Writes geometries in longitude and latitude, with no attributes and the default options.
pub fn write_geometries<G: GeometryTrait<T = f64>>(
    path: impl AsRef<Path>,
    geometries: &[G],
) -> Result<WriteSummary> {
    let field = GeometryField::default().to_field("geometry").with_data_type(DataType::LargeBinary);
    let schema = Arc::new(Schema::new(vec![field]));
    let mut writer = Writer::create(path, schema.clone(), WriteOptions::new())?;
    let (mut columns, mut wkb) = (Columns::new(), Vec::new());
    for (chunk, first_row) in geometries.chunks(BATCH_ROWS).zip((0..).step_by(BATCH_ROWS)) {
        let mut array = LargeBinaryBuilder::new();
        for (geometry, row) in chunk.iter().zip(first_row..) {
            columns.clear();
            wkb.clear();
            columns.push_geometry(geometry).map_err(|error| Error::data(error).in_row(row))?;
            columns.write_wkb(0..1, &mut wkb, |_| ());
            array.append_value(&wkb);
        }
        writer.write(
            &RecordBatch::try_new(schema.clone(), vec![Arc::new(array.finish())])
                .map_err(Error::data)?,
        )?;
    }
    writer.finish()
}

/// Reads the geometries whose boxes touch `window`, or all but the null ones, as `geo` types.
pub fn read_geometries(path: impl AsRef<Path>, window: Option<Bbox>) -> Result<Vec<geo::Geometry>> {
    let query = window.into_iter().fold(Query::new().geometry_only(), Query::bbox);
    let mut geometries = Vec::new();
    for batch in Reader::open(path)?.scan_coordinates(&query)? {
        geometries.extend(batch?.geometry.iter().flatten().map(|geometry| geometry.to_geo()));
    }
    Ok(geometries)
}
