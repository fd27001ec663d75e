//! The bindings to DuckDB's two C APIs. The library has an entry point for each, and its file's stamp chooses.

#![allow(unsafe_code, reason = "DuckDB's C API")]

mod strings;
mod v1;
mod v2;

use std::ffi::c_void;
use std::panic::{AssertUnwindSafe, catch_unwind};

use anyhow::{Result, anyhow, ensure};

/// Runs `work`, and returns the message of any error or panic, so that neither reaches DuckDB's frames.
fn failure_of(work: impl FnOnce() -> Result<()>) -> Option<String> {
    let outcome = catch_unwind(AssertUnwindSafe(work));
    let error = outcome
        .unwrap_or_else(|_| Err(anyhow!("the spatial_parquet extension has a fault")))
        .err()?;
    // The libraries' messages have their causes in them already.
    let mut words: Vec<_> = error.chain().map(ToString::to_string).collect();
    words.dedup_by(|cause, outer| outer.contains(&*cause));
    Some(words.join(": "))
}

/// Hands `value` to DuckDB, with the way to drop it.
fn boxed<T: Send>(value: T) -> (*mut c_void, Option<unsafe extern "C" fn(*mut c_void)>) {
    unsafe extern "C" fn free<T>(value: *mut c_void) {
        // SAFETY: DuckDB calls this once, with the pointer that came with it.
        let value = unsafe { Box::from_raw(value.cast::<T>()) };
        let _ = catch_unwind(AssertUnwindSafe(|| drop(value)));
    }
    (Box::into_raw(Box::new(value)).cast(), Some(free::<T>))
}

/// We open files ourselves, so this fails where DuckDB's settings tell it to keep out.
fn check_settings(setting: impl Fn(&str) -> Option<String>) -> Result<()> {
    ensure!(
        setting("enable_external_access").is_some_and(|own| own == "true"),
        "Spatial Parquet cannot be used while enable_external_access is off"
    );
    ensure!(
        setting("disabled_filesystems").is_none_or(|own| own.is_empty()),
        "Spatial Parquet cannot be used while some file systems are disabled"
    );
    Ok(())
}
