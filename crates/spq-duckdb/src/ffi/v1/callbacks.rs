//! What DuckDB calls. Each callback gets a live `info`, whose data are what the callbacks before it have set.

use std::ptr::null_mut;
use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result, ensure};
use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use libduckdb_sys::*;

use super::arrow::{Importer, batch_of, schema_of, type_of};
use super::{
    Owned, argument, borrowed_text, boxed, c_text, check_access, guarded, host, internals,
    is_release_1, members, release, strings,
};
use crate::copy::{Settings, Writing};
use crate::read::{Bound, NAMED};
use crate::reading::{Caller, Reading, Route};
use crate::types;

/// How a column of each batch gets into DuckDB's chunk.
struct Column {
    place: idx_t,
    is_zero_copy: bool,
    /// DuckDB's Arrow conversion. For a zero-copy column, it only checks the values.
    importer: Option<Importer>,
}

type Run = (Reading, Vec<Column>);
/// A thread's last batch, which DuckDB may use until that thread asks for more, and the batches that follow it.
type Waiting = (Option<RecordBatch>, Caller);
type CopyPlan = (Settings, SchemaRef);

/// # Safety
/// `connection` is open.
pub(super) unsafe fn register(connection: duckdb_connection) -> Result<()> {
    // SAFETY: DuckDB copies all that it is given.
    let states = unsafe {
        let read = Owned(duckdb_create_table_function(), duckdb_destroy_table_function);
        let any = Owned(
            duckdb_create_logical_type(DUCKDB_TYPE_DUCKDB_TYPE_ANY),
            duckdb_destroy_logical_type,
        );
        duckdb_table_function_set_name(read.0, c"read_spatial_parquet".as_ptr());
        duckdb_table_function_add_parameter(read.0, any.0);
        NAMED.iter().for_each(|name| {
            duckdb_table_function_add_named_parameter(read.0, c_text(name).as_ptr(), any.0)
        });
        duckdb_table_function_supports_projection_pushdown(read.0, true);
        duckdb_table_function_set_bind(read.0, Some(bind_read));
        duckdb_table_function_set_init(read.0, Some(start_read));
        duckdb_table_function_set_local_init(read.0, Some(start_thread));
        duckdb_table_function_set_function(read.0, Some(read_chunk));

        let copy = Owned(duckdb_create_copy_function(), duckdb_destroy_copy_function);
        duckdb_copy_function_set_name(copy.0, c"spatial_parquet".as_ptr());
        duckdb_copy_function_set_bind(copy.0, Some(bind_copy));
        duckdb_copy_function_set_global_init(copy.0, Some(start_copy));
        duckdb_copy_function_set_sink(copy.0, Some(copy_chunk));
        duckdb_copy_function_set_finalize(copy.0, Some(finish_copy));
        [
            duckdb_register_table_function(connection, read.0),
            duckdb_register_copy_function(connection, copy.0),
        ]
    };
    ensure!(states == [DuckDBSuccess; 2], "DuckDB refused the extension's functions");
    Ok(())
}

unsafe extern "C" fn bind_read(info: duckdb_bind_info) {
    // SAFETY: see the top of the file.
    unsafe {
        guarded(
            |words| duckdb_bind_set_error(info, words),
            || {
                let mut context = null_mut();
                duckdb_table_function_get_client_context(info, &mut context);
                let host = host(context)?;
                let mut named = Vec::new();
                for name in NAMED {
                    let value = duckdb_bind_get_named_parameter(info, c_text(name).as_ptr());
                    if !value.is_null() {
                        named.push((
                            name,
                            argument(value).with_context(|| format!("{name} must not be NULL"))?,
                        ));
                    }
                }
                let bound =
                    Bound::new(host, None, argument(duckdb_bind_get_parameter(info, 0)), named)?;
                for (field, name) in
                    bound.schema.fields().iter().zip(types::unique_names(&bound.schema))
                {
                    duckdb_bind_add_result_column(info, c_text(&name).as_ptr(), type_of(field)?.0);
                }
                // DuckDB drops a sum's check for overflow if it knows a maximum of rows. Even a whole
                // file's count is none, since a prepared statement may find the file grown. DuckDB 1 has
                // `is_exact` backwards.
                duckdb_bind_set_cardinality(info, bound.rows, is_release_1());
                let (data, free) = boxed(bound);
                duckdb_bind_set_bind_data(info, data, free);
                Ok(())
            },
        );
    }
}

unsafe extern "C" fn start_read(info: duckdb_init_info) {
    // SAFETY: see the top of the file.
    unsafe {
        guarded(
            |words| duckdb_init_set_error(info, words),
            || {
                let bound = &*duckdb_init_get_bind_data(info).cast::<Bound>();
                let wanted = (0..duckdb_init_get_column_count(info))
                    .map(|place| (place, duckdb_init_get_column_index(info, place) as usize));
                // To count rows, DuckDB may ask for a column that there is not, and never look at it.
                let (places, columns): (Vec<_>, Vec<_>) =
                    wanted.filter(|&(_, column)| column < bound.schema.fields().len()).unzip();
                let reading = bound.start(None, &columns)?;
                let column = |((place, field), &route)| {
                    let importer =
                        (route != Route::ZeroCopy).then(|| Importer::new(field)).transpose()?;
                    Ok(Column { place, is_zero_copy: route != Route::Imported, importer })
                };
                let columns = places
                    .into_iter()
                    .zip(reading.schema.fields())
                    .zip(&reading.routes)
                    .map(column)
                    .collect::<Result<_>>()?;
                let (data, free) = boxed::<Run>((reading, columns));
                duckdb_init_set_init_data(info, data, free);
                duckdb_init_set_max_threads(info, bound.most_threads());
                Ok(())
            },
        );
    }
}

