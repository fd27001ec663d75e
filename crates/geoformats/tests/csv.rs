//! CSV as people have it.

mod common;

use common::*;
use geoformats::{Crs, ReadOptions, WriteOptions};

const CLEAN: &str =
    "name,zip,share,lon,lat\nSão Paulo,01310,0.5,-46.63,-23.55\nKöln,50667,2,6.96,50.94\n";

#[test]
fn every_way_of_saving_gives_the_same_table() {
    let clean = parse(CLEAN);
    assert_eq!(
        clean.attributes(),
        ["name Utf8: São Paulo|Köln", "zip Utf8: 01310|50667", "share Float64: 0.5|2.0"]
    );
    assert_eq!(clean.wkt(), ["POINT(-46.63 -23.55)", "POINT(6.96 50.94)"]);
    assert_eq!((clean.crs(), &*clean.warnings), (Crs::Absent, ""));

    let utf_16 = |mark: &str, bytes: fn(u16) -> [u8; 2]| {
        format!("{mark}{CLEAN}").encode_utf16().flat_map(bytes).collect::<Vec<_>>()
    };
    let texts = [
        format!("\u{feff}{CLEAN}"),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', ";").replace('.', ","),
        format!("sep=;\n{}", CLEAN.replace(',', ";")),
        format!("Cities, by lon and lat,,,\n\n{}", CLEAN.replace('\n', "\n,,,,\n\n")),
        CLEAN.replace('\n', ",,\n"),
        CLEAN.replace(',', ", "),
        CLEAN.replace("lon,lat", " Longitude , LAT").trim_end().to_owned(),
    ];
    let encoded = [
        utf_16("\u{feff}", u16::to_le_bytes),
        utf_16("\u{feff}", u16::to_be_bytes),
        encoding_rs::WINDOWS_1252.encode(CLEAN).0.into_owned(),
    ];
    for bytes in texts.map(String::into_bytes).into_iter().chain(encoded) {
        assert_eq!(parse(&bytes).batch, clean.batch, "{}", String::from_utf8_lossy(&bytes));
    }

    let unmarked = utf_16("", u16::to_le_bytes);
    assert!(refusal(&unmarked).contains("--encoding utf-16le"));
    let named = parse_with(unmarked, ReadOptions::new().encoding("utf-16le"));
    assert_eq!(named.unwrap().batch, clean.batch);
}

#[test]
fn a_guessed_encoding_is_announced_and_can_be_overruled() {
    let bytes = b"name,wkt\nK\x94ln,POINT(1 2)\n";
    assert!(parse(bytes).warnings.contains("--encoding"));
    assert_eq!(
        parse_with(bytes, ReadOptions::new().encoding("cp850")).unwrap().attributes(),
        ["name Utf8: Köln"]
    );
    assert!(
        refusal(["name,wkt\nSão Tomé è qui,\n".as_bytes(), b"\xe9,\n"].concat()).contains("line 3")
    );
    let error = parse_with(bytes, ReadOptions::new().encoding("utf-8")).err().unwrap();
    assert!(error.to_string().starts_with("in: line 2: the text is not valid UTF-8"));
}

#[test]
fn types_hold_for_the_whole_file_and_lose_nothing() {
    let column =
        |a: &str, b: &str| parse(format!("v;x;y\n{a};0;0\n{b};0;0\n")).attributes().remove(0);
    assert_eq!(column("9007199254740993", ""), "v Int64: 9007199254740993|∅");
    assert_eq!(column("18446744073709551615", "0"), "v UInt64: 18446744073709551615|0");
    assert_eq!(column("18446744073709551615", "-1"), "v Utf8: 18446744073709551615|-1");
    assert_eq!(column("9007199254740993", "0.5"), "v Utf8: 9007199254740993|0.5");
    assert_eq!(column("TRUE", "false"), "v Boolean: true|false");
    assert_eq!(column("+4930", "1"), "v Utf8: +4930|1");
    assert_eq!(column("1,234", "5"), "v Utf8: 1,234|5");
    assert_eq!(column("1,234", "0,5"), "v Float64: 1.234|0.5");
    assert_eq!(column("NaN", "1"), "v Float64: NaN|1.0");
    let late = parse(format!("v,x,y\n{}seven,0,0\n", "7,0,0\n".repeat(70_000)));
    assert!(late.attributes()[0].starts_with("v Utf8: 7|7") && late.crs() == Crs::Unknown);
}

