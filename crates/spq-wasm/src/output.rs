//! Rows in the forms that JavaScript takes.

use arrow_array::RecordBatch;
use arrow_ipc::writer::StreamEncoder;
use arrow_schema::{Schema, SchemaRef};
use bytemuck::cast_slice;
use bytes::Bytes;
use geoschema::arrow::{lists, primary_column};
use geoschema::{Columns, GeometryType};
use serde::Deserialize;
use serde_json::json;
use spatial_parquet::PushReader;
use spatial_parquet::push_overviews::Overviews;
use spq_select::{Selection, parts, same_code};
use spq_tiles::{Features, Generalised};

use crate::error::{Error, Result};
use crate::job::{Flow, Job, job};
use crate::properties;
use crate::query::QueryOptions;
use crate::reply::Reply;

#[derive(Deserialize, Clone, Copy, PartialEq)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Form {
    /// A page's arrays of geometry, and its attributes as JSON.
    Features,
    /// Arrow's IPC streams of one batch each.
    Wkb,
    GeoArrow,
}

/// The stream's pieces are the batch's own buffers, and are joined as JavaScript copies them out.
fn as_arrow(batch: &RecordBatch) -> Result<Reply> {
    let mut encoder = StreamEncoder::try_new(batch.schema_ref())?;
    let pieces = [encoder.encode(batch)?, encoder.finish()?].concat();
    Ok(Reply { buffers: pieces.into_iter().map(Bytes::from).collect(), ..Reply::default() })
}

/// `schema` has the attributes and the geometry as WKB.
fn as_geoarrow(
    pages: &[Columns],
    attributes: RecordBatch,
    schema: &Schema,
    to: Option<GeometryType>,
) -> Result<Reply> {
    let primary = primary_column(schema).unwrap_or_default();
    let to = to
        .map_or_else(|| lists::common_type(lists::types_in(pages)), Ok)
        .map_err(Error::argument)?;
    let (field, array) = lists::encode(pages, to, schema.field(primary))?;
    let (mut fields, mut arrays) = (schema.fields().to_vec(), attributes.into_parts().1);
    fields[primary] = field.into();
    arrays.insert(primary, array);
    as_arrow(&RecordBatch::try_new(
        Schema::new_with_metadata(fields, schema.metadata().clone()).into(),
        arrays,
    )?)
}

fn as_features(geometry: Columns, attributes: &RecordBatch) -> Result<Reply> {
    let ((text, corrections), raw) = (properties::to_json(attributes)?, geometry.into_raw());
    let offsets = [raw.part_offsets, raw.coord_offsets, raw.shape_offsets, raw.shapes];
    let axes = [raw.x, raw.y, raw.z];
    // JavaScript lays these end to end, and so the widest come first to stay aligned.
    let numbers =
        axes.iter().map(|own| cast_slice(own)).chain(offsets.iter().map(|own| cast_slice(own)));
    let buffers =
        numbers.map(Bytes::copy_from_slice).chain([raw.types.into(), text.into()]).collect();
    Ok(Reply { json: json!(corrections), buffers })
}

/// The rows of a query that has no resolution.
pub(crate) fn exact(
    reader: &PushReader,
    query: &spatial_parquet::Query,
    form: Form,
) -> Result<Box<dyn Job>> {
    let flow = |reply: Option<Result<Reply>>| {
        reply.map_or(Ok(Flow::default()), |reply| reply.map(Flow::from))
    };
    Ok(match form {
        Form::Wkb => job([reader.scan(query)?], move |batch| flow(batch.as_ref().map(as_arrow))),
        Form::Features => job([reader.scan_coordinates(query)?], move |rows| {
            flow(rows.map(|own| as_features(own.geometry, &own.attributes)))
        }),
        Form::GeoArrow => {
            let schema: SchemaRef = Selection::new(parts(query), &reader.schema(), same_code)
                .map_err(Error::argument)?
                .shown;
            let info = reader.info();
            let types =
                info.columns[info.primary].geometry.as_ref().and_then(|own| own.types.clone());
            let to = types.map(lists::common_type).transpose().map_err(Error::argument)?;
            job([reader.scan_pages(query)?], move |rows| {
                flow(rows.map(|(pages, batch)| as_geoarrow(&pages, batch, &schema, to)))
            })
        }
    })
}

/// The rows that draw the same picture as a query's.
pub(crate) fn generalised(
    overviews: &Overviews,
    options: &QueryOptions,
    resolution: f64,
    form: Form,
) -> Result<Box<dyn Job>> {
    let drawing = overviews.draw(&options.query()?, resolution)?;
    let mut rows = Generalised::new(&drawing.schema, resolution, &drawing.sampled, options.limit)?;
    let reply = move |batch: RecordBatch| {
        if form == Form::Wkb {
            return as_arrow(&batch);
        }
        let Features { geometry, attributes, .. } = Features::of_batch(&batch)?;
        match form {
            Form::Features => as_features(geometry, &attributes),
            _ => as_geoarrow(&[geometry], attributes, batch.schema_ref(), None),
        }
    };
    Ok(job(drawing.parts, move |features| {
        rows.push(features.as_ref())?;
        let values = std::iter::from_fn(|| rows.pop()).map(reply).collect::<Result<_>>()?;
        Ok(Flow { values, is_full: !rows.wants_more() })
    }))
}
