//! The table function's callbacks. Each gets a live `info`, whose data are what the callbacks before it have set.

use std::ptr::null_mut;

use anyhow::{Context, Result, ensure};
use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use arrow_schema::FieldRef;
use libduckdb_sys::v2::DUCKDB_V2_FUNCTION_PARAMETER_KIND::*;
use libduckdb_sys::v2::DUCKDB_V2_LOGICAL_TYPE_ID::DUCKDB_V2_LOGICAL_TYPE_ID_ANY;
use libduckdb_sys::v2::*;

use super::arrow::Importer;
use super::files::Lent;
use super::{ErrorSlot, conditions, guarded, maps, opaque, setting, string, values};
use crate::ffi::{check_settings, strings};
use crate::read::{Bound, NAMED};
use crate::reading::{Caller, Reading, Route};
use crate::{Host, types};

/// The state of one of DuckDB's threads.
struct Thread {
    /// For each column: DuckDB's Arrow conversion. For a zero-copy column, it only checks the values.
    importers: Vec<Option<Importer>>,
    /// The last batch, which DuckDB may use until this thread asks for more.
    last: Option<RecordBatch>,
    caller: Caller,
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
            own!(duckdb_v2_table_function_create(factory), duckdb_v2_table_function_destroy)?;
        let any = own!(
            duckdb_v2_factory_create_type_from_id(
                factory,
                DUCKDB_V2_LOGICAL_TYPE_ID_ANY,
                null_mut(),
                null_mut(),
                0
            ),
            duckdb_v2_logical_type_destroy
        )?;
        let signature = get!(duckdb_v2_table_function_get_signature(function.0))?;
        // A declared name needs a default, from which a NULL that the user gave could not be told.
        for (name, kind) in [
            ("paths", DUCKDB_V2_FUNCTION_PARAMETER_KIND_POSITIONAL_ONLY),
            ("options", DUCKDB_V2_FUNCTION_PARAMETER_KIND_NAMED_VARIADIC),
        ] {
            call!(duckdb_v2_function_signature_add_parameter(
                signature,
                &name.into(),
                any.0,
                null_mut(),
                kind
            ))?;
        }
        call!(duckdb_v2_table_function_set_name(function.0, &"read_spatial_parquet".into()))?;
        call!(duckdb_v2_table_function_set_projection_pushdown(function.0, true))?;
        call!(duckdb_v2_table_function_set_bind_callback(function.0, Some(bind)))?;
        call!(duckdb_v2_table_function_set_filter_pushdown_callback(function.0, Some(prune)))?;
        call!(duckdb_v2_table_function_set_init_global_callback(function.0, Some(start)))?;
        call!(duckdb_v2_table_function_set_init_local_callback(function.0, Some(start_thread)))?;
        call!(duckdb_v2_table_function_set_exec_callback(function.0, Some(read_chunk)))?;
        call!(duckdb_v2_extension_register_table_function(extension, function.0))
    }
}

unsafe extern "C" fn bind(
    info: duckdb_v2_function_bind_info_handle,
    result: duckdb_v2_table_function_bind_info_handle,
    context: duckdb_v2_context_handle,
    error: ErrorSlot,
) {
    // SAFETY: see the top of the file.
    unsafe {
        guarded(error, || {
            check_settings(|name| setting(context, name))?;
            let argument = |index| {
                values::argument(&own!(
                    duckdb_v2_function_bind_get_arg_value(info, index),
                    duckdb_v2_value_destroy
                )?)
            };
            let mut named = Vec::new();
            for index in 1..=get!(duckdb_v2_function_bind_get_arg_count(
                info,
                null_mut(),
                null_mut(),
                null_mut()
            ))? {
                let given = string(get!(duckdb_v2_function_bind_get_arg_name(info, index))?);
                let name = NAMED.into_iter().find(|name| name.eq_ignore_ascii_case(&given));
                let name = name.with_context(|| {
                    format!("`{given}` is not one of the arguments {}", NAMED.join(", "))
                })?;
                named.push((
                    name,
                    argument(index)?.with_context(|| format!("{name} must not be NULL"))?,
                ));
            }
            let host = Host {
                // The conversion runs in the user's own database, and looks each CRS up there.
                wants_crs_codes: false,
                reuses_plans: true,
                threads: setting(context, "threads").and_then(|own| own.parse().ok()).unwrap_or(1),
            };
            let lent = Lent::by(context)?;
            let bound = Bound::new(host, Some(&lent.files()), argument(0)?, named)?;
            for (field, name) in
                bound.schema.fields().iter().zip(types::unique_names(&bound.schema))
            {
                let own = Importer::new(context, field)?.column_type()?;
                call!(duckdb_v2_table_function_bind_add_result_column(
                    result,
                    &(&name).into(),
                    own.0
                ))?;
            }
            call!(duckdb_v2_table_function_bind_set_cardinality(result, bound.rows, false))?;
            call!(duckdb_v2_function_bind_set_bind_data(info, &mut opaque(bound)))
        });
    }
}

