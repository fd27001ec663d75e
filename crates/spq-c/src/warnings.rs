//! Warnings, which go to the caller's handler or else to standard error.

use std::ffi::c_char;
use std::io::Write;
use std::sync::{Mutex, PoisonError};

use crate::error::c_text;

type Handler = unsafe extern "C" fn(message: *const c_char);

static HANDLER: Mutex<Option<Handler>> = Mutex::new(None);

#[unsafe(no_mangle)]
extern "C" fn spq_set_warning_handler(handler: Option<Handler>) {
    *HANDLER.lock().unwrap_or_else(PoisonError::into_inner) = handler;
}

pub(crate) fn warn(warnings: impl IntoIterator<Item = String>) {
    let handler = *HANDLER.lock().unwrap_or_else(PoisonError::into_inner);
    for warning in warnings {
        match handler {
            // SAFETY: the header promises the handler a string that lasts for the call.
            Some(handler) => unsafe { handler(c_text(warning).as_ptr()) },
            // A closed stream must not fail the call.
            None => _ = writeln!(std::io::stderr(), "spatial_parquet: warning: {warning}"),
        }
    }
}
