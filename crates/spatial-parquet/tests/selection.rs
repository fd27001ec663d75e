//! Filters built without text, masks and row numbers, against brute force.

mod common;

use common::*;
use geo::Intersects;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use spatial_parquet::arrow_array::cast::AsArray;
use spatial_parquet::arrow_array::types::UInt64Type;
use spatial_parquet::geoschema::Columns;
use spatial_parquet::{
    Bbox, Comparison, Crs, ErrorKind, Filter, Mask, Operand, Query, Reader, WriteOptions, Writer,
    geo,
};

/// On a coarse grid, so that shapes often touch at just a vertex or along an edge.
fn shape() -> impl Strategy<Value = geo::Geometry> {
    let point =
        || (0..12, 0..12).prop_map(|(x, y): (i32, i32)| geo::coord! { x: x.into(), y: y.into() });
    let frame = (point(), 3..7).prop_map(|(low, side): (geo::Coord, i32)| {
        let square = |inset: f64| {
            let corner = |along: f64| low + geo::coord! { x: along, y: along };
            geo::Rect::new(corner(inset), corner(f64::from(side) - inset))
                .to_polygon()
                .into_inner()
                .0
        };
        geo::Polygon::new(square(0.0), vec![square(1.0)]).into()
    });
    prop_oneof![
        point().prop_map(|at| geo::Point(at).into()),
        prop::collection::vec(point(), 2..4).prop_map(|line| geo::LineString(line).into()),
        (point(), point(), point()).prop_map(|(a, b, c)| geo::Polygon::new(
            vec![a, b, c].into(),
            vec![]
        )
        .into()),
        frame,
    ]
}

proptest! {
    #![proptest_config(Config { cases: 24, rng_seed: RngSeed::Fixed(12), failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_mask_keeps_what_touches_it(rows in prop::collection::vec(shape(), 200), parts in prop::collection::vec(shape(), 0..10)) {
        let touches = |row: &geo::Geometry| parts.iter().any(|part| part.intersects(row));
        let expected: Vec<_> = (0..).zip(&rows).filter(|(_, row)| touches(row)).map(|(id, _)| id).collect();
        let mask = Mask::new(&geo::GeometryCollection(parts)).unwrap();
        let table = table(&rows.into_iter().map(wkb).collect::<Vec<_>>());
        for options in encodings() {
            let reader = Reader::from_bytes(write(&table, options.page_vertices(16))).unwrap();
            let found = read(&reader, &Query::new().intersects(mask.clone())).unwrap();
            prop_assert_eq!(ids(&by_id(&found)), &expected[..]);
        }
    }
}

#[test]
fn one_of_many_points_is_found_inside_a_large_row() {
    let ring = |radius: f64, count: u32| {
        let turns =
            (0..count).map(move |n| std::f64::consts::TAU * f64::from(n) / f64::from(count));
        turns.map(move |turn| (radius * turn.cos(), radius * turn.sin()))
    };
    let band = geo::Polygon::new(ring(10.0, 20_000).collect(), vec![ring(9.0, 20_000).collect()]);
    let reader = Reader::from_bytes(write(&table(&[wkb(band)]), WriteOptions::new())).unwrap();
    for (radius, rows) in [(0.0, 0), (9.5, 1), (10.2, 0)] {
        let points = [ring(8.9, 10_000), ring(10.1, 10_000), ring(radius, 1)];
        let mask = Mask::new(&geo::MultiPoint::from_iter(points.into_iter().flatten())).unwrap();
        assert_eq!(reader.count(&Query::new().intersects(mask)).unwrap().0, rows);
    }
}

