//! Filters as callers state them, before any table is known.

#[cfg(feature = "sql")]
mod access;
#[cfg(feature = "sql")]
mod casts;
pub(crate) mod numbers;
mod operand;
#[cfg(feature = "sql")]
mod sql;
pub(crate) mod texts;
pub(crate) mod times;

pub use operand::Operand;
pub(crate) use operand::{Access, Function, Literal, NANOSECONDS_A_DAY, Term};

/// How two operands are compared.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the variants name themselves")]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

/// A condition on attributes, with SQL's nulls: a row is kept only if it is true.
///
/// NaN equals itself and is above every other number, as in DuckDB, Spark and PostgreSQL. Text is
/// compared by its bytes. `!filter` is SQL's `NOT`.
#[derive(Debug, Clone)]
#[must_use]
pub struct Filter(pub(crate) Node);

#[derive(Debug, Clone)]
pub(crate) enum Node {
    And(Vec<Node>),
    Or(Vec<Node>),
    Not(Box<Node>),
    /// False where its condition is null.
    IsTrue(Box<Node>),
    Compare(Operand, Comparison, Operand),
    In(Operand, Vec<Operand>),
    Like {
        text: Operand,
        pattern: String,
        escape: Option<char>,
        ignores_case: bool,
    },
    IsNull(Operand),
}

impl Filter {
    /// How deep conditions may nest. A chain of `AND` or of `OR` is one level.
    pub const MAX_DEPTH: usize = 64;

    /// `left = right`, `left < right` and so on.
    pub fn compare(
        left: impl Into<Operand>,
        comparison: Comparison,
        right: impl Into<Operand>,
    ) -> Filter {
        Filter(Node::Compare(left.into(), comparison, right.into()))
    }

    /// `operand IN (values)`.
    pub fn is_in(operand: Operand, values: impl IntoIterator<Item = impl Into<Operand>>) -> Filter {
        Filter(Node::In(operand, values.into_iter().map(Into::into).collect()))
    }

    /// `text LIKE pattern`, in which `%` is any characters and `_` is any one. After `escape` they are
    /// themselves.
    pub fn like(text: Operand, pattern: impl Into<String>, escape: Option<char>) -> Filter {
        Filter(Node::Like { text, pattern: pattern.into(), escape, ignores_case: false })
    }

    /// `operand IS NULL`.
    pub fn is_null(operand: Operand) -> Filter {
        Filter(Node::IsNull(operand))
    }

    /// `self IS TRUE`, which is never null.
    pub fn is_true(self) -> Filter {
        Filter(Node::IsTrue(self.0.into()))
    }

    /// `self AND other`.
    pub fn and(self, other: Filter) -> Filter {
        let terms = |node| if let Node::And(terms) = node { terms } else { vec![node] };
        let mut all = terms(self.0);
        all.extend(terms(other.0));
        Filter(Node::And(all))
    }

    /// `self OR other`.
    pub fn or(self, other: Filter) -> Filter {
        let terms = |node| if let Node::Or(terms) = node { terms } else { vec![node] };
        let mut all = terms(self.0);
        all.extend(terms(other.0));
        Filter(Node::Or(all))
    }
}

impl std::ops::Not for Filter {
    type Output = Filter;

    fn not(self) -> Filter {
        Filter(if let Node::Not(inner) = self.0 { *inner } else { Node::Not(self.0.into()) })
    }
}
