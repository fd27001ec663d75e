//! Failed writes leave what was there, and hostile input is refused cheaply.

#![cfg(target_os = "linux")]

mod common;

use std::io::Write;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::ExitStatusExt;
use std::process::Stdio;

use common::*;

const OUTPUTS: [&str; 6] =
    ["out.parquet", "out.geojson", "out.csv", "out.fgb", "out.shp", "out.arrow"];

#[test]
fn a_full_disk_leaves_what_was_there() {
    let folder = Folder::with_grid(100);
    OUTPUTS.iter().for_each(|name| folder.put(name, "precious"));
    let before = folder.names();
    for name in OUTPUTS {
        // A limit on file size fails a write just as a full disk does, and needs no mount.
        let ran = folder
            .exits(1, &format!("trap '' XFSZ; ulimit -f 8; spq convert grid.csv {name} --force"));
        assert!(ran.err.contains("File too large"), "{}", ran.err);
        assert_eq!((folder.names(), folder.get(name)), (before.clone(), b"precious".to_vec()));
    }
    assert!(
        folder.exits(1, "spq convert grid.csv - --to csv > /dev/full").err.contains("No space")
    );
}

#[test]
fn a_kill_in_mid_write_leaves_what_was_there() {
    let folder = Folder::with_grid(300);
    folder.run("spq convert grid.csv grid.parquet");
    folder.put("out.parquet", "precious");
    let before = folder.names();
    // With no handler, passing the limit on file size is fatal at that very write.
    let killed = folder
        .shell("ulimit -c 0 -f 8; exec env --default-signal spq convert grid.parquet out.parquet --force")
        .output();
    assert_eq!(killed.unwrap().status.code(), None);
    assert_eq!((folder.names(), folder.get("out.parquet")), (before, b"precious".to_vec()));
}

#[test]
fn ctrl_c_leaves_what_was_there() {
    let folder = Folder::with_grid(300);
    folder.put("out.parquet", "precious");
    let before = folder.names();
    let mut spq = folder
        .shell("exec env --default-signal spq convert - out.parquet --force")
        .stdin(Stdio::piped())
        .spawn()
        .unwrap();
    // This is more than a pipe holds, so spq is at work when it returns.
    spq.stdin.as_ref().unwrap().write_all(&folder.get("grid.csv")).unwrap();
    folder.run(&format!("kill -INT {}", spq.id()));
    assert_eq!(spq.wait().unwrap().signal(), Some(2));
    assert_eq!((folder.names(), folder.get("out.parquet")), (before, b"precious".to_vec()));
}