#[test]
fn geometry_comes_in_every_spelling() {
    let table = parse(
        "id,GEOM\n1,SRID=25830;point z(1 2 3)\n2,\"MULTIPOINT(1 2, (3 4))\"\n3,POINT (1 2 3 4)\n\
         4,0101000020E6640000000000000000F03F0000000000000040\n5,\n",
    );
    assert_eq!(
        table.wkt(),
        ["POINT Z(1 2 3)", "MULTIPOINT((1 2),(3 4))", "POINT ZM(1 2 3 4)", "POINT(1 2)", ""]
    );
    assert_eq!(table.crs(), Crs::Code("EPSG:25830".into()));
    let named = parse_with("E,N\n5,6\n", ReadOptions::new().point_columns("e", "n")).unwrap();
    assert_eq!(named.wkt(), ["POINT(5 6)"]);
}

#[test]
fn refusals_name_the_line_the_cause_and_the_flag() {
    let bad = "wkt,n\r\nPOINT(1 2),1\r\n\r\nPOINT(1 2) x,2\r\n";
    assert_eq!(
        refusal(bad),
        "in: line 4: column `wkt`: invalid WKT: expected the end at \"x\"; --skip-invalid leaves out such rows"
    );
    let skipping = parse_with(bad, ReadOptions::new().skip_invalid(true)).unwrap();
    assert_eq!((skipping.batch.num_rows(), skipping.skipped), (1, 1));
    for (text, expected) in [
        ("a,b\n1,2\n", "--geometry-column"),
        ("lon,lng,lat\n1,2,3\n", "`lon` with `lat` and `lng` with `lat`"),
        ("lon,lat\n1,\n", "line 2: column `lat`"),
        ("name,lon,lat\na,1,2\nTotal\n", "line 3: the row has 1 cells"),
        ("lon,lat\n1,2,3\n", "line 2: the row has 3 cells"),
        ("lon,lat,name\n1,2,\"open\n3,4,lost\n", "line 2: a quote"),
        ("lon,lat,name\n1,2,\"open\n3,4,\"next\"\n", "line 2: a quote"),
        ("wkt\nCIRCULARSTRING EMPTY\n", "CircularString"),
        ("wkt\nSRID=1;POINT(1 2)\nSRID=2;POINT(1 2)\n", "line 3: the SRID"),
        (&format!("wkt\n{}", "GEOMETRYCOLLECTION(".repeat(100_000)), "nest deeper"),
    ] {
        assert!(refusal(text).contains(expected), "{}", refusal(text));
    }
}

#[test]
fn text_cannot_become_a_formula_unasked() {
    let table = parse("=name,n,wkt\n=1+1,-2,POINT(1 2)\n@x,3,\n-5,4,POINT EMPTY\n").batch;
    assert_eq!(
        text(&table, "t.csv", WriteOptions::new()),
        "'=name,n,WKT\n'=1+1,-2,POINT (1 2)\n'@x,3,\n-5,4,POINT EMPTY\n"
    );
    assert!(
        text(&table, "t.tsv", WriteOptions::new().raw_text(true))
            .starts_with("=name\tn\tWKT\n=1+1\t")
    );
}

/// The column `v` with these cells, and the warnings.
fn typed(cells: &[&str]) -> (String, String) {
    let rows: String = cells.iter().map(|cell| format!("\"{cell}\",0,0\n")).collect();
    let table = parse(format!("v,x,y\n{rows}"));
    (table.attributes().remove(0), table.warnings)
}

