//! Files as open-data portals and databases export them.

mod common;

use std::io::{Cursor, Write};

use common::*;
use geoformats::{Crs, ReadOptions, WriteOptions};

const POINT: &str = r#"{"type":"Point","coordinates":[2.1,48.1]}"#;

fn tabs(rows: &[&str]) -> String {
    format!("place,lat,lon,note\n{}\n", rows.join("\n")).replace(',', "\t")
}

#[test]
fn a_quote_in_a_tab_file_may_be_a_character() {
    let far = vec!["a,1,2,b"; 100_000].join("\n");
    for (rows, places, notes) in [
        (&["Mill,1,2,a", "\",1,2,b", "\",1,2,c"][..], "Mill|\"|\"", "a|b|c"),
        (&["\",1,2", "\",1,2"], "\"|\"", "∅|∅"),
        (&["A,1,2,\"heard only", "B,1,2,seen"], "A|B", "\"heard only|seen"),
        (&["\"Big\" Creek,1,2,a"], "\"Big\" Creek", "a"),
        (&["A,1,2,\"tall", "B,1,2,5\""], "A|B", "\"tall|5\""),
        (&["\",1,2,a", &far, "\",1,2,c"], "\"|a|", "a|b|"),
    ] {
        let table = parse(tabs(rows));
        let found = table.attributes();
        assert!(found[0].starts_with(&format!("place Utf8: {places}")), "{found:?}");
        assert!(found[1].starts_with(&format!("note Utf8: {notes}")), "{found:?}");
        assert_eq!(table.batch.num_rows(), tabs(rows).lines().count() - 1);
        assert!(table.warnings.contains("--quote"));
    }
}

#[test]
fn a_properly_quoted_tab_file_is_read_so() {
    let table = parse(tabs(&["\"a,b\",1,2,\"two\nlines\"", "\"say \"\"hi\"\"\",1,2,5\" pipe"]));
    assert_eq!(
        table.attributes(),
        ["place Utf8: a\tb|say \"hi\"", "note Utf8: two\nlines|5\" pipe"]
    );
    assert_eq!(table.warnings, "");

    let with =
        |text: &str, quote| parse_with(text, ReadOptions::new().quote(quote)).unwrap().attributes();
    assert_eq!(with("x,y,n\n1,2,\"a\"\n", None), ["n Utf8: \"a\""]);
    assert_eq!(with("x,y,n\n1,2,'a,''b'\n", Some(b'\'')), ["n Utf8: a,'b"]);
    assert_eq!(with(&tabs(&["\",1,2,b", "\",1,2,c"]), Some(b'"'))[1], "note Utf8: c");
}

#[test]
fn geometry_is_chosen_by_content_too() {
    let json = format!("\"{}\"", POINT.replace('"', "\"\""));
    for (text, kept, warning) in [
        (format!("id,geometry\n1,{json}\n"), "id", ""),
        (
            format!("Geo Point;Geo Shape\n48.1, 2.1;{json}\n"),
            "Geo Point",
            "could also be `Geo Point`",
        ),
        ("id,Location\n1,\"(48.1, 2.1)\"\n".to_owned(), "id", "latitude first"),
        ("id,lng_lat\n1,\"2.1,48.1\"\n".to_owned(), "id", ""),
        ("Trees,\nid,Location\n1,POINT (2.1 48.1)\n".to_owned(), "id", "above the header"),
        ("stop_id,stop_lat,stop_lon\nA,48.1,2.1\n".to_owned(), "stop_id", ""),
        ("the_geom,latitude,longitude\n,48.1,2.1\n".to_owned(), "the_geom", ""),
        ("geometry,latitude,longitude\nPoint,48.1,2.1\n".to_owned(), "geometry", ""),
    ] {
        let table = parse(&text);
        assert_eq!(table.wkt(), ["POINT(2.1 48.1)"], "{text}");
        assert_eq!(table.batch.schema().field(0).name(), kept);
        assert_eq!(table.batch.num_columns(), 2);
        assert!(table.warnings.contains(warning), "{}", table.warnings);
        assert_eq!(table.warnings.is_empty(), warning.is_empty(), "{}", table.warnings);
    }
    assert_eq!(parse(format!("geom\n{json}\n")).crs(), Crs::Absent);
    assert_eq!(parse("point;n\n(-122.4, 37.8);1\n").wkt(), ["POINT(-122.4 37.8)"]);
    let stated = parse_with("p;n\n(2.1, 48.1);1\n", ReadOptions::new().point_columns("p", "p"));
    assert_eq!(stated.unwrap().wkt(), ["POINT(2.1 48.1)"]);

    let addresses = parse("Location 1\n\"1 Main St\nChicago\n(41, -87)\"\n\"Box 5\nChicago\"\n");
    assert_eq!(addresses.wkt(), ["POINT(-87 41)", ""]);
    assert!(addresses.attributes()[0].contains("1 Main St"));

    let message = refusal("from_lat,from_lon,to_lat,to_lon\n1,2,3,4\n");
    assert!(message.contains("`from_lon` with `from_lat` and `to_lon` with `to_lat`"), "{message}");
    assert!(refusal("id;range\n1;(0.5, 1.5)\n").contains("no header"));
    assert!(refusal("1,POINT(1 2)\n2,POINT(3 4)\n").contains("no header"));
}

