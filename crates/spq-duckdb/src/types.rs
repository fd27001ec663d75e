//! The few types that DuckDB's Arrow conversion lacks, or spells in a way of its own.

use std::sync::Arc;

use anyhow::{Context, Result};
use arrow_array::cast::AsArray;
use arrow_array::types::{Int64Type, Time64MicrosecondType, TimestampMicrosecondType};
use arrow_array::{
    ArrayRef, Decimal128Array, FixedSizeBinaryArray, RecordBatch, Time64MicrosecondArray,
};
use arrow_schema::TimeUnit::{Microsecond, Millisecond, Second};
use arrow_schema::extension::{EXTENSION_TYPE_METADATA_KEY, EXTENSION_TYPE_NAME_KEY};
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use spatial_parquet::geoschema::arrow::is_geometry;
use spatial_parquet::{Crs, GeometryField};
use spq_columns::{Error, batch_of, is_utc_time, map_leaf_fields, map_leaves, value_type};

use crate::Host;

const HUGE_INTEGER: DataType = DataType::Decimal128(38, 0);
const TIME: DataType = DataType::Time64(Microsecond);
/// `TIMETZ` has microseconds above 24 bits, and below them how many seconds its offset is under the greatest.
const ZONED_TIME: DataType = DataType::FixedSizeBinary(8);
const OFFSET_BITS: u32 = 24;
const GREATEST_OFFSET: i64 = 16 * 3600 - 1;
/// The `parquet` crate's mark for a time of day with a zone.
const UTC_TIME_KEY: &str = "adjusted_to_utc";
const DAY: i64 = 86_400_000_000;

fn each_leaf(schema: &Schema, change: impl Fn(&Field) -> Result<Field, Error>) -> Result<Schema> {
    let column = |field: &Arc<Field>| {
        map_leaf_fields(field, &mut |leaf| change(leaf))
            .with_context(|| format!("column `{}`", field.name()))
    };
    Ok(Schema::new(schema.fields().iter().map(column).collect::<Result<Vec<_>>>()?))
}

/// DuckDB shortens PROJJSON that the spatial extension knows, and then takes the two forms for different CRSs.
fn by_code(crs: Crs) -> Crs {
    // EPSG leaves the higher codes to its users.
    let is_epsgs = |code: &str| code.parse().is_ok_and(|code: u32| code < 32768);
    let known = crs
        .code()
        .filter(|(authority, code)| authority == "OGC" || authority == "EPSG" && is_epsgs(code));
    known.map_or(crs, |(authority, code)| Crs::Code(format!("{authority}:{code}")))
}

