//! CSV and TSV, as programs and spreadsheets save them.

mod column;
mod dates;
mod header;
mod numbers;
mod parse;
mod points;
mod read;
mod records;
mod row;
mod two_readings;
mod write;

pub(crate) use read::open;
pub(crate) use write::create;
