//! Encodes a row group: its attributes, its geometry's pages and its covering, all in parallel.

use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, StructArray};
use arrow_schema::{DataType, Field, Fields};
use geoschema::Bbox;
use geoschema::arrow::WkbArray;
use geoschema::wkb::summarize;
use parquet::basic::Compression;
use parquet::file::properties::{EnabledStatistics, WriterProperties, WriterPropertiesBuilder};
use parquet::schema::types::{ColumnDescriptor, ColumnPath};
use rayon::prelude::*;
use spq_columns::{
    Chunk, Column, Encoder, LeafGroup, NanBounds, can_compress, conform, draft_compression,
    plain_chunk, total_bytes,
};
use tracing::trace_span;

use super::described::{Contents, EDGES};
use super::row_group::RowGroup;
use crate::{Error, Result, geometry};

/// What a leaf's writer takes at worst, which is for a dictionary of distinct 32-bit numbers: this many times
/// its values, and at most so many bytes.
const WRITER_GROWTH: usize = 10;
const MAX_WRITER_BYTES: usize = 10 << 20;

pub(super) fn covering_fields() -> Fields {
    EDGES.iter().map(|edge| Field::new(*edge, DataType::Float64, false)).collect()
}

/// The contents of checked WKB, and its covering: null where the geometry is, and NaN where it is empty.
fn measure(array: &ArrayRef) -> Result<(Contents, ArrayRef)> {
    let (mut contents, mut edges) =
        (Contents::default(), [(); 4].map(|()| Vec::with_capacity(array.len())));
    let mut last_type = None;
    for wkb in geometry::wkb_array(array)?.iter() {
        let summary = wkb.map(summarize).transpose()?;
        let bbox = summary.map_or(Bbox::EMPTY, |summary| summary.bbox);
        let own_type = summary.map(|summary| summary.geometry_type);
        if std::mem::replace(&mut last_type, own_type) != own_type {
            contents.types.extend(own_type);
        }
        contents.bbox = contents.bbox.union(&bbox);
        let values = if bbox.is_empty() { [f64::NAN; 4] } else { bbox.to_array() };
        edges.iter_mut().zip(values).for_each(|(edge, value)| edge.push(value));
    }
    let edges = edges.map(|edge| Arc::new(Float64Array::from(edge)) as ArrayRef);
    Ok((
        contents,
        Arc::new(StructArray::new(covering_fields(), edges.into(), array.logical_nulls())),
    ))
}

pub(super) struct EncodedRowGroup {
    /// By column, with the covering last: the chunks of its leaves.
    pub chunks: Vec<Vec<Chunk>>,
    /// By geometry column.
    pub contents: Vec<Contents>,
}

pub(super) struct RowGroupEncoder {
    pub columns: Vec<Column>,
    /// The positions of the geometry columns, and of the primary one.
    pub geometries: Vec<usize>,
    pub primary: usize,
    pub covering: Option<Column>,
    pub compression: Compression,
}

fn in_column(column: &Column) -> impl Fn(spq_columns::Error) -> Error {
    |error| Error::from(error).in_column(column.working().name())
}

/// How many of `groups` may be encoded at once if their writers have `memory` bytes.
fn groups_at_once(groups: &[(usize, LeafGroup)], memory: usize) -> usize {
    let writer_bytes = |(_, group): &(usize, LeafGroup)| {
        (WRITER_GROWTH * total_bytes(&group.arrays)).min(group.leaves.len() * MAX_WRITER_BYTES)
    };
    (memory / groups.iter().map(writer_bytes).max().unwrap_or(0).max(1)).max(2)
}

