//! One file: row groups, then the page index, the seal and the footer.

use std::ops::Range;
use std::sync::Arc;

use arrow_schema::{DataType, Field, Schema};
use crc32fast::hash;
use parquet::arrow::{ArrowSchemaConverter, add_encoded_arrow_schema_to_metadata};
use parquet::file::metadata::KeyValue;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::types::ColumnDescPtr;

use super::WriteSummary;
use super::destination::Destination;
use super::row_group::{Chunk, EncodedRowGroup};
use super::table::Table;
use crate::descriptor::{self, Descriptor, FORMAT_VERSION, GeometryColumn};
use crate::error::{contain_panic, unwritable};
use crate::seal::{self, ChunkSums};
use crate::{Error, Result, WriteOptions, packed};

pub(crate) const CREATED_BY: &str = "spatial-parquet version ";

pub(super) struct FileWriter<'a> {
    destination: Box<dyn Destination + 'a>,
    /// Writes to memory, where the checksums are taken before the bytes go on.
    parquet: SerializedFileWriter<Vec<u8>>,
    descriptor: Descriptor,
    sums: Vec<Vec<ChunkSums>>,
    summary: WriteSummary,
}

fn holds_union(data_type: &DataType) -> bool {
    match data_type {
        DataType::Union(..) => true,
        DataType::Struct(fields) => fields.iter().any(|field| holds_union(field.data_type())),
        DataType::Dictionary(_, values) => holds_union(values),
        DataType::List(item)
        | DataType::LargeList(item)
        | DataType::FixedSizeList(item, _)
        | DataType::Map(item, _) => holds_union(item.data_type()),
        _ => false,
    }
}

/// The schema as Parquet holds it.
fn stored_schema(table: &Table) -> Result<Schema> {
    let stored = |(index, field): (usize, &Arc<Field>)| match table.geometries.contains(&index) {
        true => Ok(Arc::new(packed::stored_field(field.name(), index == table.primary))),
        false if holds_union(field.data_type()) => {
            Err(Error::argument("Parquet has no union type").in_column(field.name()))
        }
        false => Ok(field.clone()),
    };
    let fields =
        table.schema.fields().iter().enumerate().map(stored).collect::<Result<Vec<_>>>()?;
    // A `geo` key would tell other readers that this is GeoParquet.
    let kept = table
        .schema
        .metadata()
        .iter()
        .filter(|(key, _)| !["geo", descriptor::KEY].contains(&key.as_str()));
    let metadata: std::collections::BTreeMap<_, _> =
        kept.map(|(key, value)| (key.clone(), value.clone())).collect();
    Ok(Schema::new_with_metadata(fields, metadata))
}

impl<'a> FileWriter<'a> {
    pub(super) fn new(
        destination: Box<dyn Destination + 'a>,
        table: &Table,
        options: &WriteOptions,
    ) -> Result<FileWriter<'a>> {
        let schema = stored_schema(table)?;
        let root = contain_panic(|| {
            ArrowSchemaConverter::new().convert(&schema).map_err(Error::argument)
        })?
        .root_schema_ptr();
        let mut properties = WriterProperties::builder()
            .set_created_by(format!("{CREATED_BY}{}", env!("CARGO_PKG_VERSION")))
            .build();
        if schema.fields().len() > table.geometries.len() || !schema.metadata().is_empty() {
            add_encoded_arrow_schema_to_metadata(&schema, &mut properties);
        }
        let descriptor = Descriptor {
            version: FORMAT_VERSION,
            layout: options.layout.to_string(),
            codec: Some(options.codec.to_string()),
            sort: options.sort.to_string(),
            primary: table.schema.field(table.primary).name().clone(),
            columns: table
                .geometries
                .iter()
                .map(|&index| GeometryColumn::new(table.schema.field(index)))
                .collect(),
        };
        let parquet = SerializedFileWriter::new(Vec::new(), root, Arc::new(properties))
            .map_err(unwritable)?;
        Ok(FileWriter {
            destination,
            parquet,
            descriptor,
            sums: Vec::new(),
            summary: WriteSummary::default(),
        })
    }

    /// The leaves of each top-level column.
    pub(super) fn leaves(&self) -> Vec<Vec<ColumnDescPtr>> {
        let schema = self.parquet.schema_descr();
        let mut leaves = vec![Vec::new(); schema.root_schema().get_fields().len()];
        (0..schema.num_columns())
            .for_each(|leaf| leaves[schema.get_column_root_idx(leaf)].push(schema.column(leaf)));
        leaves
    }

    pub(super) fn append(&mut self, group: EncodedRowGroup) -> Result<()> {
        let page_sizes = |chunk: &Chunk| {
            let locations =
                chunk.close().offset_index.iter().flat_map(|index| index.page_locations());
            locations.map(|page| page.compressed_page_size as usize).collect::<Vec<_>>()
        };
        let page_sizes: Vec<_> = group.chunks.iter().map(page_sizes).collect();
        let mut writer = self.parquet.next_row_group().map_err(unwritable)?;
        for chunk in group.chunks {
            match chunk {
                Chunk::Ordinary(chunk) => chunk.append_to_row_group(&mut writer),
                Chunk::Packed((bytes, close)) => writer.append_column(&bytes, close),
            }
            .map_err(unwritable)?;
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
        self.emit(&bytes)
    }

    pub(super) fn finish(&mut self) -> Result<WriteSummary> {
        let json = serde_json::to_string(&self.descriptor).map_err(Error::data)?;
        self.parquet.append_key_value_metadata(KeyValue::new(descriptor::KEY.to_owned(), json));
        let metadata = self.parquet.finish().map_err(unwritable)?;
        let tail = self.drain()?;
        let mut sums = std::mem::take(&mut self.sums);
        for (group, sums) in metadata.row_groups().iter().zip(&mut sums) {
            for (column, sums) in group.columns().iter().zip(sums) {
                sums.column_index = hash(self.within(&tail, column.column_index_range()));
                sums.offset_index = hash(self.within(&tail, column.offset_index_range()));
            }
        }
        let footer_len = u32::from_le_bytes(tail[tail.len() - 8..].as_chunks().0[0]) as usize + 8;
        let (page_index, footer) = tail.split_at(tail.len() - footer_len);
        self.emit(&[page_index, &seal::write(&sums, footer), footer].concat())?;
        self.destination.commit()?;
        let primary =
            self.descriptor.columns.iter().find(|column| column.name == self.descriptor.primary);
        Ok(WriteSummary {
            vertices: primary.map_or(0, |column| column.tally.vertices),
            ..self.summary
        })
    }

    /// The bytes written since the last call.
    fn drain(&mut self) -> Result<Vec<u8>> {
        self.parquet.flush()?;
        Ok(std::mem::take(self.parquet.inner_mut()))
    }

    /// A range of the file, among `drained` bytes that have not been emitted yet.
    fn within<'b>(&self, drained: &'b [u8], range: Option<Range<u64>>) -> &'b [u8] {
        let at = |offset: u64| (offset - self.summary.bytes) as usize;
        range.map_or(&[], |range| &drained[at(range.start)..at(range.end)])
    }

    fn emit(&mut self, bytes: &[u8]) -> Result<()> {
        self.summary.bytes += bytes.len() as u64;
        self.destination.write(bytes)
    }
}