#[test]
fn missing_numbers_are_null_and_thousands_are_understood() {
    for (cells, expected) in [
        (&["1", "NA", "n/a", "#N/A"][..], "v Int64: 1|∅|∅|∅"),
        (&["TRUE", "NA"], "v Boolean: true|∅"),
        (&["NA", "ZA"], "v Utf8: NA|ZA"),
        (&["NA"], "v Utf8: NA"),
        (&["1,250.5", "310.25"], "v Float64: 1250.5|310.25"),
        (&["1,250", "310.25"], "v Float64: 1250.0|310.25"),
        (&["-1,234,567", "1,234", "12,34,567"], "v Int64: -1234567|1234|1234567"),
        (&["1.250,5", "3"], "v Float64: 1250.5|3.0"),
        (&["1.234.567", "1.234"], "v Int64: 1234567|1234"),
        (&["1 234 567", "1\u{202f}234", "1'234", "\u{2212}5"], "v Int64: 1234567|1234|1234|-5"),
        (&["01310", "50667"], "v Utf8: 01310|50667"),
        (&["7", "Main Street", "High Street"], "v Utf8: 7|Main Street|High Street"),
    ] {
        assert_eq!(typed(cells), (expected.to_owned(), String::new()));
    }
}

#[test]
fn numbers_that_end_up_as_text_name_the_cell() {
    for (cells, line) in [
        (&["1250.5", "#DIV/0!"][..], 3),
        (&["NA", "1", "true"], 4),
        (&["1", "007"], 3),
        (&["0.5", "9007199254740993"], 3),
        (&["1,5", "2.5"], 2),
        (&["5", "1,234"], 3),
        (&["12,34,5", "1,234.5"], 2),
        (&["612 345 678", "698 765 432"], 2),
        (&["192.168.100.200"], 2),
        (&["2020-01-02", "soon"], 3),
    ] {
        let (column, warnings) = typed(cells);
        assert_eq!(column, format!("v Utf8: {}", cells.join("|")));
        let culprit = format!("line {line} has {:?}", cells[line - 2]);
        assert!(warnings.contains("`v`") && warnings.contains(&culprit), "{warnings}");
    }
}

#[test]
fn a_missing_coordinate_gives_a_null_geometry() {
    let table = parse("id,lat,lon\n1,NA,NA\n2,NaN,3\n3,n/a,\n4,40,3\n");
    assert_eq!(table.wkt(), ["", "", "", "POINT(3 40)"]);
    assert!(table.warnings.contains("null geometry (3 rows)"));
}

#[test]
fn no_attribute_takes_the_geometrys_name() {
    let source = r#"{"type":"Feature","properties":{"WKT":"POINT (5 4)","e_wkb":"x"},"geometry":{"type":"Point","coordinates":[-3,39.7]}}"#;
    let back = through(&parse(source).batch, "csv");
    assert_eq!(back.wkt(), ["POINT(-3 39.7)"]);
    assert_eq!(back.attributes(), ["WKT_2 Utf8: POINT (5 4)", "e_wkb_2 Utf8: x"]);
    assert!(back.warnings.contains("`WKT` for the geometry"));
}

