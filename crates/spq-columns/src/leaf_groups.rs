//! A column of many leaves as several groups of few, each with the lists and structs above its leaves.
//!
//! A leaf's reader or writer takes much memory, and the `parquet` crate holds those of a column at once.
//! Arrow has no map without both keys and values, so in a group a map is the list of its entries, which has
//! the same levels in Parquet.

use std::ops::Range;

use arrow_schema::{Field, FieldRef};

use crate::nested::{children, leaf_fields};

/// The most leaves of a column that are decoded together.
pub(crate) const MOST_READ_LEAVES: usize = 16;

/// Where some neighbouring leaves lie in their column.
pub(crate) struct Branch {
    /// Counted from the column's first leaf.
    pub leaves: Range<usize>,
    /// How many levels, from the column down, it shares with the branch before it.
    pub shared: usize,
    /// The children that it has at each level, until it has all that lies below.
    pub path: Vec<Range<usize>>,
}

/// Cuts `field` into branches of at most `max_leaves`.
pub(crate) fn branches(field: &Field, first_leaf: usize, max_leaves: usize) -> Vec<Branch> {
    let leaves = first_leaf..first_leaf + leaf_fields(field).len();
    let Some(fields) = children(field.data_type()).filter(|_| leaves.len() > max_leaves) else {
        return vec![Branch { leaves, shared: 0, path: Vec::new() }];
    };
    let mut all = Vec::<Branch>::new();
    for (child, field) in fields.iter().enumerate() {
        let next_leaf = all.last().map_or(first_leaf, |last| last.leaves.end);
        for mut branch in branches(field, next_leaf, max_leaves) {
            if let Some(last) = all.last_mut()
                && (last.path.len(), branch.path.len()) == (1, 0)
                && last.leaves.len() + branch.leaves.len() <= max_leaves
            {
                (last.leaves.end, last.path[0].end) = (branch.leaves.end, child + 1);
                continue;
            }
            branch.shared += usize::from(!all.is_empty());
            branch.path.insert(0, child..child + 1);
            all.push(branch);
        }
    }
    all
}

/// Leaves of a file that are decoded together: a column, or a few leaves of a wide one.
pub struct Unit {
    /// Their numbers in the file.
    pub leaves: Range<usize>,
    /// How many levels, from the column down, it shares with the unit before it.
    pub shared: usize,
}

impl Unit {
    /// Those of a column that is decoded as `field` from these leaves.
    pub fn of_column(field: &FieldRef, all: Range<usize>) -> Vec<Unit> {
        let is_wide = all.len() > MOST_READ_LEAVES;
        let branches = if is_wide { branches(field, 0, MOST_READ_LEAVES) } else { Vec::new() };
        if branches.last().is_none_or(|last| last.leaves.end != all.len()) {
            return vec![Unit { leaves: all, shared: 0 }];
        }
        let unit = |Branch { leaves, shared, .. }| Unit {
            leaves: all.start + leaves.start..all.start + leaves.end,
            shared,
        };
        branches.into_iter().map(unit).collect()
    }

    /// The leaves of them all.
    pub fn leaves(units: &[Unit]) -> Vec<usize> {
        units.iter().flat_map(|unit| unit.leaves.clone()).collect()
    }
}
