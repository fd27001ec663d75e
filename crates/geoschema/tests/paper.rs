//! The worked examples of the paper's section 2.

use std::str::FromStr;

use geoschema::{Columns, PaperColumns, Wound};
use wkt::Wkt;

fn columns(text: &str) -> Columns {
    let mut columns = Columns::new();
    columns.push_geometry(&Wkt::<f64>::from_str(text).unwrap()).unwrap();
    columns
}

fn text(columns: &Columns) -> String {
    let mut text = String::new();
    wkt::to_wkt::write_geometry(&mut text, &columns.get(0).unwrap()).unwrap();
    text
}

fn check(source: &str, ty: u8, coord_offsets: &[u32], x: &[i8], y: &[i8]) {
    let floats = |values: &[i8]| values.iter().map(|&v| f64::from(v)).collect::<Vec<_>>();
    let paper = PaperColumns::new(&columns(source)).unwrap();
    assert_eq!(paper.types, [ty]);
    assert_eq!(paper.coord_offsets, coord_offsets);
    assert_eq!((&paper.x, &paper.y), (&floats(x), &floats(y)));
    assert_eq!(text(&paper.rebuild().unwrap()), source);
    assert!(Wound::new(&columns(source)).marks.is_empty());
}

#[test]
fn figures() {
    check("POINT(3 2)", 1, &[0, 1], &[3], &[2]);
    check("LINESTRING(1 1,2 3,1 4)", 2, &[0, 3], &[1, 2, 1], &[1, 3, 4]);
    check(
        "POLYGON((1 1,2 4,5 5,5 1,1 1),(3 2,4 2,4 3))",
        3,
        &[0, 5, 8],
        &[1, 2, 5, 5, 1, 3, 4, 4],
        &[1, 4, 5, 1, 1, 2, 2, 3],
    );
    check("MULTIPOINT((1 3),(2 4),(4 3))", 4, &[0, 1, 2, 3], &[1, 2, 4], &[3, 4, 3]);
    check(
        "MULTILINESTRING((1 1,4 1,3 2),(3 3,2 4,1 3))",
        5,
        &[0, 3, 6],
        &[1, 4, 3, 3, 2, 1],
        &[1, 1, 2, 3, 4, 3],
    );
    check(
        "MULTIPOLYGON(((2 4,5 5,5 2,3 2,2 4),(3 3,4 3,4 4,3 3)),((1 1,1 2,3 1,1 1)))",
        6,
        &[0, 5, 9, 13],
        &[2, 5, 5, 3, 2, 3, 4, 4, 3, 1, 1, 3, 1],
        &[4, 5, 2, 2, 4, 3, 3, 4, 3, 1, 2, 1, 1],
    );
}

/// Asserts what the paper's model makes of `source`, and that `marks` bring the source back.
fn loses(source: &str, without_marks: &str, marks: &[u32]) {
    let paper = PaperColumns::new(&columns(source)).unwrap();
    assert_eq!(text(&paper.rebuild().unwrap()), without_marks);
    let wound = Wound::new(&columns(source));
    assert_eq!(wound.marks, marks);
    assert_eq!(text(&wound.restore().unwrap()), source);
}

#[test]
fn marks_keep_what_the_paper_loses() {
    loses("POLYGON((0 0,1 0,1 1,0 0))", "POLYGON((0 0,1 1,1 0,0 0))", &[0]);
    loses("POLYGON EMPTY", "GEOMETRYCOLLECTION EMPTY", &[]);
    loses(
        "MULTIPOLYGON(((0 0,0 9,9 9,0 0),(1 2,2 3,1 2)))",
        "MULTIPOLYGON(((0 0,0 9,9 9,0 0)),((1 2,2 3,1 2)))",
        &[4 + 1],
    );
    loses(
        "GEOMETRYCOLLECTION(POINT(1 2),GEOMETRYCOLLECTION(POINT(3 4)))",
        "GEOMETRYCOLLECTION(POINT(1 2),POINT(3 4))",
        &[1, 1, 0, 7, 1, 3, 1, 1, 0].map(|number| number * 4 + 2),
    );
}
