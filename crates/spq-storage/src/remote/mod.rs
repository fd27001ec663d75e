//! HTTP, S3, Google Cloud Storage and Azure, through `object_store`.

mod address;
mod client;
mod find;
mod keys;
mod object;
mod prefix;
mod runtime;
mod upload;

pub(crate) use find::find;
pub(crate) use prefix::Prefix;
pub use runtime::off_thread;
pub(crate) use upload::{Upload, exists, remove};
