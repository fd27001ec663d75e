//! Which of a table's files need not be opened.

mod catalog;
mod index;
mod outline;

pub use catalog::Catalog;
pub use index::write_index;
pub use outline::{Outline, UNKNOWN_BOX, around};
