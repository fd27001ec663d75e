//! A layer as SQLite has it.

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rusqlite::limits::Limit;
use rusqlite::types::ValueRef;
use rusqlite::{Connection, ErrorCode, OpenFlags, OptionalExtension, Row, params_from_iter};

use crate::interface::Pool;
use crate::limits::{MAX_RECORD_BYTES, too_long};
use crate::table::row_builder::Value;
use crate::{Error, Result};

/// Some rows by their keys, or all rows of a table that has none.
pub(super) type Keys = Option<RangeInclusive<i64>>;

#[derive(Clone)]
pub(super) struct Table {
    pub path: PathBuf,
    name: String,
    pub geometry: String,
    /// Each attribute's name and declared type.
    pub attributes: Vec<(String, String)>,
    /// The attribute that SQLite keeps the rows by. A view has none.
    pub key: Option<usize>,
}

pub(super) fn sql<T>(result: rusqlite::Result<T>) -> Result<T> {
    result.map_err(|error| match error.sqlite_error_code() {
        Some(ErrorCode::TooBig) => too_long(),
        _ => Error::data(format!("it cannot be read as a GeoPackage: {error}")),
    })
}

pub(super) fn connect(path: &Path) -> Result<Connection> {
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let connection = sql(Connection::open_with_flags(path, flags))?;
    sql(connection.set_limit(Limit::SQLITE_LIMIT_LENGTH, MAX_RECORD_BYTES as i32))?;
    Ok(connection)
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

impl Table {
    pub(super) fn open(
        connection: &Connection,
        path: PathBuf,
        name: String,
        geometry: String,
    ) -> Result<Table> {
        // Unlike `table_info`, this lists generated columns too.
        let columns = "SELECT name, upper(type) FROM pragma_table_xinfo(?) WHERE hidden != 1";
        let mut statement = sql(connection.prepare(columns))?;
        let mut attributes: Vec<(String, String)> =
            sql(statement.query_map([&name], |row| row.try_into()).and_then(Iterator::collect))?;
        attributes.retain(|(own, _)| !own.eq_ignore_ascii_case(&geometry));
        // A primary key that needs no index is the rowid, and so is an integer in every row.
        let key = "SELECT name FROM pragma_table_xinfo(?1) WHERE pk = 1 \
                   AND NOT EXISTS (SELECT 1 FROM pragma_index_list(?1) WHERE origin = 'pk') \
                   AND EXISTS (SELECT 1 FROM pragma_table_list(?1) WHERE type = 'table' AND NOT wr)";
        let key: Option<String> =
            sql(connection.query_row(key, [&name], |row| row.get(0)).optional())?;
        let key = key.and_then(|key| attributes.iter().position(|(own, _)| *own == key));
        Ok(Table { path, name, geometry, attributes, key })
    }

    pub(super) fn connections(&self) -> Arc<Pool<Connection>> {
        let path = self.path.clone();
        Arc::new(Pool::new(move || {
            let connection = connect(&path)?;
            // Each page is read once.
            sql(connection.pragma_update(None, "cache_size", 32)).map(|()| connection)
        }))
    }

    fn quoted_key(&self) -> Option<String> {
        self.key.map(|key| quoted(&self.attributes[key].0))
    }

    /// This does not go by the keys.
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

    /// Shows `see` each row's attributes and then `last`, for as long as it returns true.
    pub(super) fn scan(
        &self,
        connection: &Connection,
        keys: &Keys,
        last: &str,
        mut see: impl FnMut(&Row) -> Result<bool>,
    ) -> Result<()> {
        let attributes: String =
            self.attributes.iter().map(|(own, _)| quoted(own) + ", ").collect();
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
