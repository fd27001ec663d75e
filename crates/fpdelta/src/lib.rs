#![doc = include_str!("../README.md")]

#[macro_use]
mod kernel;

pub mod auto;
#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod bits;
mod error;
mod huffman;
mod input;
pub mod ints;
mod lanes;
pub mod paper;
mod prefix_code;

pub use error::Error;
pub use kernel::avoid_avx512;

#[cfg(test)]
#[path = "../tests/shapes/mod.rs"]
mod shapes;
