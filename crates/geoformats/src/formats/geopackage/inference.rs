//! The first pass over a table, on every core, which infers the columns' types. SQLite lets any column hold
//! any type, so the declared types are only a start. The pass also cuts the rows into pieces that are small
//! enough for one thread to hold.

use std::ops::RangeInclusive;

use arrow_schema::Field;
use rusqlite::Connection;
use rusqlite::types::ValueRef;

use super::database::{Connections, sql};
use super::table::{FeatureTable, Keys, quoted, value};
use crate::interface::{PIECE_BYTES, ahead, beside};
use crate::limits::{MAX_RECORD_BYTES, too_long};
use crate::report::Report;
use crate::table::infer::{TypeInference, ValueKinds};
use crate::table::row_builder::{self, Value};
use crate::{Error, Place, Result};

/// One thread scans about this many bytes of the file at a time, if the keys are evenly spread.
const RANGE_BYTES: u64 = 4 << 20;

pub(super) struct RowRange {
    pub keys: Keys,
    pub rows: u64,
    /// The size in bytes of all its values, and of its geometry alone.
    bytes: usize,
    pub geometry_bytes: usize,
}

/// What the first pass has found in some rows.
struct Findings {
    columns: Vec<TypeInference>,
    pieces: Vec<RowRange>,
    rows: u64,
    /// Whether the rows' keys rise, as they do unless the file is damaged.
    is_ordered: bool,
}

fn declared(ty: &str) -> ValueKinds {
    match ty.split('(').next().unwrap_or_default().trim() {
        "BOOLEAN" => ValueKinds::BOOL,
        "TINYINT" | "SMALLINT" | "MEDIUMINT" | "INT" | "INTEGER" => ValueKinds::INT,
        "FLOAT" | "DOUBLE" | "REAL" => ValueKinds::FLOAT,
        "BLOB" => ValueKinds::BYTES,
        _ => ValueKinds::default(),
    }
}

fn unseen(table: &FeatureTable) -> Vec<TypeInference> {
    table.attributes.iter().map(|(_, ty)| TypeInference::declared(declared(ty))).collect()
}

fn see(column: &mut TypeInference, ty: &str, cell: Value, row: u64) {
    let kind = match cell {
        Value::Null => return,
        Value::Int(0 | 1) if ty == "BOOLEAN" => ValueKinds::BOOL,
        Value::Int(value) => ValueKinds::integer(value.into()),
        Value::Float(_) => ValueKinds::FLOAT,
        Value::Text(text) if ty.starts_with("DATE") => ValueKinds::time(text),
        Value::Text(text) => ValueKinds::text(text),
        _ => ValueKinds::BYTES,
    };
    column.see(kind, row, || cell.to_text().unwrap_or("some bytes".into()).into_owned());
}

/// Scans the rows in a range of keys, and numbers them from 1.
fn infer_range(table: &FeatureTable, connection: &Connection, keys: Keys) -> Result<Findings> {
    let (mut columns, mut pieces, mut number) = (unseen(table), Vec::<RowRange>::new(), 0);
    let (mut last_key, mut is_ordered) = (None, true);
    // A view is not cut into pieces, so its geometry, which might be costly to compute, is not measured.
    let length = keys.as_ref().map(|_| format!("ifnull(length({}), 0)", quoted(&table.geometry)));
    table.scan(connection, &keys, length.as_deref().unwrap_or("0"), |row| {
        number += 1;
        let geometry_bytes = sql(row.get::<_, u32>(columns.len()))? as usize;
        let key = table.key.filter(|_| keys.is_some()).map_or(Ok(0), |key| sql(row.get(key)))?;
        is_ordered &= last_key.replace(key) < Some(key)
            && keys.as_ref().is_some_and(|keys| keys.contains(&key));
        let mut bytes = 8 + geometry_bytes;
        for (index, (column, (_, ty))) in columns.iter_mut().zip(&table.attributes).enumerate() {
            let cell = sql(row.get_ref(index))?;
            bytes += match cell {
                ValueRef::Text(contents) | ValueRef::Blob(contents) => 8 + contents.len(),
                _ => 8,
            };
            see(column, ty, value(cell), number);
        }
        if bytes as u64 > MAX_RECORD_BYTES {
            return Err(too_long());
        }
        match pieces.last_mut().filter(|last| keys.is_none() || last.bytes < PIECE_BYTES) {
            Some(last) => {
                last.keys.iter_mut().for_each(|range| *range = *range.start()..=key);
                last.rows += 1;
                last.bytes += bytes;
                last.geometry_bytes += geometry_bytes;
            }
            None => {
                let keys = keys.as_ref().map(|_| key..=key);
                pieces.push(RowRange { keys, rows: 1, bytes, geometry_bytes });
            }
        }
        Ok(true)
    })?;
    Ok(Findings { columns, pieces, rows: number, is_ordered })
}