#[test]
fn a_thin_mask_reads_few_of_the_pages_in_its_box() {
    let reader =
        Reader::from_bytes(write(&table(&lines(200)), WriteOptions::new().page_vertices(300)))
            .unwrap();
    let diagonal =
        geo::LineString::from_iter((0..100_000).map(|step| [f64::from(step) / 500.0; 2]));
    let (rows, read) =
        reader.count(&Query::new().intersects(Mask::new(&diagonal).unwrap())).unwrap();
    assert_eq!(rows, 200);
    assert!(read.pages_read < read.pages_total / 8, "{read:?}");

    let elsewhere = Mask::new(&diagonal).unwrap().crs(Crs::parse("EPSG:3857"));
    assert_eq!(
        reader.count(&Query::new().intersects(elsewhere)).unwrap_err().kind(),
        ErrorKind::InvalidArgument
    );
    assert!(Mask::new(&geo::Point::new(f64::NAN, 1.0)).is_err());
}

#[test]
fn a_filter_needs_no_text() {
    let (table, id, name) =
        (table(&lines(100)), || Operand::column("id"), || Operand::column("name"));
    let few = Filter::compare(id(), Comparison::Less, Operand::decimal(155, 1));
    let cases = [
        (few.clone().and(Filter::is_null(name())), vec![0, 7, 14]),
        (Filter::like(name(), "feature 79_9", None).and(few.clone()), vec![1]),
        (
            Filter::compare(9997.5, Comparison::Less, id())
                .or(Filter::is_in(id(), [Some(3), None])),
            vec![3, 9998, 9999],
        ),
        (!Filter::is_in(id(), [Some(3), None]), vec![]),
        (
            few.and(!Filter::compare(name(), Comparison::NotEqual, "feature 7919").is_true()),
            vec![0, 1, 7, 14],
        ),
    ];
    for options in encodings() {
        let reader = Reader::from_bytes(write(&table, options.page_vertices(600))).unwrap();
        for (filter, expected) in &cases {
            let query = Query::new().filter(filter.clone());
            assert_eq!(ids(&by_id(&read(&reader, &query).unwrap())), *expected);
            let batches = reader.scan_coordinates(&query).unwrap();
            let shapes: Vec<Columns> = batches.map(|batch| batch.unwrap().geometry).collect();
            assert_eq!(shapes.iter().map(Columns::len).sum::<usize>(), expected.len());
        }
    }
    assert_eq!(Filter::parse("id = 1 AND AND").unwrap_err().position(), Some(12));
}

#[test]
fn rows_keep_their_numbers_whatever_the_query() {
    let (folder, table) = (tempfile::tempdir().unwrap(), table(&lines(200)));
    let path = folder.path().join("parts");
    let mut writer = Writer::create(
        &path,
        table.schema(),
        WriteOptions::new().max_file_size(64 << 10).page_vertices(600),
    )
    .unwrap();
    writer.write(&table).unwrap();
    assert!(writer.finish().unwrap().files > 3);
    let (reader, window) =
        (Reader::open(&path).unwrap(), Query::new().bbox(Bbox::new(150.0, 20.0, 155.0, 22.0)));
    let (all, found) = (
        read(&reader, &Query::new()).unwrap(),
        read(&reader, &window.clone().row_numbers("n")).unwrap(),
    );
    let numbers = found["n"].as_primitive::<UInt64Type>().values().to_vec();
    assert_eq!(
        numbers.iter().map(|&number| ids(&all)[number as usize]).collect::<Vec<_>>(),
        ids(&found)
    );

    let by_number = Query::new().rows(numbers.iter().rev().copied().chain([u64::MAX]));
    assert_eq!(read(&reader, &by_number).unwrap(), read(&reader, &window).unwrap());
    assert!(reader.count(&by_number).unwrap().1.pages_read <= 4);

    let mut indexed = spatial_parquet::scan(&[&path], &window).unwrap();
    assert_eq!(
        indexed.by_ref().flat_map(|batch| ids(&batch.unwrap())).collect::<Vec<_>>(),
        ids(&found)
    );
    assert!(indexed.stats().bytes_read < reader.count(&window).unwrap().1.bytes_read);
}
