//! The callbacks of `COPY ... TO`. Each gets a live `info`, whose data are what the callbacks before it have set.

use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result};
use arrow_array::RecordBatch;
use arrow_schema::Schema;
use libduckdb_sys::v2::*;
use tempfile::{NamedTempFile, TempPath};

use super::files::Lent;
use super::{ErrorSlot, arrow, guarded, opaque, setting, string, values};
use crate::copy::{Settings, Writing};
use crate::ffi::check_settings;
use crate::types;

/// A batch is held whole, as DuckDB's rows and then as Arrow, on each of DuckDB's threads.
const BATCH_ROWS: idx_t = 16384;

type Plan = (Settings, Schema);

struct Output {
    writing: Mutex<Writing>,
    /// If DuckDB's file system is to get the file: its private copy until then, and its URL.
    staged: Option<(TempPath, String)>,
}

/// # Safety
/// Both handles are those of the running entry point.
pub(super) unsafe fn register(
    extension: duckdb_v2_extension_handle,
    factory: duckdb_v2_factory_handle,
) -> Result<()> {
    // SAFETY: DuckDB copies all that it is given.
    unsafe {
        let function =
            own!(duckdb_v2_copy_function_create(factory), duckdb_v2_copy_function_destroy)?;
        call!(duckdb_v2_copy_function_set_name(function.0, &"spatial_parquet".into()))?;
        call!(duckdb_v2_copy_function_set_file_extension(function.0, &"parquet".into()))?;
        call!(duckdb_v2_copy_to_set_bind_callback(function.0, Some(bind)))?;
        call!(duckdb_v2_copy_to_set_batch_size_callback(function.0, Some(size_batches)))?;
        call!(duckdb_v2_copy_to_set_init_callback(function.0, Some(start)))?;
        call!(duckdb_v2_copy_to_set_batch_callback(function.0, Some(convert)))?;
        call!(duckdb_v2_copy_to_set_flush_callback(function.0, Some(write)))?;
        call!(duckdb_v2_copy_to_set_finalize_callback(function.0, Some(finish)))?;
        call!(duckdb_v2_extension_register_copy_function(extension, function.0))
    }
}

unsafe extern "C" fn bind(
    info: duckdb_v2_copy_to_bind_info_handle,
    context: duckdb_v2_context_handle,
    error: ErrorSlot,
) {
    // SAFETY: see the top of the file.
    unsafe {
        guarded(error, || {
            check_settings(|name| setting(context, name))?;
            let option = |index| {
                let value = own!(
                    duckdb_v2_copy_to_bind_get_option_value(info, index),
                    duckdb_v2_value_destroy
                )?;
                Ok((
                    string(get!(duckdb_v2_copy_to_bind_get_option_name(info, index))?),
                    values::argument(&value)?,
                ))
            };
            let options = (0..get!(duckdb_v2_copy_to_bind_get_option_count(info))?).map(option);
            let settings = Settings::new(options.collect::<Result<_>>()?)?;
            let count = get!(duckdb_v2_copy_to_bind_get_column_count(info))?;
            let name =
                |index| Ok(string(get!(duckdb_v2_copy_to_bind_get_column_name(info, index))?));
            let names = settings.names(count as usize, || (0..count).map(name).collect())?;
            let factory = get!(duckdb_v2_context_get_factory(context))?;
            let field = |(index, name): (idx_t, &String)| {
                let own = own!(
                    duckdb_v2_copy_to_bind_get_column_type(info, index),
                    duckdb_v2_logical_type_destroy
                )?;
                arrow::field_of(factory, &own, name).with_context(|| format!("column `{name}`"))
            };
            let schema = Schema::new((0..).zip(&names).map(field).collect::<Result<Vec<_>>>()?);
            types::from_duckdb(&schema)?;
            call!(duckdb_v2_copy_to_bind_set_bind_data(
                info,
                &mut opaque::<Plan>((settings, schema))
            ))
        });
    }
}

unsafe extern "C" fn size_batches(
    info: duckdb_v2_copy_to_batch_size_info_handle,
    _: duckdb_v2_context_handle,
    error: ErrorSlot,
) {
    // SAFETY: see the top of the file.
    unsafe { guarded(error, || call!(duckdb_v2_copy_to_batch_size_set_target(info, BATCH_ROWS))) }
}

unsafe extern "C" fn start(
    info: duckdb_v2_copy_to_init_info_handle,
    context: duckdb_v2_context_handle,
    error: ErrorSlot,
) {
    // SAFETY: see the top of the file.
    unsafe {
        guarded(error, || {
            let (settings, schema) =
                &*get!(duckdb_v2_copy_to_init_get_bind_data(info))?.cast::<Plan>();
            let path = string(get!(duckdb_v2_copy_to_init_get_file_path(info))?);
            let lent = Lent::by(context)?;
            let (writing, staged) = if settings.is_for(&*lent.files(), path.as_ref())? {
                let copy = NamedTempFile::new()?.into_temp_path();
                (
                    Writing::start(&settings.replacing(), schema, copy.to_path_buf())?,
                    Some((copy, path)),
                )
            } else {
                (Writing::start(settings, schema, path.into())?, None)
            };
            let writing = Mutex::new(writing);
            call!(duckdb_v2_copy_to_init_set_init_data(
                info,
                &mut opaque(Output { writing, staged })
            ))
        });
    }
}

unsafe extern "C" fn convert(
    info: duckdb_v2_copy_to_batch_info_handle,
    _: duckdb_v2_context_handle,
    error: ErrorSlot,
) {
    // SAFETY: see the top of the file.
    unsafe {
        guarded(error, || {
            let rows = own!(
                duckdb_v2_copy_to_batch_take_input(info),
                duckdb_v2_column_data_collection_destroy
            )?;
            call!(duckdb_v2_copy_to_batch_set_batch_data(
                info,
                &mut opaque::<Vec<RecordBatch>>(arrow::export(&rows)?.1)
            ))
        });
    }
}

unsafe extern "C" fn write(
    info: duckdb_v2_copy_to_flush_info_handle,
    _: duckdb_v2_context_handle,
    error: ErrorSlot,
) {
    // SAFETY: see the top of the file.
    unsafe {
        guarded(error, || {
            let Output { writing, .. } =
                &*get!(duckdb_v2_copy_to_flush_get_init_data(info))?.cast::<Output>();
            let batches =
                &*get!(duckdb_v2_copy_to_flush_get_batch_data(info))?.cast::<Vec<RecordBatch>>();
            batches.iter().try_for_each(|batch| {
                writing.lock().unwrap_or_else(PoisonError::into_inner).write(batch)
            })
        });
    }
}

unsafe extern "C" fn finish(
    info: duckdb_v2_copy_to_finalize_info_handle,
    context: duckdb_v2_context_handle,
    error: ErrorSlot,
) {
    // SAFETY: see the top of the file.
    unsafe {
        guarded(error, || {
            let Output { writing, staged } =
                &*get!(duckdb_v2_copy_to_finalize_get_init_data(info))?.cast::<Output>();
            writing.lock().unwrap_or_else(PoisonError::into_inner).finish()?;
            let Some((copy, url)) = staged else { return Ok(()) };
            Lent::by(context)?.upload(copy, url)
        });
    }
}
