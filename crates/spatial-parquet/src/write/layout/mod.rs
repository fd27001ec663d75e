//! Step 4: decides where pages and row groups end.

mod pages;
mod row_groups;

pub(crate) use self::pages::{Page, unindexed_pages};
pub(crate) use self::row_groups::{RowGroupRows, row_groups};
