//! The extension's entry point.

use std::ptr::null_mut;

use anyhow::{Context, anyhow, ensure};
use libduckdb_sys::*;

use super::{Owned, callbacks, guarded};

/// The oldest release whose stable functions include all that we call.
const API_VERSION: &str = "v1.5.6";

/// What DuckDB calls on `LOAD`.
///
/// # Safety
/// Only DuckDB may call it.
#[unsafe(no_mangle)]
unsafe extern "C" fn spatial_parquet_init_c_api(
    info: duckdb_extension_info,
    access: *const duckdb_extension_access,
) -> bool {
    let mut is_loaded = false;
    // SAFETY: both pointers hold during this call, and no other function is called before the API is set up.
    unsafe {
        let load = || {
            // If this is false, DuckDB has said why.
            if duckdb_rs_extension_api_init(info, access, API_VERSION)
                .map_err(|cause| anyhow!(cause))?
            {
                let database = (*access)
                    .get_database
                    .and_then(|get| get(info).as_ref())
                    .context("there is no database")?;
                let mut connection = Owned(null_mut(), duckdb_disconnect);
                ensure!(
                    duckdb_connect(*database, &mut connection.0) == DuckDBSuccess,
                    "cannot connect"
                );
                callbacks::register(connection.0)?;
                is_loaded = true;
            }
            Ok(())
        };
        guarded(|words| (*access).set_error.into_iter().for_each(|set| set(info, words)), load);
    }
    is_loaded
}
