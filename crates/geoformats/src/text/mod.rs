//! Encodings, and values as text.

pub(crate) mod blocks;
pub(crate) mod charset;
pub(crate) mod dates;
pub(crate) mod decimal;
pub(crate) mod json;
pub(crate) mod members;
pub(crate) mod non_finite;
pub(crate) mod numbers;
pub(crate) mod plain;
mod times;
pub(crate) mod utf8;
pub(crate) mod values;
