//! Errors and panics as values.

use std::ffi::{CString, c_char, c_int};
use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};

use geoconvert::Error;
use spatial_parquet::ErrorKind;

pub(crate) const FAULT: &str = "the Spatial Parquet library has a fault";

#[derive(Clone, Copy)]
enum Code {
    Other = 1,
    Io,
    Invalid,
    NotSpatialParquet,
    Damaged,
}

pub(crate) struct Failure(Code, String);

#[repr(C)]
pub(crate) struct CError {
    code: c_int,
    message: *mut c_char,
}

impl Failure {
    pub(crate) fn invalid(cause: impl Display) -> Failure {
        Failure(Code::Invalid, cause.to_string())
    }
}

impl<E: Into<Error>> From<E> for Failure {
    fn from(error: E) -> Failure {
        let error: Error = error.into();
        let code = match &error {
            _ if error.io_kind().is_some() => Code::Io,
            Error::SpatialParquet(own) => match own.kind() {
                ErrorKind::InvalidArgument | ErrorKind::InvalidData => Code::Invalid,
                ErrorKind::NotSpatialParquet => Code::NotSpatialParquet,
                ErrorKind::Damaged | ErrorKind::Rewritten => Code::Damaged,
                _ => Code::Other,
            },
            _ => Code::Invalid,
        };
        Failure(code, error.to_string())
    }
}

pub(crate) fn without_zeros(text: impl Display) -> String {
    text.to_string().replace('\0', "\u{fffd}")
}

pub(crate) fn c_text(text: impl Display) -> CString {
    CString::new(without_zeros(text)).unwrap_or_default()
}

/// Null if `work` succeeds.
pub(crate) fn guarded(work: impl FnOnce() -> Result<(), Failure>) -> *mut CError {
    let outcome = catch_unwind(AssertUnwindSafe(work));
    match outcome.unwrap_or_else(|_| Err(Failure(Code::Other, FAULT.to_owned()))) {
        Ok(()) => std::ptr::null_mut(),
        Err(Failure(code, message)) => Box::into_raw(Box::new(CError {
            code: code as c_int,
            message: c_text(message).into_raw(),
        })),
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn spq_free_error(error: *mut CError) {
    if !error.is_null() {
        // SAFETY: both came from `guarded`, and are freed once.
        drop(unsafe { CString::from_raw(Box::from_raw(error).message) });
    }
}
