//! Geometry in a cell of text: WKT, EWKT, hexadecimal WKB or GeoJSON.

use geoschema::Columns;

use super::{curves, geojson, wkt};
use crate::report::Warnings;
use crate::{Error, Result};

fn hex_digits(cell: &str) -> Option<&str> {
    let digits = cell.strip_prefix("\\x").or(cell.strip_prefix("0x")).unwrap_or(cell);
    (digits.starts_with("00") || digits.starts_with("01")).then_some(digits)
}

/// The first nine bytes of hexadecimal WKB, which hold its byte order, its type and any SRID.
fn wkb_header(digits: &str) -> Option<[u8; 9]> {
    const_hex::decode_to_array(digits.as_bytes().get(..18)?).ok()
}

/// The SRID of EWKT or hexadecimal EWKB. Only the start of the cell is read.
pub(crate) fn srid(cell: &str) -> Option<u32> {
    match hex_digits(cell) {
        Some(digits) => geoschema::wkb::srid(&wkb_header(digits)?),
        None => cell
            .get(..5)
            .filter(|start| start.eq_ignore_ascii_case("SRID="))
            .and_then(|_| cell[5..].split(';').next()?.parse().ok()),
    }
    .filter(|&srid| srid != 0)
}

pub(crate) fn is_geojson(cell: &str) -> bool {
    cell.starts_with('{')
}

/// Whether a cell seems to hold a geometry. Only its start is read, so the cell may be cut short. A bare word
/// such as `Point` does not count.
pub(crate) fn looks_like_shape(cell: &str) -> bool {
    let start = &cell[..cell.floor_char_boundary(200)];
    if let Some(digits) = hex_digits(start) {
        let Some([order, a, b, c, d, ..]) = wkb_header(digits) else { return false };
        let code = if order == 1 {
            u32::from_le_bytes([a, b, c, d])
        } else {
            u32::from_be_bytes([a, b, c, d])
        };
        let iso = code & 0x1fff_ffff;
        return iso < 4000 && (1..=curves::MULTI_SURFACE).contains(&(iso % 1000));
    } else if is_geojson(start) {
        return start.contains("\"coordinates\"") || start.contains("\"geometries\"");
    }
    let text =
        start.split_once(';').filter(|_| srid(start).is_some()).map_or(start, |(_, wkt)| wkt);
    let text = text.to_ascii_uppercase();
    wkt::NAMES.iter().any(|name| {
        let Some(rest) = text.strip_prefix(&name.to_ascii_uppercase()) else { return false };
        let body = rest.trim_start_matches([' ', 'Z', 'M']);
        body == "EMPTY" || body.starts_with('(') && body.contains(|c: char| c.is_ascii_digit())
    })
}

/// Appends a shape's WKB, or nothing for a GeoJSON point with no position.
pub(crate) fn shape(cell: &str, wkb: &mut Vec<u8>, warnings: &Warnings) -> Result<()> {
    if is_geojson(cell) {
        return geojson::read(cell, wkb, warnings);
    }
    let Some(digits) = hex_digits(cell) else { return wkt::read(cell, wkb, warnings) };
    let bytes = const_hex::decode(digits)
        .map_err(|_| Error::data("the WKB is not whole hexadecimal bytes"))?;
    let mut columns = Columns::new();
    columns.push_wkb(&curves::checked(&bytes, warnings)?)?;
    columns.write_wkb(0..1, wkb, |_| ());
    Ok(())
}
