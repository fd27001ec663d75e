//! Round trips over hostile geometry.

use geo::{BoundingRect, Winding};
use geoschema::strategies::{rows, seeded, wkb};
use geoschema::{Columns, PaperColumns, Wound};
use proptest::prelude::*;

fn columns(rows: &[Option<Vec<u8>>]) -> Columns {
    let mut columns = Columns::new();
    for row in rows {
        match row {
            Some(wkb) => columns.push_wkb(wkb).unwrap(),
            None => columns.push_null(),
        }
    }
    columns
}

fn as_wkb(columns: &Columns) -> Vec<Option<Vec<u8>>> {
    columns.iter().map(|row| row.map(|geometry| geometry.to_wkb())).collect()
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn wkb_comes_back_byte_for_byte(rows in rows(8)) {
        let columns = Columns::from_raw(columns(&rows).into_raw()).unwrap();
        prop_assert_eq!(&as_wkb(&columns), &rows);
        let (mut all, mut ends) = (Vec::new(), vec![0]);
        columns.write_wkb(0..rows.len(), &mut all, |end| ends.push(end));
        for (row, ends) in rows.iter().zip(ends.windows(2)) {
            prop_assert_eq!(&all[ends[0]..ends[1]], row.as_deref().unwrap_or_default());
        }
    }

    #[test]
    fn marks_restore_everything(rows in rows(8)) {
        prop_assert_eq!(as_wkb(&Wound::new(&columns(&rows)).restore().unwrap()), rows);
    }

    #[test]
    fn the_paper_model_keeps_rows_and_vertices(rows in rows(8)) {
        let source = columns(&rows);
        let rebuilt = PaperColumns::new(&source).unwrap().rebuild().unwrap();
        let sizes = |columns: &Columns| {
            columns.iter().map(|row| row.map(|g| g.x().len())).collect::<Vec<_>>()
        };
        prop_assert_eq!(sizes(&rebuilt), sizes(&source));
    }

    #[test]
    fn views_copy_exactly(rows in rows(8)) {
        let (mut by_traits, mut by_ref) = (Columns::new(), Columns::new());
        for geometry in columns(&rows).iter().flatten() {
            by_traits.push_geometry(&geometry).unwrap();
            by_ref.push_ref(geometry).unwrap();
        }
        let expected: Vec<_> = rows.into_iter().filter(Option::is_some).collect();
        prop_assert_eq!(&as_wkb(&by_traits), &expected);
        prop_assert_eq!(&as_wkb(&by_ref), &expected);
    }

    #[test]
    fn a_summary_agrees_with_the_columns(wkb in wkb()) {
        let summary = geoschema::wkb::summarize(&wkb).unwrap();
        let columns = columns(&[Some(wkb)]);
        prop_assert_eq!((summary.bbox, summary.vertices), (columns.bbox(), columns.x().len()));
        prop_assert!(summary.is_iso_le);
    }

    #[test]
    fn damaged_wkb_is_taken_whole_or_not_at_all(
        first in wkb(), mut second in wkb(), at: prop::sample::Index, byte: u8, cut: bool,
    ) {
        let at = at.index(second.len());
        if cut { second.truncate(at) } else { second[at] = byte }
        let mut columns = columns(&[Some(first.clone())]);
        let taken = columns.push_wkb(&second);
        prop_assert_eq!(&taken, &geoschema::wkb::summarize(&second).map(drop));
        prop_assert!(!(cut && taken.is_ok()));
        let columns = Columns::from_raw(columns.into_raw()).unwrap();
        prop_assert_eq!(columns.len(), 1 + usize::from(taken.is_ok()));
        prop_assert_eq!(columns.get(0).unwrap().to_wkb(), first);
    }

    #[test]
    fn arrays_that_pass_the_check_can_be_read(
        rows in rows(4), array in 0..5usize, at: prop::sample::Index, value in 0..34u32,
    ) {
        let mut raw = columns(&rows).into_raw();
        let arrays = [&mut raw.part_offsets, &mut raw.coord_offsets, &mut raw.shape_offsets, &mut raw.shapes];
        match arrays.into_iter().nth(array) {
            Some(array) if !array.is_empty() => *at.get_mut(array) = value,
            _ if !raw.types.is_empty() => *at.get_mut(&mut raw.types) = value as u8,
            _ => {}
        }
        if let Ok(columns) = Columns::from_raw(raw) {
            for wkb in as_wkb(&columns).into_iter().flatten() {
                prop_assert!(geoschema::wkb::summarize(&wkb).is_ok());
            }
        }
    }

    #[test]
    fn geo_agrees_on_winding_and_boxes(corners in prop::array::uniform3((-99..99, -99..99))) {
        let ring: geo::LineString = corners.map(|(x, y)| (f64::from(x), f64::from(y))).to_vec().into();
        let triangle = geo::Polygon::new(ring, vec![]);
        let mut columns = Columns::new();
        columns.push_geometry(&triangle).unwrap();
        prop_assert_eq!(Wound::new(&columns).marks == [0], triangle.exterior().is_ccw());
        let rect = triangle.bounding_rect().unwrap();
        prop_assert_eq!(columns.bbox().to_array(), [rect.min().x, rect.min().y, rect.max().x, rect.max().y]);
        prop_assert_eq!(columns.get(0).unwrap().to_geo(), triangle.into());
    }
}
