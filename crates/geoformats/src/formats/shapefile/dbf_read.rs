//! Reads a `.dbf`. A first pass chooses the encoding and checks the values against the declared types, which
//! real files do not always respect.

use std::io::BufReader;
use std::ops::Range;
use std::sync::Arc;

use arrow_schema::Field;

use crate::files::{Cursor, Input, append_claimed};
use crate::interface::{PIECE_BYTES, ahead};
use crate::report::Report;
use crate::table::infer::{TypeInference, ValueKinds};
use crate::table::row_builder::{RowBuilder, Value};
use crate::text::charset::{Charset, SAMPLE_BYTES};
use crate::{Error, Place, Result};

const DESCRIPTOR_LEN: usize = 32;

/// The code pages that the header's language driver byte names. 0x57 is "ANSI", which GDAL also takes for Western.
#[rustfmt::skip]
const CODE_PAGES: [(u16, &[u8]); 23] = [
    (437, &[0x01, 0x09, 0x0b, 0x0d, 0x0f, 0x11, 0x15, 0x18, 0x19, 0x1b]),
    (850, &[0x02, 0x0a, 0x0e, 0x10, 0x12, 0x14, 0x16, 0x1a, 0x1d, 0x25, 0x37]),
    (852, &[0x1f, 0x22, 0x23, 0x40, 0x64, 0x87]),
    (737, &[0x6a, 0x86]), (857, &[0x6b, 0x88]), (860, &[0x24]), (861, &[0x67]), (863, &[0x1c, 0x6c]),
    (865, &[0x08, 0x17, 0x66]), (866, &[0x26, 0x65]), (874, &[0x50, 0x7c]), (932, &[0x13, 0x7b]),
    (936, &[0x4d, 0x7a]), (949, &[0x4e, 0x79]), (950, &[0x4f, 0x78]), (1250, &[0xc8]), (1251, &[0xc9]),
    (1252, &[0x03, 0x57, 0x58, 0x59]), (1253, &[0xcb]), (1254, &[0xca]), (1255, &[0x7d]), (1256, &[0x7e]),
    (1257, &[0xcc]),
];

#[derive(Clone)]
struct DbfField {
    name: Vec<u8>,
    kind: u8,
    place: Range<usize>,
    inference: TypeInference,
    /// The first record with digits that a double does not keep.
    first_rounded: Option<u64>,
}

#[derive(Clone)]
pub(super) struct DbfReader {
    input: Input,
    records: u64,
    header_len: u64,
    record_len: usize,
    columns: Vec<DbfField>,
    charset: Charset,
}

/// A record's bytes, and whether any is zero, so that most cells need not be searched for one.
struct DbfRecord<'a> {
    bytes: &'a [u8],
    has_zero: bool,
}

impl<'a> DbfRecord<'a> {
    fn new(bytes: &'a [u8]) -> DbfRecord<'a> {
        DbfRecord { bytes, has_zero: memchr::memchr(0, bytes).is_some() }
    }
}

/// Trims trailing spaces eight at a time, since fields are often several times as wide as their values.
#[inline]
fn without_end_spaces(mut cell: &[u8]) -> &[u8] {
    while let Some((rest, &last)) = cell.split_last_chunk() {
        match u64::from_le_bytes(last) ^ u64::from_le_bytes([b' '; 8]) {
            0 => cell = rest,
            marks => return &cell[..cell.len() - marks.leading_zeros() as usize / 8],
        }
    }
    cell
}

impl DbfField {
    /// This field's cell without its padding. A null gives no bytes.
    #[inline]
    fn cell<'a>(&self, record: &DbfRecord<'a>) -> &'a [u8] {
        let cell = &record.bytes[self.place.clone()];
        let end = record.has_zero.then(|| memchr::memchr(0, cell)).flatten().unwrap_or(cell.len());
        let mut cell = without_end_spaces(&cell[..end]).trim_ascii_end();
        let filler = match self.kind {
            b'C' => return cell,
            b'D' => b'0',
            b'L' => b'?',
            _ => b'*',
        };
        while let Some(rest) = cell.strip_prefix(&[b' '; 8]) {
            cell = rest;
        }
        cell = cell.trim_ascii_start();
        if cell.iter().all(|&byte| byte == filler) { &[] } else { cell }
    }

    fn see(&mut self, cell: &[u8], record: u64) {
        let text = || std::str::from_utf8(cell).unwrap_or_default();
        let kind = match self.kind {
            _ if cell.is_empty() => return,
            b'N' | b'F' => match ValueKinds::number(text()) {
                ValueKinds::TEXT if text().parse().is_ok_and(|value: f64| !value.is_finite()) => {
                    ValueKinds::FLOAT
                }
                kind => kind,
            },
            b'L' if b"TtYyFfNn".contains(&cell[0]) => ValueKinds::BOOL,
            b'D' => iso_date(cell)
                .map_or_else(|| ValueKinds::text(text()), |date| ValueKinds::time(&date)),
            _ => ValueKinds::TEXT,
        };
        if kind == ValueKinds::FLOAT && self.first_rounded.is_none() && loses_digits(text()) {
            self.first_rounded = Some(record);
        }
        self.inference.see(kind, record, || String::from_utf8_lossy(cell).into_owned());
    }
}

