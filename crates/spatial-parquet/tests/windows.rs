//! Pruning reads less and changes no answer.

mod common;

use common::*;
use proptest::prelude::*;
use spatial_parquet::geo::{LineString, Point, Polygon};
use spatial_parquet::geoschema::Columns;
use spatial_parquet::geoschema::strategies::{rows, seeded};
use spatial_parquet::parquet::file::metadata::ParquetMetaDataReader;
use spatial_parquet::{Bbox, ErrorKind, Query, Reader, WriteOptions};

fn found(reader: &Reader, query: &Query) -> Vec<i64> {
    ids(&by_id(&read(reader, query).unwrap()))
}

/// The box test, spelled out from the coordinates.
fn brute_force(rows: &[Wkb], [xmin, ymin, xmax, ymax]: [f64; 4]) -> Vec<i64> {
    let matches = |wkb: &Vec<u8>| {
        let mut columns = Columns::new();
        columns.push_wkb(wkb).unwrap();
        let reaches = |axis: &[f64], min, max| {
            (axis.iter().any(|&v| v >= min), axis.iter().any(|&v| v <= max))
        };
        let (east, west) = reaches(columns.x(), xmin, xmax);
        reaches(columns.y(), ymin, ymax) == (true, true)
            && if xmin > xmax { east || west } else { east && west }
    };
    (0..).zip(rows).filter(|(_, row)| row.as_ref().is_some_and(matches)).map(|(id, _)| id).collect()
}

fn edge() -> impl Strategy<Value = f64> {
    prop_oneof![8 => (-8..9).prop_map(|n| f64::from(n) / 2.0), 1 => Just(f64::INFINITY), 1 => Just(f64::NEG_INFINITY)]
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn windows_equal_a_full_scan(rows in rows(60), page in 1..30usize, windows in prop::array::uniform6([edge(), edge(), edge(), edge()])) {
        let table = table(&rows);
        let one_page = Reader::from_bytes(write(&table, WriteOptions::new())).unwrap();
        for options in encodings() {
            let reader = Reader::from_bytes(write(&table, options.page_vertices(page).row_group_rows(16))).unwrap();
            for [xmin, y0, xmax, y1] in windows {
                let window = [xmin, y0.min(y1), xmax, y0.max(y1)];
                let query = Query::new().bbox(window.into());
                prop_assert_eq!(found(&reader, &query), brute_force(&rows, window));
                prop_assert_eq!(reader.count(&query).unwrap().0 as usize, brute_force(&rows, window).len());
                let exact = query.exact(true);
                prop_assert_eq!(found(&reader, &exact), found(&one_page, &exact));
            }
        }
    }
}

#[test]
fn the_exact_test_looks_at_the_shape() {
    let square = |r: f64| LineString::from(vec![(-r, -r), (r, -r), (r, r), (-r, r), (-r, -r)]);
    let rows = [
        wkb(Polygon::new(square(50.0), vec![])),
        wkb(Polygon::new(square(50.0), vec![square(10.0)])),
        wkb(LineString::from(vec![(-9.0, -9.0), (9.0, 9.0)])),
        wkb(LineString::from(vec![(-9.0, 0.0), (0.0, 9.0), (9.0, 9.0)])),
        wkb(Point::new(1.0, 1.0)),
        wkb(Point::new(179.0, 0.0)),
    ];
    let reader =
        Reader::from_bytes(write(&table(&rows), WriteOptions::new().page_vertices(1))).unwrap();
    let query = Query::new().bbox(Bbox::new(-1.0, -1.0, 1.0, 1.0));
    assert_eq!(found(&reader, &query), [0, 1, 2, 3, 4]);
    assert_eq!(found(&reader, &query.exact(true)), [0, 2, 4]);
    assert_eq!(
        found(&reader, &Query::new().bbox(Bbox::new(170.0, -1.0, -40.0, 1.0)).exact(true)),
        [0, 1, 5]
    );
}

