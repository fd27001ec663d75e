//! Encodings, and values as text.

pub(crate) mod charset;
pub(crate) mod json;
pub(crate) mod utf8;
pub(crate) mod values;
