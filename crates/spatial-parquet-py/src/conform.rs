//! Columns in the types that an engine has, and back.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{
    Float64Type, Int32Type, Int64Type, IntervalMonthDayNano, IntervalMonthDayNanoType,
};
use arrow_array::{
    Array, ArrayRef, IntervalMonthDayNanoArray, RecordBatch, RecordBatchIterator, StructArray,
};
use arrow_schema::{DataType, Field, FieldRef, IntervalUnit};
use pyo3::prelude::*;
use spq_columns::{Dictionaries, conform_with};

use crate::capsule::{Stream, import_stream};
use crate::errors::value_error;

const INTERVAL: DataType = DataType::Interval(IntervalUnit::MonthDayNano);

/// An interval as a struct of its months, days and nanoseconds, or the other way round.
fn interval_parts(
    _: &Field,
    array: &ArrayRef,
    to: &DataType,
) -> Option<spq_columns::Result<ArrayRef>> {
    match (array.data_type(), to) {
        (&INTERVAL, DataType::Struct(fields)) => {
            let whole = array.as_primitive::<IntervalMonthDayNanoType>();
            let parts: Vec<ArrayRef> = vec![
                Arc::new(whole.unary::<_, Int32Type>(|interval| interval.months)),
                Arc::new(whole.unary::<_, Int32Type>(|interval| interval.days)),
                Arc::new(whole.unary::<_, Int64Type>(|interval| interval.nanoseconds)),
            ];
            let parts = StructArray::try_new(fields.clone(), parts, whole.nulls().cloned());
            Some(parts.map(|parts| Arc::new(parts) as _).map_err(Into::into))
        }
        (DataType::Struct(_), &INTERVAL) => {
            let [months, days, nanos] = array.as_struct().columns() else { return None };
            let (months, days) =
                (months.as_primitive_opt::<Int32Type>()?, days.as_primitive_opt::<Int32Type>()?);
            let nanos = nanos.as_primitive_opt::<Int64Type>()?;
            let whole = (0..array.len()).map(|row| {
                IntervalMonthDayNano::new(months.value(row), days.value(row), nanos.value(row))
            });
            Some(Ok(Arc::new(IntervalMonthDayNanoArray::new(
                whole.collect(),
                array.nulls().cloned(),
            ))))
        }
        _ => None,
    }
}

/// Floats as integers or in half precision, to which a cast would round them.
fn exactly(array: &ArrayRef, to: &DataType) -> spq_columns::Result<ArrayRef> {
    let narrow = spq_columns::conform(array, to)?;
    let doubles = |own| spq_columns::conform(own, &DataType::Float64);
    let (before, after) = (doubles(array)?, doubles(&narrow)?);
    let pairs =
        before.as_primitive::<Float64Type>().iter().zip(after.as_primitive::<Float64Type>());
    match pairs.filter_map(|(old, new)| old.zip(new)).find(|(old, new)| old != new && !old.is_nan())
    {
        Some((value, _)) => Err(spq_columns::Error::Other(format!("{to} cannot hold {value}"))),
        None => Ok(narrow),
    }
}

fn like(array: &ArrayRef, field: &Field, sample: &ArrayRef) -> spq_columns::Result<ArrayRef> {
    let special =
        |field: &Field, array: &ArrayRef, to: &DataType| match array.data_type().is_floating()
            && (to.is_integer() || *to == DataType::Float16)
        {
            true => Some(exactly(array, to)),
            false => interval_parts(field, array, to),
        };
    let converted = conform_with(field, array, field.data_type(), &special)?;
    Dictionaries::extend(field, sample, &converted)
}

fn only_batch(data: &Bound<'_, PyAny>) -> PyResult<RecordBatch> {
    let batch =
        import_stream(data)?.next().ok_or_else(|| value_error("expected a record batch"))?;
    batch.map_err(value_error)
}

/// The columns of `batch` that `sample` has, in its types and with its dictionaries' entries first.
/// Raises rather than change a value, except to round a double to a single.
#[pyfunction]
pub(crate) fn conform(batch: &Bound<'_, PyAny>, sample: &Bound<'_, PyAny>) -> PyResult<Stream> {
    let (batch, sample) = (only_batch(batch)?, only_batch(sample)?);
    let column = |(field, own): (&FieldRef, &ArrayRef)| {
        let name = field.name();
        let array = batch
            .column_by_name(name)
            .ok_or_else(|| value_error(format!("there is no column `{name}`")))?;
        like(array, field, own).map_err(|error| value_error(format!("column `{name}`: {error}")))
    };
    let arrays = sample
        .schema_ref()
        .fields()
        .iter()
        .zip(sample.columns())
        .map(column)
        .collect::<PyResult<_>>()?;
    let conformed = RecordBatch::try_new(sample.schema(), arrays).map_err(value_error)?;
    Ok(Stream::new(RecordBatchIterator::new([Ok(conformed)], sample.schema())))
}
