//! The first C API, which is stable: its handles and values.

mod arrow;
mod callbacks;
mod entry;
mod internals;

use std::ffi::{CStr, CString, c_char};
use std::ptr::null_mut;

use anyhow::Result;
use libduckdb_sys::*;

use super::{boxed, check_settings, failure_of, strings};
use crate::{Argument, Host};

/// A handle that is ours to destroy.
struct Owned<T>(*mut T, unsafe fn(*mut *mut T));

impl<T> Drop for Owned<T> {
    fn drop(&mut self) {
        // SAFETY: each is made with its own destructor, and those all take null too.
        unsafe { self.1(&mut self.0) }
    }
}

fn c_text(text: &str) -> CString {
    CString::new(text.replace('\0', "\u{fffd}")).unwrap_or_default()
}

/// # Safety
/// `text` is null or a C string.
unsafe fn borrowed_text(text: *const c_char) -> Option<String> {
    // SAFETY: the caller vouches for it.
    (!text.is_null()).then(|| unsafe { CStr::from_ptr(text) }.to_string_lossy().into_owned())
}

/// # Safety
/// `text` is null or a C string that DuckDB has given us.
unsafe fn owned_text(text: *mut c_char) -> Option<String> {
    // SAFETY: it is freed once, after it has been copied.
    unsafe { (borrowed_text(text), duckdb_free(text.cast())).0 }
}

/// Runs `work`, and gives `fail` the message of its error or panic.
fn guarded(fail: impl FnOnce(*const c_char), work: impl FnOnce() -> Result<()>) {
    if let Some(message) = failure_of(work) {
        fail(c_text(&message).as_ptr());
    }
}

/// # Safety
/// `value` is null or a value that DuckDB has given us.
unsafe fn argument(value: duckdb_value) -> Option<Argument> {
    let value = Owned(value, duckdb_destroy_value);
    // SAFETY: each call is for the type that the value has, and that type lives as long as the value.
    unsafe {
        if value.0.is_null() || duckdb_is_null_value(value.0) {
            return None;
        }
        let (own, text) =
            (duckdb_get_value_type(value.0), || owned_text(duckdb_get_varchar(value.0)));
        Some(match duckdb_get_type_id(own) {
            DUCKDB_TYPE_DUCKDB_TYPE_LIST => Argument::List(
                (0..duckdb_get_list_size(value.0))
                    .map(|item| argument(duckdb_get_list_child(value.0, item)))
                    .collect(),
            ),
            DUCKDB_TYPE_DUCKDB_TYPE_BLOB => {
                let blob = duckdb_get_blob(value.0);
                let bytes = (blob.size > 0).then(|| {
                    std::slice::from_raw_parts(blob.data.cast::<u8>(), blob.size as usize).to_vec()
                });
                duckdb_free(blob.data);
                Argument::Blob(bytes.unwrap_or_default())
            }
            DUCKDB_TYPE_DUCKDB_TYPE_GEOMETRY => {
                Argument::Geometry(text()?, owned_text(duckdb_geometry_type_get_crs(own)))
            }
            // DuckDB prints a FLOAT with so few digits that they would parse to another double.
            DUCKDB_TYPE_DUCKDB_TYPE_FLOAT => Argument::Text(duckdb_get_double(value.0).to_string()),
            DUCKDB_TYPE_DUCKDB_TYPE_STRUCT => Argument::Struct(members_of(&value)),
            _ => Argument::Text(text()?),
        })
    }
}

/// The members of a struct, or none for a null.
///
/// # Safety
/// `value` is one of those, and DuckDB has given it to us.
unsafe fn members(value: duckdb_value) -> Vec<(String, Option<Argument>)> {
    // SAFETY: the caller vouches for it.
    unsafe { members_of(&Owned(value, duckdb_destroy_value)) }
}

/// # Safety
/// As for [`members`].
unsafe fn members_of(value: &Owned<_duckdb_value>) -> Vec<(String, Option<Argument>)> {
    // SAFETY: the members' numbers are those of the value's own type.
    unsafe {
        let own = duckdb_get_value_type(value.0);
        let count =
            if duckdb_is_null_value(value.0) { 0 } else { duckdb_struct_type_child_count(own) };
        let member = |number| {
            let name = owned_text(duckdb_struct_type_child_name(own, number));
            (name.unwrap_or_default(), argument(duckdb_get_struct_child(value.0, number)))
        };
        (0..count).map(member).collect()
    }
}

/// The running DuckDB's version, such as `v1.5.6`.
fn release() -> String {
    // SAFETY: DuckDB returns a constant.
    unsafe { borrowed_text(duckdb_library_version()) }.unwrap_or_default()
}

fn setting(context: &Owned<_duckdb_client_context>, name: &str) -> Option<String> {
    // SAFETY: the context is alive, and the scope may be null.
    let value = unsafe {
        argument(duckdb_client_context_get_config_option(
            context.0,
            c_text(name).as_ptr(),
            null_mut(),
        ))
    };
    value?.text().map(str::to_owned)
}

fn check_access(context: &Owned<_duckdb_client_context>) -> Result<()> {
    check_settings(|name| setting(context, name))
}

fn is_release_1() -> bool {
    release().starts_with("v1.")
}

/// Describes the database for a read. Fails if its settings forbid access to files.
///
/// # Safety
/// DuckDB has given us `context`.
unsafe fn host(context: duckdb_client_context) -> Result<Host> {
    let context = Owned(context, duckdb_destroy_client_context);
    check_access(&context)?;
    // SAFETY: the context is alive, and a null catalog gives a null entry.
    let spatial_type = unsafe {
        let system = duckdb_client_context_get_catalog(context.0, c"system".as_ptr());
        let system = Owned(system, duckdb_destroy_catalog);
        let kind = duckdb_catalog_entry_type_DUCKDB_CATALOG_ENTRY_TYPE_TYPE;
        let entry = duckdb_catalog_get_entry(
            system.0,
            context.0,
            kind,
            c"main".as_ptr(),
            c"box_2d".as_ptr(),
        );
        Owned(entry, duckdb_destroy_catalog_entry)
    };
    Ok(Host {
        wants_crs_codes: !spatial_type.0.is_null(),
        reuses_plans: is_release_1(),
        threads: setting(&context, "threads").and_then(|own| own.parse().ok()).unwrap_or(1),
    })
}
