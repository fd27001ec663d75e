//! What goes in comes out.

mod common;

use std::sync::Arc;

use common::*;
use proptest::prelude::*;
use spatial_parquet::arrow_array::builder::{Int32Builder, MapBuilder, StringBuilder};
use spatial_parquet::arrow_array::types::{Int8Type, Int32Type};
use spatial_parquet::arrow_array::*;
use spatial_parquet::arrow_schema::{DataType, Field, Schema};
use spatial_parquet::geoschema::arrow::PRIMARY_KEY;
use spatial_parquet::geoschema::strategies::{rows, seeded};
use spatial_parquet::parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use spatial_parquet::{
    Bbox, Compression, Crs, ErrorKind, GeometryField, Query, Reader, Sort, WriteOptions, Writer,
    geo,
};

fn read_all(file: Vec<u8>) -> RecordBatch {
    read(&Reader::from_bytes(file).unwrap(), &Query::new()).unwrap()
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn any_geometry_comes_back(
        rows in rows(40),
        page in 1..60usize,
        group in 1..50usize,
        sort in prop::sample::select(Sort::NAMES),
        compression in prop::sample::select(Compression::NAMES),
    ) {
        let table = table(&rows);
        for options in encodings() {
            let options = options.page_vertices(page).row_group_rows(group).sort(sort.parse().unwrap());
            let reader = Reader::from_bytes(write(&table, options.compression(compression.parse().unwrap()))).unwrap();
            let back = read(&reader, &Query::new()).unwrap();
            prop_assert_eq!(&by_id(&back), &table);
            prop_assert!(sort != "none" || back == table);
            for batch in reader.scan_coordinates(&Query::new()).unwrap().map(Result::unwrap) {
                for (id, geometry) in ids(&batch.attributes).into_iter().zip(batch.geometry.iter()) {
                    prop_assert_eq!(&geometry.map(|geometry| geometry.to_wkb()), &rows[id as usize]);
                }
            }
        }
    }
}

#[test]
fn attributes_of_every_type_come_back() {
    const ROWS: i32 = 2500;
    let numbers: ArrayRef =
        Arc::new(Int32Array::from_iter((0..ROWS).map(|n| (n % 5 != 0).then_some(n % 100))));
    let cast = |to: &str| arrow_cast::cast(&numbers, &to.parse().unwrap()).unwrap();
    let types = [
        "Boolean",
        "Int8",
        "UInt64",
        "Float16",
        "Float64",
        "Decimal128(12, 3)",
        "Date32",
        "Timestamp(ns, \"+02:00\")",
        "LargeUtf8",
        "Utf8View",
        "Binary",
    ];
    let lists = (0..ROWS).map(|n| (n % 4 != 0).then(|| (0..n % 3).map(Some)));
    let list: ArrayRef = Arc::new(ListArray::from_iter_primitive::<Int32Type, _, _>(lists));
    let mut map = MapBuilder::new(None, StringBuilder::new(), Int32Builder::new());
    for n in 0..ROWS {
        map.keys().append_value(n.to_string());
        map.values().append_value(n);
        map.append(true).unwrap();
    }
    let nested: [ArrayRef; 5] = [
        Arc::new(
            StructArray::try_from(vec![("list", list.clone()), ("number", numbers.clone())])
                .unwrap(),
        ),
        list,
        Arc::new(map.finish()),
        Arc::new(
            (0..ROWS).map(|n| ["a", "b"][n as usize % 2]).collect::<DictionaryArray<Int8Type>>(),
        ),
        Arc::new(NullArray::new(ROWS as usize)),
    ];
    let base = table(&lines(50));
    let (mut fields, mut columns) = (base.schema().fields().to_vec(), base.columns().to_vec());
    for (index, array) in types.map(cast).into_iter().chain(nested).enumerate() {
        fields.push(Arc::new(Field::new(format!("c{index}"), array.data_type().clone(), true)));
        columns.push(array);
    }
    let schema = Schema::new_with_metadata(fields, [("origin".to_owned(), "a test".to_owned())]);
    let table = RecordBatch::try_new(Arc::new(schema), columns).unwrap();
    let reader = Reader::from_bytes(write(&table, WriteOptions::new().page_vertices(100))).unwrap();
    assert_eq!(by_id(&read(&reader, &Query::new()).unwrap()), table);
    let window =
        by_id(&read(&reader, &Query::new().bbox(Bbox::new(10.0, 10.0, 19.9, 29.9))).unwrap());
    assert_eq!(window.num_rows(), 200);
    assert_eq!(window, arrow_select::take::take_record_batch(&table, &window["id"]).unwrap());
}

