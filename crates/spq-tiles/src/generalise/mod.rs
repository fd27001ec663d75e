//! The rows that draw the same picture as others, at one size of pixel. `generaliser` snaps them, and `merger` merges the points.

mod generaliser;
mod grid;
mod keys;
mod merger;
mod snap;
#[cfg(test)]
mod tests;

pub use self::generaliser::{Generaliser, generalised_schema};
pub use self::grid::Grid;
pub use self::keys::RowKeys;
pub use self::merger::Merger;
pub use self::snap::Units;
