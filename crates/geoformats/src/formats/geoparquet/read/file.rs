//! A Parquet file whose footer has been read.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_schema::{DataType, FieldRef, Fields, TimeUnit};
use parquet::file::metadata::ParquetMetaData;
use spq_columns::{Decoding, Origin, Unit};
use spq_pages::{ChunkBytes, Decoder, PageIndex, chunk_range, footer_start, parse_footer};
use spq_storage::Fetcher;

use super::chunk_fetcher::ChunkFetcher;
use crate::report::Report;
use crate::table::geo_metadata::from_logical_type;
use crate::table::role::{Encoding, Role};
use crate::table::unmarked::Peek;
use crate::{Error, Result};

const PEEK_ROWS: usize = 1024;
const PEEK_BYTES: u64 = 256 << 10;

pub(super) struct ParquetFile {
    pub fetcher: Arc<Fetcher>,
    pub footer: Arc<ParquetMetaData>,
    pub decoding: Decoding,
    /// The types to ask the `parquet` crate for.
    decoded: Fields,
    /// The first leaf of each column, and then the number of leaves.
    first_leaves: Vec<usize>,
}

/// A whole chunk, for a look at it while the file is opened.
fn whole_chunk(fetcher: &Arc<Fetcher>, index: &PageIndex, leaf: usize) -> Arc<dyn ChunkBytes> {
    let chunk_fetcher = ChunkFetcher::new(fetcher.clone(), fetcher.opening.clone());
    chunk_fetcher.stream(
        fetcher.fetched_tail(),
        vec![chunk_range(index.metadata().column(leaf))],
        PEEK_BYTES,
    )
}

/// INT96 has no unit, so its values must say which one holds them.
fn int96_unit(
    fetcher: &Arc<Fetcher>,
    footer: &Arc<ParquetMetaData>,
    leaf: usize,
    report: &Report,
) -> TimeUnit {
    let descriptor = footer.file_metadata().schema_descr().column(leaf);
    let chunks = (0..footer.num_row_groups()).map(|group| {
        let index = PageIndex::new(footer.clone(), group);
        index.page_reader(leaf, whole_chunk(fetcher, &index, leaf))
    });
    // Damage is left for the reading to meet, which says where it is.
    let (unit, is_exact) =
        spq_columns::int96_unit(&descriptor, chunks).unwrap_or((TimeUnit::Microsecond, true));
    if !is_exact {
        report.warnings.add(format!("`{}` has both nanoseconds and years outside 1677 to 2262, so it is cut to microseconds", descriptor.path().string()));
    }
    unit
}

impl ParquetFile {
    pub(super) fn open(fetcher: Arc<Fetcher>, report: &Report) -> Result<ParquetFile> {
        let start = fetcher
            .read_footer(footer_start::<Error>)?
            .ok_or_else(|| Error::data("it is not Parquet"))?;
        let footer = Arc::new(parse_footer::<Error>(&fetcher.tail_from(start)?, fetcher.size)?);
        let decoding = Decoding::new(&footer, Origin::Other, &mut |leaf, _| {
            int96_unit(&fetcher, &footer, leaf, report)
        })?;
        decoding.warnings.iter().for_each(|warning| report.warnings.add(warning));
        // 64-bit offsets, so that a batch of WKB may pass 2 GiB.
        let widened = |field: &FieldRef| match field.data_type() {
            DataType::Binary => {
                Arc::new(field.as_ref().clone().with_data_type(DataType::LargeBinary))
            }
            _ => field.clone(),
        };
        let parquet = &decoding.parquet;
        let roots: Vec<_> =
            (0..parquet.num_columns()).map(|leaf| parquet.get_column_root_idx(leaf)).collect();
        let first_leaf = |column: usize| roots.partition_point(|&root| root < column);
        Ok(ParquetFile {
            first_leaves: (0..=parquet.root_schema().get_fields().len()).map(first_leaf).collect(),
            decoded: decoding.decoded.iter().map(widened).collect(),
            fetcher,
            footer,
            decoding,
        })
    }

    /// What each column's type says it is.
    pub(super) fn roles(&self) -> Result<Vec<Role>> {
        let (schema, stored) =
            (&self.decoding.schema, self.decoding.parquet.root_schema().get_fields());
        let role = |(field, stored): (&FieldRef, &parquet::schema::types::TypePtr)| {
            let logical = stored
                .get_basic_info()
                .logical_type_ref()
                .filter(|_| !field.data_type().is_nested());
            match logical.map(|logical| from_logical_type(logical, schema)).transpose()?.flatten() {
                Some(described) => Ok(Role::Geometry(Encoding::Wkb, described)),
                None => Role::of_field(field),
            }
        };
        schema.fields().iter().zip(stored).map(role).collect()
    }

    pub(super) fn decoder(&self, leaves: &[usize]) -> Result<Decoder> {
        Ok(Decoder::new(&self.decoding.parquet, &self.decoded, leaves)?)
    }

    pub(super) fn units(&self, column: usize) -> Vec<Unit> {
        Unit::of_column(&self.decoded[column], self.leaves(column))
    }

    pub(super) fn leaves(&self, column: usize) -> Range<usize> {
        self.first_leaves[column]..self.first_leaves[column + 1]
    }
}

impl Peek for ParquetFile {
    fn rows(&mut self) -> Result<u64> {
        Ok(self.footer.row_groups().iter().map(|group| group.num_rows() as u64).sum())
    }

    fn first(&mut self, column: usize) -> Result<Option<ArrayRef>> {
        let Some(group) = self.footer.row_groups().iter().position(|group| group.num_rows() > 0)
        else {
            return Ok(None);
        };
        let index = PageIndex::new(self.footer.clone(), group);
        let open_pages = |leaf| index.page_reader(leaf, whole_chunk(&self.fetcher, &index, leaf));
        let batch = self
            .decoder(&Vec::from_iter(self.leaves(column)))?
            .read(&index, &open_pages, &(0..index.rows()).into(), PEEK_ROWS)?
            .next();
        Ok(batch.transpose()?.map(|batch| batch.column(0).clone()))
    }
}