/// Whether a double would round the number. Extra digits do not count if they are zeros or the exact
/// expansion of the double, as many writers pad them.
fn loses_digits(number: &str) -> bool {
    let Some((whole, fraction)) = number.split_once('.') else { return false };
    let fraction = fraction.trim_end_matches('0');
    let digits =
        whole.bytes().chain(fraction.bytes()).skip_while(|byte| !(b'1'..=b'9').contains(byte));
    let is_same = |value: f64| {
        format!("{value:.0$}", fraction.len()).ends_with(
            format!("{whole}.{fraction}").trim_start_matches(['+', '-', '0']).trim_end_matches('.'),
        )
    };
    digits.count() > 17 && !number.contains(['e', 'E']) && !number.parse().is_ok_and(is_same)
}

fn note_if_legacy(text: &[u8], sample: &mut Vec<u8>) {
    if sample.len() < SAMPLE_BYTES && !text.is_ascii() && std::str::from_utf8(text).is_err() {
        sample.extend(text.iter().chain(b" "));
    }
}

/// Infers the fields' types from some numbered records. Also returns a sample of their text that is not
/// UTF-8.
fn infer_piece<'a>(
    mut columns: Vec<DbfField>,
    records: impl Iterator<Item = (&'a [u8], u64)>,
) -> (Vec<DbfField>, Vec<u8>) {
    let mut legacy_text = Vec::new();
    for (record, number) in records.filter(|(record, _)| !is_deleted(record)) {
        let (is_ascii, record) = (record.is_ascii(), DbfRecord::new(record));
        for column in columns.iter_mut().filter(|column| column.kind != b'C' || !is_ascii) {
            let cell = column.cell(&record);
            note_if_legacy(cell, &mut legacy_text);
            column.see(cell, number);
        }
    }
    (columns, legacy_text)
}

fn iso_date(cell: &[u8]) -> Option<String> {
    let text = std::str::from_utf8(cell).ok().filter(|text| text.len() == 8 && text.is_ascii())?;
    Some(format!("{}-{}-{}", &text[..4], &text[4..6], &text[6..]))
}

impl DbfReader {
    /// `stated` is the encoding from the options or the `.cpg`.
    pub(super) fn open(
        input: Input,
        stated: Option<Charset>,
        report: &Report,
    ) -> Result<DbfReader> {
        let head = input.head(u16::MAX.into())?;
        let fixed: &[u8; DESCRIPTOR_LEN] =
            head.first_chunk().ok_or_else(|| Error::data("the .dbf is cut short"))?;
        let short = |at: usize| usize::from(u16::from_le_bytes([fixed[at], fixed[at + 1]]));
        let (records, header_len, record_len) =
            (u32::from_le_bytes(fixed.as_chunks().0[1]).into(), short(8), short(10));
        let descriptors = head
            .get(DESCRIPTOR_LEN..header_len)
            .ok_or_else(|| Error::data("the .dbf's header is damaged"))?;
        let (mut columns, mut end) = (Vec::new(), 1);
        for descriptor in descriptors
            .as_chunks::<DESCRIPTOR_LEN>()
            .0
            .iter()
            .take_while(|descriptor| descriptor[0] != b'\r')
        {
            let name = descriptor[..11]
                .split(|&byte| byte == 0)
                .next()
                .unwrap_or_default()
                .trim_ascii()
                .to_vec();
            let (kind, place) =
                (descriptor[11].to_ascii_uppercase(), end..end + usize::from(descriptor[16]));
            end = place.end;
            let seen = match kind {
                b'N' if descriptor[17] == 0 => ValueKinds::INT,
                b'N' | b'F' => ValueKinds::FLOAT,
                b'L' => ValueKinds::BOOL,
                b'D' => ValueKinds::DATE,
                b'C' => ValueKinds::TEXT,
                _ => {
                    let name = String::from_utf8_lossy(&name);
                    report.warnings.add(format!("`{name}` has the DBF type {:?}, which Shapefiles do not have, and is left out", char::from(kind)));
                    continue;
                }
            };
            columns.push(DbfField {
                name,
                kind,
                place,
                inference: TypeInference::declared(seen),
                first_rounded: None,
            });
        }
        if end > record_len {
            return Err(Error::data("the .dbf's fields are longer than its records"));
        }
        let mut table = DbfReader {
            input,
            records,
            header_len: header_len as u64,
            record_len,
            columns,
            charset: Charset::UTF_8,
        };
        let legacy_text = table.infer_types()?;
        let in_header = CODE_PAGES
            .iter()
            .find(|(_, drivers)| drivers.contains(&fixed[29]))
            .and_then(|(page, _)| Charset::from_code_page(*page));
        // Legacy text is hardly ever valid UTF-8 by chance, while writers often leave a stale driver byte.
        let found = || {
            if legacy_text.is_empty() {
                Charset::UTF_8
            } else {
                in_header.unwrap_or_else(|| Charset::guess(&legacy_text, report))
            }
        };
        table.charset = stated.unwrap_or_else(found);
        Ok(table)
    }

