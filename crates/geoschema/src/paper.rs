use crate::raw::span;
use crate::validate::{offsets_cover, require};
use crate::{Columns, Dims, Error, GeometryRef, GeometryType, Kind, RawColumns, Wound};

/// Geometry exactly as the Spatial Parquet paper models it: a row is a flat list of geometries, each
/// a type, parts and coordinates, with rings wound as in [`Wound`] and no marks.
///
/// This loses the direction of rings, the nesting of collections, the type of an empty geometry,
/// dimensions that differ between rows, and the role of a ring whose winding says nothing.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct PaperColumns {
    /// Where each row's geometries start, and the end of the last. A null row has none.
    pub row_offsets: Vec<u32>,
    /// Each geometry's type: 1 to 6, or 0 for an empty one.
    pub types: Vec<u8>,
    /// Where each geometry's parts start, and the end of the last.
    pub part_offsets: Vec<u32>,
    /// Where each part's coordinates start, and the end of the last.
    pub coord_offsets: Vec<u32>,
    /// Every coordinate's x.
    pub x: Vec<f64>,
    /// Every coordinate's y.
    pub y: Vec<f64>,
    /// Every coordinate's z, or nothing.
    pub z: Vec<f64>,
    /// Every coordinate's m, or nothing.
    pub m: Vec<f64>,
}

impl PaperColumns {
    /// Flattens collections and winds rings.
    pub fn new(source: &Columns) -> Result<PaperColumns, Error> {
        let mut flat = Columns::new();
        let mut row_offsets = vec![0];
        for geometry in source.iter() {
            if let Some(geometry) = geometry {
                flatten(geometry, &mut flat)?;
            }
            row_offsets.push(flat.len() as u32);
        }
        let RawColumns { types, part_offsets, coord_offsets, x, y, z, m, .. } =
            Wound::new(&flat).columns;
        let types = types.into_iter().map(|code| code & 7).collect();
        Ok(PaperColumns { row_offsets, types, part_offsets, coord_offsets, x, y, z, m })
    }

    /// Rebuilds geometries, MultiPolygons from the winding of their rings. A row of several
    /// geometries becomes a collection, and type 0 an empty one.
    pub fn rebuild(self) -> Result<Columns, Error> {
        let PaperColumns { row_offsets, types, part_offsets, coord_offsets, x, y, z, m } = self;
        let rows = row_offsets.len().saturating_sub(1);
        require(
            offsets_cover(&row_offsets, rows, types.len()),
            "rows do not cover the geometries",
        )?;
        require(types.iter().all(|&ty| ty <= 6), "unknown type code")?;
        let dims = Dims::new(!z.is_empty(), !m.is_empty());
        let collection = GeometryType::new(Kind::GeometryCollection, dims);
        let code = |ty: u8| if ty == 0 { collection.code() } else { ty | (dims as u8) << 3 };
        let mark_offsets = vec![0; types.len() + 1];
        let types = types.into_iter().map(code).collect();
        let columns =
            RawColumns { types, part_offsets, coord_offsets, x, y, z, m, ..RawColumns::default() };
        let flat = Wound { columns, mark_offsets, marks: Vec::new() }.restore()?;

        let mut rebuilt = Columns::new();
        for row in 0..rows {
            let members: Vec<_> = span(&row_offsets, row).filter_map(|i| flat.get(i)).collect();
            match members[..] {
                [] => rebuilt.push_null(),
                [only] => rebuilt.push_ref(only)?,
                _ => rebuilt.push_row(|columns| {
                    for member in members {
                        let place = columns.open_member();
                        columns.add_ref(member);
                        columns.close_member(place, member.ty);
                    }
                    Ok(collection)
                })?,
            }
        }
        Ok(rebuilt)
    }
}

/// An empty geometry goes in as a null, which has the paper's type 0 and no parts.
fn flatten(geometry: GeometryRef<'_>, flat: &mut Columns) -> Result<(), Error> {
    if geometry.is_empty() {
        flat.push_null();
        Ok(())
    } else if geometry.ty.kind == Kind::GeometryCollection {
        geometry.members().try_for_each(|member| flatten(member, flat))
    } else {
        flat.push_ref(geometry)
    }
}
