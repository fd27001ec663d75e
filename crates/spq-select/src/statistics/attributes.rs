//! The row groups and pages in which a predicate may be true.

use arrow_schema::TimeUnit;
use parquet::basic::{ColumnOrder, ConvertedType, LogicalType, SortOrder, TimeUnit as StoredUnit};
use parquet::file::metadata::{FileMetaData, RowGroupMetaData};
use parquet::schema::types::ColumnDescriptor;
use spq_pages::{PageIndex, Rows};

use super::summary::{Stored, Summary};
use crate::Predicate;
use crate::filter::NANOSECONDS_A_DAY;
use crate::predicate::{Check, Condition, Domain, Test, float_key, nanoseconds_in};

/// A maximum of this many bytes or more may have been truncated by its writer.
const SHORTEST_CUT: usize = 16;

/// Reads one file's statistics for predicates.
#[derive(Clone, Copy)]
pub struct Pruner<'a>(pub &'a FileMetaData);

/// A leaf's domain by its annotation, and what turns its integers into keys.
fn stored_domain(leaf: &ColumnDescriptor) -> (Domain, i128) {
    let factor = |unit: &StoredUnit| {
        nanoseconds_in(match unit {
            StoredUnit::MILLIS => TimeUnit::Millisecond,
            StoredUnit::MICROS => TimeUnit::Microsecond,
            StoredUnit::NANOS => TimeUnit::Nanosecond,
        })
    };
    match (leaf.logical_type_ref(), leaf.converted_type()) {
        (Some(LogicalType::Timestamp(own)), _) => (Domain::Instant, factor(&own.unit)),
        (Some(LogicalType::Time(own)), _) => (Domain::Clock, factor(&own.unit)),
        (_, ConvertedType::TIMESTAMP_MILLIS) => (Domain::Instant, factor(&StoredUnit::MILLIS)),
        (_, ConvertedType::TIMESTAMP_MICROS) => (Domain::Instant, factor(&StoredUnit::MICROS)),
        (_, ConvertedType::DATE) => (Domain::Instant, NANOSECONDS_A_DAY),
        (_, ConvertedType::DECIMAL) => {
            (i8::try_from(leaf.type_scale()).map_or(Domain::Opaque, Domain::Exact), 1)
        }
        _ if leaf.physical_type() == parquet::basic::Type::BOOLEAN => (Domain::Boolean, 1),
        _ => (Domain::Exact(0), 1),
    }
}

fn number_key(stored: Stored, leaf: &ColumnDescriptor, wanted: Domain) -> Option<i128> {
    let (domain, factor) = stored_domain(leaf);
    let is_unsigned = leaf.sort_order() == SortOrder::UNSIGNED;
    let float = |value: f64| (wanted == Domain::Float && !value.is_nan()).then(|| float_key(value));
    let integer = match stored {
        Stored::Single(value) => return float(value.into()),
        Stored::Double(value) => return float(value),
        Stored::Int32(value) if is_unsigned => (value as u32).into(),
        Stored::Int64(value) if is_unsigned => (value as u64).into(),
        Stored::Int32(value) => value.into(),
        Stored::Int64(value) => value.into(),
        Stored::Bytes([first, rest @ ..])
            if rest.len() < 16 && leaf.converted_type() == ConvertedType::DECIMAL =>
        {
            rest.iter().fold(i128::from(*first as i8), |value, &byte| value << 8 | i128::from(byte))
        }
        Stored::Bytes(_) => return None,
    };
    (domain == wanted).then(|| integer * factor)
}

/// A bound on whatever starts with `max`, in case its writer cut it and did not raise it.
fn above_any_cut(max: &[u8]) -> Option<Vec<u8>> {
    if (1..SHORTEST_CUT).contains(&max.len()) {
        return Some(max.to_vec());
    }
    let last = max.iter().rposition(|&byte| byte < u8::MAX)?;
    Some([&max[..last], &[max[last] + 1]].concat())
}

