//! What is particular to the portable layout. The other suites run on both layouts.

mod common;

use common::*;
use spatial_parquet::arrow_array::RecordBatch;
use spatial_parquet::bytes::Bytes;
use spatial_parquet::geo::Point;
use spatial_parquet::parquet::arrow::ArrowWriter;
use spatial_parquet::parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use spatial_parquet::parquet::basic::{Encoding, Type};
use spatial_parquet::parquet::file::metadata::ParquetMetaDataReader;
use spatial_parquet::parquet::file::properties::WriterProperties;
use spatial_parquet::{Bbox, ErrorKind, Layout, Query, Reader, Scale, WriteOptions, Writer};

fn portable() -> WriteOptions {
    WriteOptions::new().layout(Layout::Portable)
}

#[test]
fn the_scale_is_the_least_that_holds_every_coordinate() {
    const STEADY: usize = 1000;
    let scale_of = |values: &[f64]| {
        let table = table(&values.iter().map(|&x| wkb(Point::new(x, 1.0))).collect::<Vec<_>>());
        let file = Bytes::from(write(&table, portable()));
        assert_eq!(
            by_id(&read(&Reader::from_bytes(file.clone()).unwrap(), &Query::new()).unwrap()),
            table
        );
        let metadata = ParquetMetaDataReader::new().parse_and_finish(&file).unwrap();
        let x = metadata.row_group(0).column(3);
        assert_eq!(x.column_path().string(), "geometry.parts.list.element.list.element.x");
        let has_deltas = x.encodings().any(|encoding| encoding == Encoding::DELTA_BINARY_PACKED);
        assert!(has_deltas || values.len() != STEADY, "steady steps are smallest as deltas");
        (x.column_type() == Type::INT64).then(|| x.column_descr().type_scale())
    };
    assert_eq!(scale_of(&[3.0, -2.0]), Some(0));
    assert_eq!(scale_of(&Vec::from_iter((0..STEADY).map(|step| step as f64 / 4.0))), Some(2));
    assert_eq!(scale_of(&[vec![0.5; 5000], vec![-97.516_427_6]].concat()), Some(7));
    for misfit in [0.1 + 0.2, -0.0, f64::NAN, f64::INFINITY, 1e15] {
        assert_eq!(scale_of(&[0.25, misfit]), None);
    }
}

#[test]
fn a_named_scale_rounds_nothing() {
    let table = table(&[wkb(Point::new(0.25, 1.0)), wkb(Point::new(0.125, 1.0))]);
    let mut writer =
        Writer::new(Vec::new(), table.schema(), portable().scale(Scale::Decimals(2))).unwrap();
    let error = writer.write(&table).unwrap_err();
    assert_eq!((error.kind(), error.row()), (ErrorKind::InvalidData, Some(1)));
    assert!(error.cause().contains("0.125"));
}

/// Every second row, by way of the stock reader and writer, in pages of a few hundred bytes.
fn rewritten(file: Vec<u8>) -> Vec<u8> {
    let stock = ParquetRecordBatchReaderBuilder::try_new(Bytes::from(file))
        .unwrap()
        .with_batch_size(1 << 20);
    let all: RecordBatch = stock.build().unwrap().next().unwrap().unwrap();
    let even = arrow_select::filter::filter_record_batch(
        &all,
        &ids(&all).iter().map(|id| Some(id % 2 == 0)).collect(),
    )
    .unwrap();
    let properties = WriterProperties::builder()
        .set_dictionary_enabled(false)
        .set_data_page_size_limit(300)
        .set_write_batch_size(10);
    let mut writer =
        ArrowWriter::try_new(Vec::new(), even.schema(), Some(properties.build())).unwrap();
    writer.write(&even).unwrap();
    writer.into_inner().unwrap()
}

#[test]
fn a_rewritten_file_is_read_if_portable_and_refused_if_packed() {
    let table = table(&lines(40));
    let query = Query::new().bbox(Bbox::new(10.0, 10.0, 13.9, 13.9));
    let reader = Reader::from_bytes(rewritten(write(&table, portable()))).unwrap();
    let found = read(&reader, &query).unwrap();
    assert_eq!((found.num_rows(), reader.info().sort), (8, None));
    assert_eq!(
        found.columns(),
        arrow_select::take::take_record_batch(&table, &found["id"]).unwrap().columns()
    );
    assert!(reader.count(&query).unwrap().1.pages_read < 10);

    let error = Reader::from_bytes(rewritten(write(&table, WriteOptions::new()))).unwrap_err();
    assert!(error.kind() == ErrorKind::Rewritten && error.cause().contains("portable"));
}
