//! Files of each format, which every release must read. They are never regenerated: see `frozen/README.md`.

mod common;

use std::path::Path;

use common::*;
use spatial_parquet::arrow_array::RecordBatch;
use spatial_parquet::arrow_array::cast::AsArray;
use spatial_parquet::{Crs, GeometryField, Query, Reader};

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/frozen");

fn spelled(wkb: Option<&[u8]>) -> String {
    match wkb {
        None => "null".to_owned(),
        Some(wkb) if wkb.len() > 4096 => format!("crc32:{:08x}", crc32fast::hash(wkb)),
        Some(wkb) => wkb.iter().map(|byte| format!("{byte:02x}")).collect(),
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
    let folders = [Path::new(FOLDER).to_owned(), Path::new(FOLDER).join("format-2")];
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
    assert!(files >= 50, "only {files} frozen files are left");
}

#[test]
fn frozen_metadata_and_indexes_keep_their_meaning() {
    for name in ["two-columns", "portable-two-columns"] {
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
