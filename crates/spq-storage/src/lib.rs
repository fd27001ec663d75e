#![doc = include_str!("../README.md")]

mod concurrent;
mod create;
mod destination;
mod error;
mod find;
mod folder;
mod local;
mod location;
mod partitions;
#[cfg(feature = "object-store")]
mod remote;
mod source;
mod whole_file;

pub use concurrent::{REMOTE_REQUESTS, concurrently};
pub use create::create;
pub use destination::{Destination, Stream};
pub use error::{Error, Result};
pub use find::{Found, find};
pub use local::find_files;
pub use location::{as_url, display_name};
pub use partitions::FolderValues;
#[cfg(feature = "object-store")]
pub use remote::off_thread;
pub use source::{LocalFile, Memory, Opening, REMOTE_TAIL, Source};
pub use whole_file::{WholeFile, abandon_unfinished, before_named_temporary};
