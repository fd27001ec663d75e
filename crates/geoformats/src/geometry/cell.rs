//! Geometry in a cell of text: WKT, EWKT or hexadecimal WKB.

use geoschema::Columns;

use super::{curves, wkt};
use crate::report::Warnings;
use crate::{Error, Result};

fn hex_digits(cell: &str) -> Option<&str> {
    let digits = cell.strip_prefix("\\x").or(cell.strip_prefix("0x")).unwrap_or(cell);
    (digits.starts_with("00") || digits.starts_with("01")).then_some(digits)
}

fn from_hex(digits: &[u8]) -> Option<Vec<u8>> {
    let digit = |digit: u8| char::from(digit).to_digit(16).map(|value| value as u8);
    digits.chunks(2).map(|pair| Some(digit(pair[0])? << 4 | digit(*pair.get(1)?)?)).collect()
}

/// The SRID of EWKT or EWKB, from its start alone.
pub(crate) fn srid(cell: &str) -> Option<u32> {
    match hex_digits(cell) {
        Some(digits) => geoschema::wkb::srid(&from_hex(digits.as_bytes().get(..18)?)?),
        None => cell
            .get(..5)
            .filter(|start| start.eq_ignore_ascii_case("SRID="))
            .and_then(|_| cell[5..].split(';').next()?.parse().ok()),
    }
    .filter(|&srid| srid != 0)
}

/// Appends the WKB of WKT or hexadecimal WKB.
pub(crate) fn shape(cell: &str, wkb: &mut Vec<u8>, warnings: &Warnings) -> Result<()> {
    let Some(digits) = hex_digits(cell) else { return wkt::read(cell, wkb, warnings) };
    let bytes = from_hex(digits.as_bytes())
        .ok_or_else(|| Error::data("the WKB is not whole hexadecimal bytes"))?;
    let mut columns = Columns::new();
    columns.push_wkb(&curves::checked(&bytes, warnings)?)?;
    columns.write_wkb(0..1, wkb, |_| ());
    Ok(())
}
