//! The interface that each format implements, and the helpers for parallel work that formats share.

mod ahead;
mod beside;
mod opened;
mod pool;
mod sink;

pub(crate) use ahead::{PIECE_BYTES, ahead, ahead_by};
pub(crate) use beside::{WriteBehind, beside, in_parts};
pub(crate) use opened::{BATCH_BYTES, BATCH_ROWS, Batches, Opened, Start, pick_layer};
pub(crate) use pool::Pool;
pub(crate) use sink::{Layer, Sink};
