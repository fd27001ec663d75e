//! The commands, as a user runs them.

#![cfg(unix)]

mod common;

use common::{Folder, json};
use serde_json::json as value;

#[test]
fn convert_info_and_query() {
    let folder = Folder::with_grid(200);
    assert!(
        folder
            .run("spq convert grid.csv grid.parquet")
            .err
            .starts_with("Wrote 40,000 rows to grid.parquet: ")
    );
    let info = json(&folder.run("spq info grid.parquet --json").out);
    assert_eq!(
        [&info["rows"], &info["extent"], &info["types"], &info["sort"]],
        [&value!(40_000), &value!([0.0, 0.0, 19.9, 19.9]), &value!(["Point"]), &value!("hilbert")]
    );
    assert!(folder.run("spq info grid.parquet").out.contains("bytes per vertex"));

    let one = folder.run("spq query grid.parquet --bbox -1,-1,0.05,0.05 --columns name --stats");
    assert_eq!(
        json(&one.out),
        value!({ "type": "Feature", "properties": { "name": "cell 0" }, "geometry": { "type": "Point", "coordinates": [0.0, 0.0] } })
    );
    let stats = json(&one.err);
    assert!(
        stats["pages_read"].as_u64() < stats["pages_total"].as_u64()
            && stats["requests"].as_u64() > Some(0)
    );
    assert_eq!(folder.run("spq query grid.parquet --bbox 19.9,0,0,0.1 --count").out, "4\n");
    assert_eq!(folder.run("spq query grid.parquet --limit 3").out.lines().count(), 3);
}

#[test]
fn every_format_in_turn_and_through_pipes() {
    let folder = Folder::with_grid(10);
    let mut last = "grid.csv".to_owned();
    for extension in
        ["geoparquet", "parquet", "arrow", "geojson", "shp", "fgb", "geojsonl.gz", "zip", "tsv"]
    {
        folder.run(&format!("spq convert {last} next.{extension}"));
        last = format!("next.{extension}");
    }
    let sorted = |input: &str| folder.run(&format!("spq convert {input} - --to csv | sort")).out;
    assert_eq!(sorted(&last), sorted("grid.csv"));
    assert_eq!(
        sorted("<(spq convert - - --to arrow < grid.csv | spq convert - -)"),
        sorted("grid.csv")
    );
    folder.run("spq query next.parquet --bbox 0,0,0.1,0 -o window.csv");
    assert_eq!(folder.get("window.csv").iter().filter(|&&byte| byte == b'\n').count(), 3);
}

#[test]
fn inputs_are_united_rounded_and_skipped_on_request() {
    let folder = Folder::with_grid(1);
    folder.put("more.csv", "extra,lon,lat\nyes,1.23456,-0.001\nno,west,0\n");
    let ran = folder.run("spq convert grid.csv more.csv - --to csv --precision 2 --skip-invalid");
    assert_eq!(ran.out, "n,name,WKT,extra\n0,cell 0,POINT (0 0),\n,,POINT (1.23 0),yes\n");
    assert!(
        ran.err.contains("more.csv: skipped line 3") && ran.err.contains("(1 invalid row skipped)")
    );
}

#[test]
fn failures_exit_1_and_misuse_2_and_neither_leaves_a_file() {
    let folder = Folder::with_grid(3);
    folder.put("bad.csv", "lon,lat\n1,2\n3,north\n");
    folder.put("taken.parquet", "precious");
    let before = folder.names();
    for (status, line, expected) in [
        (1, "spq convert bad.csv out.parquet", "bad.csv: line 3"),
        (1, "spq convert bad.csv taken.parquet --force", "bad.csv: line 3"),
        (1, "spq convert grid.csv taken.parquet", "--force"),
        (1, "spq convert absent.csv out.shp", "absent.csv: No such file"),
        (1, "spq convert grid.csv absent/out.parquet", "absent/out.parquet: No such file"),
        (1, "spq verify grid.csv", "grid.csv: not a Parquet file"),
        (2, "spq convert grid.csv out.txt", "--to takes"),
        (2, "spq convert grid.csv out.csv --codec auto", "--codec"),
        (2, "spq convert grid.csv out.csv --encoding klingon", "klingon"),
        (2, "spq query taken.parquet --bbox 1,2,3", "four numbers"),
    ] {
        let ran = folder.exits(status, line);
        assert!(ran.err.contains(expected) && ran.out.is_empty(), "{line}: {}", ran.err);
    }
    assert_eq!((folder.names(), folder.get("taken.parquet")), (before, b"precious".to_vec()));
}

