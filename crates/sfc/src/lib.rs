#![doc = include_str!("../README.md")]

mod curve;
mod error;
mod grid;
mod key;
mod order;
mod rgrove;

pub use curve::Curve;
pub use error::Error;
pub use grid::separation;
pub use key::{Key, Locate};
pub use order::{order, order_in_groups};
pub use rgrove::{Partitions, rgrove};
