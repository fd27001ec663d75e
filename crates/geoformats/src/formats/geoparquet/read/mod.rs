//! The footer prunes row groups, the page index pages, and the tested columns and the covering rows.

mod bands;
mod bounds;
mod decode;
mod file;
mod group;
mod reading;
mod table;

pub(crate) use table::open;