#[test]
fn geometry_columns_keep_their_own_crs_and_the_primary_one_is_indexed() {
    let base = table(&lines(30));
    let centres = (0..900)
        .map(|n| wkb(geo::Point::new(500_000.0 + f64::from(n), 4e6)).filter(|_| n % 9 != 0));
    let fields = vec![
        base.schema().field(0).clone(),
        GeometryField::new(Crs::parse("EPSG:25830")).to_field("centre"),
        GeometryField::new(Crs::Unknown).to_field("outline"),
    ];
    let schema =
        Schema::new_with_metadata(fields, [(PRIMARY_KEY.to_owned(), "outline".to_owned())]);
    let columns = vec![
        base["id"].clone(),
        Arc::new(BinaryArray::from_iter(centres)) as _,
        base["geometry"].clone(),
    ];
    let table = RecordBatch::try_new(Arc::new(schema), columns).unwrap();
    for options in encodings() {
        let reader = Reader::from_bytes(write(&table, options.page_vertices(40))).unwrap();
        assert_eq!(by_id(&read(&reader, &Query::new()).unwrap()), table);
        let window =
            by_id(&read(&reader, &Query::new().bbox(Bbox::new(3.0, 3.0, 7.9, 7.9))).unwrap());
        assert_eq!(window.num_rows(), 25);
        assert_eq!(window, arrow_select::take::take_record_batch(&table, &window["id"]).unwrap());
    }
}

#[test]
fn the_bytes_do_not_depend_on_the_threads() {
    let table = table(&lines(100));
    for options in encodings() {
        let file = |threads| {
            write(&table, options.clone().page_vertices(200).row_group_rows(3000).threads(threads))
        };
        assert!(file(1) == file(2) && file(1) == file(5));
        let reader = Reader::from_bytes(file(1)).unwrap();
        assert_eq!(
            read(&reader, &Query::new().threads(1)).unwrap(),
            read(&reader, &Query::new().threads(5)).unwrap()
        );
    }
}

#[test]
fn a_stock_reader_sees_the_attributes_and_no_geo_key() {
    let table = table(&lines(40));
    let mut schema = table.schema().as_ref().clone();
    schema.metadata.insert("geo".to_owned(), "{}".to_owned());
    let file = write(
        &table.clone().with_schema(Arc::new(schema)).unwrap(),
        WriteOptions::new().sort(Sort::None).page_vertices(50),
    );
    let builder =
        ParquetRecordBatchReaderBuilder::try_new(spatial_parquet::bytes::Bytes::from(file))
            .unwrap();
    assert!(!builder.schema().metadata().contains_key("geo"));
    let stock = builder.with_batch_size(2000).build().unwrap().next().unwrap().unwrap();
    assert_eq!(stock.columns()[..2], table.columns()[..2]);
}

#[test]
fn groups_are_sorted_on_their_own_and_empties_come_last() {
    let mut rows = lines(30);
    (rows[0], rows[1]) = (None, wkb(geo::MultiPoint::<f64>(vec![])));
    let ids = ids(&read_all(write(
        &table(&rows),
        WriteOptions::new().sort_group(400).row_group_rows(300),
    )));
    assert!(ids.iter().enumerate().all(|(row, &id)| row / 400 == id as usize / 400));
    assert_eq!(ids[398..400], [0, 1]);
    assert!(!ids[400..800].is_sorted());
}

#[test]
fn bad_input_is_named_and_stops_the_writer() {
    let mut rows = lines(3);
    rows[4].as_mut().unwrap().push(0);
    let (good, bad) = (table(&lines(3)), table(&rows));
    let mut writer = Writer::new(Vec::new(), good.schema(), WriteOptions::new()).unwrap();
    writer.write(&good).unwrap();
    let error = writer.write(&bad).unwrap_err();
    assert_eq!((error.kind(), error.row()), (ErrorKind::InvalidData, Some(13)));
    assert_eq!(
        error.to_string(),
        "row 14, column `geometry`: the WKB has 1 trailing bytes after byte 57"
    );
    assert!(writer.finish().is_err());

    let no_geometry = Arc::new(Schema::new(vec![Field::new("wkb", DataType::Binary, true)]));
    assert_eq!(
        Writer::new(Vec::new(), no_geometry, WriteOptions::new()).err().unwrap().kind(),
        ErrorKind::InvalidArgument
    );
}

#[test]
fn a_dictionary_keeps_its_order_and_its_unused_entries_and_gains_none() {
    let sizes: [ArrayRef; 2] = [
        Arc::new(StringArray::from(vec!["small", "medium", "large"])),
        Arc::new(Int64Array::from(vec![3, 1, 2])),
    ];
    for entries in sizes {
        let keys = Int8Array::from(vec![Some(2), None, Some(0), None]);
        let kinds = DictionaryArray::new(keys.clone(), entries.clone());
        let kind = Field::new("kind", kinds.data_type().clone(), true).with_dict_is_ordered(true);
        let base = table(&lines(2));
        let schema = Schema::new(vec![kind, base.schema().field(2).clone()]);
        let given =
            RecordBatch::try_new(Arc::new(schema), vec![Arc::new(kinds), base.column(2).clone()])
                .unwrap();
        let back = read_all(write(&given, WriteOptions::new().sort(Sort::None)));
        let kinds: &DictionaryArray<Int8Type> = back["kind"].as_any().downcast_ref().unwrap();
        assert_eq!((kinds.keys(), kinds.values()), (&keys, &entries));
        assert_eq!(back.schema().field(0).dict_is_ordered(), Some(true));
    }
}
