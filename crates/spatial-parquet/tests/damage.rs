//! Whatever happens to a file's bytes is noticed, and no read gives a wrong answer.

mod common;

use common::*;
use spatial_parquet::{Bbox, ErrorKind, Query, Reader, WriteOptions};

/// A file of two row groups with two pages each.
fn small_file(options: WriteOptions) -> Vec<u8> {
    write(&table(&lines(4)), options.page_vertices(12).row_group_rows(8))
}

#[test]
fn any_flipped_bit_fails_verification_and_changes_no_answer() {
    let queries = [Query::new(), Query::new().bbox(Bbox::new(0.0, 0.0, 1.0, 2.0))];
    for file in encodings().into_iter().map(small_file) {
        let intact = Reader::from_bytes(file.clone()).unwrap();
        assert!(intact.verify().faults.is_empty());
        let answers = queries.each_ref().map(|query| read(&intact, query).unwrap());
        // One bit of each byte, but all eight at the end, where the checksums themselves are found.
        let seal = file.windows(4).rposition(|bytes| bytes == b"SPQ1").unwrap();
        let delicate = (seal - 8..seal + 4).chain(file.len() - 8..file.len());
        let flips = (0..file.len()).map(|byte| (byte, byte % 8));
        for (byte, bit) in flips.chain(delicate.flat_map(|byte| (0..8).map(move |bit| (byte, bit))))
        {
            let mut damaged = file.clone();
            damaged[byte] ^= 1 << bit;
            let Ok(reader) = Reader::from_bytes(damaged) else { continue };
            assert!(
                !reader.verify().faults.is_empty(),
                "bit {bit} of byte {byte} of {}",
                file.len()
            );
            for (query, answer) in queries.iter().zip(&answers) {
                assert!(
                    read(&reader, query).ok().is_none_or(|rows| rows == *answer),
                    "byte {byte}"
                );
            }
        }
    }
}

#[test]
fn any_cut_is_refused() {
    for file in encodings().into_iter().map(small_file) {
        for len in 0..file.len() {
            assert!(Reader::from_bytes(file[..len].to_vec()).is_err(), "the first {len} bytes");
        }
        for gap in (0..file.len()).step_by(7) {
            let reader = Reader::from_bytes([&file[..gap], &file[gap + 1..]].concat());
            assert!(
                reader.ok().is_none_or(|reader| !reader.verify().faults.is_empty()),
                "byte {gap}"
            );
        }
    }
}

#[test]
fn a_fault_names_its_place() {
    let mut file = small_file(WriteOptions::new());
    file[30] ^= 1;
    let faults = Reader::from_bytes(file).unwrap().verify().faults;
    assert_eq!((faults.len(), faults[0].kind()), (1, ErrorKind::Damaged));
    let message = faults[0].to_string();
    assert!(
        ["row group 0", "`id`", "checksum"].iter().all(|word| message.contains(word)),
        "{message}"
    );
}

#[test]
fn a_newer_version_is_refused_by_number() {
    let mut file = small_file(WriteOptions::new());
    let find = |file: &[u8], text: &[u8]| {
        file.windows(text.len()).rposition(|bytes| bytes == text).unwrap()
    };
    let version = format!("\"version\":{}", spatial_parquet::FORMAT_VERSION);
    let (digit, seal) = (find(&file, version.as_bytes()) + 10, find(&file, b"SPQ1"));
    file[digit] = b'7';
    let sum = crc32fast::hash(&[&file[seal - 8 - 2 * 8..seal - 4], &file[seal + 4..]].concat());
    file[seal - 4..seal].copy_from_slice(&sum.to_le_bytes());
    let error = Reader::from_bytes(file).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::NewerVersion);
    assert!(error.to_string().contains("version 7"), "{error}");
}