impl RowGroupEncoder {
    /// `memory` is the bytes that the attributes' writers may take. Of several errors, it gives the first.
    pub(super) fn encode(&self, rows: RowGroup, memory: usize) -> Result<EncodedRowGroup> {
        let (mut geometries, mut groups) = (Vec::new(), Vec::new());
        for (index, (column, arrays)) in self.columns.iter().zip(rows.columns).enumerate() {
            if self.geometries.contains(&index) {
                geometries.push((index, arrays));
            } else {
                let split = LeafGroup::split(column, arrays).map_err(in_column(column))?;
                groups.extend(split.into_iter().map(|group| (index, group)));
            }
        }
        let groups_per_task = groups.len() / groups_at_once(&groups, memory);
        let attribute = |(index, group): (usize, LeafGroup)| {
            let properties = WriterProperties::builder();
            (index, self.chunks(&group.column, &group.arrays, properties, NanBounds::Dropped))
        };
        let geometry = |(index, arrays): (usize, Vec<_>)| (index, self.geometry(index, &arrays));
        let groups = groups.into_par_iter().with_min_len(groups_per_task).with_max_len(1);
        let (geometries, attributes): (Vec<_>, Vec<_>) = rayon::join(
            || geometries.into_par_iter().map(geometry).collect(),
            || groups.map(attribute).collect(),
        );

        let mut chunks: Vec<_> = self.columns.iter().map(|_| Vec::new()).collect();
        let mut contents = Vec::new();
        for (index, encoded) in geometries {
            let encoded = encoded?;
            chunks[index] = encoded.wkb;
            chunks.extend(encoded.covering);
            contents.push(encoded.contents);
        }
        for (index, leaves) in attributes {
            chunks[index].extend(leaves?);
        }
        Ok(EncodedRowGroup { chunks, contents })
    }

    /// Encodes `arrays` with the `parquet` crate's writers.
    fn chunks(
        &self,
        column: &Column,
        arrays: &[ArrayRef],
        properties: WriterPropertiesBuilder,
        nans: NanBounds,
    ) -> Result<Vec<Chunk>> {
        let _parallel = trace_span!("encode").entered();
        let properties = properties.set_compression(draft_compression(self.compression)).build();
        let rows = arrays.iter().map(|array| array.len()).sum();
        let encode = || {
            let mut encoder = Encoder::new(column, rows, properties)?;
            for array in arrays {
                encoder.write(&conform(array, column.working().data_type())?)?;
            }
            Chunk::all_recompressed(encoder.close(nans)?, self.compression)
        };
        encode().map_err(in_column(column))
    }

    fn geometry(&self, index: usize, arrays: &[ArrayRef]) -> Result<EncodedGeometry> {
        let _parallel = trace_span!("encode").entered();
        let (contents, boxes): (Vec<_>, Vec<_>) =
            arrays.par_iter().map(measure).collect::<Result<_>>()?;
        let plain = WriterProperties::builder().set_dictionary_enabled(false);
        let covering = self.covering.as_ref().filter(|_| index == self.primary);
        let (wkb, covering) = rayon::join(
            || self.wkb(&self.columns[index], arrays),
            || covering.map(|column| self.chunks(column, &boxes, plain, NanBounds::Kept)),
        );
        let contents = contents.into_iter().fold(Contents::default(), Contents::with);
        Ok(EncodedGeometry { wkb: wkb?, covering: covering.transpose()?, contents })
    }

    /// Its pages are made on all cores if the codec is one of ours, and otherwise by the `parquet` crate on one.
    fn wkb(&self, column: &Column, arrays: &[ArrayRef]) -> Result<Vec<Chunk>> {
        if !can_compress(self.compression) {
            let properties = WriterProperties::builder()
                .set_dictionary_enabled(false)
                .set_statistics_enabled(EnabledStatistics::None);
            return self.chunks(column, arrays, properties, NanBounds::Kept);
        }
        let path = ColumnPath::from(column.working().name().as_str());
        let leaf = Arc::new(ColumnDescriptor::new(column.stored().clone(), 1, 0, path));
        let arrays: Vec<_> = arrays.iter().filter_map(|array| WkbArray::new(array)).collect();
        let rows: Vec<_> = arrays.iter().flat_map(WkbArray::iter).collect();
        Ok(vec![plain_chunk(leaf, &rows, self.compression).map_err(in_column(column))?])
    }
}

struct EncodedGeometry {
    wkb: Vec<Chunk>,
    covering: Option<Vec<Chunk>>,
    contents: Contents,
}