/// The types that DuckDB gives the same columns in any Parquet file.
pub(crate) fn for_duckdb(schema: &Schema, host: Host) -> Result<Schema> {
    each_leaf(schema, |leaf| {
        if is_geometry(leaf) {
            // DuckDB's Arrow conversion refuses edges that are not planar. Its Parquet reader ignores them.
            let crs = GeometryField::from_field(leaf)
                .map_err(|cause| Error::Other(cause.to_string()))?
                .crs;
            // Without the spatial extension, DuckDB takes a code and its PROJJSON for different CRSs.
            let crs = geoconvert::engines::as_projjson(crs);
            let crs = if host.wants_crs_codes { by_code(crs) } else { crs };
            return Ok(GeometryField::new(crs).to_field(leaf.name()));
        }
        if is_utc_time(leaf) {
            return Ok(Field::new(leaf.name(), ZONED_TIME, leaf.is_nullable()).with_metadata([
                (EXTENSION_TYPE_NAME_KEY, "arrow.opaque"),
                (EXTENSION_TYPE_METADATA_KEY, r#"{"type_name":"time_tz","vendor_name":"DuckDB"}"#),
            ]));
        }
        Ok(leaf.clone().with_data_type(match value_type(leaf.data_type()) {
            DataType::Float16 => DataType::Float32,
            DataType::Timestamp(Second | Millisecond, zone) => {
                DataType::Timestamp(Microsecond, zone.clone())
            }
            DataType::Duration(_) => DataType::Int64,
            DataType::Decimal256(precision @ ..=38, scale) => {
                DataType::Decimal128(*precision, *scale)
            }
            DataType::Decimal256(..) => DataType::Float64,
            values => values.clone(),
        }))
    })
}

/// DuckDB's names may not differ in case alone.
pub(crate) fn unique_names(schema: &Schema) -> Vec<String> {
    let mut names = spq_columns::UniqueNames::ignoring_case().counting_from_one();
    schema.fields().iter().map(|field| names.take(field.name())).collect()
}

/// The types in which DuckDB's columns are written.
pub(crate) fn from_duckdb(schema: &Schema) -> Result<Schema> {
    each_leaf(schema, |leaf| {
        let plain = |data_type| Ok(Field::new(leaf.name(), data_type, leaf.is_nullable()));
        match (
            leaf.extension_type_name(),
            leaf.extension_type_metadata().unwrap_or_default(),
            leaf.data_type(),
        ) {
            (Some("arrow.bool8"), ..) => plain(DataType::Boolean),
            (Some("arrow.opaque"), own, _) if own.contains("\"hugeint\"") => plain(HUGE_INTEGER),
            (Some("arrow.opaque"), own, _) if own.contains("\"time_tz\"") => {
                Ok(plain(TIME)?.with_metadata([(UTC_TIME_KEY, "")]))
            }
            (Some("arrow.opaque"), own, _) => {
                Err(Error::Other(format!("Parquet has no type for {own}; cast it to another")))
            }
            (.., DataType::Timestamp(unit, Some(_))) => {
                plain(DataType::Timestamp(*unit, Some("UTC".into())))
            }
            _ => Ok(leaf.clone()),
        }
    })
}

fn zoned(time: i64) -> [u8; 8] {
    (time << OFFSET_BITS | GREATEST_OFFSET).to_ne_bytes()
}

fn in_utc(zoned: &[u8]) -> Option<i64> {
    let bits = i64::from_ne_bytes(*zoned.first_chunk()?);
    let offset = GREATEST_OFFSET - (bits & ((1 << OFFSET_BITS) - 1));
    let time = (bits >> OFFSET_BITS) - offset * 1_000_000;
    Some(if offset == 0 { time } else { time.rem_euclid(DAY) })
}

/// The greatest values stand for infinity, in any unit.
fn in_microseconds(coarse: i64, factor: i64) -> Result<i64, Error> {
    let is_infinite = coarse.unsigned_abs() == i64::MAX as u64;
    let finer = if is_infinite { Some(coarse) } else { coarse.checked_mul(factor) };
    finer.ok_or_else(|| Error::Other("a timestamp is beyond DuckDB's range".to_owned()))
}

fn cast(array: &ArrayRef, to: &DataType) -> Result<ArrayRef, Error> {
    Ok(match (array.data_type(), to) {
        (DataType::FixedSizeBinary(_), &HUGE_INTEGER) => {
            let number = |own: Option<&[u8]>| Some(i128::from_ne_bytes(*own?.first_chunk()?));
            let numbers: Decimal128Array =
                array.as_fixed_size_binary().iter().map(number).collect();
            let numbers = numbers.with_data_type(HUGE_INTEGER);
            numbers.validate_decimal_precision(38)?;
            Arc::new(numbers)
        }
        (&ZONED_TIME, &TIME) => Arc::new(
            array
                .as_fixed_size_binary()
                .iter()
                .map(|own| in_utc(own?))
                .collect::<Time64MicrosecondArray>(),
        ),
        (DataType::Time32(_) | DataType::Time64(_), &ZONED_TIME) => {
            let times = cast(array, &TIME)?;
            let times =
                times.as_primitive::<Time64MicrosecondType>().iter().map(|own| own.map(zoned));
            Arc::new(FixedSizeBinaryArray::try_from_sparse_iter_with_size(times, 8)?)
        }
        (
            DataType::Timestamp(unit @ (Second | Millisecond), _),
            DataType::Timestamp(Microsecond, zone),
        ) => {
            let factor = if *unit == Second { 1_000_000 } else { 1000 };
            Arc::new(
                arrow_cast::cast(array, &DataType::Int64)?
                    .as_primitive::<Int64Type>()
                    .try_unary::<_, TimestampMicrosecondType, _>(|own| {
                        in_microseconds(own, factor)
                    })?
                    .with_timezone_opt(zone.clone()),
            )
        }
        _ => {
            let options = arrow_cast::CastOptions { safe: false, ..Default::default() };
            arrow_cast::cast_with_options(array, to, &options)?
        }
    })
}

/// Casts a batch to a schema from [`for_duckdb`] or [`from_duckdb`].
pub(crate) fn converted(batch: &RecordBatch, schema: &SchemaRef) -> Result<RecordBatch> {
    let column = |(field, array): (&Arc<Field>, &ArrayRef)| {
        if array.data_type() == field.data_type() {
            return Ok(array.clone());
        }
        let mut types = Vec::new();
        map_leaf_fields(field, &mut |leaf| Ok(types.push_mut(leaf.clone()).clone()))?;
        let mut types = types.iter().map(Field::data_type);
        let cast = map_leaves(field, array, &mut |_, leaf| {
            cast(leaf, types.next().unwrap_or(leaf.data_type()))
        });
        cast.and_then(|array| spq_columns::conform(&array, field.data_type()))
            .with_context(|| format!("column `{}`", field.name()))
    };
    let columns = schema.fields().iter().zip(batch.columns()).map(column).collect::<Result<_>>()?;
    Ok(batch_of(schema.clone(), columns, batch.num_rows())?)
}
