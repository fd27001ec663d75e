//! Deals row groups to one file, or to as many as a size limit asks for.

use spq_storage::Destination;

use super::file::FileWriter;
use super::outlet::Outlet;
use super::row_group::EncodedRowGroup;
use super::schema::WriteSchema;
use super::stored::Stored;
use super::summary::WriteSummary;
use super::table::Table;
use crate::descriptor::{Descriptor, GeometryColumn};
use crate::{FORMAT_VERSION, Layout, Result, WriteOptions};

pub(super) struct Output<'a> {
    outlet: Outlet<'a>,
    /// With no rows counted.
    descriptor: Descriptor,
    max_file_size: u64,
    file: Option<FileWriter<'a>>,
    summary: WriteSummary,
}

impl<'a> Output<'a> {
    pub(super) fn new(
        destination: Box<dyn Destination + 'a>,
        schema: &WriteSchema,
        options: &WriteOptions,
    ) -> Output<'a> {
        let descriptor = Descriptor {
            version: FORMAT_VERSION,
            layout: options.layout.to_string(),
            codec: (options.layout == Layout::Packed).then(|| options.codec.to_string()),
            sort: options.sort.to_string(),
            primary: schema.name(schema.primary).to_owned(),
            columns: schema
                .geometries
                .iter()
                .map(|&index| GeometryColumn::new(schema.working.field(index)))
                .collect(),
        };
        let max_file_size = options.max_file_size.unwrap_or(u64::MAX);
        Output {
            outlet: Outlet::new(destination),
            descriptor,
            max_file_size,
            file: None,
            summary: WriteSummary::default(),
        }
    }

    fn take_file(&mut self, table: &Table, stored: &Stored) -> Result<FileWriter<'a>> {
        match self.file.take() {
            Some(file) => Ok(file),
            None => FileWriter::new(
                self.outlet.clone(),
                stored,
                stored.arrow_schema(table)?,
                self.descriptor.clone(),
            ),
        }
    }

    pub(super) fn append(
        &mut self,
        group: EncodedRowGroup,
        table: &Table,
        stored: &Stored,
    ) -> Result<()> {
        if self.file.as_ref().is_some_and(|file| file.most_bytes_with(&group) > self.max_file_size)
        {
            self.end_file(table, stored)?;
        }
        let mut file = self.take_file(table, stored)?;
        file.append(group)?;
        self.file = Some(file);
        Ok(())
    }

    fn end_file(&mut self, table: &Table, stored: &Stored) -> Result<()> {
        let own = self.take_file(table, stored)?.finish(stored.arrow_schema(table)?)?;
        let all = self.summary;
        self.summary = WriteSummary {
            rows: all.rows + own.rows,
            vertices: all.vertices + own.vertices,
            bytes: all.bytes + own.bytes,
            files: all.files + 1,
        };
        Ok(self.outlet.state().destination.end_file()?)
    }

    pub(super) fn finish(&mut self, table: &Table, stored: &Stored) -> Result<WriteSummary> {
        self.end_file(table, stored)?;
        self.outlet.state().destination.commit()?;
        Ok(self.summary)
    }
}
