//! Inputs of many pieces, built to mislead a piece about where its first row starts, and outputs of many parts.

mod common;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use common::*;
use geoformats::{Crs, ReadOptions, WriteOptions};
use serde_json::{Value, json};

/// Parsed rows wait in memory, wait on disk, or are parsed again.
fn every_way(text: &str) -> [Table; 3] {
    let options = ReadOptions::new().skip_invalid(true);
    [options.clone(), options.clone().read_ahead(0), options.shared_memory(0).parse_again(true)]
        .map(|options| parse_with(text, options).unwrap())
}

fn numbers(table: &Table) -> Vec<i64> {
    table.batch["n"].as_primitive::<Int64Type>().values().to_vec()
}

#[test]
fn quoted_lines_that_look_like_rows_are_not_rows() {
    let note = |n: i64| match n {
        700 => "é,1,2,3\n".repeat(100_000),
        _ => format!("{n}\n{}\"quoted\"", "0,decoy,5,5\r\n".repeat(n as usize % 90)),
    };
    let row = |n| {
        format!(
            "{n},\"{}\",{},2\n",
            note(n).replace('"', "\"\""),
            if n == 2500 { "x" } else { "1" }
        )
    };
    let text = format!("n,note,x,y\n{}", (0..3000).map(row).collect::<String>());
    let line = text[..text.find("\n2500,").unwrap()].matches('\n').count() + 2;
    for table in every_way(&text) {
        let kept: Vec<_> = (0..3000).filter(|&n| n != 2500).collect();
        assert_eq!(numbers(&table), kept);
        assert!(
            table.batch["note"].as_string::<i32>().iter().flatten().eq(kept.into_iter().map(note))
        );
        assert!(table.warnings.contains(&format!("line {line}")), "{}", table.warnings);
    }
}

#[test]
fn a_quote_is_followed_to_its_end_however_far() {
    let rows = "1,2,\"\"a\n".repeat(1_000_000);
    for end in ["", "\"oops\n"] {
        let error = parse_with(format!("x,y,n\n1,2,a\n1,2,\"{rows}{end}"), ReadOptions::new());
        let error = error.err().unwrap().to_string();
        assert!(error.contains("line 3: a quote"), "{error}");
    }
    let cell = "a\"\n".repeat(10) + &"b".repeat(8 << 20);
    for end in ["", "\n"] {
        let text = format!("x,y,n\n1,2,\"{}\"{end}", cell.replace('"', "\"\""));
        let table = parse_with(&text, ReadOptions::new()).unwrap();
        assert!(table.batch["n"].as_string::<i32>().iter().eq([Some(&*cell)]));
    }
}

#[test]
fn the_last_coordinate_can_change_how_all_are_read() {
    let text = format!("n;x;y\n{}2;1,234,567;1\n", "1;1,500;2\n".repeat(70_000));
    for table in every_way(&text) {
        let points = table.wkt();
        assert_eq!([&points[0], &points[70_000]], ["POINT(1500 2)", "POINT(1234567 1)"]);
    }
}

#[test]
fn features_inside_properties_are_not_features() {
    let decoy = json!({ "type": "Feature", "properties": { "n": -1 }, "geometry": null });
    let line = |n: i64| (0..if n == 900 { 90_000 } else { 2 }).map(|x| [x, n]).collect::<Vec<_>>();
    let inside = |n: i64| json!(vec![&decoy; 1 + n as usize % 20]);
    let feature = |n: i64| {
        let kind = if n == 1200 { "Squiggle" } else { "LineString" };
        let geometry = json!({ "type": kind, "coordinates": line(n) });
        json!({ "type": "Feature", "properties": { "inside": inside(n), "n": n }, "geometry": geometry })
    };
    let features: Vec<_> = (0..1500).map(feature).collect();
    let collection = |features: &[Value]| {
        json!({ "type": "FeatureCollection", "features": features }).to_string()
    };
    let texts = [
        collection(&features),
        features.iter().map(|feature| format!("{feature}\n")).collect(),
        features.chunks(400).map(collection).collect(),
    ];
    let kept: Vec<_> = (0..1500).filter(|&n| n != 1200).collect();
    let lengths: Vec<_> = kept.iter().map(|&n| Some(9 + 16 * line(n).len())).collect();
    for table in texts.iter().flat_map(|text| every_way(text)) {
        assert_eq!(numbers(&table), kept);
        assert!(
            table.wkb().iter().map(|wkb| wkb.as_ref().map(Vec::len)).eq(lengths.iter().copied())
        );
        assert_eq!(table.batch["inside"].as_string::<i32>().value(1234), inside(1235).to_string());
        assert!(table.warnings.contains("feature 1201"), "{}", table.warnings);
    }
}

