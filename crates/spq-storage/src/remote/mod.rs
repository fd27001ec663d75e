//! HTTP, S3, Google Cloud Storage and Azure, through `object_store`.

mod address;
mod aws;
mod client;
mod explain;
mod find;
mod keys;
mod object;
mod per_process;
mod prefix;
mod published;
mod runtime;
mod s3;
mod transport;
mod upload;

pub(crate) use find::find;
pub(crate) use prefix::Prefix;
pub use runtime::off_thread;
pub(crate) use upload::{Upload, exists, remove};
