//! CSV and TSV, as programs and spreadsheets save them.

mod cells;
mod header;
mod pieces;
mod read;
mod records;
mod write;

pub(crate) use read::open;
pub(crate) use write::create;
