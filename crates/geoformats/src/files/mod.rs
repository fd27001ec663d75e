//! Input and output as bytes: files, streams, gzip and zip.

mod archive;
mod buffered;
mod gzip;
mod rereadable;
mod unnamed;
mod zipped;

pub(crate) use archive::{Archive, has_extension};
pub(crate) use buffered::Output;
pub(crate) use rereadable::{Cursor, Input, append_claimed};
pub(crate) use zipped::zipped;
