//! Inputs past a limit are refused by its name, and those just within it are read.

mod common;

use std::io::{Seek, SeekFrom, Write};

use common::*;
use geoformats::{Crs, WriteOptions};

const TOO_WIDE: &str = "than the limit of 100000";
const TOO_LONG: &str = "larger than the limit of 512 MiB";

fn feature(properties: &str, geometry: &str) -> String {
    format!(r#"{{"type":"Feature","properties":{{{properties}}},"geometry":{geometry}}}"#)
}

#[test]
fn too_many_columns() {
    for count in [100_000, 3_000_000] {
        let commas = ",".repeat(count);
        assert!(refusal(format!("x,y{commas}\n1,2\n")).contains(TOO_WIDE));
        let message = refusal(format!("x,y\n1,2\n1,2{commas}\n"));
        assert!(message.contains("line 3") && message.contains(TOO_WIDE), "{message}");
    }
    let members = r#""a":1,"#.repeat(100_000) + r#""b":2"#;
    assert!(refusal(feature(&members, "null")).contains(TOO_WIDE));
    assert!(refusal(format!("{{{members}}}")).contains(TOO_WIDE));
}

#[test]
fn a_header_may_be_longer_than_a_piece() {
    let names: String = (0..3000).map(|n| format!("{n:0400},")).collect();
    let table = parse(format!("{names}x,y\n{}1,2\n", "7,".repeat(3000)));
    assert_eq!((table.batch.num_columns(), table.wkt()), (3001, vec!["POINT(1 2)".to_owned()]));
}

#[test]
fn deep_nesting() {
    let nested = |open: &str, close: &str, depth| open.repeat(depth) + &close.repeat(depth);
    let property = |depth| feature(&format!(r#""v":{}"#, nested("[", "]", depth)), "null");
    assert_eq!(parse(property(500)).attributes(), [format!("v Utf8: {}", nested("[", "]", 500))]);
    let collections = nested(r#"{"type":"GeometryCollection","geometries":["#, "]}", 200_000);
    for text in [property(600), property(1_000_000), feature("", &collections), collections] {
        assert!(refusal(text).contains("deeper than the limit of 512"));
    }
}

#[test]
fn a_record_that_claims_too_much() {
    let folder = tempfile::tempdir().unwrap();
    let table = of_wkt(&[""], Crs::Absent);
    let claim = |name: &str, at: SeekFrom, bytes: [u8; 4]| {
        let path = folder.path().join(name);
        save(&table, &path, WriteOptions::new()).unwrap();
        let mut file = std::fs::File::options().write(true).open(&path).unwrap();
        file.seek(at).and_then(|_| file.write_all(&bytes)).unwrap();
        open(&path).err().unwrap().to_string()
    };
    assert!(claim("t.shp", SeekFrom::Start(104), (300u32 << 20).to_be_bytes()).contains(TOO_LONG));
    assert!(claim("t.fgb", SeekFrom::Start(8), (600u32 << 20).to_le_bytes()).contains(TOO_LONG));
}

#[test]
fn a_cell_that_is_too_long() {
    // The file is sparse, and its cell is made of the zeros that it has not stored.
    let mut file = tempfile::NamedTempFile::new().unwrap();
    write!(file, "x,y,note\n{}1,2,", "1,2,a\n".repeat(1000)).unwrap();
    file.as_file().set_len(513 << 20).unwrap();
    let message = open(file.path()).err().unwrap().to_string();
    assert!(message.contains("line 1002") && message.contains(TOO_LONG), "{message}");
}

#[test]
fn a_feature_that_is_too_long_to_copy_is_read_whole() {
    let long = "a".repeat(33 << 20);
    let table = parse(feature(&format!(r#""v":"{long}","n":1"#), "null"));
    assert!(table.attributes() == [format!("v Utf8: {long}"), "n Int64: 1".to_owned()]);
}
