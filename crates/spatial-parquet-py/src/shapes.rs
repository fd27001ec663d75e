//! What other libraries want of a column of WKB: mostly its coordinates, which they take faster.
//!
//! A simple shape is a point, a line, or a polygon with no holes, in two dimensions. Its WKB is a header and then
//! its coordinates.

use std::sync::Arc;

use arrow_array::builder::LargeBinaryBuilder;
use arrow_array::{ArrayRef, RecordBatch, RecordBatchIterator, RecordBatchReader};
use arrow_schema::{Schema, SchemaRef};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use sfc::{Curve, Key};
use spatial_parquet::geoschema::arrow::{WkbArray, lists};
use spatial_parquet::geoschema::wkb::summarize;
use spatial_parquet::geoschema::{Bbox, Columns};

use crate::capsule::{Stream, import_stream};
use crate::errors::value_error;

/// For WKB's codes 1 to 3: all that comes before the number of vertices, which a point does not have.
const HEADERS: [&[u8]; 3] = [&[1, 1, 0, 0, 0], &[1, 2, 0, 0, 0], &[1, 3, 0, 0, 0, 1, 0, 0, 0]];
const POINT: u8 = 1;
const VERTEX_BYTES: usize = 16;

/// The bytes of two arrays for one kind of shape: the coordinates, and offsets into those as `int64`.
type Ragged = (Vec<u8>, Vec<u8>);

fn batches_of(table: &Bound<'_, PyAny>) -> PyResult<(SchemaRef, Vec<RecordBatch>)> {
    let reader = import_stream(table)?;
    Ok((reader.schema(), reader.collect::<Result<_, _>>().map_err(value_error)?))
}

fn wkb_in(batch: &RecordBatch, column: usize) -> PyResult<WkbArray> {
    let array = batch.columns().get(column).and_then(|array| WkbArray::new(array));
    array.ok_or_else(|| value_error("the geometry must be binary WKB"))
}

/// The code and coordinates of a simple shape, unless Shapely might make another thing of those than of its WKB.
fn simple(wkb: &[u8]) -> Option<(u8, &[u8])> {
    let code = *wkb.get(1)?;
    let rest = wkb.strip_prefix(*HEADERS.get(usize::from(code).checked_sub(1)?)?)?;
    let (count, coordinates) = match code {
        POINT => (1, rest),
        _ => rest
            .split_first_chunk()
            .map(|(count, rest)| (u32::from_le_bytes(*count) as usize, rest))?,
    };
    let (vertices, rest) = coordinates.as_chunks::<VERTEX_BYTES>();
    let is_whole = match code {
        POINT => true,
        2 => count >= 2,
        _ => count >= 4 && vertices.first() == vertices.last(),
    };
    let has_nan = coordinates
        .as_chunks()
        .0
        .iter()
        .fold(false, |any, value| any | f64::from_le_bytes(*value).is_nan());
    (is_whole && vertices.len() == count && rest.is_empty() && !has_nan)
        .then_some((code, coordinates))
}

/// Of a table whose one column is WKB: each row's code, which is 0 unless the shape is simple, and the simple
/// points, lines and polygons.
#[pyfunction]
pub(crate) fn split_shapes(
    table: &Bound<'_, PyAny>,
) -> PyResult<(Vec<u8>, Ragged, Ragged, Ragged)> {
    let (_, batches) = batches_of(table)?;
    table.py().detach(|| {
        let (mut codes, mut kinds) =
            (Vec::new(), [(); 3].map(|()| (Vec::new(), 0i64.to_ne_bytes().to_vec())));
        for batch in &batches {
            for wkb in wkb_in(batch, 0)?.iter() {
                let (code, own) = wkb.and_then(simple).unwrap_or_default();
                codes.push(code);
                if let Some((coordinates, offsets)) =
                    code.checked_sub(1).map(|kind| &mut kinds[usize::from(kind)])
                {
                    coordinates.extend_from_slice(own);
                    if code != POINT {
                        offsets.extend(((coordinates.len() / VERTEX_BYTES) as i64).to_ne_bytes());
                    }
                }
            }
        }
        let [points, lines, polygons] = kinds;
        Ok((codes, points, lines, polygons))
    })
}

