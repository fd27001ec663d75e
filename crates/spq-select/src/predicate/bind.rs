//! Finds a filter's columns, and reads its values as their types.

use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch};
use arrow_buffer::BooleanBuffer;
use arrow_schema::{ArrowError, DataType, Field, FieldRef, Fields};
use spq_columns::{UNORDERED_DATES_KEY, has_padded_integers, is_uuid};

use super::domain::Domain;
use super::like::Pattern;
use super::literal::{self, own_type, spelled};
use super::path::{ItemTest, Path, Step};
use super::test::{Check, Rule, Test, holds};
use super::tree::{Condition, Predicate};
use crate::filter::{Access, Literal, Node, Term, times};
use crate::{Comparison, Filter, Operand, QueryError, Result};

/// Which of a condition's three answers let a row pass.
#[derive(Clone, Copy)]
struct Passing {
    /// Whether rows pass where the condition is false, and not where it is true.
    negated: bool,
    null: bool,
}

const TRUE: Passing = Passing { negated: false, null: false };

impl Predicate {
    pub(crate) fn new(filter: &Filter, columns: &Fields) -> Result<Predicate> {
        Binder { columns, is_lenient: false }.bind(&filter.0, TRUE, 0)
    }

    /// The filter as far as `columns` can decide it. Any row passes a test that needs another column.
    pub fn as_far_as_known(filter: &Filter, columns: &Fields) -> Predicate {
        Binder { columns, is_lenient: true }.bind(&filter.0, TRUE, 0).unwrap_or_default()
    }
}

fn opposite(comparison: Comparison) -> Comparison {
    match comparison {
        Comparison::Equal => Comparison::NotEqual,
        Comparison::NotEqual => Comparison::Equal,
        Comparison::Less => Comparison::GreaterOrEqual,
        Comparison::LessOrEqual => Comparison::Greater,
        Comparison::Greater => Comparison::LessOrEqual,
        Comparison::GreaterOrEqual => Comparison::Less,
    }
}

/// The comparison that holds when the two sides are swapped.
fn mirrored(comparison: Comparison) -> Comparison {
    match comparison {
        Comparison::Less => Comparison::Greater,
        Comparison::LessOrEqual => Comparison::GreaterOrEqual,
        Comparison::Greater => Comparison::Less,
        Comparison::GreaterOrEqual => Comparison::LessOrEqual,
        symmetric => symmetric,
    }
}

fn test(path: Path, check: Check) -> Predicate {
    Predicate(Condition::Test(Test { path, check }.into()))
}

/// The test, joined by `OR` with a test for null if null rows pass.
fn with_nulls(path: Path, check: Check, passing: Passing) -> Predicate {
    let own = Test { path, check };
    let nulls = own.paths().filter(|_| passing.null).map(|path| test(path.clone(), Check::IsNull));
    let mut parts: Vec<_> = nulls.collect();
    parts.push(test(own.path, own.check));
    Predicate::joined(false, parts)
}

fn rule<K: Ord>(mut keys: Vec<K>, comparison: Comparison) -> Rule<K> {
    if keys.len() == 1 {
        return Rule::Compare(comparison, keys.remove(0));
    }
    keys.sort_unstable();
    Rule::Among { keys, negated: comparison == Comparison::NotEqual }
}

fn between_values(left: &Literal, right: &Literal) -> Option<std::cmp::Ordering> {
    let field = Field::new("", own_type(left), true);
    let numbers = literal::number(left, &field).zip(literal::number(right, &field));
    let bytes = || literal::bytes(left, &field).zip(literal::bytes(right, &field));
    numbers.map(|(a, b)| a.cmp(&b)).or_else(|| bytes().map(|(a, b)| a.cmp(&b)))
}

/// A comparison of a list's items, which it knows as a column of this name.
#[derive(Debug)]
struct Equals {
    name: String,
    predicate: Predicate,
}

impl ItemTest for Equals {
    fn test(&self, items: &ArrayRef) -> std::result::Result<BooleanBuffer, ArrowError> {
        self.predicate.run(&RecordBatch::try_from_iter([(&self.name, items.clone())])?)
    }
}

struct Binder<'a> {
    columns: &'a Fields,
    is_lenient: bool,
}