#[test]
#[cfg(target_os = "linux")]
fn a_hangup_tidies_a_folder_away_unless_it_is_ignored() {
    for (handling, status, made) in [("default", 130, 0), ("ignore", 0, 1)] {
        let folder = Folder::with_grid(300);
        let before = folder.names().len();
        let command = "spq convert - out --max-file-size 1M";
        let mut spq = folder.shell(&format!("exec env --{handling}-signal=HUP {command}"));
        let mut spq = spq.stdin(Stdio::piped()).spawn().unwrap();
        spq.stdin.as_ref().unwrap().write_all(&folder.get("grid.csv")).unwrap();
        folder.run(&format!("kill -HUP {}", spq.id()));
        assert_eq!(spq.wait().unwrap().code(), Some(status));
        assert_eq!(folder.names().len(), before + made);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_standard_output_is_named() {
    let folder = Folder::with_grid(3);
    for command in ["info grid.csv", "query grid.csv", "query grid.csv --to spatial-parquet"] {
        let said = folder.exits(1, &format!("spq {command} >/dev/full")).err;
        assert!(said.contains("standard output: No space"), "{said}");
    }
}

#[test]
fn an_unwritable_folder_is_named() {
    let folder = Folder::with_grid(3);
    folder.run("mkdir locked; echo precious > locked/out.parquet");
    let set_mode = |mode| {
        std::fs::set_permissions(folder.path("locked"), PermissionsExt::from_mode(mode)).unwrap()
    };
    set_mode(0o555);
    let is_root = folder.path("locked").metadata().unwrap().uid() == 0;
    // Root may write anywhere but in the kernel's own folders.
    let output = if is_root { "/proc/out.parquet" } else { "locked/out.parquet" };
    assert!(
        folder.exits(1, &format!("spq convert grid.csv {output} --force")).err.contains(output)
    );
    assert_eq!(folder.get("locked/out.parquet"), b"precious\n");
    set_mode(0o755);
}

#[test]
fn an_output_may_be_its_own_input() {
    let folder = Folder::with_grid(60);
    for name in OUTPUTS {
        folder.run(&format!("spq convert grid.csv {name}"));
        let rows = || folder.run(&format!("spq convert {name} - --to csv | sort")).out;
        let before = rows();
        folder.exits(1, &format!("spq convert {name} {name}"));
        folder.run(&format!("spq convert {name} {name} --force"));
        assert_eq!((rows(), before.lines().count()), (before, 3601), "{name}");
    }
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let folder = Folder::with_grid(150);
    folder.run("spq convert grid.csv grid.parquet");
    for format in ["csv", "geojson", "geojsonl", "arrow", "fgb"] {
        let ran = folder.run(&format!("spq query grid.parquet --to {format} | head -c 10"));
        assert!(!ran.err.contains("error") && !ran.out.is_empty(), "{format}: {}", ran.err);
    }
}

#[test]
fn verify_names_the_damage_and_exits_1() {
    let folder = Folder::with_grid(30);
    folder.run("spq convert grid.csv grid.parquet && spq verify grid.parquet");
    let mut file = folder.get("grid.parquet");
    file[100] ^= 4;
    folder.put("grid.parquet", file);
    let ran = folder.exits(1, "spq verify grid.parquet");
    assert!((ran.out + &ran.err).contains("column `n`"));
    assert!(folder.exits(1, "spq query grid.parquet").err.contains("checksum"));
}

#[test]
fn what_is_past_the_limits_is_refused_in_little_memory_and_time() {
    let folder = Folder::with_grid(3);
    let deep = 10_000;
    let collection = r#"{"type":"GeometryCollection","geometries":["#;
    folder.put("deep.wkt", "GEOMETRYCOLLECTION(".repeat(deep) + "POINT(1 2)" + &")".repeat(deep));
    folder.put("deep.geojson", collection.repeat(deep) + &"]}".repeat(deep));
    folder.put(
        "deep.csv",
        format!("geometry\n{}010700000000000000\n", "010700000001000000".repeat(deep)),
    );
    folder.put("billions.csv", "geometry\n0102000000ffffffff\n");
    folder.run("spq convert grid.csv billions.shp");
    let mut shp = folder.get("billions.shp");
    shp[104..108].copy_from_slice(&i32::MAX.to_be_bytes());
    folder.put("billions.shp", shp);
    for name in ["deep.wkt", "deep.geojson", "deep.csv", "billions.csv", "billions.shp"] {
        let ran = folder.exits(
            1,
            &format!("ulimit -d 300000 -t 20; spq convert {name} out.parquet --threads 1"),
        );
        assert!(ran.err.contains(name) && ran.err.len() < 500, "{}", ran.err);
        assert!(!name.starts_with("deep") || ran.err.contains("deep"), "{}", ran.err);
    }
}

#[test]
fn text_stays_text() {
    let folder = Folder::with_grid(1);
    let text = "=1+1\",\n</svg><script>\u{1b}[2J";
    let feature = serde_json::json!({
        "type": "Feature", "properties": { text: text }, "geometry": { "type": "Point", "coordinates": [1, 2] },
    });
    folder.put("in.json", feature.to_string());
    folder.run("spq convert in.json '<script>.parquet' && spq plot '<script>.parquet' -o out.svg");
    assert!(!String::from_utf8(folder.get("out.svg")).unwrap().contains("<script"));
    let output = |line: &str| folder.run(&format!("spq {line} '<script>.parquet'")).out;
    assert_eq!(
        json(&output("query --to geojson"))["features"][0]["properties"],
        feature["properties"]
    );
    assert_eq!(json(&output("info --json"))["columns"][0]["name"], text);
    assert!(!output("info").contains('\u{1b}'));
    assert_eq!(output("query --to csv").matches("\"'=1+1\"\",\n").count(), 2);
}
