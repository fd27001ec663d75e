//! WKB's dialects and faults.

use geoschema::{Columns, Error, MAX_DEPTH, wkb};

fn bytes(hex: &str) -> Vec<u8> {
    const_hex::decode(hex.replace(' ', "")).unwrap()
}

fn normalised(wkb: &[u8]) -> Result<Vec<u8>, Error> {
    let mut columns = Columns::new();
    columns.push_wkb(wkb)?;
    Ok(columns.get(0).unwrap().to_wkb())
}

#[test]
fn other_dialects_come_back_as_little_endian_iso() {
    let point_z = "01 e9030000 000000000000f03f 0000000000000040 0000000000000840";
    let big_endian = "00 000003e9 3ff0000000000000 4000000000000000 4008000000000000";
    let ewkb = "01 010000a0 e6100000 000000000000f03f 0000000000000040 0000000000000840";
    for dialect in [big_endian, ewkb] {
        assert_eq!(normalised(&bytes(dialect)).unwrap(), bytes(point_z));
        assert!(!wkb::summarize(&bytes(dialect)).unwrap().is_iso_le);
    }
    assert_eq!(wkb::srid(&bytes(ewkb)), Some(4326));
    let mixed_orders = format!("00 000003ec 00000002 {point_z} {big_endian}");
    let expected = format!("01 ec030000 02000000 {point_z} {point_z}");
    assert_eq!(normalised(&bytes(&mixed_orders)).unwrap(), bytes(&expected));
}

#[test]
fn faults_are_named() {
    let message = |hex: &str| normalised(&bytes(hex)).unwrap_err().to_string();
    assert_eq!(message(""), "the WKB is cut short at byte 0");
    assert_eq!(message("01 02000000 ffffffff"), "the WKB is cut short at byte 9");
    assert_eq!(message("01 02000000 00000000 abcd"), "the WKB has 2 trailing bytes after byte 9");
    assert_eq!(message("01 f8030000"), "unsupported geometry type TIN (code 1016)");
    assert_eq!(
        message("01 04000000 01000000 01 02000000 00000000"),
        "a MultiPoint cannot hold a LineString"
    );
}

#[test]
fn nesting_stops_at_the_limit() {
    let nested =
        |depth: usize| bytes(&("01 07000000 01000000".repeat(depth - 1) + "01 07000000 00000000"));
    assert_eq!(normalised(&nested(MAX_DEPTH)).unwrap(), nested(MAX_DEPTH));
    assert_eq!(normalised(&nested(MAX_DEPTH + 1)), Err(Error::TooDeep));
    assert_eq!(normalised(&nested(100_000)), Err(Error::TooDeep));
}

#[test]
fn a_multipoint_is_the_same_whichever_way_its_members_are_written() {
    let (head, first) = ("01 04000000 02000000", "01 01000000 000000000000f03f 0000000000001040");
    let plain = bytes(&format!("{head} {first} 01 01000000 0000000000000840 0000000000000040"));
    let mixed = bytes(&format!("{head} {first} 00 00000001 4008000000000000 4000000000000000"));
    for (given, is_iso_le) in [(&plain, true), (&mixed, false)] {
        assert_eq!(normalised(given).unwrap(), plain);
        let summary = wkb::summarize(given).unwrap();
        assert_eq!(summary.bbox.to_array(), [1.0, 2.0, 3.0, 4.0]);
        assert_eq!((summary.vertices, summary.parts, summary.is_iso_le), (2, 2, is_iso_le));
    }
    assert_eq!(normalised(&plain[..plain.len() - 1]), Err(Error::Truncated { offset: 35 }));
}
