//! GeoArrow's nested lists, as columns.

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{Array, ArrayRef};
use arrow_schema::DataType;
use geoschema::{Columns, Dims, GeometryType, Kind, RawColumns};

use crate::{Error, Result};

fn malformed() -> Error {
    Error::data("the arrays are not nested as their geometry encoding says")
}

/// A list's offsets from 0, and the items that they cover.
fn unnest(array: &ArrayRef) -> Result<(Vec<u32>, ArrayRef)> {
    let (offsets, items): (Vec<i64>, _) = match array.data_type() {
        DataType::List(_) => (
            array.as_list::<i32>().offsets().iter().map(|&o| o.into()).collect(),
            array.as_list::<i32>().values(),
        ),
        DataType::LargeList(_) => {
            (array.as_list::<i64>().offsets().to_vec(), array.as_list::<i64>().values())
        }
        _ => return Err(malformed()),
    };
    let (start, end) = (offsets[0], offsets[offsets.len() - 1]);
    let items = items.slice(start as usize, (end - start) as usize);
    if items.null_count() > 0 {
        return Err(Error::data("a geometry has a null inside it"));
    }
    Ok((offsets.iter().map(|offset| (offset - start) as u32).collect(), items))
}

/// The x, y, z and m of separated or interleaved coordinates.
fn axes(array: &ArrayRef) -> Result<[Option<Vec<f64>>; 4]> {
    let floats = |array: &ArrayRef| {
        array.as_primitive_opt::<Float64Type>().map(|floats| floats.values().clone())
    };
    let names = ["x", "y", "z", "m"];
    match array.data_type() {
        DataType::Struct(_) => Ok(names.map(|name| {
            array.as_struct().column_by_name(name).and_then(floats).map(|v| v.to_vec())
        })),
        DataType::FixedSizeList(item, size @ 2..=4) => {
            let values = floats(array.as_fixed_size_list().values()).ok_or_else(malformed)?;
            let order = if (item.name().as_str(), size) == ("xym", &3) {
                "xym"
            } else {
                &"xyzm"[..*size as usize]
            };
            Ok(names.map(|name| {
                order
                    .find(name)
                    .map(|at| values.iter().skip(at).step_by(order.len()).copied().collect())
            }))
        }
        _ => Err(malformed()),
    }
}

pub(crate) fn native(array: &ArrayRef, kind: Kind) -> Result<Columns> {
    let depth = match kind {
        Kind::Point => 0,
        Kind::LineString | Kind::MultiPoint => 1,
        Kind::Polygon | Kind::MultiLineString => 2,
        _ => 3,
    };
    let (mut levels, mut items) = (Vec::new(), array.clone());
    for _ in 0..depth {
        let (offsets, inner) = unnest(&items)?;
        levels.push(offsets);
        items = inner;
    }
    let [Some(x), Some(y), z, m] = axes(&items)? else { return Err(malformed()) };
    let code = GeometryType::new(kind, Dims::new(z.is_some(), m.is_some())).code();
    let one_each = |count: usize| (0..=count as u32).collect::<Vec<_>>();
    let mut raw = RawColumns { types: vec![code; array.len()], ..RawColumns::default() };
    (raw.part_offsets, raw.coord_offsets) = match (kind, &mut levels[..]) {
        (Kind::LineString, [coords]) => (one_each(array.len()), std::mem::take(coords)),
        (_, [points]) => (std::mem::take(points), one_each(x.len())),
        (_, [parts, coords]) => (std::mem::take(parts), std::mem::take(coords)),
        (_, [polygons, rings, coords]) => {
            for row in polygons.windows(2) {
                let ends = &rings[row[0] as usize..=row[1] as usize];
                raw.shapes.extend(ends[1..].iter().map(|end| end - ends[0]));
            }
            raw.shape_offsets = polygons.clone();
            (
                polygons.iter().map(|&polygon| rings[polygon as usize]).collect(),
                std::mem::take(coords),
            )
        }
        _ => (one_each(x.len()), one_each(x.len())),
    };
    let all = Columns::from_raw(RawColumns {
        x,
        y,
        z: z.unwrap_or_default(),
        m: m.unwrap_or_default(),
        ..raw
    })?;
    // The coordinates under a null row are undefined, so they are not copied.
    let mut columns = Columns::new();
    for row in 0..all.len() {
        match all.get(row).filter(|_| array.is_valid(row)) {
            Some(geometry) => columns.push_ref(geometry)?,
            None => columns.push_null(),
        }
    }
    Ok(columns)
}
