//! Ordinary columns, decoded by the `parquet` crate from the pages that hold some rows.

use std::sync::Arc;

use arrow_schema::Fields;
use parquet::arrow::arrow_reader::{ParquetRecordBatchReader, RowGroups};
use parquet::arrow::{FieldLevels, ProjectionMask, parquet_to_arrow_field_levels};
use parquet::basic::Compression;
use parquet::column::page::{PageIterator, PageReader};
use parquet::errors::Result as ParquetResult;
use parquet::file::metadata::{ColumnChunkMetaData, ParquetMetaData, RowGroupMetaData};
use parquet::schema::types::SchemaDescriptor;

use crate::ahead::PagesAhead;
use crate::pieces::Chunk;
use crate::{Meter, PageIndex, Pieces, Rows};

const LARGE_CHUNK: i64 = 2 << 20;

/// Gives the pieces of the file that have a leaf's pages.
type Supply<'a> = &'a dyn Fn(usize) -> Arc<dyn Pieces>;

/// About what a chunk decodes to.
pub fn decoded_bytes(chunk: &ColumnChunkMetaData) -> f64 {
    let unencoded = chunk.unencoded_byte_array_data_bytes().unwrap_or(0);
    chunk.uncompressed_size().max(unencoded) as f64 + 8.0 * chunk.num_values() as f64
}

/// Decodes some columns, in the file's order.
pub struct Decoder {
    levels: FieldLevels,
    /// Their leaves.
    pub leaves: Vec<usize>,
    /// The share of a large chunk that may be decompressed ahead, on other threads, when all rows are read.
    pub share_ahead: Option<f64>,
    /// What stops a batch that grows too large.
    pub meter: Option<Arc<Meter>>,
}

impl Decoder {
    /// `types` has the Arrow type of each of the schema's columns, and `leaves` must rise. A column may
    /// lack some of its own.
    pub fn new(
        schema: &SchemaDescriptor,
        types: &Fields,
        leaves: Vec<usize>,
    ) -> ParquetResult<Decoder> {
        let mask = ProjectionMask::leaves(schema, leaves.iter().copied());
        let levels = parquet_to_arrow_field_levels(schema, mask, Some(types))?;
        Ok(Decoder { levels, leaves, share_ahead: None, meter: None })
    }

    /// Reads one of [`PageIndex::islands`], in batches of `batch_rows`.
    pub fn read(
        &self,
        index: &PageIndex,
        supply: Supply,
        rows: &Rows,
        batch_rows: usize,
    ) -> ParquetResult<ParquetRecordBatchReader> {
        let selection = (rows.count() < index.rows()).then(|| rows.to_selection());
        let share_ahead = self.share_ahead.filter(|_| selection.is_none());
        ParquetRecordBatchReader::try_new_with_row_groups(
            &self.levels,
            &Pages { index, supply, share_ahead, meter: self.meter.as_ref() },
            batch_rows,
            selection,
        )
    }
}

struct Pages<'a> {
    index: &'a PageIndex,
    supply: Supply<'a>,
    share_ahead: Option<f64>,
    meter: Option<&'a Arc<Meter>>,
}

impl RowGroups for Pages<'_> {
    fn num_rows(&self) -> usize {
        self.index.rows()
    }

    fn column_chunks(&self, leaf: usize) -> ParquetResult<Box<dyn PageIterator>> {
        let (chunk, pieces) = (self.index.metadata().column(leaf), (self.supply)(leaf));
        let bytes = chunk.uncompressed_size();
        let pays = bytes >= LARGE_CHUNK && chunk.compression() != Compression::UNCOMPRESSED;
        let pages = match self.share_ahead.filter(|_| pays) {
            Some(share) => {
                Box::new(PagesAhead::new(Chunk(pieces), chunk, (share * bytes as f64) as usize)?)
            }
            None => self.index.page_reader(leaf, pieces)?,
        };
        let pages = match self.meter {
            Some(meter) => meter.watch(pages),
            None => pages,
        };
        Ok(Box::new(OneChunk(Some(pages))))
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
