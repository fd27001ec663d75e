#![doc = include_str!("../README.md")]

mod damage;
mod fetched;
mod stats;
mod step;

pub use damage::{Damage, contain_panic};
pub use fetched::{Fetched, LOCAL_TAIL, REMOTE_TAIL};
pub use stats::{Counters, ReadStats, add_stats};
pub use step::Step;
