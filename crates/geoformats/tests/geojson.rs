//! GeoJSON as people have it.

mod common;

use common::*;
use geoformats::{Crs, ReadOptions, WriteOptions};

fn feature(properties: &str) -> String {
    format!(
        r#"{{"type":"Feature","properties":{properties},"geometry":{{"type":"Point","coordinates":[1.0,2.0]}}}}"#
    )
}

fn lines(values: &[&str]) -> String {
    values.iter().map(|value| feature(&format!(r#"{{"v":{value}}}"#)) + "\n").collect()
}

#[test]
fn a_property_may_be_null_for_long_or_always() {
    let table =
        parse(feature(r#"{"late":null,"never":null}"#).repeat(30_000) + &feature(r#"{"late":7}"#));
    let attributes = table.attributes();
    assert!(attributes[0].starts_with("late Int64: ∅|") && attributes[0].ends_with("∅|7"));
    assert!(attributes[1].starts_with("never Utf8: ∅|"));
}

#[test]
fn mixed_and_nested_values_survive() {
    let mixed = lines(&["42", r#""a""#, r#"{"n":75}"#]);
    assert_eq!(parse(&mixed).attributes(), [r#"v Utf8: 42|a|{"n":75}"#]);
    assert_eq!(parse(lines(&["1", "0.5"])).attributes(), ["v Float64: 1.0|0.5"]);
    assert_eq!(
        parse(lines(&["9007199254740993", "0.5"])).attributes(),
        ["v Utf8: 9007199254740993|0.5"]
    );
    let tricky = lines(&[
        r#""42""#,
        r#"[1,{"a b":"c \" d"},123456789012345678901234567890]"#,
        "null",
        r#""{""#,
    ]);
    for source in [
        mixed,
        tricky,
        lines(&["[]", r#"{"a":[0.1]}"#]),
        lines(&["-9223372036854775808"]),
        lines(&["2.5e-300", "0.30000000000000004"]),
    ] {
        let by_way_of_parquet = through(&parse(&source).batch, "geoparquet").batch;
        assert_eq!(text(&by_way_of_parquet, "t.geojsonl", WriteOptions::new()), source);
    }
}

#[test]
fn a_features_id_is_not_its_id_property() {
    let source = r#"{"type":"Feature","id":"way/1","properties":{"id":5},"geometry":null}"#
        .to_owned()
        + "\n";
    let table = parse(&source);
    assert_eq!(table.attributes(), ["feature_id Utf8: way/1", "id Int64: 5"]);
    assert_eq!(text(&table.batch, "t.geojsonl", WriteOptions::new()), source);
}

#[test]
fn members_come_in_any_order_and_the_old_crs_is_honoured() {
    let table = parse(
        "\u{feff}".to_owned()
            + r#"{ "features" : [ {"geometry":{"coordinates":[[1,2],[3,4,5]],"type":"LineString"},"properties":{"s":"]}\\"},"type":"Feature"} ],
                 "crs":{"type":"name","properties":{"name":"urn:ogc:def:crs:EPSG::25830"}}, "type":"FeatureCollection", "count": 1 }"#,
    );
    assert_eq!(
        (table.wkt(), table.attributes()),
        (vec!["LINESTRING Z(1 2 0,3 4 5)".to_owned()], vec![r"s Utf8: ]}\".to_owned()])
    );
    assert_eq!(table.crs(), Crs::Code("EPSG:25830".into()));
    let back = through(&table.batch, "geojson.gz");
    assert!(back.warnings.contains("EPSG:25830") && back.batch == table.batch);
    assert_eq!(
        parse(r#"{"type":"FeatureCollection","crs":null,"features":[]}"#).crs(),
        Crs::Unknown
    );
    assert_eq!(parse("\u{1e}{\"type\":\"Point\",\"coordinates\":[]}\n").wkt(), ["POINT EMPTY"]);
}

#[test]
fn refusals_name_the_line_and_the_feature() {
    let bad = lines(&["1", "2"])
        + r#"{"type":"Feature","geometry":{"type":"Point","coordinates":[1,"2"]}}"#;
    assert!(refusal(&bad).starts_with("in: line 3: feature 3: expected a coordinate"));
    assert_eq!(parse_with(&bad, ReadOptions::new().skip_invalid(true)).unwrap().skipped, 1);
    let whole =
        format!(r#"{{"type":"FeatureCollection","features":[{},{0}]}}"#, feature(r#"{"a":"b"}"#));
    assert_eq!(parse(&whole).batch.num_rows(), 2);
    for end in 1..whole.len() {
        assert!(refusal(&whole[..end]).starts_with("in: line 1: "));
    }
    let deep = r#"{"type":"GeometryCollection","geometries":["#.repeat(100) + &"]}".repeat(100);
    assert!(refusal(deep).contains("nest deeper"));
    assert!(refusal(r#"{"type":"Topology"}"#).contains("Topology"));
}

#[test]
fn a_line_that_is_cut_anywhere_is_the_one_blamed() {
    let line = feature(r#"{"a":1,"s":"}\n{"}"#);
    for end in 1..line.len() {
        let message = refusal(format!("{line}\n{}\n{line}\n{line}\n", &line[..end]));
        assert!(message.starts_with("in: line 2: "), "{}: {message}", &line[..end]);
    }
}

#[test]
fn nan_and_infinity_are_read_as_python_writes_them() {
    let table = parse(lines(&["1.5", "NaN", "Infinity", "-Infinity", r#""NA""#]));
    assert_eq!(table.attributes(), ["v Float64: 1.5|NaN|inf|-inf|∅"]);
    let nested = parse(lines(&[r#"[NaN, "NaN \" NaN"]"#]));
    assert_eq!(nested.attributes(), [r#"v Utf8: [NaN,"NaN \" NaN"]"#]);
    let back = through(&nested.batch, "geojson");
    assert_eq!(back.attributes(), [r#"v Utf8: [null,"NaN \" NaN"]"#]);
    assert!(back.warnings.contains("in `v` they are written as null (1 row)"));
    let nowhere = r#"{"type":"FeatureCollection","bbox":[NaN,NaN,NaN,NaN],"features":[{"type":"Point","coordinates":[NaN,NaN]}]}"#;
    assert_eq!(parse(nowhere).wkt(), ["POINT EMPTY"]);
}

#[test]
fn numbers_that_end_up_as_text_name_the_cell() {
    let warnings = parse(lines(&["1"]).repeat(20_000) + &lines(&[r#""unknown""#, "2"])).warnings;
    assert!(
        warnings.contains("`v`") && warnings.contains(r#"line 20001 has "unknown""#),
        "{warnings}"
    );
}

#[test]
fn a_sequence_has_record_separators() {
    let source = lines(&["1", "2"]);
    let separated: String = source.lines().map(|line| format!("\u{1e}{line}\n")).collect();
    assert_eq!(text(&parse(&source).batch, "t.geojsons", WriteOptions::new()), separated);
}

#[test]
fn rewinding_turns_only_the_rings_that_run_backwards() {
    let table = |shell: &str, hole: &str| {
        let polygons = format!(
            "GEOMETRYCOLLECTION Z(MULTIPOLYGON Z((({shell}),({hole}))),LINESTRING Z(0 0 0,0 9 0,9 9 0,0 0 0))"
        );
        of_wkt(&["POINT(1 2)", "", &polygons], Crs::Absent)
    };
    let right = table("0 0 1,9 9 3,0 9 2,0 0 1", "1 5 0,1 6 0,2 6 0,1 5 0");
    let wrong = table("0 0 1,0 9 2,9 9 3,0 0 1", "1 5 0,2 6 0,1 6 0,1 5 0");
    assert_eq!(geoformats::rewind_rings(&wrong).unwrap(), right);
    assert_eq!(geoformats::rewind_rings(&right).unwrap(), right);
}

#[test]
fn a_property_that_was_left_out_is_left_out_again() {
    let all = [r#"{"a":1,"always":null}"#, r#"{"always":2,"b":"x"}"#, r#"{"always":null}"#];
    let source: String = all.map(|properties| feature(properties) + "\n").concat();
    let table = parse(&source);
    assert_eq!(table.attributes(), ["a Int64: 1|∅|∅", "always Int64: ∅|2|∅", "b Utf8: ∅|x|∅"]);
    let by_way_of_parquet = through(&table.batch, "geoparquet").batch;
    assert_eq!(text(&by_way_of_parquet, "t.geojsonl", WriteOptions::new()), source);

    let inputs = [r#"{"a":1}"#, r#"{"b":2}"#].map(|properties| parse(feature(properties)).batch);
    let union = geoformats::Union::new(&inputs.each_ref().map(|own| ("in", own.schema()))).unwrap();
    let second = union.conform(&inputs[1]).unwrap();
    assert_eq!(text(&second, "t.geojsonl", WriteOptions::new()), feature(r#"{"b":2}"#) + "\n");
}
