//! Deals row groups to one file, or to as many as a limit on their size asks for.

use parquet::arrow::ARROW_SCHEMA_META_KEY;
use spq_columns::user_metadata;
use spq_storage::Destination;

use super::summary::WriteSummary;
use super::{FileWriter, max_bytes_of};
use crate::descriptor::{Descriptor, GeometryColumn};
use crate::write::encode::{EncodedRowGroup, RowGroupEncoder};
use crate::write::schema::WriteSchema;
use crate::{FORMAT_VERSION, Layout, Result, WriteOptions};

pub(crate) struct Output<'a> {
    /// `None` while a file is open, which then has it.
    destination: Option<Box<dyn Destination + 'a>>,
    file: Option<FileWriter<'a>>,
    /// What each file's descriptor starts as, with no rows counted.
    descriptor: Descriptor,
    max_file_bytes: u64,
    summary: WriteSummary,
}

/// The footer's keys for the rows so far, but for our descriptor.
fn footer_keys(
    RowGroupEncoder { input, parquet, .. }: RowGroupEncoder,
) -> Result<Vec<(String, String)>> {
    let arrow = parquet.arrow_schema(input)?.map(|text| (ARROW_SCHEMA_META_KEY.to_owned(), text));
    // Readers that know nothing of Arrow see a user's metadata too.
    Ok(user_metadata(&input.schema.given).into_iter().chain(arrow).collect())
}

impl<'a> Output<'a> {
    pub(crate) fn new(
        destination: Box<dyn Destination + 'a>,
        schema: &WriteSchema,
        options: &WriteOptions,
    ) -> Output<'a> {
        let geometry_column = |&index: &usize| GeometryColumn::new(schema.working.field(index));
        let descriptor = Descriptor {
            version: FORMAT_VERSION,
            layout: options.layout.to_string(),
            codec: (options.layout == Layout::Packed).then(|| options.codec.to_string()),
            sort: options.sort.to_string(),
            primary: schema.name(schema.primary).to_owned(),
            columns: schema.geometries.iter().map(geometry_column).collect(),
            overviews: options.embedded_overviews().is_some(),
        };
        Output {
            destination: Some(destination),
            file: None,
            descriptor,
            max_file_bytes: options.max_file_size.unwrap_or(u64::MAX),
            summary: WriteSummary::default(),
        }
    }

    /// Takes out the open file, or starts the next.
    fn take_file(&mut self, encoder: RowGroupEncoder) -> Result<FileWriter<'a>> {
        let Some(destination) = self.destination.take() else {
            return Ok(self.file.take().expect("a writer that has failed is not used again"));
        };
        let keys = footer_keys(encoder)?.into_iter();
        let bytes = keys.map(|(key, value)| key.len() + value.len() + 16).sum();
        FileWriter::new(destination, encoder.parquet.root.clone(), self.descriptor.clone(), bytes)
    }

    pub(crate) fn append(&mut self, group: EncodedRowGroup, by: RowGroupEncoder) -> Result<()> {
        if let Some(file) = &self.file
            && file.max_bytes + max_bytes_of(&group) > self.max_file_bytes
        {
            self.destination = Some(self.end_file(by)?);
        }
        let file = self.take_file(by)?;
        self.file.insert(file).append(group)
    }

    fn end_file(&mut self, encoder: RowGroupEncoder) -> Result<Box<dyn Destination + 'a>> {
        self.take_file(encoder)?.finish(footer_keys(encoder)?, &mut self.summary)
    }

    /// Ends the last file, which is empty if there were no rows, and makes all files visible.
    pub(crate) fn finish(&mut self, encoder: RowGroupEncoder) -> Result<WriteSummary> {
        self.end_file(encoder)?.commit()?;
        Ok(self.summary)
    }
}
