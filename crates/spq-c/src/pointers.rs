//! Borrowing what C has passed.

use std::ffi::{CStr, c_char};

use crate::error::Failure;

pub(crate) fn given<T>(pointer: *const T, name: &str) -> Result<*const T, Failure> {
    if pointer.is_null() { Err(Failure::invalid(format!("`{name}` is null"))) } else { Ok(pointer) }
}

/// # Safety
/// `pointer` is a C string that outlives the result.
pub(crate) unsafe fn text<'a>(pointer: *const c_char) -> Result<&'a str, Failure> {
    // SAFETY: the caller vouches for it.
    let text = unsafe { CStr::from_ptr(pointer) };
    text.to_str().map_err(|_| Failure::invalid(format!("{text:?} is not UTF-8")))
}

/// # Safety
/// `first` is null, or the first of `count` items that outlive the result.
pub(crate) unsafe fn items<'a, T>(first: *const T, count: usize) -> Option<&'a [T]> {
    // SAFETY: the caller vouches for them.
    (!first.is_null()).then(|| unsafe { std::slice::from_raw_parts(first, count) })
}

/// # Safety
/// `first` is null, or starts a list of C strings that ends with null and outlives the result.
pub(crate) unsafe fn texts<'a>(
    first: *const *const c_char,
) -> Result<Option<Vec<&'a str>>, Failure> {
    // SAFETY: nothing is read past the null.
    let all = || unsafe {
        (0..)
            .map(|at| *first.add(at))
            .take_while(|own| !own.is_null())
            .map(|own| text(own))
            .collect()
    };
    (!first.is_null()).then(all).transpose()
}
