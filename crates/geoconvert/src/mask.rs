use std::path::Path;

use spatial_parquet::geoschema::arrow::WkbArray;
use spatial_parquet::{GeometryField, Mask, Query};
use spq_storage::{REMOTE_TAIL, as_url, display_name};

use crate::{Error, Options, Result, Table};

/// A mask from WKT, or else from all the geometries of the input that `text` names, with their CRS.
pub fn read_mask(text: &str) -> Result<Mask> {
    let path = Path::new(text);
    let is_wkt = text.contains('(') || text.trim_end().to_ascii_uppercase().ends_with(" EMPTY");
    let is_hexadecimal = text.len() >= 18 && text.bytes().all(|byte| byte.is_ascii_hexdigit());
    let has_extension = path
        .extension()
        .is_some_and(|extension| extension.to_string_lossy().chars().all(char::is_alphabetic));
    if (is_wkt || is_hexadecimal) && !has_extension && !path.exists() && as_url(path).is_none() {
        return Ok(geoformats::parse_mask(text)?);
    }
    // A large shape does not fit on a command line.
    if display_name(path).to_ascii_lowercase().ends_with(".wkt") {
        let wkt = spq_storage::find(&[path])?.files[0].open(REMOTE_TAIL)?.tail_from(0)?;
        return Ok(geoformats::parse_mask(
            String::from_utf8_lossy(&wkt).trim_start_matches('\u{feff}'),
        )?);
    }
    let table = Table::open(&[path], &Options::new().query(Query::new().geometry_only()))?;
    let shapes: Vec<_> =
        table.scan().map(|batch| Ok(WkbArray::new(batch?.column(0)))).collect::<Result<_>>()?;
    let described = GeometryField::from_field(table.schema().field(0))
        .map_err(|error| Error::in_input(&display_name(path), error))?;
    Ok(Mask::from_wkb(shapes.iter().flatten().flat_map(WkbArray::iter).flatten())?
        .crs(described.crs)
        .spherical(described.edges.is_some()))
}