    /// Infers the fields' types from all records, and returns a sample of the text that is not UTF-8.
    fn infer_types(&mut self) -> Result<Vec<u8>> {
        let (mut legacy_text, mut records, blank) =
            (Vec::new(), self.records()?, Arc::new(self.columns.clone()));
        self.columns.iter().for_each(|column| note_if_legacy(&column.name, &mut legacy_text));
        let mut next_piece = || {
            let (first, mut bytes, len) = (records.number, Vec::new(), records.len as usize);
            while bytes.len() < PIECE_BYTES && records.next(&mut bytes)?.is_some() {}
            let (is_empty, blank) = (bytes.is_empty(), blank.clone());
            Ok((!is_empty).then_some(move || {
                Ok(infer_piece(blank.to_vec(), bytes.chunks(len).zip(first + 1..)))
            }))
        };
        for later in ahead(std::iter::from_fn(|| next_piece().transpose())) {
            let (columns, more_text) = later?;
            for (column, later) in self.columns.iter_mut().zip(columns) {
                column.inference.add(&later.inference);
                column.first_rounded = column.first_rounded.or(later.first_rounded);
            }
            if legacy_text.len() < SAMPLE_BYTES {
                legacy_text.extend(more_text);
            }
        }
        Ok(legacy_text)
    }

    /// Decodes a cell. Writers cut text at the field's width, even inside a character, so a broken last
    /// character is dropped.
    #[inline]
    fn decode<'a>(&self, text: &'a [u8], width: usize) -> Result<std::borrow::Cow<'a, str>> {
        self.charset.decode(text).or_else(|error| {
            let cuts = (1..=3).filter(|&cut| text.len() >= width && cut < text.len());
            cuts.filter_map(|cut| self.charset.decode(&text[..text.len() - cut]).ok())
                .next()
                .ok_or(error)
        })
    }

    pub(super) fn fields(&self, report: &Report) -> Result<Vec<Field>> {
        let field = |column: &DbfField| {
            let name = self.decode(&column.name, 10)?;
            if column.inference.has_lost_its_type() {
                column.inference.warn_of_text(&name, Place::Record, &report.warnings);
            }
            if let Some(record) =
                column.first_rounded.filter(|_| column.inference.seen.data_type().is_floating())
            {
                report.warnings.add(format!("`{name}` has more digits than a double holds, first in record {record}, so it is rounded"));
            }
            Ok(Field::new(name, column.inference.seen.data_type(), true))
        };
        self.columns.iter().map(field).collect()
    }

    pub(super) fn records(&self) -> Result<DbfRecords> {
        let mut reader = self.input.buffered()?;
        reader.get_mut().position = self.header_len;
        Ok(DbfRecords { reader, len: self.record_len as u64, number: 0, total: self.records })
    }

    /// Appends a record's values to `builder`, or nulls if there is no record.
    pub(super) fn push(&self, record: Option<&[u8]>, builder: &mut RowBuilder) -> Result<()> {
        let record = record.map(DbfRecord::new);
        for column in &self.columns {
            match record.as_ref().map_or(&[][..], |record| column.cell(record)) {
                [] => builder.push(Value::Null),
                [first, ..] if column.inference.seen == ValueKinds::BOOL => {
                    builder.push(Value::Bool(b"TtYy".contains(first)))
                }
                cell if column.kind == b'D' && !column.inference.seen.has(ValueKinds::TEXT) => {
                    builder.push(iso_date(cell).as_deref().map_or(Value::Null, Value::Text))
                }
                cell => {
                    let text = self
                        .decode(cell, column.place.len())
                        .map_err(|error| error.in_column(&String::from_utf8_lossy(&column.name)))?;
                    builder.push(Value::Text(&text))
                }
            }?;
        }
        Ok(())
    }
}

pub(super) fn is_deleted(record: &[u8]) -> bool {
    record[0] == b'*'
}

pub(super) struct DbfRecords {
    reader: BufReader<Cursor>,
    len: u64,
    number: u64,
    total: u64,
}

impl DbfRecords {
    /// Appends the next record to `bytes`, and returns its place there.
    pub(super) fn next(&mut self, bytes: &mut Vec<u8>) -> Result<Option<Range<usize>>> {
        if self.number == self.total {
            return Ok(None);
        }
        self.number += 1;
        let read = append_claimed(&mut self.reader, self.len, bytes);
        read.map_err(|error| error.prefixed("in the .dbf").at(Place::Record(self.number)))?;
        Ok(Some(bytes.len() - self.len as usize..bytes.len()))
    }
}