#[test]
fn a_small_window_reads_few_bytes_and_only_of_the_asked_columns() {
    let table = table(&lines(300));
    for options in encodings() {
        let file = spatial_parquet::bytes::Bytes::from(write(
            &table,
            options.page_vertices(2048).row_group_rows(30_000),
        ));
        let source = Logged::new(file.clone());
        let query = Query::new().bbox(Bbox::new(100.0, 100.0, 102.9, 102.9)).columns(["id"]);
        let mut scan = Reader::from_source(source.clone()).unwrap().scan(&query).unwrap();
        assert_eq!(scan.by_ref().map(|batch| batch.unwrap().num_rows()).sum::<usize>(), 9);

        let (stats, ranges) = (scan.stats(), source.ranges());
        assert_eq!(stats.requests, ranges.len() as u64);
        assert_eq!(
            stats.bytes_read,
            ranges.iter().map(|range| range.end - range.start).sum::<u64>()
        );
        assert!(
            stats.pages_read <= 4
                && stats.pages_total > 80
                && stats.bytes_read * 10 < file.len() as u64,
            "{stats:?}"
        );
        for group in ParquetMetaDataReader::new().parse_and_finish(&file).unwrap().row_groups() {
            let (start, len) = group.column(1).byte_range();
            assert!(
                ranges.iter().all(|range| range.end <= start || range.start >= start + len),
                "`name` was read"
            );
        }
    }
}

#[test]
fn what_the_footer_settles_reads_nothing_more() {
    let source = Logged::new(write(&table(&lines(100)), WriteOptions::new()));
    let reader = Reader::from_source(source.clone()).unwrap();
    assert!(found(&reader, &Query::new().bbox(Bbox::new(200.0, 0.0, 300.0, 9.0))).is_empty());
    assert_eq!(reader.count(&Query::new()).unwrap().0, 10_000);
    assert_eq!(reader.info().extent, Some(Bbox::new(0.0, 0.0, 99.5, 99.5)));
    assert_eq!(source.ranges().len(), 1);
}

#[test]
fn limits_and_columns() {
    let reader =
        Reader::from_bytes(write(&table(&lines(100)), WriteOptions::new().page_vertices(30)))
            .unwrap();
    let all = read(&reader, &Query::new()).unwrap();
    for limit in [0, 1, 777] {
        let query = Query::new().limit(limit as u64).columns(["name", "id"]);
        assert_eq!(
            read(&reader, &query).unwrap(),
            all.slice(0, limit).project(&[1, 0, 2]).unwrap()
        );
        assert_eq!(
            reader
                .scan_coordinates(&query)
                .unwrap()
                .map(|batch| batch.unwrap().geometry.len())
                .sum::<usize>(),
            limit
        );
    }
    assert_eq!(
        read(&reader, &Query::new().without_geometry()).unwrap(),
        all.project(&[0, 1]).unwrap()
    );
    for wrong in [Query::new().columns(["nome"]), Query::new().bbox(Bbox::new(0.0, 1.0, 1.0, 0.0))]
    {
        assert_eq!(read(&reader, &wrong).unwrap_err().kind(), ErrorKind::InvalidArgument);
    }
}

#[test]
fn scattered_matches_skip_the_attribute_pages_between_them() {
    let x =
        |row: usize| if row.is_multiple_of(2) && !(4000..9000).contains(&row) { 0.0 } else { 5.0 };
    let rows: Vec<_> = (0..12_000).map(|row| wkb(Point::new(x(row), 0.0))).collect();
    let window = [-1.0, -1.0, 1.0, 1.0];
    for options in encodings() {
        let reader =
            Reader::from_bytes(write(&table(&rows), options.sort(spatial_parquet::Sort::None)))
                .unwrap();
        assert_eq!(found(&reader, &Query::new().bbox(window.into())), brute_force(&rows, window));
    }
}

#[test]
fn a_reader_that_stays_open_fetches_an_index_once() {
    let source = Logged::new(write(&table(&lines(200)), WriteOptions::new().page_vertices(64)));
    let reader = Reader::from_source(source.clone()).unwrap();
    let trips = |at: f64| {
        let before = source.trips.lock().unwrap().len();
        assert_eq!(found(&reader, &Query::new().bbox(Bbox::new(at, at, at, at))).len(), 1);
        source.trips.lock().unwrap().len() - before
    };
    let first = trips(50.0);
    assert_eq!(trips(50.0), first - 1);
}
