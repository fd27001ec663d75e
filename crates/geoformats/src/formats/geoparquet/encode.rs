//! Encodes one strand of a row group, and a geometry's pages and covering in parallel.

use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, StructArray};
use arrow_schema::{DataType, Field, Fields};
use geoschema::Bbox;
use geoschema::arrow::WkbArray;
use geoschema::wkb::summarize;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;
use parquet::schema::types::{ColumnDescriptor, ColumnPath};
use rayon::prelude::*;
use spq_columns::{
    Chunk, Column, Encoder, NanBounds, PlainChunk, Rope, can_compress, draft_compression,
};
use spq_storage::Shelf;
use tracing::trace_span;

use super::described::{Contents, EDGES};
use crate::{Error, Result, geometry};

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

    /// Checks rows as they come, and returns them as they are encoded. `first_row` counts from 0.
    pub(super) fn take(&mut self, array: &ArrayRef, first_row: u64) -> Result<ArrayRef> {
        match self.is_wkb {
            true => geometry::as_iso(array, first_row),
            false => self.column.take(array).map_err(|error| self.failed(error)),
        }
    }

    fn start(&self, shelf: Option<Arc<Shelf>>) -> Result<Pages> {
        let path = ColumnPath::from(self.column.working().name().as_str());
        let compression = self.properties.compression(&path);
        if self.is_wkb && can_compress(compression) {
            let leaf = Arc::new(ColumnDescriptor::new(self.column.stored().clone(), 1, 0, path));
            return Ok(Pages::Plain(PlainChunk::new(leaf, compression, Rope::new(shelf)).into()));
        }
        let draft =
            self.properties.clone().into_builder().set_compression(draft_compression(compression));
        let encoder = Encoder::new(&self.column, draft.build(), shelf.clone());
        Ok(Pages::Arrow(encoder.map_err(|error| self.failed(error))?, shelf, compression))
    }

    fn write(&self, pages: &mut Pages, arrays: &[ArrayRef], are_last: bool) -> Result<()> {
        let written = match pages {
            Pages::Plain(chunk) => {
                let arrays: Vec<_> = arrays.iter().filter_map(|own| WkbArray::new(own)).collect();
                let rows: Vec<_> = arrays.iter().flat_map(WkbArray::iter).collect();
                chunk.write(&rows, are_last)
            }
            Pages::Arrow(encoder, ..) => arrays.iter().try_for_each(|array| {
                encoder.write(
                    &self.column,
                    &spq_columns::conform(array, self.column.working().data_type())?,
                )
            }),
        };
        written.map_err(|error| self.failed(error))
    }

    fn close(&self, pages: Pages) -> Result<Vec<Chunk>> {
        let chunks = match pages {
            Pages::Plain(chunk) => chunk.finish().map(|chunk| vec![chunk]),
            Pages::Arrow(encoder, shelf, compression) => {
                let drafts = encoder.close(&self.column, self.nans);
                drafts.and_then(|all| Chunk::all_recompressed(all, compression, shelf))
            }
        };
        chunks.map_err(|error| self.failed(error))
    }
}

/// A strand's pages so far.
enum Pages {
    Plain(Box<PlainChunk>),
    Arrow(Encoder, Option<Arc<Shelf>>, Compression),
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

/// One strand of one row group, while its rows come.
pub(super) struct Encoding<'a> {
    pages: Pages,
    contents: Contents,
    covering: Option<(&'a Written, Pages)>,
}

impl<'a> Encoding<'a> {
    /// Its boxes are encoded as `covering`, and its own pages wait on `shelf`.
    pub(super) fn new(
        written: &Written,
        covering: Option<&'a Written>,
        shelf: Option<Arc<Shelf>>,
    ) -> Result<Encoding<'a>> {
        let covering = covering.map(|own| own.start(None).map(|pages| (own, pages))).transpose()?;
        Ok(Encoding { pages: written.start(shelf)?, contents: Contents::default(), covering })
    }

    /// Adds what [`Written::take`] gave. `are_last` saves time, where that is known.
    pub(super) fn write(
        &mut self,
        written: &Written,
        arrays: &[ArrayRef],
        are_last: bool,
    ) -> Result<()> {
        let _parallel = trace_span!("encode").entered();
        let Encoding { pages, contents, covering } = self;
        if !written.is_wkb {
            return written.write(pages, arrays, are_last);
        }
        let (parts, boxes): (Vec<_>, Vec<_>) =
            arrays.par_iter().map(measure).collect::<Result<_>>()?;
        *contents = parts.into_iter().fold(std::mem::take(contents), Contents::with);
        let (own, covering) = rayon::join(
            || written.write(pages, arrays, are_last),
            || {
                covering
                    .as_mut()
                    .map_or(Ok(()), |(covering, pages)| covering.write(pages, &boxes, are_last))
            },
        );
        own.and(covering)
    }

    pub(super) fn close(self, written: &Written) -> Result<Encoded> {
        let _parallel = trace_span!("encode").entered();
        let Encoding { pages, contents, covering } = self;
        Ok(Encoded {
            chunks: written.close(pages)?,
            contents: written.is_wkb.then_some(contents),
            covering: covering.map_or(Ok(Vec::new()), |(own, pages)| own.close(pages))?,
        })
    }
}
