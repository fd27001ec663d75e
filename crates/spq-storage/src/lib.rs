#![doc = include_str!("../README.md")]

mod blocks;
mod concurrent;
mod create;
mod destination;
mod error;
mod fetch;
mod find;
mod folder;
mod found;
mod in_order;
mod location;
mod partitions;
mod pattern;
mod pipeline;
#[cfg(feature = "object-store")]
mod remote;
mod shelf;
mod source;
mod temporary;
mod whole_file;

pub use concurrent::{REMOTE_REQUESTS, concurrently};
pub use create::{create, exists, remove};
pub use destination::{Destination, Stream};
pub use error::{Error, Result, contain_panic};
pub use fetch::{Counters, Fetched, Fetcher, ReadStats, add_stats};
pub use find::{find, find_files, find_inputs, given};
pub use folder::{Change, INDEX_NAME, Mode, Version, accept_files};
pub use found::{Found, Listing, Stamp};
pub use in_order::in_order;
pub use location::{as_url, display_name, inside};
pub use partitions::FolderValues;
pub use pipeline::Pipeline;
#[cfg(feature = "object-store")]
pub use remote::off_thread;
pub use shelf::{Shelf, Spot};
pub use source::{LocalFile, Memory, Opening, REMOTE_TAIL, Source};
pub use temporary::Temporary;
pub use whole_file::{WholeFile, abandon_unfinished, before_named_temporary};