/// `keys` in up to `count` equal parts.
fn divided(keys: RangeInclusive<i64>, count: u64) -> impl Iterator<Item = RangeInclusive<i64>> {
    let (least, greatest) = keys.into_inner();
    let step = greatest.abs_diff(least) / count;
    let part = move |start: i64| start..=start.saturating_add_unsigned(step).min(greatest);
    std::iter::successors(Some(part(least)), move |last| {
        (*last.end() < greatest).then(|| part(last.end() + 1))
    })
}

/// Scans ranges of keys in parallel. Returns `None` if that does not find every row.
fn by_keys(
    table: &FeatureTable,
    connections: &Connections,
    file_bytes: u64,
) -> Result<Option<Findings>> {
    let Some(keys) = connections.lend(|connection| table.keys(connection))? else {
        return Ok(None);
    };
    let job = |keys| {
        let (table, connections) = (table.clone(), connections.clone());
        Ok(move || connections.lend(|connection| infer_range(&table, connection, Some(keys))))
    };
    let ranges = divided(keys, file_bytes / RANGE_BYTES + 1);
    let mut all =
        Findings { columns: unseen(table), pieces: Vec::new(), rows: 0, is_ordered: true };
    let infer = || {
        ahead(ranges.map(job)).try_for_each(|later| {
            let Findings { columns, pieces, rows, is_ordered } = later?;
            all.columns
                .iter_mut()
                .zip(columns)
                .for_each(|(first, more)| first.add(&more.moved(all.rows)));
            all.pieces.extend(pieces);
            (all.rows, all.is_ordered) = (all.rows + rows, all.is_ordered && is_ordered);
            Ok::<_, Error>(())
        })
    };
    let (count, inferred) =
        beside(|| connections.lend(|connection| table.count(connection)), infer);
    inferred?;
    Ok((all.is_ordered && all.rows == count?).then_some(all))
}

/// Returns the attributes' fields, and the pieces that cover all rows.
pub(super) fn first_pass(
    table: &FeatureTable,
    file_bytes: u64,
    report: &Report,
) -> Result<(Vec<Field>, Vec<RowRange>)> {
    let connections = table.database.connections();
    let Findings { columns, pieces, .. } = match by_keys(table, &connections, file_bytes)? {
        Some(findings) => findings,
        None => connections.lend(|connection| infer_range(table, connection, None))?,
    };
    let field = |((name, ty), column): (&(String, String), TypeInference)| {
        let is_typed =
            ty.starts_with("DATE") || declared(ty).has(ValueKinds::INT | ValueKinds::FLOAT);
        if is_typed && (column.has_lost_its_type() || column.seen.has(ValueKinds::TEXT)) {
            column.warn_of_text(name, Place::Row, &report.warnings);
        }
        row_builder::field(name, column.seen)
    };
    Ok((table.attributes.iter().zip(columns).map(field).collect(), pieces))
}
