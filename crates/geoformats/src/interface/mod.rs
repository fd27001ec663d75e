//! What a format implements. The formats lie above this, and the choice among them above those.

mod ahead;
mod opened;
mod sink;

pub(crate) use ahead::ahead;
pub(crate) use opened::{BATCH_BYTES, BATCH_ROWS, Batches, Opened, Start, pick_layer};
pub(crate) use sink::{Layer, Sink};
