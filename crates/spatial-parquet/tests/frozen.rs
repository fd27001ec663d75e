//! Files of each format, which every release must read. They are never regenerated: see `frozen/README.md`.

mod common;

use std::path::Path;

use common::*;
use spatial_parquet::arrow_array::RecordBatch;
use spatial_parquet::arrow_array::cast::AsArray;
use spatial_parquet::{Crs, GeometryField, Query, Reader, WriteOptions, Writer};

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/frozen");

fn spelled(wkb: Option<&[u8]>) -> String {
    match wkb {
        None => "null".to_owned(),
        Some(wkb) if wkb.len() > 4096 => format!("crc32:{:08x}", crc32fast::hash(wkb)),
        Some(wkb) => const_hex::encode(wkb),
    }
}

fn listing(table: &RecordBatch) -> String {
    let geometries: Vec<_> =
        table.columns().iter().filter_map(|column| column.as_binary_opt::<i32>()).collect();
    let line = |(row, id): (usize, i64)| {
        let cells = geometries.iter().map(|column| spelled(column.iter().nth(row).flatten()));
        format!("{id} {}\n", cells.collect::<Vec<_>>().join(" "))
    };
    ids(table).into_iter().enumerate().map(line).collect()
}

#[test]
fn every_frozen_file_reads_to_the_bit() {
    let mut files = 0;
    let folders = ["", "format-2", "format-3"].map(|format| Path::new(FOLDER).join(format));
    for path in folders
        .iter()
        .flat_map(|folder| folder.read_dir().unwrap())
        .map(|entry| entry.unwrap().path())
    {
        if path.extension().is_some_and(|extension| extension == "parquet") {
            let reader = Reader::open(&path).unwrap();
            let path = folders[0].join(path.file_name().unwrap()).with_extension("txt");
            let table = by_id(&read(&reader, &Query::new()).unwrap());
            assert_eq!(listing(&table), std::fs::read_to_string(&path).unwrap(), "{path:?}");
            let verification = reader.verify();
            assert!(
                verification.faults.is_empty() && verification.without_checksums.is_empty(),
                "{path:?}"
            );
            files += 1;
        }
    }
    assert!(files >= 60, "only {files} frozen files are left");
}

#[test]
fn frozen_metadata_and_indexes_keep_their_meaning() {
    for name in ["two-columns", "portable-two-columns", "format-3/two-columns"] {
        let reader = Reader::open(format!("{FOLDER}/{name}.parquet")).unwrap();
        let crs = |name| {
            GeometryField::from_field(reader.schema().field_with_name(name).unwrap()).unwrap().crs
        };
        assert_eq!((crs("geometry"), crs("centre")), (Crs::Unknown, Crs::parse("EPSG:25830")));
        let window = Query::new().bbox([0.0, 0.0, 0.9, 0.9].into());
        assert_eq!(ids(&read(&reader, &window).unwrap()), [0]);
        assert_eq!(reader.row_groups(&window).unwrap().len(), 1);
    }
}

#[test]
fn a_folder_of_every_format_is_one_table_and_takes_more_rows() {
    let folder = tempfile::tempdir().unwrap();
    for (number, format) in ["", "format-2", "format-3"].into_iter().enumerate() {
        let file = Path::new(FOLDER).join(format).join("points.parquet");
        std::fs::copy(file, folder.path().join(format!("{number}.parquet"))).unwrap();
    }
    let one = read(&Reader::open(folder.path().join("0.parquet")).unwrap(), &Query::new()).unwrap();
    let appending = WriteOptions::new().append(true);
    let mut writer = Writer::create(folder.path(), one.schema(), appending).unwrap();
    writer.write(&one).unwrap();
    writer.finish().unwrap();

    let everywhere = Query::new().bbox([f64::MIN, f64::MIN, f64::MAX, f64::MAX].into());
    let all = by_id(&read(&Reader::open(folder.path()).unwrap(), &everywhere).unwrap());
    let expected = listing(&by_id(&one));
    assert!(listing(&all).lines().eq(expected.lines().flat_map(|line| [line; 4])));
}
