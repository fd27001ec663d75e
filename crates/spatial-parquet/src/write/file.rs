//! One file: row groups, then the page index, the seal and the footer.

use std::ops::Range;
use std::sync::Arc;

use crc32fast::hash;
use parquet::arrow::ARROW_SCHEMA_META_KEY;
use parquet::file::metadata::KeyValue;
use parquet::file::page_index::column_index::ColumnIndexMetaData;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use spq_columns::{Chunk, declare_type_defined_order};

use super::outlet::Outlet;
use super::row_group::EncodedRowGroup;
use super::stored::Stored;
use super::summary::WriteSummary;
use super::sums::RunningSums;
use crate::descriptor::{self, CREATED_BY, Descriptor};
use crate::error::unwritable;
use crate::seal::{self, ChunkSums};
use crate::{Error, Result};

/// Bounds on what a column chunk and a page add to the page index, the seal and the footer.
const TAIL_PER_CHUNK: u64 = 320;
const TAIL_PER_PAGE: u64 = 32;
const TAIL_PER_INDEXED_PAGE: u64 = 96;

pub(super) struct FileWriter<'a> {
    parquet: SerializedFileWriter<Outlet<'a>>,
    outlet: Outlet<'a>,
    descriptor: Descriptor,
    sums: Vec<Vec<ChunkSums>>,
    summary: WriteSummary,
    /// A bound on what `finish` will add.
    most_tail: u64,
}

fn most_tail(group: &EncodedRowGroup) -> u64 {
    let of_chunk = |chunk: &Chunk| {
        let close = chunk.close();
        let pages =
            close.offset_index.as_ref().map_or(0, |index| index.page_locations().len() as u64);
        let per_page =
            if close.column_index.is_some() { TAIL_PER_INDEXED_PAGE } else { TAIL_PER_PAGE };
        let bounds: usize = match &close.column_index {
            Some(
                ColumnIndexMetaData::BYTE_ARRAY(index)
                | ColumnIndexMetaData::FIXED_LEN_BYTE_ARRAY(index),
            ) => index
                .min_values_iter()
                .chain(index.max_values_iter())
                .flatten()
                .map(<[u8]>::len)
                .sum(),
            _ => 0,
        };
        TAIL_PER_CHUNK
            + bounds as u64
            + 2 * close.metadata.column_path().string().len() as u64
            + pages * per_page
    };
    group.chunks.iter().map(of_chunk).sum()
}

impl<'a> FileWriter<'a> {
    /// `arrow_schema` is for its size alone, since later rows may change it.
    pub(super) fn new(
        outlet: Outlet<'a>,
        stored: &Stored,
        arrow_schema: Option<String>,
        descriptor: Descriptor,
    ) -> Result<FileWriter<'a>> {
        let properties = WriterProperties::builder()
            .set_created_by(format!("{CREATED_BY}{}", env!("CARGO_PKG_VERSION")))
            .build();
        let keys = arrow_schema.map_or(0, |schema| schema.len());
        let described = serde_json::to_string(&descriptor).map_err(Error::data)?.len()
            + 256 * descriptor.columns.len();
        let parquet =
            SerializedFileWriter::new(outlet.clone(), stored.root.clone(), Arc::new(properties))
                .map_err(unwritable)?;
        Ok(FileWriter {
            parquet,
            outlet,
            descriptor,
            sums: Vec::new(),
            summary: WriteSummary::default(),
            most_tail: (keys + described + 256) as u64,
        })
    }

    /// A bound on the finished file's size if `group` is its last.
    pub(super) fn most_bytes_with(&self, group: &EncodedRowGroup) -> u64 {
        let data: u64 = group.chunks.iter().map(|chunk| chunk.close().bytes_written).sum();
        self.summary.bytes + self.most_tail + data + most_tail(group)
    }

    pub(super) fn append(&mut self, group: EncodedRowGroup) -> Result<()> {
        let (outlet, columns) = (&self.outlet, self.descriptor.columns.iter_mut());
        let magic = if self.summary.bytes == 0 { 4 } else { 0 };
        outlet.state().sums = Some(RunningSums::after(magic));
        let mut writer = self.parquet.next_row_group().map_err(unwritable)?;
        self.most_tail += most_tail(&group);
        group.tallies.iter().zip(columns).for_each(|(own, column)| column.tally.add(own));
        for chunk in group.chunks {
            outlet.state().sums.iter_mut().for_each(|sums| sums.expect(&chunk));
            chunk.append_to(&mut writer).map_err(|error| outlet.explain(error))?;
        }
        writer.close().map_err(unwritable)?;
        self.parquet.flush().map_err(|error| outlet.explain(error))?;
        let mut state = outlet.state();
        state.pass_on()?;
        self.sums.extend(state.sums.take().map(RunningSums::finish));
        self.summary.bytes += std::mem::take(&mut state.passed);
        self.summary.rows += group.rows as u64;
        Ok(())
    }

    /// Writes the rest of the file, and returns its totals.
    pub(super) fn finish(mut self, arrow_schema: Option<String>) -> Result<WriteSummary> {
        if let Some(schema) = arrow_schema {
            self.parquet
                .append_key_value_metadata(KeyValue::new(ARROW_SCHEMA_META_KEY.to_owned(), schema));
        }
        let json = serde_json::to_string(&self.descriptor).map_err(Error::data)?;
        self.parquet.append_key_value_metadata(KeyValue::new(descriptor::KEY.to_owned(), json));
        let metadata = self.parquet.finish().map_err(unwritable)?;
        self.parquet.flush()?;
        let mut tail = std::mem::take(&mut self.outlet.state().waiting);
        declare_type_defined_order(
            &mut tail,
            metadata.file_metadata().schema_descr().num_columns(),
        )?;
        let mut sums = std::mem::take(&mut self.sums);
        for (group, sums) in metadata.row_groups().iter().zip(&mut sums) {
            for (column, sums) in group.columns().iter().zip(sums) {
                sums.column_index = hash(self.within(&tail, column.column_index_range()));
                sums.offset_index = hash(self.within(&tail, column.offset_index_range()));
            }
        }
        let footer_len = u32::from_le_bytes(tail[tail.len() - 8..].as_chunks().0[0]) as usize + 8;
        let footer = tail.split_off(tail.len() - footer_len);
        for part in [&tail, &seal::write(&sums, &footer), &footer] {
            self.outlet.state().destination.write(part)?;
            self.summary.bytes += part.len() as u64;
        }
        let primary =
            self.descriptor.columns.iter().find(|column| column.name == self.descriptor.primary);
        Ok(WriteSummary {
            vertices: primary.map_or(0, |column| column.tally.vertices),
            ..self.summary
        })
    }

    /// A range of the file, among `drained` bytes that have not been counted yet.
    fn within<'b>(&self, drained: &'b [u8], range: Option<Range<u64>>) -> &'b [u8] {
        let at = |offset: u64| (offset - self.summary.bytes) as usize;
        range.map_or(&[], |range| &drained[at(range.start)..at(range.end)])
    }
}