impl Pruner<'_> {
    /// The leaf that has a test's values, one for each row.
    fn leaf(&self, test: &Test) -> Option<usize> {
        let is_own = |leaf: &ColumnDescriptor| {
            test.path.steps.is_empty()
                && leaf.max_rep_level() == 0
                && leaf.path().parts() == test.path.names
        };
        self.0.schema_descr().columns().iter().position(|leaf| is_own(leaf))
    }

    fn admits(&self, test: &Test, leaf: usize, summary: Summary, rows: usize) -> bool {
        let described = &self.0.schema_descr().columns()[leaf];
        if let Check::IsNull = test.check {
            return summary.nulls != Some(0) || test.path.domain == Domain::Null;
        }
        let Some(range) = summary.range else { return summary.nulls != Some(rows as u64) };
        let was_signed =
            described.sort_order() != SortOrder::UNSIGNED && !matches!(range[0], Stored::Bytes(_));
        if summary.is_deprecated && !was_signed || self.0.column_order(leaf) == ColumnOrder::UNKNOWN
        {
            return true;
        }
        let bytes = match range {
            [Stored::Bytes(min), Stored::Bytes(max)]
                if described.sort_order() == SortOrder::UNSIGNED && min <= max =>
            {
                above_any_cut(max).map(|max| (min.to_vec(), max))
            }
            _ => None,
        };
        match (&test.check, bytes) {
            (Check::Number(rule), _) => {
                // Most writers leave NaN out of the range, and do not say whether there is any.
                let may_have_nan = test.path.domain == Domain::Float && summary.nans != Some(0);
                let keys = range.map(|bound| number_key(bound, described, test.path.domain));
                let [Some(min), Some(max)] = keys else { return true };
                min > max
                    || rule.admits(&(min, false), &(max, false))
                    || may_have_nan && rule.accepts(|key| (float_key(f64::NAN), false).cmp(key))
            }
            (Check::Bytes(rule), Some((min, max))) => rule.admits(&min, &max),
            (Check::Like { pattern, negated: false }, Some((min, max))) => {
                let prefix = pattern.prefix();
                max >= prefix && (min <= prefix || min.starts_with(&prefix))
            }
            _ => true,
        }
    }

    /// The predicate without the tests that no row of `group` can pass.
    pub fn in_group(&self, predicate: &Predicate, group: &RowGroupMetaData) -> Predicate {
        predicate.decided(&mut |test| {
            let leaf = self.leaf(test)?;
            let summary = Summary::of_chunk(group.column(leaf));
            (!self.admits(test, leaf, summary, group.num_rows() as usize)).then_some(false)
        })
    }

    /// The leaves whose indexes [`rows`](Self::rows) uses.
    pub fn leaves(&self, predicate: &Predicate) -> Vec<usize> {
        let mut leaves: Vec<_> =
            predicate.tests().into_iter().filter_map(|test| self.leaf(test)).collect();
        leaves.sort_unstable();
        leaves.dedup();
        leaves
    }

    /// The rows that the page index does not rule out.
    pub fn rows(&self, predicate: &Predicate, index: &PageIndex) -> Rows {
        let all = Rows::from(0..index.rows());
        match &predicate.0 {
            Condition::All(parts) => {
                parts.iter().fold(all, |rows, part| rows.and(&self.rows(part, index)))
            }
            Condition::Any(parts) => {
                parts.iter().fold(Rows::default(), |rows, part| rows.or(&self.rows(part, index)))
            }
            Condition::Test(test) => {
                let Some(leaf) = self.leaf(test) else { return all };
                let fits =
                    |pages: &&parquet::file::page_index::column_index::ColumnIndexMetaData| {
                        pages.num_pages() == index.spans(leaf).len() as u64
                    };
                let Some(pages) = index.statistics(leaf).filter(fits) else { return all };
                let admitted = index.spans(leaf).filter(|span| {
                    Summary::of_page(pages, span.number)
                        .is_none_or(|summary| self.admits(test, leaf, summary, span.rows.len()))
                });
                admitted.map(|span| span.rows).collect()
            }
        }
    }
}
