//! Reads row groups on several threads, and hands their batches on in order.

use std::io::BufReader;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Receiver, sync_channel};

use arrow_array::RecordBatch;
use arrow_schema::{DataType, Schema};
use bytes::Bytes;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use parquet::errors::Result as ParquetResult;
use parquet::file::reader::{ChunkReader, Length};

use crate::error::contain_panic;
use crate::files::{Cursor, Input, read_claimed};
use crate::interface::{BATCH_BYTES, BATCH_ROWS, Batches, Opened};
use crate::report::Report;
use crate::table::from_arrow::Converter;
use crate::table::geo_metadata::{apply_metadata, from_logical_type};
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

pub(crate) fn open(input: Input, options: &ReadOptions, report: &Arc<Report>) -> Result<Opened> {
    let metadata = ArrowReaderMetadata::load(&input.cursor()?, ArrowReaderOptions::new())?;
    let schema = metadata.schema();
    let mut roles = Vec::new();
    for (field, stored) in
        schema.fields().iter().zip(metadata.parquet_schema().root_schema().get_fields())
    {
        let logical = stored.get_basic_info().logical_type_ref();
        roles.push(
            match logical.map(|logical| from_logical_type(logical, schema)).transpose()?.flatten() {
                Some(described) => Role::Geometry(Encoding::Wkb, described),
                None => Role::of_field(field)?,
            },
        );
    }
    let primary = apply_metadata(schema, &mut roles)?;
    if !roles.iter().any(|role| matches!(role, Role::Geometry(..))) {
        return Err(Error::data(
            "this is Parquet with no `geo` metadata and no GEOMETRY or GEOGRAPHY column; if it is gzipped Spatial Parquet, unzip it first",
        ));
    }

    // 64-bit offsets, so that a batch of WKB may pass 2 GiB.
    let widened =
        schema.fields().iter().zip(&roles).map(|(field, role)| match (role, field.data_type()) {
            (Role::Geometry(Encoding::Wkb, _), DataType::Binary) => {
                Arc::new(field.as_ref().clone().with_data_type(DataType::LargeBinary))
            }
            _ => field.clone(),
        });
    let widened =
        Arc::new(Schema::new_with_metadata(widened.collect::<Vec<_>>(), schema.metadata().clone()));
    let converter = Converter::new(schema, roles, primary.as_deref());
    let metadata = ArrowReaderMetadata::try_new(
        metadata.metadata().clone(),
        ArrowReaderOptions::new().with_schema(widened),
    )?;
    report.total.store(metadata.metadata().file_metadata().num_rows() as u64, Relaxed);

    let (schema, report) = (converter.schema.as_ref().clone(), report.clone());
    let ahead = options.read_ahead.unwrap_or(READ_AHEAD) / BATCH_BYTES;
    let threads = options
        .threads
        .unwrap_or_else(rayon::current_num_threads)
        .min(ahead / 4)
        .min(metadata.metadata().num_row_groups());
    let start = move || {
        Ok(Arc::new(Table { file: input.cursor()?, metadata, converter, report })
            .batches(threads, ahead))
    };
    Ok(Opened { schema, start: Box::new(start) })
}

struct Table {
    file: Cursor,
    metadata: ArrowReaderMetadata,
    converter: Converter,
    report: Arc<Report>,
}

impl Table {
    fn row_group(self: &Arc<Self>, index: usize) -> Batches {
        let groups = self.metadata.metadata().row_groups();
        let mut row = groups[..index]
            .iter()
            .fold(0u64, |sum, group| sum.wrapping_add(group.num_rows() as u64));
        let sizes = groups[index].columns().iter().map(|chunk| {
            let decoded = chunk.unencoded_byte_array_data_bytes().unwrap_or(0);
            chunk.uncompressed_size().max(decoded) as f64 + 8.0 * chunk.num_values() as f64
        });
        let batch_rows =
            (BATCH_BYTES as f64 * groups[index].num_rows() as f64 / sizes.sum::<f64>()) as usize;
        let reader = ParquetRecordBatchReaderBuilder::new_with_metadata(
            self.file.clone(),
            self.metadata.clone(),
        )
        .with_projection(ProjectionMask::roots(
            self.metadata.parquet_schema(),
            self.converter.kept.iter().copied(),
        ))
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
            table.converter.convert(&batch, first_row, &table.report).map(Some)
        };
        Box::new(std::iter::from_fn(move || contain_panic(&mut next).transpose()))
    }

    /// Each thread takes every `threads`-th row group, and all together hold at most `ahead` batches.
    fn batches(self: Arc<Self>, threads: usize, ahead: usize) -> Batches {
        let groups = self.metadata.metadata().num_row_groups();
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
