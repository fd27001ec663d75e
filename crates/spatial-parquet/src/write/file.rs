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

use super::row_group::EncodedRowGroup;
use super::stored::Stored;
use super::summary::WriteSummary;
use crate::descriptor::{self, CREATED_BY, Descriptor};
use crate::error::unwritable;
use crate::seal::{self, ChunkSums};
use crate::{Error, Result};

/// Bounds on what a column chunk and a page add to the page index, the seal and the footer.
const TAIL_PER_CHUNK: u64 = 320;
const TAIL_PER_PAGE: u64 = 32;
const TAIL_PER_INDEXED_PAGE: u64 = 96;

/// Hands back the file's bytes as they are made.
pub(super) struct FileWriter {
    /// Writes to memory, where the checksums are taken before the bytes go on.
    parquet: SerializedFileWriter<Vec<u8>>,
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

impl FileWriter {
    /// `arrow_schema` is for its size alone, since later rows may change it.
    pub(super) fn new(
        stored: &Stored,
        arrow_schema: Option<String>,
        descriptor: Descriptor,
    ) -> Result<FileWriter> {
        let properties = WriterProperties::builder()
            .set_created_by(format!("{CREATED_BY}{}", env!("CARGO_PKG_VERSION")))
            .build();
        let keys = arrow_schema.map_or(0, |schema| schema.len());
        let described = serde_json::to_string(&descriptor).map_err(Error::data)?.len()
            + 256 * descriptor.columns.len();
        let parquet =
            SerializedFileWriter::new(Vec::new(), stored.root.clone(), Arc::new(properties))
                .map_err(unwritable)?;
        Ok(FileWriter {
            parquet,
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

    pub(super) fn append(&mut self, group: EncodedRowGroup) -> Result<Vec<u8>> {
        self.most_tail += most_tail(&group);
        let page_sizes = |chunk: &Chunk| {
            let locations =
                chunk.close().offset_index.iter().flat_map(|index| index.page_locations());
            locations.map(|page| page.compressed_page_size as usize).collect::<Vec<_>>()
        };
        let page_sizes: Vec<_> = group.chunks.iter().map(page_sizes).collect();
        let mut writer = self.parquet.next_row_group().map_err(unwritable)?;
        for chunk in group.chunks {
            chunk.append_to(&mut writer).map_err(unwritable)?;
        }
        let metadata = writer.close().map_err(unwritable)?;

        let bytes = self.drain()?;
        let sums = metadata.columns().iter().zip(page_sizes).map(|(column, sizes)| {
            let (start, len) = column.byte_range();
            let chunk = self.within(&bytes, Some(start..start + len));
            let (dictionary, mut pages) = chunk.split_at(chunk.len() - sizes.iter().sum::<usize>());
            let pages =
                sizes.iter().filter_map(|&size| pages.split_off(..size)).map(hash).collect();
            ChunkSums { dictionary: hash(dictionary), pages, ..ChunkSums::default() }
        });
        self.sums.push(sums.collect());
        self.descriptor
            .columns
            .iter_mut()
            .zip(&group.tallies)
            .for_each(|(column, tally)| column.tally.add(tally));
        self.summary.rows += group.rows as u64;
        self.summary.bytes += bytes.len() as u64;
        Ok(bytes)
    }

    /// The rest of the file's bytes, and its totals.
    pub(super) fn finish(
        mut self,
        arrow_schema: Option<String>,
    ) -> Result<(Vec<u8>, WriteSummary)> {
        if let Some(schema) = arrow_schema {
            self.parquet
                .append_key_value_metadata(KeyValue::new(ARROW_SCHEMA_META_KEY.to_owned(), schema));
        }
        let json = serde_json::to_string(&self.descriptor).map_err(Error::data)?;
        self.parquet.append_key_value_metadata(KeyValue::new(descriptor::KEY.to_owned(), json));
        let metadata = self.parquet.finish().map_err(unwritable)?;
        let mut tail = self.drain()?;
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
        let (page_index, footer) = tail.split_at(tail.len() - footer_len);
        let sealed = [page_index, &seal::write(&sums, footer), footer].concat();
        self.summary.bytes += sealed.len() as u64;
        let primary =
            self.descriptor.columns.iter().find(|column| column.name == self.descriptor.primary);
        Ok((
            sealed,
            WriteSummary {
                vertices: primary.map_or(0, |column| column.tally.vertices),
                ..self.summary
            },
        ))
    }

    /// The bytes written since the last call.
    fn drain(&mut self) -> Result<Vec<u8>> {
        self.parquet.flush()?;
        Ok(std::mem::take(self.parquet.inner_mut()))
    }

    /// A range of the file, among `drained` bytes that have not been counted yet.
    fn within<'b>(&self, drained: &'b [u8], range: Option<Range<u64>>) -> &'b [u8] {
        let at = |offset: u64| (offset - self.summary.bytes) as usize;
        range.map_or(&[], |range| &drained[at(range.start)..at(range.end)])
    }
}
