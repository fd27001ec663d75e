//! What each format keeps.

mod common;

use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::Schema;
use common::*;
use geoformats::{Crs, GeoParquetVersion, Union, WriteOptions};
use geoschema::arrow::GeometryField;
use geoschema::strategies::{rows, seeded};
use proptest::prelude::*;

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn any_geometry_survives_the_lossless_formats_and_can_go_to_the_others(rows in rows(12)) {
        let table = of_wkb(&rows);
        for extension in ["geoparquet", "arrow"] {
            prop_assert_eq!(&through(&table, extension).wkb(), &rows);
        }
        for extension in ["geojson", "fgb"] {
            prop_assert_eq!(through(&table, extension).batch.num_rows(), rows.len());
        }
        // Text has one NaN, so it is the text that must be stable.
        let csv = text(&of_wkb(&rows.into_iter().filter(Option::is_some).collect::<Vec<_>>()), "t.csv", WriteOptions::new());
        prop_assert_eq!(text(&parse(&csv).batch, "t.csv", WriteOptions::new()), csv);
    }
}

#[test]
fn the_deepest_collection_comes_back() {
    let nested = |depth| {
        "GEOMETRYCOLLECTION(".repeat(depth)
            + "MULTIPOLYGON(((0 0,0 1,1 1,0 0)))"
            + &")".repeat(depth)
    };
    let deepest = nested(geoschema::MAX_DEPTH);
    for extension in ["geoparquet", "arrow", "csv", "geojson", "fgb"] {
        let back = through(&of_wkt(&[&deepest], Crs::Absent), extension);
        assert_eq!(back.wkt(), [&*deepest], "{extension}");
    }
}

#[test]
fn reported_cases_keep_their_geometry() {
    let all = ["geoparquet", "arrow", "csv", "geojson", "fgb", "shp"];
    let cases: [(&[&str], &[&str]); 6] = [
        (&["POINT(1 2)", "POLYGON EMPTY", ""], &all[..4]),
        (&[], &all),
        (&["", ""], &all),
        (&["POINT(1 2)", "POINT M(1 2 3)"], &all[..3]),
        (&["POLYGON((0 0,0 1,1 1,0 0))", "MULTIPOLYGON(((0 0,0 1,1 1,0 0)))"], &all[..5]),
        (
            &["POLYGON ZM((0 0 1 2,0 1 3 4,1 1 5 6,0 0 1 2))"],
            &["geoparquet", "arrow", "fgb", "shp"],
        ),
    ];
    for (rows, extensions) in cases {
        for extension in extensions {
            let back = through(&of_wkt(rows, Crs::Code("EPSG:25830".into())), extension);
            let (mut found, mut expected) = (back.wkt(), rows.to_vec());
            found.sort();
            expected.sort_unstable();
            assert_eq!(found, expected, "{extension}");
            let crs = back.crs().to_string();
            assert!(
                *extension == "csv" || crs.contains("25830") || crs.contains("UTM_zone_30N"),
                "{extension}: {crs}"
            );
        }
    }
}

#[test]
fn geoparquet_keeps_each_columns_crs_edges_and_epoch() {
    let no_id = Crs::parse(r#"{"type":"GeographicCRS","name":"WGS 84, but local"}"#);
    let geometry = of_wkt(&["POINT(1 2)"], Crs::Absent)["geometry"].clone();
    let mut curved = GeometryField::new(no_id);
    (curved.edges, curved.epoch) = (Some("spherical".into()), Some(2021.5));
    let fields = [GeometryField::new(Crs::Unknown), curved, GeometryField::new(Crs::Absent)];
    let fields = fields.iter().zip(["a", "b", "c"]).map(|(described, name)| {
        described.to_field(name).with_data_type(geometry.data_type().clone())
    });
    let table =
        RecordBatch::try_new(Arc::new(Schema::new(fields.collect::<Vec<_>>())), vec![geometry; 3])
            .unwrap();
    for version in [GeoParquetVersion::V1_1, GeoParquetVersion::V2_0] {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("t.geoparquet");
        save(&table, &path, WriteOptions::new().geoparquet_version(version)).unwrap();
        assert_eq!(open(&path).unwrap().batch, table);
    }
}

#[test]
fn wkb_with_trailing_bytes_is_refused_by_row() {
    let point = parse("x,y\n1,2\n").wkb().remove(0).unwrap();
    let table = of_wkb(&[Some(point.clone()), Some([&point[..], &[0]].concat())]);
    let mut writer =
        arrow_ipc::writer::StreamWriter::try_new(Vec::new(), table.schema_ref()).unwrap();
    writer.write(&table).unwrap();
    assert!(
        refusal(writer.into_inner().unwrap())
            .starts_with("in: row 2: column `geometry`: the WKB has 1 trailing bytes")
    );
}

#[test]
fn inputs_unite_by_name_and_never_across_crss() {
    let (a, b) = (
        parse("n,kind,lon,lat\n1,7,0,0\n").batch,
        parse("extra,kind,n,lon,lat\nx,y,0.5,1,1\n").batch,
    );
    let union = Union::new(&[("a", a.schema()), ("b", b.schema())]).unwrap();
    let batch = arrow_select::concat::concat_batches(
        &union.schema(),
        &[union.conform(&a).unwrap(), union.conform(&b).unwrap()],
    )
    .unwrap();
    assert_eq!(
        Table { batch, warnings: String::new(), skipped: 0 }.attributes(),
        ["n Float64: 1.0|0.5", "kind Utf8: 7|y", "extra Utf8: ∅|x"]
    );
    assert!(union.conform(&parse("n,lon,lat\n9007199254740993,0,0\n").batch).is_err());
    for crs in [Crs::Unknown, Crs::Code("EPSG:25830".into())] {
        let error = Union::new(&[("a", a.schema()), ("c", of_wkt(&[], crs).schema())]).unwrap_err();
        assert!(error.to_string().starts_with("c: its CRS is"));
    }
}
