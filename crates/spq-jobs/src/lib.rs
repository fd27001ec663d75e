#![doc = include_str!("../README.md")]

mod concurrent;
mod queue;
mod scoped;

pub use concurrent::{REMOTE_REQUESTS, concurrently};
pub use queue::OrderedQueue;
pub use scoped::in_order;
