use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_buffer::BooleanBuffer;
use arrow_schema::{ArrowError, Schema};

use super::test::{Check, Test};

/// A filter with `NOT` and nulls worked into its tests, so that each part is simply true or not. Making
/// a test true can therefore only let more rows pass, and pruning rests on that.
#[derive(Debug, Clone)]
pub struct Predicate(pub(crate) Condition);

#[derive(Debug, Clone)]
pub(crate) enum Condition {
    All(Vec<Predicate>),
    Any(Vec<Predicate>),
    Test(Arc<Test>),
}

impl Default for Predicate {
    fn default() -> Predicate {
        Predicate::constant(true)
    }
}

impl Predicate {
    pub(super) fn constant(truth: bool) -> Predicate {
        Predicate(if truth { Condition::All(Vec::new()) } else { Condition::Any(Vec::new()) })
    }

    pub(super) fn joined(needs_all: bool, mut parts: Vec<Predicate>) -> Predicate {
        parts.retain(|part| part.as_constant() != Some(needs_all));
        match &parts[..] {
            _ if parts.iter().any(|part| part.as_constant().is_some()) => {
                Predicate::constant(!needs_all)
            }
            [only] => only.clone(),
            _ => Predicate(if needs_all { Condition::All(parts) } else { Condition::Any(parts) }),
        }
    }

    /// The predicate's answer, if that is the same for every row.
    pub fn as_constant(&self) -> Option<bool> {
        match &self.0 {
            Condition::All(parts) if parts.is_empty() => Some(true),
            Condition::Any(parts) if parts.is_empty() => Some(false),
            _ => None,
        }
    }

    /// The predicate, with the tests that `answer` can decide replaced by their answers.
    pub(crate) fn decided(&self, answer: &mut dyn FnMut(&Test) -> Option<bool>) -> Predicate {
        match &self.0 {
            Condition::Test(test) => answer(test).map_or_else(|| self.clone(), Predicate::constant),
            Condition::All(parts) | Condition::Any(parts) => {
                let parts = parts.iter().map(|part| part.decided(answer)).collect();
                Predicate::joined(matches!(self.0, Condition::All(_)), parts)
            }
        }
    }

    pub(crate) fn tests(&self) -> Vec<&Test> {
        match &self.0 {
            Condition::Test(test) => vec![test],
            Condition::All(parts) | Condition::Any(parts) => {
                parts.iter().flat_map(Predicate::tests).collect()
            }
        }
    }

    /// The positions in `table` of the columns that it reads, rising.
    pub fn columns(&self, table: &Schema) -> Vec<usize> {
        let paths = self.tests().into_iter().flat_map(Test::paths);
        let mut columns: Vec<_> =
            paths.filter_map(|path| table.index_of(&path.names[0]).ok()).collect();
        columns.sort_unstable();
        columns.dedup();
        columns
    }

    /// The predicate for rows that all have the values in the one row of `shared`, such as a file's folder keys.
    pub fn given(&self, shared: &RecordBatch) -> Predicate {
        self.decided(&mut |test| test.run(shared).ok().map(|passed| passed.value(0)))
    }

    /// The predicate without its tests of the columns that `is_readable` refuses. It may pass more rows.
    pub fn only_on(&self, is_readable: impl Fn(&str) -> bool) -> Predicate {
        self.decided(&mut |test| {
            test.paths().any(|path| !is_readable(&path.names[0])).then_some(true)
        })
    }

    /// The predicate for one of the inputs that were united into a table, where a column that the input lacks is null.
    ///
    /// Also returns whether that predicate is as strict as this one. It is not if a test had to be dropped, because
    /// uniting converted its column or the column `is_elsewhere`.
    pub fn for_input(
        &self,
        input: &Schema,
        is_elsewhere: impl Fn(&str) -> bool,
    ) -> (Predicate, bool) {
        let mut is_as_strict = true;
        let own = self.decided(&mut |test| {
            let domains = || test.paths().map(|path| (path.domain, path.domain_in(input.fields())));
            if test.paths().any(|path| is_elsewhere(&path.names[0]))
                || domains().any(|(united, own)| own.is_some_and(|own| own != united))
            {
                is_as_strict = false;
                return Some(true);
            }
            domains().any(|(_, own)| own.is_none()).then_some(matches!(test.check, Check::IsNull))
        });
        (own, is_as_strict)
    }

    /// A bit for each row, set if it passes. Columns are found by name.
    pub fn run(&self, batch: &RecordBatch) -> Result<BooleanBuffer, ArrowError> {
        let rows = batch.num_rows();
        match &self.0 {
            Condition::Test(test) => test.run(batch),
            Condition::All(parts) => parts
                .iter()
                .try_fold(BooleanBuffer::new_set(rows), |all, part| Ok(&all & &part.run(batch)?)),
            Condition::Any(parts) => parts
                .iter()
                .try_fold(BooleanBuffer::new_unset(rows), |any, part| Ok(&any | &part.run(batch)?)),
        }
    }
}
