#![doc = include_str!("../README.md")]

mod blocks;
mod create;
mod destination;
mod error;
mod fetch;
mod file_system;
mod find;
mod folder;
mod found;
mod location;
mod partitions;
mod pattern;
#[cfg(feature = "object-store")]
mod remote;
mod rooted;
mod source;
mod spill;
mod temporary;
mod whole_file;

pub use create::{create, exists, remove};
pub use destination::{Destination, Stream};
pub use error::{Error, Result};
pub use fetch::Fetcher;
pub use file_system::FileSystem;
pub use find::{find, find_files, find_inputs, find_with, given};
pub use folder::part_token;
pub use folder::{Change, INDEX_NAME, Mode, OVERVIEWS_NAME, Version, accept_files, record_name};
pub use found::{Found, Listing, Stamp};
pub use location::{as_url, display_name, inside, nothing_at};
pub use partitions::{FolderValues, partition_name};
#[cfg(feature = "object-store")]
pub use remote::off_thread;
pub use source::{LocalFile, Memory, Opening, Source};
pub use spill::{SpillFile, SpillRange};
use spq_jobs::concurrently;
pub use spq_ranges::{Counters, Fetched, REMOTE_TAIL, ReadStats, add_stats, contain_panic};
pub use temporary::{TempFile, TempStore};
pub use whole_file::{WholeFile, abandon_unfinished, before_named_temporary};