#[test]
fn curved_types_are_read_unless_they_hold_a_curve() {
    let curved = [
        "COMPOUNDCURVE((0 0,1 1),(1 1,2 0))",
        "CURVEPOLYGON Z(COMPOUNDCURVE((0 0 1,1 0 1),(1 0 1,1 1 1,0 0 1)))",
        "MULTICURVE((0 0,1 1),COMPOUNDCURVE((5 5,6 6)))",
        "GEOMETRYCOLLECTION(MULTISURFACE(((0 0,1 0,1 1,0 0)),CURVEPOLYGON((5 5,6 5,6 6,5 5))))",
        "MULTISURFACE EMPTY",
        "000000000B000000010000000002000000013FF00000000000004000000000000000",
    ];
    let straight = [
        "LINESTRING(0 0,1 1,2 0)",
        "POLYGON Z((0 0 1,1 0 1,1 1 1,0 0 1))",
        "MULTILINESTRING((0 0,1 1),(5 5,6 6))",
        "GEOMETRYCOLLECTION(MULTIPOLYGON(((0 0,1 0,1 1,0 0)),((5 5,6 5,6 6,5 5))))",
        "MULTIPOLYGON EMPTY",
        "MULTILINESTRING((1 2))",
    ];
    assert_eq!(of_wkt(&curved, Crs::Absent), of_wkt(&straight, Crs::Absent));
    let message = refusal("n;wkt\n1;CURVEPOLYGON(CIRCULARSTRING(0 0,1 1,0 0))\n");
    assert!(message.contains("CurvePolygon") && message.contains("CircularString"), "{message}");
    assert!(refusal(format!("wkt\n{}", "MULTICURVE(".repeat(100_000))).contains("nest deeper"));
}

#[test]
fn other_formats_are_named() {
    for (start, name) in [
        (&b"<?xml version=\"1.0\"?>\n<kml>\nx,y\n"[..], "KML"),
        (b"<gpx version=\"1.1\">", "GPX"),
        (b"\0\0\0\x0d\x0a\x09OSMHeader\x18", "OpenStreetMap PBF"),
        (b"  0\r\nSECTION\r\n  2\r\nHEADER", "DXF"),
        (b"\x28\xb5\x2f\xfd\0\0", "zstd"),
        (br#"{"type":"Topology","arcs":[]}"#, "TopoJSON"),
        (br#"{"features":[{"attributes":{},"geometry":{"x":1,"y":2}}]}"#, "Esri JSON"),
        (br#"{"spatialReference":{"wkid":4326},"features":[]}"#, "Esri JSON"),
    ] {
        let error = parse_with(start, ReadOptions::new().skip_invalid(true)).err().unwrap();
        assert!(error.to_string().contains(name), "{error}");
    }
    assert_eq!(parse("LASF_id,x,y\n1,2,3\n").batch.num_rows(), 1);
}

#[test]
fn coordinates_take_their_decimal_mark_from_each_other() {
    let grouped = parse("x,y\n\"999,500\",1\n\"1,000,500\",2\n");
    assert_eq!(grouped.wkt(), ["POINT(999500 1)", "POINT(1000500 2)"]);
    assert_eq!(parse("x;y\n440.123;4.400.000\n").wkt(), ["POINT(440123 4400000)"]);
    assert!(refusal("x;y\n3.125;40.5\n3.5;40.416.775\n").contains("is not a coordinate"));
}

#[test]
fn addresses_are_not_numbers() {
    let table = parse("x;y;ip\n1;2;192.168.100.200\n1;2;10.100.100.100\n");
    assert_eq!(table.attributes(), ["ip Utf8: 192.168.100.200|10.100.100.100"]);
}

#[test]
fn a_file_of_many_pieces_has_one_type_and_true_line_numbers() {
    let rows: String = (0..60_000).map(|row| format!("{row},\"two\nlines\",1.5,2.5\n")).collect();
    let with_last = |last: &str| format!("n,note,lon,lat\n{rows}{last}\n");
    let table = parse(with_last("0.25,x,1,2"));
    assert!(table.attributes()[0].starts_with("n Float64: 0.0|1.0|2.0|"));
    assert_eq!(table.wkb().len(), 60_001);
    assert!(parse(with_last("none,x,1,2")).warnings.contains("line 120002"));
    assert!(refusal(with_last("1,x,east,2")).contains("line 120002"));
    assert!(refusal(with_last("1,\"open,1,2\n2,x,1,2")).contains("line 120002"));
}
