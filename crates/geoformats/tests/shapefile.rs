//! Shapefiles as people have them. GDAL judges what we write in the interop suite.

mod common;

use std::fs;
use std::path::{Path, PathBuf};

use common::*;
use geoformats::{Crs, WriteOptions};

fn saved(folder: &Path, csv: &str) -> PathBuf {
    let path = folder.join("t.shp");
    save(&parse(csv).batch, &path, WriteOptions::new()).unwrap();
    path
}

fn patch(path: PathBuf, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = fs::read(&path).unwrap();
    change(&mut bytes);
    fs::write(path, bytes).unwrap();
}

#[test]
fn dbf_text_is_read_in_its_own_encoding() {
    let folder = tempfile::tempdir().unwrap();
    let read = |text: &[u8; 4], cpg: Option<&str>, driver: u8| {
        let path = saved(folder.path(), "name,wkt\n####,POINT(1 2)\n");
        patch(path.with_extension("dbf"), |dbf| {
            dbf[29] = driver;
            dbf[66..70].copy_from_slice(text);
        });
        cpg.map_or_else(
            || fs::remove_file(path.with_extension("cpg")),
            |cpg| fs::write(path.with_extension("cpg"), cpg),
        )
        .unwrap();
        let table = open(&path).unwrap();
        (table.attributes().remove(0), table.warnings.contains("--encoding"))
    };
    assert_eq!(read(b"\xb1\xb1\xbe\xa9", Some("GBK"), 0), ("name Utf8: 北京".into(), false));
    assert_eq!(read(b"\xb1\xb1\xbe\xa9", None, 0x4d), ("name Utf8: 北京".into(), false));
    assert_eq!(read(b"K\x94ln", Some("OEM 850"), 0), ("name Utf8: Köln".into(), false));
    assert_eq!(read(b"a\xe7\xe3o", None, 0x57), ("name Utf8: ação".into(), false));
    assert_eq!(read(b"K\xf6ln", None, 0), ("name Utf8: Köln".into(), true));
}

#[test]
fn a_hole_goes_to_the_shell_that_contains_it() {
    let folder = tempfile::tempdir().unwrap();
    let (first, second, hole) =
        ("(0 0,0 9,9 9,9 0,0 0)", "(20 0,20 9,29 9,29 0,20 0)", "(1 1,2 1,2 2,1 1)");
    let path =
        saved(folder.path(), &format!("wkt;n\nMULTIPOLYGON(({first}),({second},{hole}));1\n"));
    assert_eq!(open(&path).unwrap().wkt(), [format!("MULTIPOLYGON(({first},{hole}),({second}))")]);
}

#[test]
fn deleted_records_missing_files_and_upper_case() {
    let folder = tempfile::tempdir().unwrap();
    let path = saved(folder.path(), "n,wkt\n1,POINT(1 2)\n2,\n3,POINT(5 6)\n");
    patch(path.with_extension("dbf"), |dbf| dbf[65] = b'*');
    fs::remove_file(path.with_extension("shx")).unwrap();
    for extension in ["shp", "dbf"] {
        fs::rename(path.with_extension(extension), path.with_extension(extension.to_uppercase()))
            .unwrap();
    }
    let path = path.with_extension("SHP");
    let table = open(&path).unwrap();
    assert_eq!(
        (table.attributes(), table.wkt()),
        (vec!["n Int64: 2|3".into()], vec!["".into(), "POINT(5 6)".into()])
    );
    assert!(table.warnings.contains("deleted are left out (1 row)") && table.crs() == Crs::Unknown);

    fs::remove_file(path.with_extension("DBF")).unwrap();
    assert_eq!(open(&path).unwrap().batch.num_rows(), 3);
    patch(path.clone(), |shp| shp.truncate(shp.len() - 1));
    assert!(open(&path).err().unwrap().to_string().ends_with("record 3: the file is cut short"));
}

#[test]
fn values_are_exact_and_changes_are_announced() {
    let csv = format!(
        "population_a,population_b,ok,text,wkt\n9007199254740993,0.30000000000000004,true,{},POINT(1 2)\n,,,,POINT M(3 4 5)\n",
        "é".repeat(200)
    );
    let back = through(&parse(csv).batch, "zip");
    assert_eq!(
        back.attributes()[..3],
        [
            "population Int64: 9007199254740993|∅",
            "populati_1 Float64: 0.30000000000000004|∅",
            "ok Boolean: true|∅"
        ]
    );
    assert_eq!(back.wkt(), ["POINT(1 2)", "POINT M(3 4 5)"]);
    assert!(
        back.warnings.contains("`population_b` is written as `populati_1`")
            && back.warnings.contains("`text` is cut (1 row)")
    );
}

#[test]
fn mixed_types_are_refused_and_leave_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let mixed = of_wkt(&["POINT(1 2)", "LINESTRING(1 2,3 4)"], Crs::Absent);
    let error = save(&mixed, &folder.path().join("t.shp"), WriteOptions::new()).unwrap_err();
    assert!(error.to_string().contains("row 2: a Shapefile cannot hold mixed geometry types"));
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn an_old_prj_does_not_outlive_its_shapefile() {
    let folder = tempfile::tempdir().unwrap();
    let path = saved(folder.path(), "lon,lat\n1,2\n");
    assert!(path.with_extension("prj").exists());
    assert_eq!(open(&saved(folder.path(), "x,y\n1,2\n")).unwrap().crs(), Crs::Unknown);
}

#[test]
fn a_missing_measure_is_nan() {
    let line = of_wkt(&["LINESTRING M(0 0 1,1 1 NaN)"], Crs::Absent);
    assert_eq!(through(&line, "shp").wkt(), ["LINESTRING M(0 0 1,1 1 NaN)"]);
}

#[test]
fn a_stray_cell_among_numbers_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let path = saved(folder.path(), "n,x,y\n111,0,0\n222,0,0\n");
    patch(path.with_extension("dbf"), |dbf| {
        let at = dbf.windows(3).position(|bytes| bytes == b"222").unwrap();
        dbf[at..at + 3].copy_from_slice(b"ERR");
    });
    assert!(open(&path).unwrap().warnings.contains(r#"record 2 has "ERR""#));
}
