//! Reads row groups on several threads, and hands their batches on in order.

use std::io::BufReader;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Receiver, sync_channel};

use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::{DataType, Schema, TimeUnit};
use bytes::Bytes;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use parquet::errors::Result as ParquetResult;
use parquet::file::metadata::{FileMetaData, ParquetMetaData, ParquetMetaDataReader};
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::serialized_reader::SerializedPageReader;
use spq_columns::{Decoding, Origin};
use spq_storage::contain_panic;

use crate::files::{Cursor, Input, read_claimed};
use crate::interface::{BATCH_BYTES, BATCH_ROWS, Batches, Opened};
use crate::report::Report;
use crate::table::from_arrow::{Converter, Peek};
use crate::table::geo_metadata::from_logical_type;
use crate::table::role::{Encoding, Role};
use crate::{Error, ReadOptions, Result};

const READ_AHEAD: usize = 64 << 20;

impl Length for Cursor {
    fn len(&self) -> u64 {
        self.len
    }
}

impl ChunkReader for Cursor {
    type T = BufReader<Cursor>;

    fn get_read(&self, start: u64) -> ParquetResult<Self::T> {
        let mut cursor = self.clone();
        cursor.position = start;
        Ok(BufReader::with_capacity(1024, cursor))
    }

    fn get_bytes(&self, start: u64, length: usize) -> ParquetResult<Bytes> {
        let mut bytes = Vec::new();
        read_claimed(self.get_read(start)?.into_inner(), length as u64, &mut bytes)?;
        Ok(bytes.into())
    }
}

/// The file, as the `parquet` crate is to see it.
struct Parquet {
    metadata: ArrowReaderMetadata,
    decoding: Decoding,
}

/// INT96 has no unit, so its values must say which one holds them.
fn int96_unit(file: &Cursor, metadata: &ParquetMetaData, leaf: usize, report: &Report) -> TimeUnit {
    let descriptor = metadata.file_metadata().schema_descr().column(leaf);
    let chunks = metadata.row_groups().iter().map(|group| {
        let pages = SerializedPageReader::new(
            Arc::new(file.clone()),
            group.column(leaf),
            group.num_rows() as usize,
            None,
        )?;
        Ok(Box::new(pages) as _)
    });
    // Damage is left for the reading to meet, which says where it is.
    let (unit, is_exact) =
        spq_columns::int96_unit(&descriptor, chunks).unwrap_or((TimeUnit::Microsecond, true));
    if !is_exact {
        report.warnings.add(format!("`{}` has both nanoseconds and years outside 1677 to 2262, so it is cut to microseconds", descriptor.path().string()));
    }
    unit
}

impl Parquet {
    /// Also returns what each column's type says it is.
    fn open(file: &Cursor, report: &Report) -> Result<(Parquet, Vec<Role>)> {
        let metadata = ParquetMetaDataReader::new().parse_and_finish(file)?;
        let decoding = Decoding::new(&metadata, Origin::Other, &mut |leaf, _| {
            int96_unit(file, &metadata, leaf, report)
        })?;
        decoding.warnings.iter().for_each(|warning| report.warnings.add(warning));
        let (schema, mut roles, mut decoded) =
            (&decoding.schema, Vec::new(), decoding.decoded.to_vec());
        for (field, stored) in
            schema.fields().iter().zip(decoding.parquet.root_schema().get_fields())
        {
            let logical = stored
                .get_basic_info()
                .logical_type_ref()
                .filter(|_| !field.data_type().is_nested());
            roles.push(
                match logical
                    .map(|logical| from_logical_type(logical, schema))
                    .transpose()?
                    .flatten()
                {
                    Some(described) => Role::Geometry(Encoding::Wkb, described),
                    None => Role::of_field(field)?,
                },
            );
        }
        // 64-bit offsets, so that a batch of WKB may pass 2 GiB.
        for field in decoded.iter_mut().filter(|field| *field.data_type() == DataType::Binary) {
            *field = Arc::new(field.as_ref().clone().with_data_type(DataType::LargeBinary));
        }
        let own = metadata.file_metadata();
        let described = FileMetaData::new(
            own.version(),
            own.num_rows(),
            None,
            None,
            decoding.parquet.clone(),
            own.column_orders().cloned(),
        );
        let metadata = ParquetMetaData::new(described, metadata.into_builder().take_row_groups());
        let options = ArrowReaderOptions::new().with_schema(Arc::new(Schema::new(decoded)));
        Ok((
            Parquet {
                metadata: ArrowReaderMetadata::try_new(Arc::new(metadata), options)?,
                decoding,
            },
            roles,
        ))
    }

    fn reader(&self, file: Cursor, columns: &[usize]) -> ParquetRecordBatchReaderBuilder<Cursor> {
        let mask = ProjectionMask::roots(self.metadata.parquet_schema(), columns.iter().copied());
        ParquetRecordBatchReaderBuilder::new_with_metadata(file, self.metadata.clone())
            .with_projection(mask)
    }
}

impl Peek for (&Parquet, Cursor) {
    fn rows(&mut self) -> Result<u64> {
        Ok(self
            .0
            .metadata
            .metadata()
            .row_groups()
            .iter()
            .fold(0, |sum: u64, group| sum.wrapping_add(group.num_rows() as u64)))
    }

    fn first(&mut self, column: usize) -> Result<Option<ArrayRef>> {
        let batch = self.0.reader(self.1.clone(), &[column]).build()?.next().transpose()?;
        Ok(batch.map(|batch| batch.column(0).clone()))
    }
}