/// A table whose one column is WKB. Each row has a code and a little-endian `uint32` count of vertices. A simple
/// shape takes those from `coordinates`, and a row with the code 0 takes the next of `others`.
#[pyfunction]
pub(crate) fn join_shapes(
    py: Python<'_>,
    codes: &[u8],
    counts: &[u8],
    mut coordinates: &[u8],
    others: Vec<Option<PyBackedBytes>>,
) -> PyResult<Stream> {
    let other_bytes: usize = others.iter().flatten().map(|wkb| wkb.len()).sum();
    let mut wkb = LargeBinaryBuilder::with_capacity(
        codes.len(),
        VERTEX_BYTES * codes.len() + coordinates.len() + other_bytes,
    );
    let (mut others, mut header) = (others.iter(), Vec::new());
    let joined = py.detach(|| {
        for (&code, count) in codes.iter().zip(counts.as_chunks().0) {
            let Some(kind) = code.checked_sub(1) else {
                wkb.append_option(others.next()?.as_deref());
                continue;
            };
            header.clear();
            header.extend_from_slice(HEADERS.get(usize::from(kind))?);
            header.extend_from_slice(if code == POINT { &[] } else { count });
            std::io::Write::write_all(&mut wkb, &header).ok()?;
            wkb.append_value(
                coordinates.split_off(..u32::from_le_bytes(*count) as usize * VERTEX_BYTES)?,
            );
        }
        coordinates.is_empty().then(|| Arc::new(wkb.finish()) as ArrayRef)
    });
    let column =
        joined.ok_or_else(|| value_error("the shapes changed while they were being read"))?;
    let batch =
        RecordBatch::try_from_iter_with_nullable([("wkb", column, true)]).map_err(value_error)?;
    Ok(Stream::new(RecordBatchIterator::new([Ok(batch.clone())], batch.schema())))
}

/// For each row of a table whose one column is WKB, 16 bytes that sort along the Hilbert curve.
#[pyfunction]
pub(crate) fn hilbert_keys(table: &Bound<'_, PyAny>) -> PyResult<Vec<u8>> {
    let ((_, batches), mut keys) = (batches_of(table)?, Vec::new());
    table.py().detach(|| {
        for batch in &batches {
            for wkb in wkb_in(batch, 0)?.iter() {
                let summary = wkb.map(summarize).transpose().map_err(value_error)?;
                let bbox = summary.map_or(Bbox::EMPTY, |summary| summary.bbox);
                keys.extend(Key::new(&bbox.to_array(), Curve::Hilbert).place().to_be_bytes());
            }
        }
        Ok(keys)
    })
}

/// The table with the WKB of one column as GeoArrow's lists.
#[pyfunction]
pub(crate) fn with_lists(table: &Bound<'_, PyAny>, name: &str) -> PyResult<Stream> {
    let (schema, batches) = batches_of(table)?;
    let column = schema.index_of(name).map_err(value_error)?;
    table.py().detach(|| {
        let parse = |batch| {
            let mut shapes = Columns::new();
            for wkb in wkb_in(batch, column)?.iter() {
                shapes.push_wkb_option(wkb).map_err(value_error)?;
            }
            Ok(shapes)
        };
        let pages = batches.iter().map(parse).collect::<PyResult<Vec<_>>>()?;
        let to = lists::common_type(lists::types_in(&pages)).map_err(value_error)?;
        let (wkb, mut fields) = (schema.field(column), schema.fields().to_vec());
        fields[column] = lists::encode(&[], to, wkb).map_err(value_error)?.0.into();
        let shown = SchemaRef::new(Schema::new_with_metadata(fields, schema.metadata().clone()));
        let encode = |(batch, shapes): (RecordBatch, Columns)| {
            let mut columns = batch.into_parts().1;
            columns[column] = lists::encode(&[shapes], to, wkb)?.1;
            RecordBatch::try_new(shown.clone(), columns)
        };
        let batches: Vec<_> = batches.into_iter().zip(pages).map(encode).collect();
        Ok(Stream::new(RecordBatchIterator::new(batches, shown)))
    })
}
