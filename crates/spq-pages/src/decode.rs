//! Ordinary columns, decoded by the `parquet` crate from the pages that hold some rows.

use arrow_schema::Fields;
use parquet::arrow::arrow_reader::{ParquetRecordBatchReader, RowGroups};
use parquet::arrow::{FieldLevels, ProjectionMask, parquet_to_arrow_field_levels};
use parquet::column::page::{PageIterator, PageReader};
use parquet::errors::Result as ParquetResult;
use parquet::file::metadata::{ColumnChunkMetaData, ParquetMetaData, RowGroupMetaData};
use parquet::schema::types::SchemaDescriptor;

use crate::{PageIndex, Rows};

/// Makes the reader of a leaf's pages.
type OpenPages<'a> = &'a dyn Fn(usize) -> ParquetResult<Box<dyn PageReader>>;

/// About how many bytes a column chunk takes once decoded.
pub fn decoded_bytes(chunk: &ColumnChunkMetaData) -> f64 {
    let unencoded = chunk.unencoded_byte_array_data_bytes().unwrap_or(0);
    chunk.uncompressed_size().max(unencoded) as f64 + 8.0 * chunk.num_values() as f64
}

/// Decodes some columns, in the file's order.
pub struct Decoder {
    levels: FieldLevels,
}

impl Decoder {
    /// `types` has the Arrow type of each of the schema's columns, and `leaves` must rise. A column may
    /// lack some of its own.
    pub fn new(
        schema: &SchemaDescriptor,
        types: &Fields,
        leaves: &[usize],
    ) -> ParquetResult<Decoder> {
        let mask = ProjectionMask::leaves(schema, leaves.iter().copied());
        let levels = parquet_to_arrow_field_levels(schema, mask, Some(types))?;
        Ok(Decoder { levels })
    }

    /// Reads one set of rows from [`PageIndex::split_at_skipped_pages`], in batches of `batch_rows`.
    pub fn read(
        &self,
        index: &PageIndex,
        open_pages: OpenPages,
        rows: &Rows,
        batch_rows: usize,
    ) -> ParquetResult<ParquetRecordBatchReader> {
        let selection = (rows.count() < index.rows()).then(|| rows.to_selection());
        ParquetRecordBatchReader::try_new_with_row_groups(
            &self.levels,
            &Pages { index, open_pages },
            batch_rows,
            selection,
        )
    }
}

struct Pages<'a> {
    index: &'a PageIndex,
    open_pages: OpenPages<'a>,
}

impl RowGroups for Pages<'_> {
    fn num_rows(&self) -> usize {
        self.index.rows()
    }

    fn column_chunks(&self, leaf: usize) -> ParquetResult<Box<dyn PageIterator>> {
        Ok(Box::new(OneChunk(Some((self.open_pages)(leaf)?))))
    }

    fn row_groups(&self) -> Box<dyn Iterator<Item = &RowGroupMetaData> + '_> {
        Box::new(std::iter::once(self.index.metadata()))
    }

    fn metadata(&self) -> &ParquetMetaData {
        &self.index.footer
    }
}

struct OneChunk(Option<Box<dyn PageReader>>);

impl Iterator for OneChunk {
    type Item = ParquetResult<Box<dyn PageReader>>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.take().map(Ok)
    }
}

impl PageIterator for OneChunk {}
