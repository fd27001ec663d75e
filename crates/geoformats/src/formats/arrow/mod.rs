//! Arrow IPC files and streams, and batches that are already in memory.

mod read;
mod write;

pub(crate) use read::{from_batches, open};
pub(crate) use write::create;
