//! Folders that change whole or not at all, on a disk and in a store alike.
//!
//! A [`Change`] has a random token, and takes four steps:
//!
//! 1. It creates a marker, `_spq_pending-TOKEN`.
//! 2. It writes files whose names end in its token. Readers skip them, because of the marker.
//! 3. It creates the next commit record, `_spq_commit-NUMBER`. Only one change can create each number, and
//!    the change takes effect at that moment.
//! 4. It deletes the files that it replaced, its marker and the older records.
//!
//! A reader takes a [`Snapshot`]: the files that are listed, less those that the markers and the newest record
//! hide. `docs/format.md` specifies the rules.

mod change;
mod disk;
mod mode;
mod names;
mod parts;
mod record;
mod snapshot;
mod store;
mod table_formats;
#[cfg(test)]
mod tests;

pub use change::{Change, accept_files};
pub(crate) use disk::Disk;
pub(crate) use mode::open;
pub use mode::{Mode, Version};
pub(crate) use names::is_bookkeeping;
pub use names::part_token;
pub use names::{INDEX_NAME, OVERVIEWS_NAME, record as record_name};
#[cfg(feature = "object-store")]
pub(crate) use record::{MOST_BYTES as MOST_RECORD_BYTES, Published};
pub(crate) use snapshot::Snapshot;
pub(crate) use store::{Directory, Entry, Store};
pub(crate) use table_formats::refuse_enclosing_table;
