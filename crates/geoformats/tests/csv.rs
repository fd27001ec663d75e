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
        utf_16("", u16::to_be_bytes),
        encoding_rs::WINDOWS_1252.encode(CLEAN).0.into_owned(),
    ];
    for bytes in texts.map(String::into_bytes).into_iter().chain(encoded) {
        assert_eq!(parse(&bytes).batch, clean.batch, "{}", String::from_utf8_lossy(&bytes));
    }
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
        ("lon,lng,lat\n1,2,3\n", "--lon"),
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
