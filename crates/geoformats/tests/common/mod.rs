//! Small tables in and out, spelled as text.

#![allow(dead_code, reason = "each test file uses its own share")]

use std::path::Path;
use std::sync::Arc;

use arrow_array::{BinaryArray, RecordBatch};
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use arrow_schema::Schema;
use geoformats::{Crs, Format, ReadOptions, Reader, Result, WriteOptions, Writer};
use geoschema::Columns;
use geoschema::arrow::{GeometryField, WkbArray, is_geometry, primary_column};

pub(crate) struct Table {
    pub batch: RecordBatch,
    pub warnings: String,
    pub skipped: u64,
}

fn drain(mut reader: Reader) -> Result<Table> {
    let batches = reader.by_ref().collect::<Result<Vec<_>>>()?;
    let batch = arrow_select::concat::concat_batches(&reader.schema(), &batches).unwrap();
    Ok(Table { batch, warnings: reader.warnings().join("\n"), skipped: reader.skipped() })
}

pub(crate) fn parse_with(bytes: impl AsRef<[u8]>, options: ReadOptions) -> Result<Table> {
    drain(Reader::from_stream(bytes.as_ref(), "in", &options)?)
}

pub(crate) fn parse(bytes: impl AsRef<[u8]>) -> Table {
    parse_with(bytes, ReadOptions::new()).unwrap()
}

pub(crate) fn refusal(bytes: impl AsRef<[u8]>) -> String {
    parse_with(bytes, ReadOptions::new()).err().expect("it should be refused").to_string()
}

pub(crate) fn open(path: &Path) -> Result<Table> {
    drain(Reader::open(path, &ReadOptions::new())?)
}

/// Writes the format that the extension names, and returns the warnings.
pub(crate) fn save(batch: &RecordBatch, path: &Path, options: WriteOptions) -> Result<String> {
    let mut writer =
        Writer::create(path, Format::from_path(path).unwrap(), batch.schema(), &options)?;
    writer.write(batch)?;
    Ok(writer.finish()?.warnings.join("\n"))
}

pub(crate) fn text(batch: &RecordBatch, name: &str, options: WriteOptions) -> String {
    let folder = tempfile::tempdir().unwrap();
    save(batch, &folder.path().join(name), options).unwrap();
    std::fs::read_to_string(folder.path().join(name)).unwrap()
}

/// The table as it comes back from a format, with the writer's warnings.
pub(crate) fn through(batch: &RecordBatch, extension: &str) -> Table {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(format!("table.{extension}"));
    let warnings = save(batch, &path, WriteOptions::new()).unwrap();
    Table { warnings, ..open(&path).unwrap() }
}

pub(crate) fn of_wkb(rows: &[Option<Vec<u8>>]) -> RecordBatch {
    let schema = Schema::new(vec![GeometryField::default().to_field("geometry")]);
    RecordBatch::try_new(Arc::new(schema), vec![Arc::new(BinaryArray::from_iter(rows))]).unwrap()
}

/// Columns `n` and `geometry`. An empty string is a null.
pub(crate) fn of_wkt(rows: &[&str], crs: Crs) -> RecordBatch {
    let lines: String = rows.iter().enumerate().map(|(n, wkt)| format!("{n};{wkt}\n")).collect();
    parse_with(format!("n;wkt\n{lines}"), ReadOptions::new().crs(crs)).unwrap().batch
}

impl Table {
    pub(crate) fn wkb(&self) -> Vec<Option<Vec<u8>>> {
        let array =
            WkbArray::new(self.batch.column(primary_column(self.batch.schema_ref()).unwrap()))
                .unwrap();
        array.iter().map(|wkb| wkb.map(<[u8]>::to_vec)).collect()
    }

    /// As the `wkt` crate writes it.
    pub(crate) fn wkt(&self) -> Vec<String> {
        let spell = |wkb: Option<Vec<u8>>| {
            let (mut columns, mut text) = (Columns::new(), String::new());
            wkb.iter().for_each(|wkb| columns.push_wkb(wkb).unwrap());
            columns
                .iter()
                .flatten()
                .for_each(|geometry| wkt::to_wkt::write_geometry(&mut text, &geometry).unwrap());
            text
        };
        self.wkb().into_iter().map(spell).collect()
    }

    pub(crate) fn crs(&self) -> Crs {
        let schema = self.batch.schema();
        GeometryField::from_field(schema.field(primary_column(&schema).unwrap())).unwrap().crs
    }

    /// Each attribute as `name type: value|value`, with `∅` for null.
    pub(crate) fn attributes(&self) -> Vec<String> {
        let columns = self.batch.schema_ref().fields().iter().zip(self.batch.columns());
        let describe = |(field, array): (&Arc<arrow_schema::Field>, _)| {
            let formatter =
                ArrayFormatter::try_new(array, &FormatOptions::new().with_null("∅")).unwrap();
            let values: Vec<_> =
                (0..self.batch.num_rows()).map(|row| formatter.value(row).to_string()).collect();
            format!("{} {}: {}", field.name(), field.data_type(), values.join("|"))
        };
        columns
            .filter(|(field, _)| !is_geometry(field))
            .map(|(field, array)| describe((field, array.as_ref())))
            .collect()
    }
}
