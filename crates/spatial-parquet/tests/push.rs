//! The core, driven by a caller that does its own I/O, against the blocking reader.

mod common;

use std::ops::Range;

use common::*;
use spatial_parquet::arrow_array::RecordBatch;
use spatial_parquet::{
    Bbox, ErrorKind, Filter, PushOpener, PushReader, PushScan, Query, Reader, Result, Step,
    WriteOptions,
};

/// Answers a request in the worst way: with only the first half of its last range, and a byte that was not asked for.
fn answer(file: &[u8], ranges: &[Range<u64>]) -> (u64, Vec<u8>) {
    let range = ranges.last().unwrap();
    let (start, end) = (range.start.saturating_sub(1), (range.start + range.end).div_ceil(2));
    (start, file[start as usize..end as usize].to_vec())
}

fn open(file: &[u8], is_remote: bool) -> Result<PushReader> {
    let mut opener = PushOpener::new("pushed", file.len() as u64, is_remote);
    loop {
        match opener.step()? {
            Step::Needs(ranges) => {
                let (offset, bytes) = answer(file, &ranges);
                opener.push(offset, bytes);
            }
            Step::Ready(reader) => return Ok(reader),
        }
    }
}

fn batches<T>(scan: &mut PushScan<T>, file: &[u8]) -> Result<Vec<T>> {
    let mut batches = Vec::new();
    loop {
        match scan.step()? {
            Step::Needs(ranges) => {
                let (offset, bytes) = answer(file, &ranges);
                scan.push(offset, bytes);
            }
            Step::Ready(Some(batch)) => batches.push(batch),
            Step::Ready(None) => return Ok(batches),
        }
    }
}

fn pushed(reader: &PushReader, file: &[u8], query: &Query) -> Result<RecordBatch> {
    let mut scan = reader.scan(query)?;
    Ok(arrow_select::concat::concat_batches(&scan.schema(), &batches(&mut scan, file)?).unwrap())
}

#[test]
fn pushed_bytes_give_the_rows_that_the_blocking_reader_gives() {
    let window = Query::new().bbox(Bbox::new(10.2, 10.2, 40.0, 30.0));
    let queries = [
        Query::new(),
        window.clone().exact(true),
        window
            .clone()
            .filter(Filter::parse("id < 4000 AND name LIKE '%7%'").unwrap())
            .columns(["name"]),
        window.clone().without_geometry().row_numbers("number").limit(100),
        Query::new().rows([3, 5000, 9999]).geometry_only(),
        Query::new().bbox(Bbox::new(-9.0, -9.0, -8.0, -8.0)),
    ];
    for (options, is_remote) in encodings().into_iter().zip([false, true, false]) {
        let file = write(&table(&lines(100)), options);
        let (blocking, reader) =
            (Reader::from_bytes(file.clone()).unwrap(), open(&file, is_remote).unwrap());
        for query in &queries {
            assert_eq!(pushed(&reader, &file, query).unwrap(), read(&blocking, query).unwrap());
        }
        let query = window.clone().limit(300);
        let found = batches(&mut reader.scan_coordinates(&query).unwrap(), &file).unwrap();
        let shapes =
            found.iter().flat_map(|batch| batch.geometry.iter().map(|row| Some(row?.to_wkb())));
        let numbers = found.iter().flat_map(|batch| ids(&batch.attributes));
        let (written, rows): (_, Vec<_>) = (lines(100), numbers.zip(shapes).collect());
        assert_eq!(rows.len(), 300);
        assert!(rows.iter().all(|(id, shape)| written[*id as usize] == *shape));
    }
}

#[test]
fn a_small_window_asks_for_few_bytes() {
    let file = write(&table(&lines(300)), WriteOptions::new());
    let mut scan = open(&file, false)
        .unwrap()
        .scan(&Query::new().bbox(Bbox::new(5.0, 5.0, 5.6, 5.6)))
        .unwrap();
    assert_eq!(
        batches(&mut scan, &file).unwrap().iter().map(RecordBatch::num_rows).sum::<usize>(),
        1
    );
    let stats = scan.stats();
    assert!(stats.pages_read <= 2 && stats.bytes_read < file.len() as u64 / 4, "{stats:?}");
}

#[test]
fn every_frozen_file_reads_the_same() {
    let frozen = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/frozen");
    for folder in ["", "format-2", "format-3"] {
        let paths = frozen.join(folder).read_dir().unwrap().map(|entry| entry.unwrap().path());
        for path in paths.filter(|path| path.extension().is_some_and(|own| own == "parquet")) {
            let (file, all) = (std::fs::read(&path).unwrap(), Query::new());
            let expected = read(&Reader::open(&path).unwrap(), &all).unwrap();
            assert!(
                pushed(&open(&file, true).unwrap(), &file, &all).unwrap() == expected,
                "{path:?}"
            );
        }
    }
}

#[test]
fn damage_is_an_error_that_ends_the_scan() {
    let mut file = write(&table(&lines(100)), WriteOptions::new());
    let kind = |file: &[u8]| open(file, false).err().map(|error| error.kind());
    assert_eq!(kind(&file[..file.len() - 1]), Some(ErrorKind::Damaged));
    assert_eq!(kind(b""), Some(ErrorKind::NotSpatialParquet));
    assert_eq!(kind(&[b'x'; 20_000]), Some(ErrorKind::NotSpatialParquet));

    file[100] ^= 1;
    let mut scan = open(&file, false).unwrap().scan(&Query::new()).unwrap();
    let error = batches(&mut scan, &file).unwrap_err();
    assert_eq!(
        (error.kind(), error.file(), error.row_group()),
        (ErrorKind::Damaged, Some("pushed"), Some(0))
    );
    assert_eq!(scan.step().unwrap(), Step::Ready(None));
}