unsafe extern "C" fn start_thread(info: duckdb_init_info) {
    let (data, free) = boxed(Waiting::default());
    // SAFETY: see the top of the file.
    unsafe { duckdb_init_set_init_data(info, data, free) }
}

unsafe extern "C" fn read_chunk(info: duckdb_function_info, output: duckdb_data_chunk) {
    // SAFETY: see the top of the file. Only this thread has its own data. Batches have the schema that
    // gave the output's types, and a reference keeps a vector's memory alive.
    unsafe {
        guarded(
            |words| duckdb_function_set_error(info, words),
            || {
                let (reading, columns) = &*duckdb_function_get_init_data(info).cast::<Run>();
                let (last, caller) =
                    &mut *duckdb_function_get_local_init_data(info).cast::<Waiting>();
                let Some(batch) = reading.next(caller, duckdb_vector_size() as usize)? else {
                    return Ok(());
                };
                let (rows, batch) = (batch.num_rows() as idx_t, last.insert(batch));
                for (column, array) in columns.iter().zip(batch.columns()) {
                    let vector = duckdb_data_chunk_get_vector(output, column.place);
                    match column.importer.as_ref().map(|own| own.chunk(array)).transpose()? {
                        Some(chunk) if !column.is_zero_copy => duckdb_vector_reference_vector(
                            vector,
                            duckdb_data_chunk_get_vector(chunk.0, 0),
                        ),
                        _ => strings::point_into(duckdb_vector_get_data(vector), array, || {
                            duckdb_vector_ensure_validity_writable(vector);
                            Ok(duckdb_vector_get_validity(vector))
                        })?,
                    }
                }
                duckdb_data_chunk_set_size(output, rows);
                Ok(())
            },
        );
    }
}

unsafe extern "C" fn bind_copy(info: duckdb_copy_function_bind_info) {
    // SAFETY: see the top of the file.
    unsafe {
        guarded(
            |words| duckdb_copy_function_bind_set_error(info, words),
            || {
                let context = duckdb_copy_function_bind_get_client_context(info);
                check_access(&Owned(context, duckdb_destroy_client_context))?;
                let settings = Settings::new(members(duckdb_copy_function_bind_get_options(info)))?;
                let column = |column| {
                    Owned(
                        duckdb_copy_function_bind_get_column_type(info, column),
                        duckdb_destroy_logical_type,
                    )
                };
                let columns: Vec<_> =
                    (0..duckdb_copy_function_bind_get_column_count(info)).map(column).collect();
                let names = settings.names(columns.len(), || {
                    internals::column_names(&release(), info as usize, columns.len())
                        .context("this DuckDB does not tell an extension the columns' names; give them as NAMES ['a', 'b']")
                })?;
                let schema = schema_of(&columns, &names)?;
                types::from_duckdb(&schema)?;
                let (data, free) = boxed::<CopyPlan>((settings, schema.into()));
                duckdb_copy_function_bind_set_bind_data(info, data, free);
                Ok(())
            },
        );
    }
}

unsafe extern "C" fn start_copy(info: duckdb_copy_function_global_init_info) {
    // SAFETY: see the top of the file.
    unsafe {
        guarded(
            |words| duckdb_copy_function_global_init_set_error(info, words),
            || {
                let (settings, schema) =
                    &*duckdb_copy_function_global_init_get_bind_data(info).cast::<CopyPlan>();
                let path = borrowed_text(duckdb_copy_function_global_init_get_file_path(info))
                    .context("there is no path")?;
                let context = duckdb_copy_function_global_init_get_client_context(info);
                let context = Owned(context, duckdb_destroy_client_context);
                let settings = match internals::is_plain_copy(&release(), context.0 as usize) {
                    true => &settings.replacing_by_default(),
                    false => settings,
                };
                let writing = Writing::start(settings, schema, path.into())?;
                let (data, free) = boxed(Mutex::new(writing));
                duckdb_copy_function_global_init_set_global_state(info, data, free);
                Ok(())
            },
        );
    }
}

unsafe extern "C" fn copy_chunk(info: duckdb_copy_function_sink_info, chunk: duckdb_data_chunk) {
    // SAFETY: see the top of the file. The chunk has the types that were bound.
    unsafe {
        guarded(
            |words| duckdb_copy_function_sink_set_error(info, words),
            || {
                let (_, schema) =
                    &*duckdb_copy_function_sink_get_bind_data(info).cast::<CopyPlan>();
                let (writing, batch) = (
                    &*duckdb_copy_function_sink_get_global_state(info).cast::<Mutex<Writing>>(),
                    batch_of(chunk, schema)?,
                );
                writing.lock().unwrap_or_else(PoisonError::into_inner).write(&batch)
            },
        );
    }
}

unsafe extern "C" fn finish_copy(info: duckdb_copy_function_finalize_info) {
    // SAFETY: see the top of the file.
    unsafe {
        guarded(
            |words| duckdb_copy_function_finalize_set_error(info, words),
            || {
                let writing =
                    &*duckdb_copy_function_finalize_get_global_state(info).cast::<Mutex<Writing>>();
                writing.lock().unwrap_or_else(PoisonError::into_inner).finish()
            },
        );
    }
}
