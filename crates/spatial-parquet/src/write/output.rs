//! Deals row groups to one file, or to as many as a size limit asks for.

use spq_storage::Destination;

use super::file::FileWriter;
use super::row_group::EncodedRowGroup;
use super::stored::Stored;
use super::summary::WriteSummary;
use super::table::Table;
use crate::descriptor::{Descriptor, FORMAT_VERSION, GeometryColumn};
use crate::{Layout, Result, WriteOptions};

pub(super) struct Output<'a> {
    destination: Box<dyn Destination + 'a>,
    /// May change until the first row group.
    pub stored: Stored,
    /// With no rows counted.
    descriptor: Descriptor,
    max_file_size: u64,
    file: Option<FileWriter>,
    summary: WriteSummary,
}

impl<'a> Output<'a> {
    pub(super) fn new(
        destination: Box<dyn Destination + 'a>,
        table: &Table,
        options: &WriteOptions,
        stored: Stored,
    ) -> Output<'a> {
        let descriptor = Descriptor {
            version: FORMAT_VERSION,
            layout: options.layout.to_string(),
            codec: (options.layout == Layout::Packed).then(|| options.codec.to_string()),
            sort: options.sort.to_string(),
            primary: table.schema.field(table.primary).name().clone(),
            columns: table
                .geometries
                .iter()
                .map(|&index| GeometryColumn::new(table.schema.field(index)))
                .collect(),
        };
        let max_file_size = options.max_file_size.unwrap_or(u64::MAX);
        Output {
            destination,
            stored,
            descriptor,
            max_file_size,
            file: None,
            summary: WriteSummary::default(),
        }
    }

    fn take_file(&mut self, table: &Table) -> Result<FileWriter> {
        match self.file.take() {
            Some(file) => Ok(file),
            None => FileWriter::new(
                &self.stored,
                self.stored.arrow_schema(table)?,
                self.descriptor.clone(),
            ),
        }
    }

    pub(super) fn append(&mut self, table: &Table, group: EncodedRowGroup) -> Result<()> {
        if self.file.as_ref().is_some_and(|file| file.most_bytes_with(&group) > self.max_file_size)
        {
            self.end_file(table)?;
        }
        let mut file = self.take_file(table)?;
        self.destination.write(&file.append(group)?)?;
        self.file = Some(file);
        Ok(())
    }

    fn end_file(&mut self, table: &Table) -> Result<()> {
        let (tail, own) = self.take_file(table)?.finish(self.stored.arrow_schema(table)?)?;
        self.destination.write(&tail)?;
        let all = self.summary;
        self.summary = WriteSummary {
            rows: all.rows + own.rows,
            vertices: all.vertices + own.vertices,
            bytes: all.bytes + own.bytes,
            files: all.files + 1,
        };
        Ok(self.destination.end_file()?)
    }

    pub(super) fn finish(&mut self, table: &Table) -> Result<WriteSummary> {
        self.end_file(table)?;
        self.destination.commit()?;
        Ok(self.summary)
    }
}
