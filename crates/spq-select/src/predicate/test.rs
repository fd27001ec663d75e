//! One test of one column, on rows and on ranges of values.

use std::cmp::Ordering;

use arrow_array::{Array, RecordBatch};
use arrow_buffer::{BooleanBuffer, NullBuffer};
use arrow_schema::ArrowError;

use super::domain::{Domain, Keys};
use super::like::Pattern;
use super::path::Path;
use crate::Comparison;
use crate::filter::numbers::Number;

#[derive(Debug, Clone)]
pub(crate) struct Test {
    pub path: Path,
    pub check: Check,
}

/// What a test asks of a value. Only the first variant is true of a null.
#[derive(Debug, Clone)]
pub(crate) enum Check {
    IsNull,
    IsNotNull,
    Number(Rule<Number>),
    Bytes(Rule<Vec<u8>>),
    Like { pattern: Pattern, negated: bool },
    Against { comparison: Comparison, other: Path, shared: Domain },
}

#[derive(Debug, Clone)]
pub(crate) enum Rule<K> {
    Compare(Comparison, K),
    /// The keys rise.
    Among {
        keys: Vec<K>,
        negated: bool,
    },
}

#[inline]
pub(super) fn holds(comparison: Comparison, order: Ordering) -> bool {
    match comparison {
        Comparison::Equal => order.is_eq(),
        Comparison::NotEqual => order.is_ne(),
        Comparison::Less => order.is_lt(),
        Comparison::LessOrEqual => order.is_le(),
        Comparison::Greater => order.is_gt(),
        Comparison::GreaterOrEqual => order.is_ge(),
    }
}

impl<K: Ord> Rule<K> {
    /// Whether a value passes. `order` compares that value with a key.
    #[inline]
    pub(crate) fn accepts(&self, order: impl Fn(&K) -> Ordering) -> bool {
        match self {
            Rule::Compare(comparison, key) => holds(*comparison, order(key)),
            Rule::Among { keys, negated } => {
                keys.binary_search_by(|key| order(key).reverse()).is_ok() != *negated
            }
        }
    }

    /// Whether the rule may accept some value from `min` to `max`.
    pub(crate) fn admits(&self, min: &K, max: &K) -> bool {
        let is_inside = |key: &K| min <= key && key <= max;
        match self {
            Rule::Compare(Comparison::Equal, key) => is_inside(key),
            Rule::Among { keys, negated: false } => {
                keys.get(keys.partition_point(|key| key < min)).is_some_and(is_inside)
            }
            Rule::Among { .. } if min != max => true,
            _ => self.accepts(|key| min.cmp(key)) || self.accepts(|key| max.cmp(key)),
        }
    }
}

impl Test {
    pub(super) fn paths(&self) -> impl Iterator<Item = &Path> {
        let other = if let Check::Against { other, .. } = &self.check { Some(other) } else { None };
        [&self.path].into_iter().chain(other)
    }

    pub(super) fn run(&self, batch: &RecordBatch) -> Result<BooleanBuffer, ArrowError> {
        let (array, rows) = (self.path.values(batch)?, batch.num_rows());
        let mut valid = array.logical_nulls();
        let keys = || self.path.domain.keys(&array);
        let passed = match &self.check {
            Check::IsNull => {
                return Ok(
                    valid.map_or_else(|| BooleanBuffer::new_unset(rows), |valid| !valid.inner())
                );
            }
            Check::Number(rule) if let Keys::Numbers(keys) = keys()? => {
                BooleanBuffer::collect_bool(rows, |row| {
                    rule.accepts(|key| (keys[row], false).cmp(key))
                })
            }
            Check::Bytes(rule) if let Keys::Bytes(keys) = keys()? => {
                BooleanBuffer::collect_bool(rows, |row| {
                    rule.accepts(|key| keys.value(row).cmp(key))
                })
            }
            Check::Like { pattern, negated } if let Keys::Bytes(keys) = keys()? => {
                BooleanBuffer::collect_bool(rows, |row| {
                    pattern.matches(keys.value(row)) != *negated
                })
            }
            Check::Against { comparison, other, shared } => {
                let other = other.values(batch)?;
                valid = NullBuffer::union(valid.as_ref(), other.logical_nulls().as_ref());
                let both = (shared.keys(&array)?, shared.keys(&other)?);
                BooleanBuffer::collect_bool(rows, |row| match &both {
                    (Keys::Numbers(a), Keys::Numbers(b)) => holds(*comparison, a[row].cmp(&b[row])),
                    (Keys::Bytes(a), Keys::Bytes(b)) => {
                        holds(*comparison, a.value(row).cmp(b.value(row)))
                    }
                    _ => false,
                })
            }
            _ => BooleanBuffer::new_set(rows),
        };
        Ok(valid.map_or_else(|| passed.clone(), |valid| &passed & valid.inner()))
    }
}