impl Binder<'_> {
    fn bind(&self, node: &Node, passing: Passing, depth: usize) -> Result<Predicate> {
        // What the parser lets through gains a few levels where it spells out a test.
        if depth > 2 * Filter::MAX_DEPTH + 4 {
            return Err(QueryError::new(format!(
                "the filter nests more than {} deep",
                Filter::MAX_DEPTH
            )));
        }
        let Passing { negated, .. } = passing;
        match node {
            Node::And(nodes) | Node::Or(nodes) => {
                let parts = nodes.iter().map(|node| match self.bind(node, passing, depth + 1) {
                    Err(_) if self.is_lenient => Ok(Predicate::constant(true)),
                    part => part,
                });
                Ok(Predicate::joined(
                    matches!(node, Node::And(_)) != negated,
                    parts.collect::<Result<_>>()?,
                ))
            }
            Node::Not(node) => self.bind(node, Passing { negated: !negated, ..passing }, depth + 1),
            Node::IsTrue(node) => self.bind(node, Passing { negated, null: negated }, depth + 1),
            Node::Compare(left, comparison, right) => {
                self.compare(left, *comparison, right, passing)
            }
            Node::In(operand, values) => self.among(operand, values, passing),
            Node::IsNull(operand) => Ok(match &operand.term {
                Term::Literal(value) => {
                    Predicate::constant(matches!(value, Literal::Null) != negated)
                }
                Term::Column(..) => test(
                    self.column(operand)?.0,
                    if negated { Check::IsNotNull } else { Check::IsNull },
                ),
            }),
            Node::Like { text, pattern, escape, ignores_case } => {
                let refuse = |cause: String| QueryError::new(cause).at(text.position);
                let path = self.column(text)?.0;
                let pattern = Pattern::new(pattern, *escape, *ignores_case)
                    .ok_or_else(|| refuse("the pattern ends in its escape".to_owned()))?;
                match path.domain {
                    Domain::Null => Ok(Predicate::constant(passing.null)),
                    Domain::Text => Ok(with_nulls(path, Check::Like { pattern, negated }, passing)),
                    other => Err(refuse(format!(
                        "LIKE needs text, and `{}` holds {}",
                        path,
                        other.holds()
                    ))),
                }
            }
        }
    }

    fn path(&self, names: &[String], steps: &[Access]) -> Result<(Path, FieldRef)> {
        let (mut path, mut field) = Path::resolve(names, self.columns)?;
        for access in steps {
            let step = match access {
                Access::Name(name) => Step::Name(name.clone()),
                Access::Item(position) => Step::Item(*position),
                Access::Call(function) => Step::Call(*function),
                Access::Contains(value) => {
                    let name = format!("{path}[]");
                    let columns =
                        &Fields::from(vec![path.items(&field)?.as_ref().clone().with_name(&name)]);
                    let binder = Binder { columns, is_lenient: false };
                    let predicate =
                        binder.compare(&Operand::column(&name), Comparison::Equal, value, TRUE)?;
                    let is_null = matches!(value.term, Term::Literal(Literal::Null));
                    Step::AnyItem((!is_null).then(|| Arc::new(Equals { name, predicate }) as _))
                }
            };
            field = path.push(step, &field)?;
        }
        Ok((path, field))
    }

    fn column(&self, operand: &Operand) -> Result<(Path, FieldRef)> {
        let found = match &operand.term {
            Term::Column(names, steps) => self.path(names, steps),
            Term::Literal(value) => {
                Err(QueryError::new(format!("expected a column, found {}", spelled(value))))
            }
        };
        found.map_err(|error| error.at(operand.position))
    }

    fn compare(
        &self,
        left: &Operand,
        stated: Comparison,
        right: &Operand,
        passing: Passing,
    ) -> Result<Predicate> {
        let comparison = if passing.negated { opposite(stated) } else { stated };
        let refuse = |cause: String| QueryError::new(cause).at(right.position);
        let unknown = Ok(Predicate::constant(passing.null));
        match (&left.term, &right.term) {
            (Term::Literal(_), Term::Column(..)) => {
                self.compare(right, mirrored(stated), left, passing)
            }
            (Term::Column(..), Term::Literal(Literal::Null)) => self.column(left).and(unknown),
            (Term::Column(..), Term::Literal(value)) => {
                self.with_values(left, comparison, &[(value, right.position)], passing)
            }
            (Term::Literal(Literal::Null), _) | (_, Term::Literal(Literal::Null)) => unknown,
            (Term::Literal(a), Term::Literal(b)) => between_values(a, b)
                .map(|order| Predicate::constant(holds(comparison, order)))
                .ok_or_else(|| {
                    refuse(format!("{} cannot be compared with {}", spelled(a), spelled(b)))
                }),
            (Term::Column(..), Term::Column(..)) => {
                let (path, other) = (self.column(left)?.0, self.column(right)?.0);
                if [path.domain, other.domain].contains(&Domain::Null) {
                    return unknown;
                }
                let holding = |path: &Path| format!("`{}` holds {}", path, path.domain.holds());
                let shared = path.domain.shared_with(other.domain);
                let shared = shared.ok_or_else(|| {
                    refuse(format!(
                        "{} and {}, so they cannot be compared",
                        holding(&path),
                        holding(&other)
                    ))
                })?;
                Ok(with_nulls(path, Check::Against { comparison, other, shared }, passing))
            }
        }
    }

    fn among(&self, operand: &Operand, values: &[Operand], passing: Passing) -> Result<Predicate> {
        let (mut plain, mut parts) = (Vec::new(), Vec::new());
        for value in values {
            match (&operand.term, &value.term) {
                (Term::Column(..), Term::Literal(literal)) if !matches!(literal, Literal::Null) => {
                    plain.push((literal, value.position))
                }
                _ => parts.push(self.compare(operand, Comparison::Equal, value, passing)?),
            }
        }
        if !plain.is_empty() {
            let comparison = if passing.negated { Comparison::NotEqual } else { Comparison::Equal };
            parts.push(self.with_values(operand, comparison, &plain, passing)?);
        }
        Ok(Predicate::joined(passing.negated, parts))
    }

    /// Compares a column with values, of which there are several only for `IN` and `NOT IN`.
    fn with_values(
        &self,
        column: &Operand,
        comparison: Comparison,
        values: &[(&Literal, Option<usize>)],
        passing: Passing,
    ) -> Result<Predicate> {
        let (mut path, mut field) = self.column(column)?;
        // As in DuckDB, `month = 9` finds the folder `month=09`, though its values are text.
        if has_padded_integers(&field)
            && values.iter().all(|(own, _)| matches!(own, Literal::Number(_)))
        {
            (path.domain, field) = (Domain::Exact(0), Field::new("", DataType::Int64, true).into());
        }
        let refuse = |value: &Literal, position| {
            let hint = match (path.domain, value) {
                (Domain::Text, Literal::Number(text)) => {
                    format!("; text goes in single quotes, as in '{text}'")
                }
                (Domain::Bytes, Literal::Text(_)) if !is_uuid(&field) => {
                    r"; a byte is written as \x01, and a backslash as \x5C".to_owned()
                }
                (Domain::Instant, Literal::Text(text)) if times::instant(text).is_some() => {
                    "; they have no zone, so leave out the offset, or take them for UTC with TIMESTAMPTZ '...'".to_owned()
                }
                (Domain::Instant, _) => {
                    "; they are written as '2024-05-31' or '2024-05-31 14:30:00'".to_owned()
                }
                _ => String::new(),
            };
            let (name, holds) = (path.to_string(), path.domain.holds());
            QueryError::new(format!(
                "`{name}` holds {holds}, which cannot be compared with {}{hint}",
                spelled(value)
            ))
            .at(position)
        };
        if field.metadata().contains_key(UNORDERED_DATES_KEY) {
            let is_order = !matches!(comparison, Comparison::Equal | Comparison::NotEqual);
            let is_date = |value: &Literal| matches!(value, Literal::Text(text) if times::instant(text).is_some());
            if let Some((value, at)) = values.iter().find(|(value, _)| is_order || is_date(value)) {
                let cause = format!(
                    "`{}` is text whose dates were in doubt, so it cannot be compared with {}; --date-format says how the CSV spells them, and --types can declare plain text",
                    path,
                    spelled(value)
                );
                return Err(QueryError::new(cause).at(*at));
            }
        }
        let check = match path.domain {
            Domain::Null => return Ok(Predicate::constant(passing.null)),
            Domain::Text | Domain::Bytes => {
                let keys = values.iter().map(|&(value, at)| {
                    literal::bytes(value, &field).ok_or_else(|| refuse(value, at))
                });
                Check::Bytes(rule(keys.collect::<Result<_>>()?, comparison))
            }
            _ => {
                let keys = values.iter().map(|&(value, at)| {
                    literal::number(value, &field).ok_or_else(|| refuse(value, at))
                });
                Check::Number(rule(keys.collect::<Result<_>>()?, comparison))
            }
        };
        Ok(with_nulls(path, check, passing))
    }
}
