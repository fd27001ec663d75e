//! The reader's core. It asks for byte ranges and is given bytes, and has no threads, files or runtime.
//!
//! A scan takes five steps. The blocking `Scan` and [`PushScan`] are drivers, which fetch what each step asks for.
//!
//! 1. `file` parses a footer, and `dataset` makes one table of several files.
//! 2. `request` checks a query against the columns, and `plan` prunes row groups by the footer.
//! 3. `plan` prunes pages by the page index, and cuts what is left into tasks.
//! 4. `task` decodes one task's pages and tests their rows.
//! 5. `output` applies the limit, and removes the traces of the rows that were left out.

pub(crate) mod attributes;
pub(crate) mod dataset;
pub(crate) mod file;
mod footer;
pub(crate) mod geometry;
pub(crate) mod index;
mod index_cache;
pub(crate) mod info;
pub(crate) mod output;
pub(crate) mod plan;
pub(crate) mod push;
pub(crate) mod request;
mod rewritten;
pub(crate) mod task;
mod task_size;
mod wkb;

pub use info::{ColumnInfo, GeometryInfo, Info, PageInfo, RowGroupInfo};
pub use output::GeometryBatch;
pub use push::{PushOpener, PushReader, PushScan};
