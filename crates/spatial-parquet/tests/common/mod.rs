//! Tables to write, and ways to look at what comes back.

#![allow(dead_code, reason = "each test file uses its own share")]

use std::io;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use spatial_parquet::arrow_array::cast::AsArray;
use spatial_parquet::arrow_array::types::Int64Type;
use spatial_parquet::arrow_array::{BinaryArray, Int64Array, RecordBatch, StringArray};
use spatial_parquet::arrow_schema::{DataType, Field, Schema};
use spatial_parquet::bytes::Bytes;
use spatial_parquet::geoschema::Columns;
use spatial_parquet::{
    Codec, GeometryField, Layout, Query, Reader, Result, Source, WriteOptions, Writer, geo,
};

pub(crate) type Wkb = Option<Vec<u8>>;

pub(crate) fn wkb(geometry: impl Into<geo::Geometry>) -> Wkb {
    let mut columns = Columns::new();
    columns.push_geometry(&geometry.into()).unwrap();
    Some(columns.get(0).unwrap().to_wkb())
}

/// Each layout and codec.
pub(crate) fn encodings() -> Vec<WriteOptions> {
    vec![
        WriteOptions::new(),
        WriteOptions::new().codec(Codec::FpDelta),
        WriteOptions::new().layout(Layout::Portable),
    ]
}

/// Columns `id` (the row's number), `name` and `geometry`.
pub(crate) fn table(geometries: &[Wkb]) -> RecordBatch {
    let ids = 0..geometries.len() as i64;
    let schema = Schema::new(vec![
        Field::new("id", DataType::Int64, false),
        Field::new("name", DataType::Utf8, true),
        GeometryField::default().to_field("geometry"),
    ]);
    let names =
        ids.clone().map(|id| (id % 7 != 0).then(|| format!("feature {}", id * 7919 % 10_007)));
    let columns: Vec<spatial_parquet::arrow_array::ArrayRef> = vec![
        Arc::new(Int64Array::from_iter_values(ids)),
        Arc::new(StringArray::from_iter(names)),
        Arc::new(BinaryArray::from_iter(geometries)),
    ];
    RecordBatch::try_new(Arc::new(schema), columns).unwrap()
}

/// Short diagonal lines on a shuffled grid of `side` × `side` units.
pub(crate) fn lines(side: usize) -> Vec<Wkb> {
    let line = |index: usize| {
        let cell = index * 7919 % (side * side);
        let (x, y) = ((cell % side) as f64, (cell / side) as f64);
        wkb(geo::LineString::from(vec![
            (x, y),
            (x + 0.25, y + (cell * 31 % 4) as f64 / 8.0),
            (x + 0.5, y + 0.5),
        ]))
    };
    (0..side * side).map(line).collect()
}

/// Writes `table` in batches of 1000 rows.
pub(crate) fn write(table: &RecordBatch, options: WriteOptions) -> Vec<u8> {
    let mut file = Vec::new();
    let mut writer = Writer::new(&mut file, table.schema(), options).unwrap();
    for start in (0..table.num_rows()).step_by(1000) {
        writer.write(&table.slice(start, 1000.min(table.num_rows() - start))).unwrap();
    }
    let summary = writer.finish().unwrap();
    assert_eq!((summary.rows, summary.bytes), (table.num_rows() as u64, file.len() as u64));
    file
}

pub(crate) fn read(reader: &Reader, query: &Query) -> Result<RecordBatch> {
    let scan = reader.scan(query)?;
    let schema = scan.schema();
    Ok(arrow_select::concat::concat_batches(&schema, &scan.collect::<Result<Vec<_>>>()?).unwrap())
}

pub(crate) fn ids(table: &RecordBatch) -> Vec<i64> {
    table["id"].as_primitive::<Int64Type>().values().to_vec()
}

/// The rows in the order of their ids.
pub(crate) fn by_id(table: &RecordBatch) -> RecordBatch {
    let ids = ids(table);
    let mut order: Vec<i64> = (0..ids.len() as i64).collect();
    order.sort_by_key(|&row| ids[row as usize]);
    arrow_select::take::take_record_batch(table, &Int64Array::from(order)).unwrap()
}

/// A file in memory that notes what is read, one list for each round trip.
#[derive(Clone)]
pub(crate) struct Logged {
    bytes: Bytes,
    pub trips: Arc<Mutex<Vec<Vec<Range<u64>>>>>,
}

impl Logged {
    pub(crate) fn new(bytes: impl Into<Bytes>) -> Logged {
        Logged { bytes: bytes.into(), trips: Arc::default() }
    }

    pub(crate) fn ranges(&self) -> Vec<Range<u64>> {
        self.trips.lock().unwrap().concat()
    }
}

impl Source for Logged {
    fn name(&self) -> &str {
        "logged"
    }

    fn read_tail(&self, len: u64) -> io::Result<(u64, Bytes)> {
        let size = self.bytes.len() as u64;
        let tail = size.saturating_sub(len)..size;
        Ok((size, self.read_ranges(&[tail])?.remove(0)))
    }

    fn read_ranges(&self, ranges: &[Range<u64>]) -> io::Result<Vec<Bytes>> {
        self.trips.lock().unwrap().push(ranges.to_vec());
        Ok(ranges
            .iter()
            .map(|range| self.bytes.slice(range.start as usize..range.end as usize))
            .collect())
    }
}
