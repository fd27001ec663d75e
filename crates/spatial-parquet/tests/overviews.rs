//! Overviews through the library. `interop/test_overviews.py` has the judges of their pictures.

mod common;

use common::*;
use spatial_parquet::arrow_array::cast::AsArray;
use spatial_parquet::arrow_array::types::Int64Type;
use spatial_parquet::{ErrorKind, Filter, Query, Reader, WriteOptions, Writer, update_overviews};

/// 18,000 made-up points, lines and polygons, of which a third have the class `b`. It is never regenerated.
const FROZEN: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/frozen-overviews/towns.parquet");
const RESOLUTION: f64 = 0.02;

/// The features that the generalised rows stand for, and the exact pages that were read.
fn counted(reader: &Reader, query: &Query) -> (i64, u64) {
    let mut scan = reader.scan_generalised(query, RESOLUTION).unwrap();
    let counts = scan.by_ref().map(|batch| {
        batch.unwrap()["count"].as_primitive::<Int64Type>().values().iter().sum::<i64>()
    });
    (counts.sum(), scan.stats().pages_read)
}

#[test]
fn frozen_overviews_are_read_and_verified() {
    let reader = Reader::open(FROZEN).unwrap();
    assert!(reader.verify().faults.is_empty());
    assert_eq!(reader.overviews().unwrap().unwrap().columns, ["class"]);
    assert_eq!(counted(&reader, &Query::new()), (18_000, 0));
    assert_eq!(
        counted(&reader, &Query::new().filter(Filter::parse("class = 'b'").unwrap())),
        (6_000, 0)
    );
}

#[test]
fn the_bytes_do_not_depend_on_the_threads() {
    let rows = read(&Reader::open(FROZEN).unwrap(), &Query::new()).unwrap();
    let [one, four] = [1, 4]
        .map(|threads| write(&rows, WriteOptions::new().overviews(["class"]).threads(threads)));
    assert!(one == four);
    assert_eq!(counted(&Reader::from_bytes(one).unwrap(), &Query::new()), (18_000, 0));
}

#[test]
fn a_folder_draws_files_that_its_overviews_lack_and_ignores_them_once_one_changes() {
    let folder = tempfile::tempdir().unwrap();
    let (path, all) = (folder.path(), Query::new());
    let rows = read(&Reader::open(FROZEN).unwrap(), &all).unwrap();
    let write_plain = |name: &str, count: usize| {
        let mut writer =
            Writer::create(path.join(name), rows.schema(), WriteOptions::new()).unwrap();
        writer.write(&rows.slice(0, count)).unwrap();
        writer.finish().unwrap();
    };
    write_plain("a.parquet", 18_000);
    update_overviews(path, &WriteOptions::new().overviews(["class"])).unwrap();
    std::fs::copy(FROZEN, path.join("b.parquet")).unwrap();
    write_plain("c.parquet", 10);
    assert_eq!(counted(&Reader::open(path).unwrap(), &all), (36_010, 1));

    write_plain("a.parquet", 20);
    assert_eq!(counted(&Reader::open(path).unwrap(), &all), (18_030, 2));
}

#[test]
fn rows_with_no_place_or_no_rows_at_all_can_have_overviews() {
    let wild = [f64::MIN, f64::NAN, f64::INFINITY, 0.0]
        .map(|x| wkb(spatial_parquet::geo::Point::new(x, 1.0)));
    for (shapes, drawn) in [(&[][..], 0), (&[None], 0), (&wild, 3)] {
        let reader =
            Reader::from_bytes(write(&table(shapes), WriteOptions::new().overviews(["id"])))
                .unwrap();
        assert!(reader.verify().faults.is_empty());
        assert_eq!(counted(&reader, &Query::new()).0, drawn);
    }
    let unknown =
        Writer::new(Vec::new(), table(&[]).schema(), WriteOptions::new().overviews(["kind"]));
    assert_eq!(unknown.err().unwrap().kind(), ErrorKind::InvalidArgument);
}
