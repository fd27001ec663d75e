//! Encodes one strand of a row group, and a geometry's pages and covering in parallel.

use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, StructArray};
use arrow_schema::{DataType, Field, Fields};
use geoschema::Bbox;
use geoschema::arrow::WkbArray;
use geoschema::wkb::summarize;
use parquet::file::properties::WriterProperties;
use parquet::schema::types::{ColumnDescriptor, ColumnPath};
use rayon::prelude::*;
use spq_columns::{Chunk, Column, Encoder, NanBounds, can_compress, plain_chunk};
use tracing::trace_span;

use super::described::{Contents, EDGES};
use crate::{Error, Result, geometry};

const WKB_PAGE_BYTES: usize = 512 << 10;

/// One strand of a column.
pub(super) struct Written {
    pub column: Column,
    pub properties: WriterProperties,
    pub nans: NanBounds,
    pub is_wkb: bool,
}

impl Written {
    pub(super) fn new(column: Column, properties: WriterProperties, nans: NanBounds) -> Written {
        Written { column, properties, nans, is_wkb: false }
    }

    pub(super) fn failed(&self, error: spq_columns::Error) -> Error {
        Error::from(error).in_column(self.column.working().name())
    }

    fn encode(&self, arrays: &[ArrayRef]) -> spq_columns::Result<Vec<Chunk>> {
        let path = ColumnPath::from(self.column.working().name().as_str());
        let compression = self.properties.compression(&path);
        if self.is_wkb && can_compress(compression) {
            let arrays: Vec<_> = arrays.iter().filter_map(|array| WkbArray::new(array)).collect();
            let rows: Vec<_> = arrays.iter().flat_map(WkbArray::iter).collect();
            let leaf = Arc::new(ColumnDescriptor::new(self.column.stored().clone(), 1, 0, path));
            return Ok(vec![plain_chunk(&leaf, &rows, WKB_PAGE_BYTES, compression)?]);
        }
        let mut encoder = Encoder::new(&self.column, self.properties.clone(), None)?;
        for array in arrays {
            encoder.write(&spq_columns::conform(array, self.column.working().data_type())?)?;
        }
        encoder.close(&self.column, self.nans)
    }
}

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
        let own = if bbox.is_empty() { [f64::NAN; 4] } else { bbox.to_array() };
        edges.iter_mut().zip(own).for_each(|(all, own)| all.push(own));
    }
    let edges = edges.map(|edge| Arc::new(Float64Array::from(edge)) as ArrayRef);
    Ok((
        contents,
        Arc::new(StructArray::new(covering_fields(), edges.into(), array.logical_nulls())),
    ))
}

/// One strand of one row group.
pub(super) struct Encoded {
    pub chunks: Vec<Chunk>,
    /// If it is geometry.
    pub contents: Option<Contents>,
    /// Those of its covering, if it has one.
    pub covering: Vec<Chunk>,
}

/// Encodes `arrays` as the strand `written`, and their boxes as `covering`.
pub(super) fn encode(
    written: &Written,
    arrays: &[ArrayRef],
    covering: Option<&Written>,
) -> Result<Encoded> {
    let _parallel = trace_span!("encode").entered();
    let chunks = |own: &Written, arrays| own.encode(arrays).map_err(|error| own.failed(error));
    if !written.is_wkb {
        return Ok(Encoded { chunks: chunks(written, arrays)?, contents: None, covering: vec![] });
    }
    let (parts, boxes): (Vec<_>, Vec<_>) = arrays.par_iter().map(measure).collect::<Result<_>>()?;
    let (own, covering) = rayon::join(
        || chunks(written, arrays),
        || covering.map_or(Ok(Vec::new()), |covering| chunks(covering, &boxes)),
    );
    let contents = Some(parts.into_iter().fold(Contents::default(), Contents::with));
    Ok(Encoded { chunks: own?, contents, covering: covering? })
}
