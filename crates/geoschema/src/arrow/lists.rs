//! Geometry as GeoArrow's nested lists, with each vertex's values side by side, as deck.gl and lonboard take them.

use std::sync::Arc;

use arrow_array::{ArrayRef, FixedSizeListArray, Float64Array, ListArray};
use arrow_buffer::{NullBuffer, OffsetBuffer};
use arrow_schema::extension::EXTENSION_TYPE_NAME_KEY;
use arrow_schema::{ArrowError, DataType, Field};

use crate::{Columns, Dims, GeometryRef, GeometryType, Kind};

type Result<T> = std::result::Result<T, ArrowError>;

/// The one type that holds all of `types`. Single shapes go with multiple ones of their kind.
pub fn common_type(types: impl IntoIterator<Item = GeometryType>) -> Result<GeometryType> {
    let unite = |all: Option<GeometryType>, own: GeometryType| {
        let GeometryType { kind, dims } = all.unwrap_or(own);
        let single = |kind: Kind| kind.member().unwrap_or(kind);
        match single(kind) == single(own.kind) && kind != Kind::GeometryCollection {
            true => Ok(Some(GeometryType::new(kind.max(own.kind), dims.union(own.dims)))),
            false => Err(ArrowError::InvalidArgumentError(
                "GeoArrow's lists cannot hold collections or a mix of points, lines and polygons; ask for WKB".to_owned(),
            )),
        }
    };
    Ok(types.into_iter().try_fold(None, unite)?.unwrap_or(GeometryType::new(Kind::Point, Dims::Xy)))
}

/// The types that some pages have.
pub fn types_in(pages: &[Columns]) -> impl Iterator<Item = GeometryType> {
    let seen = pages
        .iter()
        .flat_map(|page| &page.as_raw().types)
        .fold(0u32, |seen, code| seen | 1 << (code & 31));
    (0..32).filter(move |code| seen >> code & 1 == 1).filter_map(GeometryType::from_code)
}

/// Adds a page's vertices. A dimension that a row lacks is NaN.
fn put_vertices(page: &Columns, dims: Dims, out: &mut Vec<f64>) {
    if dims == Dims::Xy {
        return out.extend(page.x().iter().zip(page.y()).flat_map(|(&x, &y)| [x, y]));
    }
    for vertex in page.iter().flatten().flat_map(|shape| shape.vertices()) {
        out.extend([vertex.x, vertex.y]);
        out.extend(dims.has_z().then_some(if vertex.dims.has_z() { vertex.z } else { f64::NAN }));
        out.extend(dims.has_m().then_some(if vertex.dims.has_m() { vertex.m } else { f64::NAN }));
    }
}

/// Adds a vertex for each row of a page of points. That of a null or empty one is NaN.
fn put_points(page: &Columns, dims: Dims, out: &mut Vec<f64>) {
    if page.x().len() == page.len() {
        return put_vertices(page, dims, out);
    }
    let mut own = Vec::new();
    put_vertices(page, dims, &mut own);
    for range in page.iter().map(|shape| shape.map_or(0..0, |shape| shape.coord_range())) {
        let end = out.len() + dims.size();
        out.extend(&own[range.start * dims.size()..range.end * dims.size()]);
        out.resize(end, f64::NAN);
    }
}

/// Adds a page's ends to the lists of `kind`, which are given from the innermost.
fn put_offsets(page: &Columns, kind: Kind, lists: &mut [Vec<i32>]) {
    let (raw, starts) =
        (page.as_raw(), Vec::from_iter(lists.iter().map(|list| list[list.len() - 1])));
    let row_parts = raw.part_offsets[1..].iter();
    if let [rows] = lists {
        return rows
            .extend(row_parts.map(|&part| starts[0] + raw.coord_offsets[part as usize] as i32));
    }
    lists[0].extend(raw.coord_offsets[1..].iter().map(|&end| starts[0] + end as i32));
    if kind != Kind::MultiPolygon {
        return lists[1].extend(row_parts.map(|&part| starts[1] + part as i32));
    }
    let mut rings = starts[1];
    for shape in page.iter() {
        let is_single = |shape: &GeometryRef| shape.geometry_type().kind == Kind::Polygon;
        let members = shape.filter(|own| !is_single(own)).into_iter().flat_map(|own| own.members());
        for polygon in shape.filter(is_single).into_iter().chain(members) {
            rings += polygon.members().count() as i32;
            lists[1].push(rings);
        }
        let polygons = lists[1].len() as i32 - 1;
        lists[2].push(polygons);
    }
}

/// The pages' rows as an array of `to`, which is their [`common_type`], and the field for it in the place of `wkb`.
pub fn encode(pages: &[Columns], to: GeometryType, wkb: &Field) -> Result<(Field, ArrayRef)> {
    let names: &[&str] = match to.kind {
        Kind::Point | Kind::GeometryCollection => &[],
        Kind::LineString => &["vertices"],
        Kind::MultiPoint => &["points"],
        Kind::Polygon => &["vertices", "rings"],
        Kind::MultiLineString => &["vertices", "linestrings"],
        Kind::MultiPolygon => &["vertices", "rings", "polygons"],
    };
    let mut values =
        Vec::with_capacity(to.dims.size() * pages.iter().map(|page| page.x().len()).sum::<usize>());
    let mut lists = vec![vec![0]; names.len()];
    for page in pages {
        if to.kind == Kind::Point {
            put_points(page, to.dims, &mut values);
        } else {
            put_vertices(page, to.dims, &mut values);
            put_offsets(page, to.kind, &mut lists);
        }
    }
    let types = || pages.iter().map(|page| &page.as_raw().types);
    let nulls = types()
        .any(|own| own.contains(&0))
        .then(|| NullBuffer::from_iter(types().flatten().map(|&code| code != 0)));
    let nulls_at = |depth: usize| nulls.clone().filter(|_| depth == names.len());
    let axes = Field::new(format!("{:?}", to.dims).to_lowercase(), DataType::Float64, false);
    let vertices = FixedSizeListArray::try_new(
        axes.into(),
        to.dims.size() as i32,
        Arc::new(Float64Array::from(values)),
        nulls_at(0),
    );
    let mut array: ArrayRef = Arc::new(vertices?);
    for (depth, (name, offsets)) in names.iter().zip(lists).enumerate() {
        let item = Field::new(*name, array.data_type().clone(), false);
        array = Arc::new(ListArray::try_new(
            item.into(),
            OffsetBuffer::new(offsets.into()),
            array,
            nulls_at(depth + 1),
        )?);
    }
    let mut field = wkb.clone().with_data_type(array.data_type().clone());
    field
        .metadata_mut()
        .insert(EXTENSION_TYPE_NAME_KEY, format!("geoarrow.{}", to.kind).to_lowercase());
    Ok((field, array))
}
