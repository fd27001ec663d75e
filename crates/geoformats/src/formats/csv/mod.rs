//! CSV and TSV, as programs and spreadsheets save them.

mod cells;
mod column;
mod dates;
mod fit;
mod header;
mod parse;
mod read;
mod records;
mod row;
mod write;

pub(crate) use read::open;
pub(crate) use write::create;