#[test]
fn folders_globs_and_lists_are_datasets() {
    let folder = Folder::with_grid(200);
    folder.run("spq convert grid.csv parts --max-file-size 64K --memory 1M --sort rgrove");
    assert!(json(&folder.run("spq info parts --json").out)["files"].as_u64() > Some(2));
    for input in ["parts", "'parts/part-*.parquet'", "parts/*"] {
        assert_eq!(folder.run(&format!("spq query {input} --bbox 1,1,2,2 --count")).out, "121\n");
        assert_eq!(folder.run(&format!("spq convert {input} - | wc -l")).out.trim(), "40000");
    }
    assert!(
        folder.exits(1, "spq convert grid.csv parts --max-file-size 1M").err.contains("--force")
    );
    folder.run("spq convert parts parts --max-file-size 1G --force");
    let names = folder.run("LC_ALL=C ls -A parts | sed -E 's/[0-9a-f]{16}/TOKEN/'").out;
    assert_eq!(names, "_spq_commit-0000000002\n_spq_index\npart-00000-TOKEN.parquet\n");
}

#[test]
fn a_plot_marks_the_pages_that_a_query_reads() {
    let folder = Folder::with_grid(200);
    folder.run(
        "spq convert grid.csv grid.parquet && spq plot grid.parquet --bbox 1,1,2,2 -o grid.svg",
    );
    let stats = json(&folder.run("spq query grid.parquet --bbox 1,1,2,2 --count --stats").err);
    let svg = String::from_utf8(folder.get("grid.svg")).unwrap();
    assert!(svg.contains(&format!(
        "{} pages, order: hilbert, {} touched",
        stats["pages_total"], stats["pages_read"]
    )));
    assert_eq!(svg.matches("#0072B2").count() as u64, stats["pages_total"]);
    assert!(svg.matches("<circle").count() > 1000);
}

#[test]
fn both_kinds_of_parquet_come_through_pipes() {
    let folder = Folder::with_grid(3);
    for format in ["parquet", "geoparquet"] {
        let source = format!("spq convert grid.csv - --to {format}");
        let ran = folder.run(&format!("{source} | spq convert - <({source}) - --to csv"));
        assert_eq!(ran.out.lines().count(), 19);
    }
}

#[test]
fn a_crs_is_known_however_it_is_spelled() {
    let folder = Folder::with_grid(3);
    folder.run("spq convert grid.csv utm.shp --crs EPSG:25830");
    assert!(folder.run("spq convert utm.shp - --to geojson").out.contains("EPSG::25830"));
    assert!(folder.run("spq convert utm.shp -").err.contains("cannot name its CRS"));
    folder.run("spq convert grid.csv a.parquet && spq convert grid.csv b.parquet --crs EPSG:4326");
    folder.run("spq convert b.parquet b.geoparquet && spq convert b.geoparquet c.parquet");
    assert_eq!(folder.run("spq query a.parquet b.parquet c.parquet --count").out.trim(), "27");
}

#[test]
fn likely_mistakes_get_a_warning() {
    let folder = Folder::with_grid(3);
    for (line, expected) in [
        ("spq convert grid.csv a.parquet --crs ESPG:4326", "not a known code"),
        ("spq convert grid.csv a.geojson --layer roads", "--layer is ignored"),
        ("spq convert a.geojson a.csv --delimiter ';'", "not CSV"),
        ("spq query a.parquet --bbox 5,5,6,6", "misses the data"),
        ("spq query a.parquet --bbox 450000,0,430000,1", "xmin above xmax"),
        ("spq query grid.csv --bbox 0,-98,1,1", "impossible latitude -98"),
        ("spq query grid.csv --bbox 5,5,6,6", "misses the data"),
    ] {
        assert!(folder.run(line).err.contains(expected), "{line}");
    }
}
