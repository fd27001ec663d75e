//! Pairs shapes with their attributes.

use std::io::{BufReader, Read};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use geoschema::arrow::GeometryField;

use super::dbf_read::{Table, is_deleted};
use super::{Files, HEADER_LEN, MAGIC, shp_read};
use crate::files::{Cursor, Input, read_claimed};
use crate::interface::Opened;
use crate::report::Report;
use crate::table::row_builder;
use crate::text::charset::Charset;
use crate::{Crs, Error, Place, ReadOptions, Result};

/// Follows the `.shx` where there is one, since editors leave dead records in the `.shp`.
struct Shapes {
    shp: BufReader<Cursor>,
    shx: Option<(BufReader<Cursor>, u64)>,
    position: u64,
    end: u64,
    record: Vec<u8>,
}

/// Two big-endian counts of 16-bit words, as bytes.
fn read_pair(reader: &mut impl Read) -> Result<[u64; 2]> {
    let mut pair = [[0; 4]; 2];
    reader.read_exact(pair.as_flattened_mut())?;
    Ok(pair.map(|words| 2 * u64::from(u32::from_be_bytes(words))))
}

/// Checks a `.shp` or `.shx` header. Returns a reader after it and the length that it states.
fn after_header(input: &Input) -> Result<(BufReader<Cursor>, u64)> {
    let (mut reader, mut header) = (input.buffered()?, [[0; 4]; HEADER_LEN / 4]);
    reader.read_exact(header.as_flattened_mut())?;
    if header[0] != MAGIC {
        return Err(Error::data("its header is not a Shapefile's"));
    }
    shp_read::check_type(u32::from_le_bytes(header[8]))?;
    Ok((reader, 2 * u64::from(u32::from_be_bytes(header[6]))))
}

impl Shapes {
    fn open(files: &Files) -> Result<Shapes> {
        let (shp, stated) = after_header(&files.shp)?;
        let index = |shx| {
            let (reader, stated) = after_header(shx)?;
            // Whichever is shorter, the stated length or the real one, would leave shapes out.
            let entries = (stated.max(reader.get_ref().len) - HEADER_LEN as u64) / 8;
            Ok((reader, entries))
        };
        let shx = files
            .shx
            .as_ref()
            .map(index)
            .transpose()
            .map_err(|error: Error| error.prefixed("in the .shx"))?;
        // Some writers leave the length unset, and others pad the file past it.
        let end = if stated <= HEADER_LEN as u64 { shp.get_ref().len } else { stated };
        Ok(Shapes { shp, shx, position: HEADER_LEN as u64, end, record: Vec::new() })
    }

    /// Moves to the record at `offset`, and returns its number and the length of its contents.
    fn go_to(&mut self, offset: u64) -> Result<[u64; 2]> {
        self.shp.seek_relative(offset as i64 - self.position as i64)?;
        self.position = offset + 8;
        read_pair(&mut self.shp).map(|[number, len]| [number / 2, len])
    }

    fn next(&mut self, number: u64, report: &Report) -> Result<Option<&[u8]>> {
        let following = self.position;
        let len = match &mut self.shx {
            Some((_, 0)) => return Ok(None),
            None if following >= self.end => return Ok(None),
            None => self.go_to(following)?[1],
            Some((shx, left)) => {
                let [offset, listed] =
                    read_pair(shx).map_err(|error| error.prefixed("in the .shx"))?;
                *left -= 1;
                if [offset, listed] == [0, 0] && following >= self.end {
                    return Ok(None);
                }
                match self.go_to(offset)? {
                    [own, len] if own == number || len == listed => len,
                    _ if self.go_to(following)? == [number, listed] => {
                        report.warnings.add_rows(
                            "the .shx is damaged, so shapes were taken in the order of the .shp",
                            1,
                        );
                        listed
                    }
                    _ => {
                        return Err(Error::data(
                            "the .shx points to no record; without the .shx, the .shp is read in order",
                        ));
                    }
                }
            }
        };
        read_claimed(&mut self.shp, len, &mut self.record)?;
        self.position += len;
        Ok(Some(&self.record))
    }
}

fn sidecar_text(input: &Option<Input>) -> Result<Option<String>> {
    let Some(input) = input else { return Ok(None) };
    let bytes = input.head(1 << 20)?;
    let text = String::from_utf8(bytes)
        .unwrap_or_else(|error| encoding_rs::WINDOWS_1252.decode(error.as_bytes()).0.into_owned());
    Ok(Some(
        text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\0' | '\u{feff}')).to_owned(),
    )
    .filter(|text| !text.is_empty()))
}

pub(crate) fn open(files: Files, options: &ReadOptions, report: &Arc<Report>) -> Result<Opened> {
    Shapes::open(&files)?;
    let mut charset = Charset::from_options(options)?;
    if let (None, Some(label)) = (charset, sidecar_text(&files.cpg)?) {
        charset = Charset::from_label(&label);
        if charset.is_none() {
            report.warnings.add(format!(
                "the .cpg names the encoding {label:?}, which is unknown; --encoding names another"
            ));
        }
    }
    let table = files.dbf.clone().map(|dbf| Table::open(dbf, charset, report)).transpose()?;
    if table.is_none() {
        report.warnings.add("there is no .dbf, so there are no attributes");
    }
    let crs = sidecar_text(&files.prj)?.map_or(Crs::Unknown, |text| Crs::parse(&text));
    let fields = table.as_ref().map(|table| table.fields(report)).transpose()?.unwrap_or_default();
    let schema = row_builder::schema(fields, "geometry", &GeometryField::new(crs));

    let (own_schema, report) = (schema.clone(), report.clone());
    let start = move || {
        let (mut shapes, mut records) =
            (Shapes::open(&files)?, table.as_ref().map(Table::records).transpose()?);
        let (mut number, mut wkb) = (0, Vec::new());
        report.total.store(shapes.end, Relaxed);
        Ok(row_builder::batches(own_schema, move |builder| {
            number += 1;
            report.done.store(shapes.position, Relaxed);
            let at = |error: Error| error.at(Place::Record(number));
            let shape = shapes.next(number, &report).map_err(at)?;
            let record = records.as_mut().map(|records| records.next()).transpose()?.flatten();
            match (shape, record) {
                (None, None) => return Ok(false),
                (_, Some(record)) if is_deleted(record) => {
                    report.warnings.add_rows("records marked as deleted are left out", 1);
                    return Ok(true);
                }
                (None, Some(_)) => report.warnings.add_rows("the .dbf has more records than there are shapes, and those have no geometry", 1),
                (Some(_), None) if table.is_some() => report.warnings.add_rows("the .dbf has fewer records than there are shapes, and those have no attributes", 1),
                _ => {}
            }
            wkb.clear();
            if let Some(Err(error)) = shape.map(|shape| shp_read::to_wkb(shape, &mut wkb)) {
                return report.invalid_row(error, || Place::Record(number)).map(|()| true);
            }
            table.iter().try_for_each(|table| table.push(record, builder)).map_err(at)?;
            builder.end_row(&wkb).map(|()| true)
        }))
    };
    Ok(Opened { schema, start: Box::new(start) })
}
