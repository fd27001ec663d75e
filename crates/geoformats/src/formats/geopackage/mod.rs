//! GeoPackage feature tables, read only.

use std::borrow::Cow;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::sync_channel;

use arrow_array::RecordBatch;
use arrow_schema::{Field, Schema};
use geoschema::arrow::GeometryField;
use rusqlite::types::ValueRef;
use rusqlite::{Connection, OpenFlags, OptionalExtension};
use spq_storage::contain_panic;

use crate::files::Input;
use crate::geometry::curves;
use crate::interface::{Batches, Opened, pick_layer};
use crate::report::Report;
use crate::table::infer::{Seen, Survey};
use crate::table::row_builder::{self, RowBuilder, Value};
use crate::{Crs, Error, Place, ReadOptions, Result, crs};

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

/// The CRS and its epoch.
fn described(connection: &Connection, srs_id: i64, report: &Report) -> Result<GeometryField> {
    let query = "SELECT * FROM gpkg_spatial_ref_sys WHERE srs_id = ?";
    // The columns for WKT2 and the epoch are an extension's, and may not be there.
    let read = |row: &rusqlite::Row| {
        let text = |name| row.get::<_, String>(name).ok();
        // GDAL spells "unknown" as a local system of this name.
        let is_defined = |wkt: &String| {
            srs_id > 0
                && wkt != "undefined"
                && !wkt.is_empty()
                && !wkt.contains("\"Undefined SRS\"")
        };
        let defined =
            ["definition_12_063", "definition"].into_iter().filter_map(text).find(is_defined);
        let defined = defined.map_or(Crs::Unknown, |wkt| Crs::parse(&wkt));
        let mut described =
            match text("organization").filter(|name| name.eq_ignore_ascii_case("EPSG")) {
                Some(_) => GeometryField::new(Crs::Code(format!(
                    "EPSG:{}",
                    row.get::<_, i64>("organization_coordsys_id")?
                ))),
                None => GeometryField::new(defined.clone()),
            };
        crs::warn_of_disagreement(
            &described.crs,
            &defined,
            "its code and its WKT",
            &report.warnings,
        );
        described.epoch = row.get("epoch").ok();
        Ok(described)
    };
    Ok(sql(connection.query_row(query, [srs_id], read).optional())?
        .unwrap_or_else(|| GeometryField::new(Crs::Unknown)))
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
    let mut seen: Vec<_> = columns.iter().map(|(_, ty)| Survey::declared(declared(ty))).collect();
    if !columns.is_empty() {
        let mut statement =
            sql(connection.prepare(&select(table, columns.iter().map(|(name, _)| name))))?;
        let mut rows = sql(statement.query([]))?;
        while let Some(row) = sql(rows.next())? {
            let number = report.total.fetch_add(1, Relaxed) + 1;
            for (index, (seen, (_, ty))) in seen.iter_mut().zip(columns).enumerate() {
                let cell = value(sql(row.get_ref(index))?);
                let kind = match cell {
                    Value::Null => continue,
                    Value::Int(0 | 1) if ty == "BOOLEAN" => Seen::BOOL,
                    Value::Int(value) => Seen::integer(value.into()),
                    Value::Float(_) => Seen::FLOAT,
                    Value::Text(text) if ty.starts_with("DATE") => Seen::time(text),
                    Value::Text(text) => Seen::text(text),
                    _ => Seen::BYTES,
                };
                seen.see(kind, number, || {
                    cell.to_text().unwrap_or("some bytes".into()).into_owned()
                });
            }
        }
    }
    let field = |((name, ty), column): (&(String, String), Survey)| {
        let is_typed = ty.starts_with("DATE") || declared(ty).has(Seen::INT | Seen::FLOAT);
        if is_typed && (column.has_lost_its_type() || column.seen.has(Seen::TEXT)) {
            column.warn_of_text(name, Place::Row, &report.warnings);
        }
        row_builder::field(name, column.seen)
    };
    Ok(columns.iter().zip(seen).map(field).collect())
}

/// The WKB after a GeoPackage geometry's header and envelope, or no bytes for a null.
fn wkb<'a>(cell: ValueRef<'a>, report: &Report) -> Result<Cow<'a, [u8]>> {
    let wkb = match cell {
        ValueRef::Null => return Ok(Cow::default()),
        ValueRef::Blob(blob @ [b'G', b'P', _, flags, ..]) => [0, 32, 48, 48, 64]
            .get(usize::from(flags >> 1 & 7))
            .and_then(|envelope| blob.get(8 + envelope..)),
        _ => None,
    };
    let wkb = wkb.ok_or_else(|| Error::data("the geometry is not a GeoPackage geometry"))?;
    curves::checked(wkb, &report.warnings)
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
        match wkb(sql(row.get_ref(attributes))?, report) {
            Ok(wkb) => {
                (0..attributes)
                    .try_for_each(|index| builder.push(value(sql(row.get_ref(index))?)))?;
                builder.end_row(&wkb)?;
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
    let is_there = |table: &str| connection.table_exists(None, table).unwrap_or(false);
    if !is_there("gpkg_geometry_columns") {
        let kinds = [
            ("gpkg_contents", "a GeoPackage with no features"),
            ("geometry_columns", "SpatiaLite"),
            ("metadata", "MBTiles or other SQLite"),
        ];
        if let Some((_, kind)) = kinds.into_iter().find(|(table, _)| is_there(table)) {
            return Err(Error::unsupported(kind));
        }
    }
    let mut statement = sql(connection.prepare(
        "SELECT table_name, column_name, srs_id FROM gpkg_geometry_columns ORDER BY table_name",
    ))?;
    let mut layers: Vec<(String, String, i64)> =
        sql(statement.query_map([], |row| row.try_into()).and_then(Iterator::collect))?;
    let (table, geometry, srs_id) = layers.remove(pick_layer(
        &layers.iter().map(|(name, ..)| name.clone()).collect::<Vec<_>>(),
        options,
    )?);

    // Unlike `table_info`, this lists generated columns too.
    let mut statement =
        sql(connection
            .prepare("SELECT name, upper(type) FROM pragma_table_xinfo(?) WHERE hidden != 1"))?;
    let mut columns: Vec<(String, String)> =
        sql(statement.query_map([&table], |row| row.try_into()).and_then(Iterator::collect))?;
    columns.retain(|(name, _)| !name.eq_ignore_ascii_case(&geometry));
    let schema = row_builder::schema(
        survey(&connection, &table, &columns, report)?,
        &geometry,
        &described(&connection, srs_id, report)?,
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