#[test]
fn what_json_forbids_in_a_number_is_refused() {
    for number in ["01", "1.", "-", ".5", "+1", "1.e3", "1e", "0x1", "1e999"] {
        let geometry = format!(r#"{{"type":"Point","coordinates":[{number},2]}}"#);
        let error = refusal(format!(r#"{{"type":"Feature","geometry":{geometry}}}"#));
        assert!(error.contains("feature 1"), "{number}: {error}");
    }
}

#[test]
fn a_bad_byte_is_found_wherever_a_piece_ends() {
    let good = format!("x,y,name\n{}", "1,2,東京東京東京東京東京東京東京東京\n".repeat(10_000))
        .into_bytes();
    assert_eq!(parse(&good).batch.num_rows(), 10_000);
    for at in (512 << 10) - 3..(512 << 10) + 4 {
        let (mut bad, line) =
            (good.clone(), good[..at].iter().filter(|&&byte| byte == b'\n').count() + 1);
        bad.insert(at, 0x80);
        assert!(refusal(bad).contains(&format!("line {line}")), "{at}");
    }
}

#[test]
fn the_bytes_written_depend_neither_on_threads_nor_on_memory() {
    let lines: Vec<_> = (0..9000)
        .map(|n| format!("LINESTRING ({} {}, 1 {n})", n * 37 % 101, n * 11 % 97))
        .collect();
    let batch = of_wkt(&lines.iter().map(String::as_str).collect::<Vec<_>>(), Crs::Absent);
    for extension in ["csv", "geojson", "shp", "fgb", "geoparquet"] {
        let [small, large] = [(1, 0), (3, 1 << 30)].map(|(threads, memory)| {
            let (folder, options) =
                (tempfile::tempdir().unwrap(), WriteOptions::new().memory(memory));
            let path = folder.path().join("out").with_extension(extension);
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| save(&batch, &path, options)).unwrap();
            let back = open(&path).unwrap();
            let mut rows: Vec<_> = numbers(&back).into_iter().zip(back.wkt()).collect();
            rows.sort();
            let bare = |wkt: &String| wkt.replace(" (", "(").replace(", ", ",");
            assert!(rows.into_iter().map(|(_, wkt)| wkt).eq(lines.iter().map(bare)), "{extension}");
            std::fs::read(path).unwrap()
        });
        assert!(small == large, "{extension}");
    }
}

#[test]
fn a_last_row_gives_all_of_a_flatgeobuf_its_dimensions() {
    let mut shapes = vec!["MULTIPOLYGON (((0 0, 4 0, 4 4, 0 0), (2 1, 3 1, 3 2, 2 1)))"; 3000];
    shapes.push("POINT Z (1 2 3)");
    for memory in [0, 1 << 30] {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("out.fgb");
        save(&of_wkt(&shapes, Crs::Absent), &path, WriteOptions::new().memory(memory)).unwrap();
        let back = open(&path).unwrap();
        let mut rows: Vec<_> = numbers(&back).into_iter().zip(back.wkt()).collect();
        rows.sort();
        let raised = "MULTIPOLYGON Z(((0 0 0,4 0 0,4 4 0,0 0 0),(2 1 0,3 1 0,3 2 0,2 1 0)))";
        let expected = std::iter::repeat_n(raised, 3000).chain(["POINT Z(1 2 3)"]);
        assert_eq!(rows, (0..).zip(expected.map(str::to_owned)).collect::<Vec<_>>());
    }
}