unsafe extern "C" fn prune(
    info: duckdb_v2_table_function_filter_pushdown_info_handle,
    _: duckdb_v2_context_handle,
    error: ErrorSlot,
) {
    // SAFETY: see the top of the file.
    unsafe {
        guarded(error, || {
            let bound = &*get!(duckdb_v2_table_function_filter_pushdown_get_bind_data(info))?
                .cast::<Bound>();
            bound.prune_by(conditions::offered(info)?);
            Ok(())
        });
    }
}

unsafe extern "C" fn start(
    info: duckdb_v2_table_function_init_global_info_handle,
    context: duckdb_v2_context_handle,
    error: ErrorSlot,
) {
    // SAFETY: see the top of the file.
    unsafe {
        guarded(error, || {
            let bound =
                &*get!(duckdb_v2_table_function_init_global_get_bind_data(info))?.cast::<Bound>();
            let column = |place| {
                Ok(get!(duckdb_v2_table_function_init_global_get_column_index(info, place))?
                    as usize)
            };
            let count = get!(duckdb_v2_table_function_init_global_get_column_count(info))?;
            let columns = (0..count).map(column).collect::<Result<Vec<_>>>()?;
            let lent = Lent::by(context)?;
            let reading = bound.start(Some(&lent.files()), &columns)?;
            call!(duckdb_v2_table_function_init_global_set_max_threads(
                info,
                bound.most_threads()
            ))?;
            call!(duckdb_v2_table_function_init_global_set_global_state(info, &mut opaque(reading)))
        });
    }
}

unsafe extern "C" fn start_thread(
    info: duckdb_v2_table_function_init_local_info_handle,
    context: duckdb_v2_context_handle,
    error: ErrorSlot,
) {
    // SAFETY: see the top of the file. DuckDB drops a thread's state with its query.
    unsafe {
        guarded(error, || {
            let reading = &*get!(duckdb_v2_table_function_init_local_get_global_state(info))?
                .cast::<Reading>();
            let importer = |(field, &route): (&FieldRef, &Route)| {
                let field = maps::entries_field(field).unwrap_or_else(|| field.clone());
                (route != Route::ZeroCopy).then(|| Importer::new(context, &field)).transpose()
            };
            let importers = reading
                .schema
                .fields()
                .iter()
                .zip(&reading.routes)
                .map(importer)
                .collect::<Result<_>>()?;
            let thread = Thread { importers, last: None, caller: Caller::default() };
            call!(duckdb_v2_table_function_init_local_set_local_state(info, &mut opaque(thread)))
        });
    }
}

unsafe extern "C" fn read_chunk(
    info: duckdb_v2_table_function_exec_info_handle,
    _: duckdb_v2_context_handle,
    error: ErrorSlot,
) {
    // SAFETY: see the top of the file. Only this thread has its own state. Batches have the schema that gave the
    // output's types and fit its capacity, and a reference keeps a vector's memory alive.
    unsafe {
        guarded(error, || {
            let reading =
                &*get!(duckdb_v2_table_function_exec_get_global_state(info))?.cast::<Reading>();
            let thread =
                &mut *get!(duckdb_v2_table_function_exec_get_local_state(info))?.cast::<Thread>();
            let output = get!(duckdb_v2_table_function_exec_get_output_chunk(info))?;
            let capacity = get!(duckdb_v2_data_chunk_get_capacity(output))?;
            ensure!(capacity > 0, "DuckDB has no room for rows");
            let Some(batch) = reading.next(&mut thread.caller, capacity as usize)? else {
                return Ok(());
            };
            for (place, array) in thread.last.insert(batch).columns().iter().enumerate() {
                let vector = get!(duckdb_v2_data_chunk_get_vector(output, place as idx_t))?;
                if let Some((maps, importer)) =
                    array.as_map_opt().zip(thread.importers[place].as_mut())
                {
                    maps::fill(vector, maps, importer)?;
                    continue;
                }
                match thread.importers[place].as_mut().map(|own| own.chunk(array)).transpose()? {
                    Some(chunk) if reading.routes[place] == Route::Imported => {
                        call!(duckdb_v2_vector_reference(
                            vector,
                            get!(duckdb_v2_data_chunk_get_vector(chunk.0, 0))?
                        ))?
                    }
                    _ => {
                        call!(duckdb_v2_vector_set_size(vector, array.len() as idx_t))?;
                        let values = get!(duckdb_v2_vector_get_data_mutable(vector))?;
                        strings::point_into(values, array, || {
                            get!(duckdb_v2_vector_flat_get_validity_mutable(vector))
                        })?
                    }
                }
            }
            Ok(())
        });
    }
}