pub(crate) fn open(input: Input, options: &ReadOptions, report: &Arc<Report>) -> Result<Opened> {
    let (parquet, roles) = Parquet::open(&input.cursor()?, report)?;
    let converter = Converter::new(
        &parquet.decoding.schema,
        roles,
        &mut (&parquet, input.cursor()?),
        options,
        report,
    )?;
    let metadata = &parquet.metadata;
    report.total.store(metadata.metadata().file_metadata().num_rows() as u64, Relaxed);

    let (schema, report) = (converter.schema.as_ref().clone(), report.clone());
    let ahead = options.read_ahead.unwrap_or(READ_AHEAD) / BATCH_BYTES;
    let threads = options
        .threads
        .unwrap_or_else(rayon::current_num_threads)
        .min(ahead / 4)
        .min(metadata.metadata().num_row_groups());
    let start = move || {
        Ok(Arc::new(Table { file: input.cursor()?, parquet, converter, report })
            .batches(threads, ahead))
    };
    Ok(Opened { schema, start: Box::new(start) })
}

struct Table {
    file: Cursor,
    parquet: Parquet,
    converter: Converter,
    report: Arc<Report>,
}

impl Table {
    fn row_group(self: &Arc<Self>, index: usize) -> Batches {
        let groups = self.parquet.metadata.metadata().row_groups();
        let mut row = groups[..index]
            .iter()
            .fold(0u64, |sum, group| sum.wrapping_add(group.num_rows() as u64));
        let sizes = groups[index].columns().iter().map(|chunk| {
            let decoded = chunk.unencoded_byte_array_data_bytes().unwrap_or(0);
            chunk.uncompressed_size().max(decoded) as f64 + 8.0 * chunk.num_values() as f64
        });
        let batch_rows =
            (BATCH_BYTES as f64 * groups[index].num_rows() as f64 / sizes.sum::<f64>()) as usize;
        let reader = self
            .parquet
            .reader(self.file.clone(), &self.converter.read)
            .with_row_groups(vec![index])
            .with_batch_size(batch_rows.clamp(1, BATCH_ROWS));
        let mut reader = match contain_panic(|| Ok(reader.build()?)) {
            Ok(reader) => reader,
            Err(error) => return Box::new([Err(error)].into_iter()),
        };
        let table = self.clone();
        let mut next = move || {
            let damaged = |error| Error::data(format!("row group {index} is damaged: {error}"));
            let Some(batch) = reader.next().transpose().map_err(damaged)? else { return Ok(None) };
            let first_row = row;
            row = row.wrapping_add(batch.num_rows() as u64);
            table.report.done.fetch_add(batch.num_rows() as u64, Relaxed);
            table.convert(&batch, first_row).map(Some)
        };
        let converted = std::iter::from_fn(move || contain_panic(&mut next).transpose());
        Box::new(converted.flat_map(|batches| {
            batches.map_or_else(
                |error| vec![Err(error)],
                |batches| batches.into_iter().map(Ok).collect(),
            )
        }))
    }

    /// In several batches, if one would have more values than a dictionary's keys can number.
    fn convert(&self, batch: &RecordBatch, first_row: u64) -> Result<Vec<RecordBatch>> {
        let (decoding, rows, mut restored) = (&self.parquet.decoding, batch.num_rows(), Vec::new());
        for (position, (&column, array)) in
            self.converter.read.iter().zip(batch.columns()).enumerate()
        {
            let name = decoding.schema.field(column).name();
            restored.push((
                name,
                match self.converter.is_geometry(position) {
                    true => array.clone(),
                    false => match decoding.restore(column, array) {
                        Err(spq_columns::Error::KeysOutgrown) if rows > 1 => {
                            let mut halves = self.convert(&batch.slice(0, rows / 2), first_row)?;
                            halves.extend(self.convert(
                                &batch.slice(rows / 2, rows - rows / 2),
                                first_row + rows as u64 / 2,
                            )?);
                            return Ok(halves);
                        }
                        array => array.map_err(|error| Error::from(error).in_column(name))?,
                    },
                },
            ));
        }
        Ok(vec![self.converter.convert(
            &RecordBatch::try_from_iter(restored)?,
            first_row,
            &self.report,
        )?])
    }

    /// Each thread takes every `threads`-th row group, and all together hold at most `ahead` batches.
    fn batches(self: Arc<Self>, threads: usize, ahead: usize) -> Batches {
        let groups = self.parquet.metadata.metadata().num_row_groups();
        if threads <= 1 {
            return Box::new((0..groups).flat_map(move |index| self.row_group(index)));
        }
        let spawn = |first: usize| {
            let ((sender, receiver), table) = (sync_channel(ahead / threads), self.clone());
            std::thread::spawn(move || {
                let ended = |index| table.row_group(index).map(Some).chain([None]);
                (first..groups)
                    .step_by(threads)
                    .flat_map(ended)
                    .try_for_each(|batch| sender.send(batch).map_err(drop))
            });
            receiver
        };
        let receivers: Vec<Receiver<Option<Result<RecordBatch>>>> =
            (0..threads).map(spawn).collect();
        let mut group = 0;
        Box::new(std::iter::from_fn(move || {
            while group < groups {
                match receivers[group % threads].recv() {
                    Ok(None) => group += 1,
                    Ok(batch) => return batch,
                    Err(_) => return Some(Err(Error::data("a decoding thread was lost"))),
                }
            }
            None
        }))
    }
}
