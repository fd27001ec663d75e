//! The SQL queries on one feature table or view.

use std::ops::RangeInclusive;

use rusqlite::types::ValueRef;
use rusqlite::{Connection, OptionalExtension, Row, params_from_iter};

use super::database::{Database, sql};
use crate::Result;
use crate::table::row_builder::Value;

/// Some rows by their keys, or all rows of a table that has none.
pub(super) type Keys = Option<RangeInclusive<i64>>;

#[derive(Clone)]
pub(super) struct FeatureTable {
    pub database: Database,
    name: String,
    pub geometry: String,
    /// Each attribute's name and declared type.
    pub attributes: Vec<(String, String)>,
    /// The attribute that SQLite keeps the rows by. A view has none.
    pub key: Option<usize>,
}

pub(super) fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

pub(super) fn value(cell: ValueRef<'_>) -> Value<'_> {
    match cell {
        ValueRef::Null => Value::Null,
        ValueRef::Integer(value) => Value::Int(value),
        ValueRef::Real(value) => Value::Float(value),
        ValueRef::Text(bytes) => {
            std::str::from_utf8(bytes).map_or(Value::Bytes(bytes), Value::Text)
        }
        ValueRef::Blob(bytes) => Value::Bytes(bytes),
    }
}

impl FeatureTable {
    pub(super) fn open(
        connection: &Connection,
        database: Database,
        name: String,
        geometry: String,
    ) -> Result<FeatureTable> {
        // Unlike `table_info`, this lists generated columns too.
        let columns = "SELECT name, upper(type) FROM pragma_table_xinfo(?) WHERE hidden != 1";
        let mut statement = sql(connection.prepare(columns))?;
        let mut attributes: Vec<(String, String)> =
            sql(statement.query_map([&name], |row| row.try_into()).and_then(Iterator::collect))?;
        attributes.retain(|(column, _)| !column.eq_ignore_ascii_case(&geometry));
        // A primary key that needs no index is the rowid, and so is an integer in every row.
        let key = "SELECT name FROM pragma_table_xinfo(?1) WHERE pk = 1 \
                   AND NOT EXISTS (SELECT 1 FROM pragma_index_list(?1) WHERE origin = 'pk') \
                   AND EXISTS (SELECT 1 FROM pragma_table_list(?1) WHERE type = 'table' AND NOT wr)";
        let key: Option<String> =
            sql(connection.query_row(key, [&name], |row| row.get(0)).optional())?;
        let key = key.and_then(|key| attributes.iter().position(|(column, _)| *column == key));
        Ok(FeatureTable { database, name, geometry, attributes, key })
    }

    fn quoted_key(&self) -> Option<String> {
        self.key.map(|key| quoted(&self.attributes[key].0))
    }

    /// Counts the rows without using the keys, so that a scan by keys can be checked.
    pub(super) fn count(&self, connection: &Connection) -> Result<u64> {
        let query = format!("SELECT count(*) FROM {}", quoted(&self.name));
        sql(connection.query_row(&query, [], |row| row.get::<_, i64>(0))).map(i64::unsigned_abs)
    }

    /// The least and the greatest key, unless there are none.
    pub(super) fn keys(&self, connection: &Connection) -> Result<Keys> {
        let Some(key) = self.quoted_key() else { return Ok(None) };
        let table = quoted(&self.name);
        let query =
            format!("SELECT (SELECT min({key}) FROM {table}), (SELECT max({key}) FROM {table})");
        let (least, greatest): (Option<_>, Option<_>) =
            sql(connection.query_row(&query, [], |row| row.try_into()))?;
        Ok(least.zip(greatest).map(|(least, greatest)| least..=greatest))
    }

    /// Calls `see` with each row's attributes followed by the SQL expression `last`, until it returns false.
    pub(super) fn scan(
        &self,
        connection: &Connection,
        keys: &Keys,
        last: &str,
        mut see: impl FnMut(&Row) -> Result<bool>,
    ) -> Result<()> {
        let attributes: String =
            self.attributes.iter().map(|(column, _)| quoted(column) + ", ").collect();
        let (select, table) = (format!("SELECT {attributes}{last}"), quoted(&self.name));
        let query = match keys.as_ref().and(self.quoted_key()) {
            Some(key) => {
                format!("{select} FROM {table} WHERE {key} BETWEEN ? AND ? ORDER BY {key}")
            }
            None => format!("{select} FROM {table}"),
        };
        let mut statement = sql(connection.prepare(&query))?;
        let ends = keys.iter().flat_map(|keys| [keys.start(), keys.end()]);
        let mut rows = sql(statement.query(params_from_iter(ends)))?;
        while let Some(row) = sql(rows.next())?
            && see(row)?
        {}
        Ok(())
    }
}