#[test]
fn a_column_that_starts_empty_keeps_its_place() {
    let table = parse(format!("the_geom,lat,lon\n{}POINT(3 4),1,2\n", ",1,2\n".repeat(1000)));
    assert_eq!([&table.wkt()[0], &table.wkt()[1000]], ["", "POINT(3 4)"]);
    assert!(table.warnings.contains("`the_geom`, and could also be `lon` with `lat`"));
}

#[test]
fn null_is_no_position() {
    assert_eq!(parse("n,lat,lon\n1,NULL,NULL\n2,\\N,\\N\n3,1,2\n").wkt(), ["", "", "POINT(2 1)"]);
    assert_eq!(parse("n,wkt\n1,NULL\n2,\\N\n").wkt(), ["", ""]);
    for (kind, coordinates, expected) in [
        ("Point", "[null, null]", ""),
        ("Point", "[1, 2, null]", "POINT(1 2)"),
        ("LineString", "[[1,2,3,null],[4,5,6,null]]", "LINESTRING Z(1 2 3,4 5 6)"),
        ("LineString", "[[null,null],[4,5]]", "LINESTRING(NaN NaN,4 5)"),
    ] {
        assert_eq!(
            parse(format!(r#"{{"type":"{kind}","coordinates":{coordinates}}}"#)).wkt(),
            [expected]
        );
    }
}

#[test]
fn geojson_that_is_not_degrees_or_not_whole_warns() {
    let warnings = |geometry: &str, members: &str| {
        let feature = format!(r#"{{"type":"Feature","geometry":{geometry}}}"#);
        parse(format!(r#"{{"type":"FeatureCollection","features":[{feature}]{members}}}"#)).warnings
    };
    let metres = r#"{"type":"MultiPolygon","coordinates":[[[[440100.5,4474100.5]]]]}"#;
    assert!(warnings(metres, "").contains("out of range"));
    assert_eq!(warnings(metres, r#","crs":"EPSG:25830""#), "");
    for members in [
        r#","exceededTransferLimit":true"#,
        r#","properties":{"exceededTransferLimit":true}"#,
        r#","numberMatched":2"#,
        r#","links":[{"rel":"next"}]"#,
    ] {
        assert!(warnings(POINT, members).contains("more features"), "{members}");
    }
    assert_eq!(warnings(POINT, r#","numberMatched":1,"exceededTransferLimit":false"#), "");
}

fn zipped(files: &[(&str, &[u8])]) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in files {
        zip.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        zip.write_all(bytes).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

/// In write-ahead mode, as QGIS leaves them.
fn geopackage(definition: &str) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("t.gpkg");
    let script = format!(
        "PRAGMA page_size = 1024;
         PRAGMA journal_mode = WAL;
         CREATE TABLE gpkg_spatial_ref_sys (srs_id, organization, organization_coordsys_id, definition);
         INSERT INTO gpkg_spatial_ref_sys VALUES (100000, 'NONE', 100000, '{definition}');
         CREATE TABLE gpkg_geometry_columns (table_name, column_name, srs_id);
         INSERT INTO gpkg_geometry_columns VALUES ('trees', 'geom', 100000);
         CREATE TABLE trees (fid INTEGER PRIMARY KEY, geom);
         INSERT INTO trees VALUES (1, x'47500001000000000101000000CDCCCCCCCCCC0040CDCCCCCCCC0C4840');"
    );
    rusqlite::Connection::open(&path).unwrap().execute_batch(&script).unwrap();
    std::fs::read(path).unwrap()
}

#[test]
fn a_zip_of_any_one_format_opens() {
    let folder = tempfile::tempdir().unwrap();
    let saved = |name: &'static str| {
        save(&parse(POINT).batch, &folder.path().join(name), WriteOptions::new()).unwrap();
        (name, std::fs::read(folder.path().join(name)).unwrap())
    };
    let formats = ["t.geojson", "t.csv", "t.csv.gz", "t.fgb", "t.geoparquet", "t.arrow"].map(saved);
    for (name, bytes) in formats.into_iter().chain([("a/t.gpkg", geopackage("undefined"))]) {
        let zip = zipped(&[
            ("README.txt", b"x,y"),
            ("meta.json", b"{}"),
            (name, &bytes),
            ("__MACOSX/._t.csv", b""),
        ]);
        assert_eq!(parse(zip).wkt(), ["POINT(2.1 48.1)"], "{name}");
    }
    let layer = |zip: &[u8], name| parse_with(zip, ReadOptions::new().layer(name)).unwrap().wkt();
    let timetable =
        zipped(&[("routes.txt", b"id\n1\n"), ("stops.txt", b"stop_lat,stop_lon\n1,2\n")]);
    assert!(refusal(&timetable).contains("(routes, stops); --layer"));
    assert_eq!(layer(&timetable, "stops"), ["POINT(2 1)"]);
    assert_eq!(
        layer(&zipped(&[("t.gpkg", &geopackage("undefined"))]), "trees"),
        ["POINT(2.1 48.1)"]
    );
    assert!(refusal(zipped(&[("inner.zip", &timetable)])).contains("a zip inside a zip"));
}

#[test]
fn a_local_system_that_says_it_is_undefined_is_unknown() {
    let wkt = r#"LOCAL_CS["Undefined Cartesian SRS with unknown unit",UNIT["unknown",0]]"#;
    assert_eq!(parse(geopackage(wkt)).crs(), Crs::Unknown);
}
