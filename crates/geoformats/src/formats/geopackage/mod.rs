//! GeoPackage feature tables, read only.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::sync_channel;

use arrow_array::RecordBatch;
use arrow_schema::{Field, Schema};
use geoschema::arrow::GeometryField;
use rusqlite::types::ValueRef;
use rusqlite::{Connection, OpenFlags, OptionalExtension};

use crate::error::contain_panic;
use crate::files::Input;
use crate::interface::{Batches, Opened, pick_layer};
use crate::report::Report;
use crate::table::infer::Seen;
use crate::table::row_builder::{self, RowBuilder, Value};
use crate::{Crs, Error, Place, ReadOptions, Result};

fn sql<T>(result: rusqlite::Result<T>) -> Result<T> {
    result.map_err(|error| Error::data(format!("it cannot be read as a GeoPackage: {error}")))
}

fn connect(path: &Path) -> Result<Connection> {
    sql(Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY))
}

fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

fn select(table: &str, columns: impl Iterator<Item = impl AsRef<str>>) -> String {
    format!(
        "SELECT {} FROM {}",
        columns.map(|name| quoted(name.as_ref())).collect::<Vec<_>>().join(", "),
        quoted(table)
    )
}

fn crs(connection: &Connection, srs_id: i64) -> Result<Crs> {
    let query = "SELECT upper(organization), organization_coordsys_id, definition FROM gpkg_spatial_ref_sys WHERE srs_id = ?";
    let found: Option<(String, i64, String)> =
        sql(connection.query_row(query, [srs_id], |row| row.try_into()).optional())?;
    Ok(match found {
        Some((organization, code, _)) if organization == "EPSG" => {
            Crs::Code(format!("EPSG:{code}"))
        }
        // GDAL spells "unknown" as a local system of this name.
        Some((.., definition))
            if srs_id > 0
                && definition != "undefined"
                && !definition.contains("\"Undefined SRS\"") =>
        {
            Crs::parse(&definition)
        }
        _ => Crs::Unknown,
    })
}

fn value(cell: ValueRef<'_>) -> Value<'_> {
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

/// SQLite lets any column hold any type, so the declared ones only guide. Also counts the rows.
fn survey(
    connection: &Connection,
    table: &str,
    columns: &[(String, String)],
    report: &Report,
) -> Result<Vec<Field>> {
    let declared = |ty: &str| match ty.split('(').next().unwrap_or_default().trim() {
        "BOOLEAN" => Seen::BOOL,
        "TINYINT" | "SMALLINT" | "MEDIUMINT" | "INT" | "INTEGER" => Seen::INT,
        "FLOAT" | "DOUBLE" | "REAL" => Seen::FLOAT,
        "BLOB" => Seen::BYTES,
        _ => Seen::default(),
    };
    let mut seen: Vec<_> = columns.iter().map(|(_, ty)| declared(ty)).collect();
    if !columns.is_empty() {
        let mut statement =
            sql(connection.prepare(&select(table, columns.iter().map(|(name, _)| name))))?;
        let mut rows = sql(statement.query([]))?;
        while let Some(row) = sql(rows.next())? {
            report.total.fetch_add(1, Relaxed);
            for (index, (seen, (_, ty))) in seen.iter_mut().zip(columns).enumerate() {
                *seen |= match value(sql(row.get_ref(index))?) {
                    Value::Null => continue,
                    Value::Int(0 | 1) if ty == "BOOLEAN" => Seen::BOOL,
                    Value::Int(value) => Seen::integer(value.into()),
                    Value::Float(_) => Seen::FLOAT,
                    Value::Text(text) if ty.starts_with("DATE") => Seen::time(text),
                    Value::Text(_) => Seen::TEXT,
                    _ => Seen::BYTES,
                };
            }
        }
    }
    Ok(columns
        .iter()
        .zip(seen)
        .map(|((name, _), seen)| Field::new(name, seen.data_type(), true))
        .collect())
}

/// The WKB after a GeoPackage geometry's header and envelope, or no bytes for a null.
fn wkb(cell: ValueRef<'_>) -> Result<&[u8]> {
    let wkb = match cell {
        ValueRef::Null => return Ok(&[]),
        ValueRef::Blob(blob @ [b'G', b'P', _, flags, ..]) => [0, 32, 48, 48, 64]
            .get(usize::from(flags >> 1 & 7))
            .and_then(|envelope| blob.get(8 + envelope..)),
        _ => None,
    };
    let wkb = wkb.ok_or_else(|| Error::data("the geometry is not a GeoPackage geometry"))?;
    geoschema::wkb::summarize(wkb)?;
    Ok(wkb)
}

/// Stops early if `send` returns false.
fn read(
    path: &Path,
    query: &str,
    schema: Schema,
    report: &Report,
    send: impl Fn(RecordBatch) -> bool,
) -> Result<()> {
    let (connection, attributes) = (connect(path)?, schema.fields().len() - 1);
    let (mut statement, mut builder) =
        (sql(connection.prepare(query))?, RowBuilder::new(Arc::new(schema)));
    let mut rows = sql(statement.query([]))?;
    while let Some(row) = sql(rows.next())? {
        let number = report.done.fetch_add(1, Relaxed) + 1;
        match wkb(sql(row.get_ref(attributes))?) {
            Ok(wkb) => {
                (0..attributes)
                    .try_for_each(|index| builder.push(value(sql(row.get_ref(index))?)))?;
                builder.end_row(wkb)?;
            }
            Err(error) => report.invalid_row(error, || Place::Row(number))?,
        }
        if builder.is_full() && !builder.take()?.is_none_or(&send) {
            break;
        }
    }
    builder.take()?.map(send);
    Ok(())
}

pub(crate) fn open(input: Input, options: &ReadOptions, report: &Arc<Report>) -> Result<Opened> {
    let Input::Path(path) = input else {
        return Err(Error::data("a GeoPackage must be given by its path, and not compressed"));
    };
    let connection = connect(&path)?;
    let mut statement = sql(connection.prepare(
        "SELECT table_name, column_name, srs_id FROM gpkg_geometry_columns ORDER BY table_name",
    ))?;
    let mut layers: Vec<(String, String, i64)> =
        sql(statement.query_map([], |row| row.try_into()).and_then(Iterator::collect))?;
    let (table, geometry, srs_id) = layers.remove(pick_layer(
        &layers.iter().map(|(name, ..)| name.clone()).collect::<Vec<_>>(),
        options,
    )?);

    let mut statement =
        sql(connection.prepare("SELECT name, upper(type) FROM pragma_table_info(?)"))?;
    let mut columns: Vec<(String, String)> =
        sql(statement.query_map([&table], |row| row.try_into()).and_then(Iterator::collect))?;
    columns.retain(|(name, _)| !name.eq_ignore_ascii_case(&geometry));
    let schema = row_builder::schema(
        survey(&connection, &table, &columns, report)?,
        &geometry,
        &GeometryField::new(crs(&connection, srs_id)?),
    );
    let query = select(&table, columns.iter().map(|(name, _)| name).chain([&geometry]));

    let (own_schema, report) = (schema.clone(), report.clone());
    // A statement borrows its connection, so both live on a thread.
    let start = move || {
        let (sender, receiver) = sync_channel(2);
        std::thread::spawn(move || {
            let ended = contain_panic(|| {
                read(&path, &query, own_schema, &report, |batch| sender.send(Ok(batch)).is_ok())
            });
            ended.err().map(|error| sender.send(Err(error)).is_ok())
        });
        Ok(Box::new(receiver.into_iter()) as Batches)
    };
    Ok(Opened { schema, start: Box::new(start) })
}
