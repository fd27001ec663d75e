use std::io::Write;

use arrow_array::RecordBatch;
use arrow_schema::Field;
use geoschema::arrow::is_geometry;
use geoschema::{Columns, GeometryRef, Kind};
use spq_columns::{SPARSE_KEY, own_bytes};

use super::FEATURE_ID_KEY;
use crate::files::Output;
use crate::interface::{Layer, Sink, WriteBehind, in_parts};
use crate::text::json::{JsonColumn, put_float, put_string};
use crate::text::plain::is_bytes;
use crate::text::values::warn_of_non_finite;
use crate::{Crs, Result, crs, geometry};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Framing {
    Collection,
    Lines,
    /// Lines that each start with a record separator, as in RFC 8142.
    Sequence,
}

struct GeoJsonSink {
    output: Output,
    layer: Layer,
    framing: Framing,
    behind: WriteBehind,
}

pub(crate) fn create(mut output: Output, layer: Layer, framing: Framing) -> Result<Box<dyn Sink>> {
    let crs = &layer.geometry.crs;
    let code =
        crs::matching_code(crs).filter(|_| framing == Framing::Collection && !crs::is_lon_lat(crs));
    match crs {
        Crs::Unknown => layer
            .warnings
            .add("GeoJSON means longitude and latitude, and this data's CRS is unknown"),
        _ if crs::is_lon_lat(crs) => {}
        _ => layer.warnings.add(format!(
            "GeoJSON means longitude and latitude, and this data is in {crs}; it is not reprojected without --to-crs{}", if code.is_some() { "" } else { ", and the output cannot name its CRS" }
        )),
    }
    layer.warn_of_lost_edges_and_epoch("GeoJSON");
    if framing == Framing::Collection {
        output.write_all(br#"{"type":"FeatureCollection","#)?;
        // RFC 7946 dropped this member, but without it GDAL would take the numbers for degrees.
        if let Some((authority, code)) = code {
            let name = format!("urn:ogc:def:crs:{authority}::{code}");
            write!(
                output,
                r#""crs":{},"#,
                serde_json::json!({ "type": "name", "properties": { "name": name } })
            )?;
        }
        output.write_all(br#""features":["#)?;
    }
    Ok(Box::new(GeoJsonSink { output, layer, framing, behind: WriteBehind::default() }))
}

impl Sink for GeoJsonSink {
    fn write(&mut self, batch: &RecordBatch, first_row: u64) -> Result<()> {
        let (layer, framing) = (&self.layer, self.framing);
        let format = |part: &RecordBatch, first_row| features(layer, framing, part, first_row);
        self.behind.write(&mut self.output, || in_parts(batch, first_row, format))
    }

    fn finish(mut self: Box<Self>) -> Result<()> {
        self.behind.flush(&mut self.output)?;
        if self.framing == Framing::Collection {
            self.output.write_all(b"\n]}\n")?;
        }
        Ok(self.output.commit()?)
    }
}

enum ColumnValues {
    /// An attribute, and the number of rows in which a NaN or an infinity became null.
    Json(JsonColumn, usize),
    /// A geometry column, and whether all of its coordinates are finite.
    Geometry(Box<Columns>, bool),
}

impl ColumnValues {
    fn put(&mut self, row: usize, out: &mut Vec<u8>) {
        match self {
            ColumnValues::Json(column, lost) => *lost += column.put(row, out),
            ColumnValues::Geometry(columns, all_finite) => {
                match columns.get(row).filter(|geometry| *all_finite || is_finite(*geometry)) {
                    Some(geometry) => put_geometry(out, geometry),
                    None => out.extend_from_slice(b"null"),
                }
            }
        }
    }
}

struct PropertyWriter<'a> {
    /// A comma, the quoted name and a colon.
    key: Vec<u8>,
    values: ColumnValues,
    field: &'a Field,
    is_sparse: bool,
}

fn features(
    layer: &Layer,
    framing: Framing,
    batch: &RecordBatch,
    first_row: u64,
) -> Result<Vec<u8>> {
    let (mut primary, mut id, mut properties) = (None, None, Vec::new());
    for (index, (field, array)) in layer.schema.fields().iter().zip(batch.columns()).enumerate() {
        let is_sparse = field.metadata().contains_key(SPARSE_KEY);
        if is_sparse && array.logical_null_count() == array.len() {
            continue;
        }
        let values = if is_geometry(field) {
            let columns = geometry::to_columns(array, first_row)?;
            let count = |test: fn(GeometryRef) -> bool| {
                columns.iter().flatten().filter(|&geometry| test(geometry)).count()
            };
            let (raw, has_m) = (columns.as_raw(), columns.dims().has_m());
            let finite =
                |axis: &Vec<f64>| axis.iter().fold(true, |all, value| all & value.is_finite());
            let all_finite = [&raw.x, &raw.y, &raw.z].into_iter().all(finite);
            layer.warnings.add_rows(
                "GeoJSON has no M values, so they are left out",
                if has_m { count(|g| g.geometry_type().dims.has_m()) } else { 0 },
            );
            layer.warnings.add_rows(
                "JSON has no NaN or infinity, so geometries with them are written as null",
                if all_finite { 0 } else { count(|g| !is_finite(g)) },
            );
            ColumnValues::Geometry(Box::new(columns), all_finite)
        } else {
            let name = field.name();
            if is_bytes(field) {
                layer
                    .warnings
                    .add(format!("JSON has no bytes, so `{name}` is written as hexadecimal text"));
            }
            ColumnValues::Json(
                JsonColumn::new(field, array).map_err(|error| error.in_column(name))?,
                0,
            )
        };
        match values {
            _ if index == layer.primary => primary = Some(values),
            ColumnValues::Json(column, _)
                if id.is_none() && field.metadata().contains_key(FEATURE_ID_KEY) =>
            {
                id = Some(column)
            }
            _ => {
                let mut key = vec![b','];
                put_string(&mut key, field.name());
                key.push(b':');
                properties.push(PropertyWriter { key, values, field, is_sparse });
            }
        }
    }

    let filled = batch.columns().iter().filter(|array| array.null_count() < array.len());
    let mut out = Vec::with_capacity(4 * filled.map(own_bytes).sum::<usize>());
    for row in 0..batch.num_rows() {
        out.extend_from_slice(match framing {
            Framing::Collection if first_row + row as u64 == 0 => b"\n",
            Framing::Collection => b",\n",
            Framing::Lines => b"",
            Framing::Sequence => b"\x1e",
        });
        out.extend_from_slice(br#"{"type":"Feature","#);
        if let Some(id) = id.as_ref().filter(|id| !id.is_null(row)) {
            out.extend_from_slice(br#""id":"#);
            id.put(row, &mut out);
            out.push(b',');
        }
        out.extend_from_slice(br#""properties":{"#);
        let start = out.len();
        for PropertyWriter { key, values, is_sparse, .. } in &mut properties {
            if !(*is_sparse
                && matches!(values, ColumnValues::Json(column, _) if column.is_null(row)))
            {
                out.extend_from_slice(&key[usize::from(out.len() == start)..]);
                values.put(row, &mut out);
            }
        }
        out.extend_from_slice(br#"},"geometry":"#);
        primary.iter_mut().for_each(|primary| primary.put(row, &mut out));
        out.extend_from_slice(if framing == Framing::Collection { b"}" } else { b"}\n" });
    }
    for PropertyWriter { values, field, .. } in properties {
        if let ColumnValues::Json(_, lost) = values {
            warn_of_non_finite(&layer.warnings, field, lost);
        }
    }
    Ok(out)
}

fn is_finite(geometry: GeometryRef) -> bool {
    match geometry.geometry_type().kind {
        Kind::GeometryCollection => geometry.members().all(is_finite),
        _ => geometry
            .vertices()
            .all(|vertex| vertex.x.is_finite() && vertex.y.is_finite() && vertex.z.is_finite()),
    }
}

fn put_list<T>(out: &mut Vec<u8>, items: impl Iterator<Item = T>, put: impl Fn(&mut Vec<u8>, T)) {
    out.push(b'[');
    for (index, item) in items.enumerate() {
        if index > 0 {
            out.push(b',');
        }
        put(out, item);
    }
    out.push(b']');
}

fn put_geometry(out: &mut Vec<u8>, geometry: GeometryRef) {
    let kind = geometry.geometry_type().kind;
    let _ = write!(out, r#"{{"type":"{kind}","#);
    if kind == Kind::GeometryCollection {
        out.extend_from_slice(br#""geometries":"#);
        put_list(out, geometry.members(), put_geometry);
    } else {
        out.extend_from_slice(br#""coordinates":"#);
        put_coordinates(out, geometry);
    }
    out.push(b'}');
}

fn put_coordinates(out: &mut Vec<u8>, geometry: GeometryRef) {
    let size = 2 + usize::from(geometry.geometry_type().dims.has_z());
    let position = |vertex: geoschema::Coord| [vertex.x, vertex.y, vertex.z].into_iter().take(size);
    match geometry.geometry_type().kind {
        Kind::Point => put_list(out, geometry.vertices().flat_map(position), put_float),
        Kind::LineString => put_list(out, geometry.vertices(), |out, vertex| {
            put_list(out, position(vertex), put_float)
        }),
        _ => put_list(out, geometry.members(), put_coordinates),
    }
}
