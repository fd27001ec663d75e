//! Encodes one row group, its columns and its geometry's pages in parallel.

use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, StructArray};
use arrow_schema::{DataType, Field, Fields};
use geoschema::Bbox;
use geoschema::arrow::WkbArray;
use geoschema::wkb::summarize;
use parquet::file::properties::WriterProperties;
use parquet::geospatial::statistics::GeospatialStatistics;
use parquet::schema::types::{ColumnDescriptor, ColumnPath};
use rayon::prelude::*;
use spq_columns::{Chunk, Column, Encoder, NanBounds, can_compress, plain_chunk, total_bytes};
use tracing::trace_span;

use super::described::{Contents, EDGES};
use crate::{Error, Result, geometry};

const ROW_GROUP_ROWS: usize = 1 << 17;
pub(super) const ROW_GROUP_BYTES: usize = 32 << 20;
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

    fn failed(&self, error: spq_columns::Error) -> Error {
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
        let mut encoder = Encoder::new(&self.column, self.properties.clone())?;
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

/// The rows of one row group.
#[derive(Default)]
pub(super) struct Rows {
    /// By strand, without the covering.
    columns: Vec<Vec<ArrayRef>>,
    rows: usize,
    bytes: usize,
}

impl Rows {
    pub(super) fn add(&mut self, arrays: Vec<ArrayRef>) {
        self.rows += arrays[0].len();
        self.bytes += total_bytes(&arrays);
        self.columns.resize(arrays.len(), Vec::new());
        self.columns.iter_mut().zip(arrays).for_each(|(column, array)| column.push(array));
    }

    pub(super) fn is_full(&self) -> bool {
        self.rows >= ROW_GROUP_ROWS || self.bytes >= ROW_GROUP_BYTES
    }

    /// Adds the covering of the column at `covered`. `describe` gets each geometry column's number among
    /// those, and its contents, and may give it statistics.
    pub(super) fn measured(
        self,
        columns: &[Written],
        covered: Option<usize>,
        mut describe: impl FnMut(usize, Contents) -> Option<GeospatialStatistics>,
    ) -> Result<Vec<Strip>> {
        let _parallel = trace_span!("encode").entered();
        let mut strips: Vec<_> =
            self.columns.into_iter().map(|arrays| Strip { arrays, statistics: None }).collect();
        for (number, index) in (0..columns.len()).filter(|&index| columns[index].is_wkb).enumerate()
        {
            let measured =
                strips[index].arrays.par_iter().map(measure).collect::<Result<Vec<_>>>()?;
            let (parts, arrays): (Vec<_>, Vec<_>) = measured.into_iter().unzip();
            strips[index].statistics =
                describe(number, parts.into_iter().fold(Contents::default(), Contents::with));
            strips.extend((covered == Some(index)).then_some(Strip { arrays, statistics: None }));
        }
        Ok(strips)
    }
}

/// One strand of one row group.
pub(super) struct Strip {
    arrays: Vec<ArrayRef>,
    statistics: Option<GeospatialStatistics>,
}

/// How many of `strips`, and at least one, take about `bytes`.
pub(super) fn band_len(strips: &[Strip], bytes: usize) -> usize {
    let mut filled = 0;
    let fills = |strip: &Strip| {
        filled += total_bytes(&strip.arrays);
        filled >= bytes
    };
    strips.iter().position(fills).map_or(strips.len(), |last| last + 1)
}

/// The chunks of `strips`, which are those of the first `columns`.
pub(super) fn encode(columns: &[Written], strips: Vec<Strip>) -> Result<Vec<Chunk>> {
    let _parallel = trace_span!("encode").entered();
    let encode = |(written, Strip { arrays, statistics }): (&Written, Strip)| {
        let mut chunks = written.encode(&arrays).map_err(|error| written.failed(error))?;
        if let Some(statistics) = statistics {
            let metadata = &mut chunks[0].close_mut().metadata;
            *metadata =
                metadata.clone().into_builder().set_geo_statistics(statistics.into()).build()?;
        }
        Ok(chunks)
    };
    let chunks: Vec<_> = columns.par_iter().zip(strips).with_max_len(1).map(encode).collect();
    Ok(chunks.into_iter().collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
}
