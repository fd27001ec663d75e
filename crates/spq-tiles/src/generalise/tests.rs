use std::str::FromStr;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{ArrayRef, RecordBatch, StringArray};
use arrow_schema::{DataType, Field, Schema};
use geoschema::Columns;
use geoschema::arrow::{Crs, GeometryField};

use super::*;
use crate::Features;

fn generalise(features: &Features, exponent: i32, units: Units, sampled: &[String]) -> RecordBatch {
    let geometry = GeometryField::new(Crs::Unknown).to_field("geometry");
    let schema = Schema::new(vec![geometry, Field::new("count", DataType::Utf8, true)]);
    let schema = generalised_schema(&schema).unwrap();
    let generaliser = Generaliser::new(schema.clone(), Grid::new(exponent), units, sampled);
    let ((shapes, points), mut merger) =
        (generaliser.snap(features).unwrap(), Merger::new(generaliser, 1 << 20));
    let batches = [vec![shapes], merger.push(points).unwrap(), merger.flush().unwrap()].concat();
    arrow_select::concat::concat_batches(&schema, &batches).unwrap()
}

fn features(rows: &[(&str, Option<&str>)]) -> Features {
    let mut geometry = Columns::new();
    for (text, _) in rows {
        geometry.push_geometry(&wkt::Wkt::<f64>::from_str(text).unwrap()).unwrap();
    }
    let classes: ArrayRef = Arc::new(StringArray::from_iter(rows.iter().map(|row| row.1)));
    Features {
        geometry,
        attributes: RecordBatch::try_from_iter([("count", classes)]).unwrap(),
        level: None,
    }
}

fn described(batch: &RecordBatch) -> Vec<String> {
    let geometry = Features::of_batch(batch).unwrap().geometry;
    let describe = |row: usize| {
        let mut text = String::new();
        wkt::to_wkt::write_geometry(&mut text, &geometry.get(row).unwrap()).unwrap();
        let class = batch.column(1).as_string::<i32>().value(row);
        format!("{text} {class} {}", batch.column(2).as_primitive::<Int64Type>().value(row))
    };
    (0..batch.num_rows()).map(describe).collect()
}

#[test]
fn small_features_merge_only_if_their_attributes_agree() {
    let rows = features(&[
        ("POINT (0.1 0.1)", Some("a")),
        ("POINT EMPTY", Some("a")),
        ("POLYGON ((0.9 0.9, 1.2 0.9, 1.2 1.2, 0.9 0.9))", Some("a")),
        ("POINT (0.2 0.2)", Some("")),
        ("POINT (0.2 0.2)", None),
        ("POINT (-0.2 0.2)", Some("a")),
    ]);
    let apart = generalise(&rows, 0, Units::Data, &[]);
    assert_eq!(apart.schema().field(2).name(), "count_2");
    assert_eq!(
        described(&apart),
        ["POINT(0.5 0.5) a 2", "POINT(0.5 0.5)  1", "POINT(0.5 0.5)  1", "POINT(-0.5 0.5) a 1"]
    );
    let merged = generalise(&rows, 0, Units::Data, &["count".to_owned()]);
    assert_eq!(described(&merged), ["POINT(0.5 0.5) a 4", "POINT(-0.5 0.5) a 1"]);
}

const SHAPES: [(&str, Option<&str>); 3] = [
    ("LINESTRING Z (0 0 7, 1 0 7, 2.5 0.5 7, 4 0 7, 9 9 7)", Some("line")),
    (
        "MULTIPOLYGON (((0 0, 9 0, 9 9, 0 0), (6 2, 7 2, 7 3, 6 2)), ((20 20, 21 20, 21 21, 20 20)))",
        Some("islands"),
    ),
    ("GEOMETRYCOLLECTION (POINT EMPTY, MULTIPOINT (0 0, 9 9, 1 1))", Some("mixed")),
];

#[test]
fn larger_features_keep_their_kind_and_their_islands() {
    assert_eq!(
        described(&generalise(&features(&SHAPES), 1, Units::Data, &[])),
        [
            "LINESTRING(1 1,5 1,9 9) line 1",
            "MULTIPOLYGON(((1 1,9 1,9 9,1 1)),((21 21,23 21,23 23,21 23,21 21))) islands 1",
            "GEOMETRYCOLLECTION(MULTIPOINT((1 1),(9 9))) mixed 1",
        ]
    );
}

#[test]
fn a_level_of_polygons_and_points_generalises_as_its_exact_rows_do() {
    let exact = features(&SHAPES[1..]);
    for (finer, coarser) in [(-1, -1), (0, 1), (1, 1), (1, 3), (3, 5)] {
        let mut stored = generalise(&exact, finer, Units::Pixels, &[]);
        let counts = stored.remove_column(2).as_primitive().clone();
        let level = Some((Grid::new(finer).pixel(), counts));
        let level = Features { level, ..Features::of_batch(&stored).unwrap() };
        let [ours, direct] =
            [&level, &exact].map(|rows| generalise(rows, coarser, Units::Data, &[]));
        assert_eq!(described(&ours), described(&direct));
    }
}
