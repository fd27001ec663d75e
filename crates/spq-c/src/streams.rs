//! Arrow streams, on their way out and in.

use std::panic::{AssertUnwindSafe, catch_unwind};

use arrow_array::ffi::FFI_ArrowSchema;
use arrow_array::ffi_stream::FFI_ArrowArrayStream;
use arrow_array::{RecordBatch, RecordBatchIterator, RecordBatchReader};
use arrow_schema::ArrowError;
use spatial_parquet::Scan;

use crate::error::{FAULT, Failure, without_zeros};

/// Arrow's callbacks would abort on a panic, and they panic on a zero in a name or a message.
pub(crate) fn exported(mut scan: Scan<RecordBatch>) -> Result<FFI_ArrowArrayStream, Failure> {
    let schema = geoconvert::engines::schema(&scan.schema());
    FFI_ArrowSchema::try_from(&*schema).map_err(Failure::invalid)?;
    let batches = std::iter::from_fn(move || {
        let next = catch_unwind(AssertUnwindSafe(|| Some(scan.next()?.map_err(without_zeros))));
        let next = next.unwrap_or_else(|_| Some(Err(FAULT.to_owned())))?;
        Some(next.map_err(|cause| ArrowError::ExternalError(cause.into())))
    });
    Ok(FFI_ArrowArrayStream::new(Box::new(RecordBatchIterator::new(batches, schema))))
}

/// Arrow imports arrays on trust, and text from C is often not UTF-8.
pub(crate) fn checked(rows: impl RecordBatchReader) -> impl RecordBatchReader {
    let schema = rows.schema();
    let check = |batch: RecordBatch| {
        for (field, column) in batch.schema().fields().iter().zip(batch.columns()) {
            let placed = |cause| {
                ArrowError::InvalidArgumentError(format!("column `{}`: {cause}", field.name()))
            };
            column.to_data().validate_full().map_err(placed)?;
        }
        Ok(batch)
    };
    RecordBatchIterator::new(rows.map(move |batch| check(batch?)), schema)
}
