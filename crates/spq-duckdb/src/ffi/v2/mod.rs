//! The second C API, which shows a query's conditions. It is unstable, so the stamp names one release of DuckDB.

use std::ptr::null_mut;

use anyhow::Result;
use libduckdb_sys::v2::DUCKDB_V2_ERROR::{DUCKDB_V2_ERROR_INPUT_INVALID, DUCKDB_V2_ERROR_NONE};
use libduckdb_sys::v2::*;

use super::{boxed, failure_of};

/// Calls a function whose last argument is the place for an error.
macro_rules! call {
    ($function:ident($($argument:expr),* $(,)?)) => {{
        let mut error = std::ptr::null_mut();
        $crate::ffi::v2::checked($function($($argument,)* &mut error), error)
    }};
}

/// Calls a function whose last arguments are the places for its result and for an error. All results may be zeros.
macro_rules! get {
    ($function:ident($($argument:expr),* $(,)?)) => {{
        let mut result = std::mem::zeroed();
        call!($function($($argument,)* &mut result)).map(|()| result)
    }};
}

/// The same for a result that is ours to destroy.
macro_rules! own {
    ($function:ident($($argument:expr),* $(,)?), $destroy:ident) => {
        get!($function($($argument),*)).map(|handle| $crate::ffi::v2::Owned(handle, $destroy))
    };
}

mod arrow;
mod conditions;
mod copy;
mod files;
mod maps;
mod read;
mod values;

const API_VERSION: &str = "v2.0.0";

type ErrorSlot = *mut duckdb_v2_error_info_handle;
type Type = Owned<_duckdb_v2_logical_type>;

/// A handle that is ours to destroy.
struct Owned<T>(*mut T, unsafe extern "C" fn(*mut *mut T) -> DUCKDB_V2_ERROR);

impl<T> Drop for Owned<T> {
    fn drop(&mut self) {
        // SAFETY: each is made with its own destructor, and those all take null too.
        unsafe { self.1(&mut self.0) };
    }
}

// SAFETY: no handle of DuckDB's is tied to the thread that made it.
unsafe impl<T> Send for Owned<T> {}

/// # Safety
/// `text` is empty or points to its bytes.
unsafe fn string(text: duckdb_v2_str) -> String {
    // SAFETY: the caller vouches for it.
    String::from_utf8_lossy(unsafe { bytes(&text) }).into_owned()
}

/// # Safety
/// As for [`string`].
unsafe fn bytes(text: &duckdb_v2_str) -> &[u8] {
    if text.len == 0 {
        return &[];
    }
    // SAFETY: the caller vouches for it.
    unsafe { std::slice::from_raw_parts(text.ptr.cast(), text.len as usize) }
}

/// An error of DuckDB's, with its code.
#[derive(Debug, thiserror::Error)]
#[error("{1}")]
struct Failure(DUCKDB_V2_ERROR, String);

/// # Safety
/// `error` is null, or DuckDB has given it to us.
unsafe fn checked(code: DUCKDB_V2_ERROR, error: duckdb_v2_error_info_handle) -> Result<()> {
    if code == DUCKDB_V2_ERROR_NONE {
        return Ok(());
    }
    let (error, mut message) =
        (Owned(error, duckdb_v2_error_info_destroy), duckdb_v2_str::default());
    // SAFETY: the message lives as long as the error.
    unsafe {
        duckdb_v2_error_info_get_text(error.0, &mut message);
        Err(Failure(code, string(message)).into())
    }
}

/// Runs `work`, and reports its error or panic to DuckDB.
///
/// # Safety
/// `slot` is that of the running callback.
unsafe fn guarded(slot: ErrorSlot, work: impl FnOnce() -> Result<()>) {
    if let Some(message) = failure_of(work) {
        // SAFETY: a callback's slot holds an error to fill in, and DuckDB copies the text.
        unsafe {
            duckdb_v2_error_info_set_code(*slot, DUCKDB_V2_ERROR_INPUT_INVALID);
            duckdb_v2_error_info_set_text(*slot, &(&message).into());
        }
    }
}

fn opaque<T: Send>(value: T) -> duckdb_v2_opaque {
    let (ptr, destroy) = boxed(value);
    duckdb_v2_opaque { ptr, destroy, equals: None }
}

/// # Safety
/// `context` is that of the running callback.
unsafe fn setting(context: duckdb_v2_context_handle, name: &str) -> Option<String> {
    // SAFETY: the configuration is borrowed from the context.
    unsafe {
        let config = get!(duckdb_v2_context_get_config(context)).ok()?;
        let mut value = Owned(null_mut(), duckdb_v2_value_destroy);
        get!(duckdb_v2_config_get_option_value(config, &name.into(), &mut value.0)).ok()?;
        values::argument(&value).ok()??.text().map(str::to_owned)
    }
}

/// What DuckDB calls on `LOAD`.
///
/// # Safety
/// Only DuckDB may call it.
#[unsafe(no_mangle)]
unsafe extern "C" fn spatial_parquet_init_c_api_v2(input: *mut duckdb_v2_extension_input) {
    // SAFETY: the input holds during this call, and no other function is called unless the API is set up.
    unsafe {
        let input = &*input;
        // If this fails, DuckDB has said why.
        if duckdb_rs_extension_api_v2_init(input, API_VERSION) == Ok(true) {
            guarded(input.err, || {
                let factory = get!(duckdb_v2_context_get_factory(input.context))?;
                read::register(input.extension, factory)?;
                copy::register(input.extension, factory)
            });
        }
    }
}
