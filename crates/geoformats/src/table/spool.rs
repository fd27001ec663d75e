//! Batches kept in an unnamed temporary file, for formats whose header depends on all the rows.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{BufWriter, Seek};

use arrow_array::{ArrayRef, RecordBatch};
use arrow_ipc::reader::StreamReader;
use arrow_ipc::writer::StreamWriter;
use geoschema::wkb::Summary;
use geoschema::{Dims, GeometryType};

use crate::{Result, geometry};

#[derive(Default)]
pub(crate) struct Spool {
    writer: Option<StreamWriter<BufWriter<File>>>,
    /// The types of the geometries that have vertices.
    pub types: BTreeSet<GeometryType>,
    pub rows: u64,
}

impl Spool {
    /// Keeps the geometry and, after it, `attributes`. Returns each geometry's summary.
    pub(crate) fn push(
        &mut self,
        wkb: &ArrayRef,
        attributes: Vec<ArrayRef>,
    ) -> Result<Vec<Option<Summary>>> {
        let (wkb, summaries) = geometry::normalise(wkb, self.rows)?;
        self.types.extend(
            summaries
                .iter()
                .flatten()
                .filter(|summary| summary.vertices > 0)
                .map(|summary| summary.geometry_type),
        );
        self.rows += summaries.len() as u64;
        let batch = RecordBatch::try_from_iter_with_nullable(
            [wkb].into_iter().chain(attributes).map(|array| ("", array, true)),
        )?;
        let writer = match &mut self.writer {
            Some(writer) => writer,
            none => none
                .insert(StreamWriter::try_new_buffered(tempfile::tempfile()?, batch.schema_ref())?),
        };
        writer.write(&batch)?;
        Ok(summaries)
    }

    /// The dimensions that any geometry has.
    pub(crate) fn dims(&self) -> Dims {
        self.types.iter().fold(Dims::Xy, |dims, ty| dims.union(ty.dims))
    }

    pub(crate) fn replay(
        self,
        mut visit: impl FnMut(geoschema::Columns, &[ArrayRef]) -> Result<()>,
    ) -> Result<()> {
        let Some(writer) = self.writer else { return Ok(()) };
        let mut file = writer.into_inner()?.into_inner().map_err(|error| error.into_error())?;
        file.rewind()?;
        StreamReader::try_new_buffered(file, None)?.try_for_each(|batch| {
            let arrays = batch?.into_parts().1;
            visit(geometry::to_columns(&arrays[0], 0)?, &arrays[1..])
        })
    }
}
