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
