//! Writes a GeoPackage of one layer.

mod cells;
mod insert;
mod metadata;
mod rtree;

use std::collections::BTreeSet;

use arrow_array::RecordBatch;
use geoschema::{Bbox, GeometryType};
use rusqlite::Connection;
use rusqlite::types::ValueRef;
use spq_columns::UniqueNames;
use tempfile::NamedTempFile;

use self::cells::{Cells, ColumnType, Shapes};
use self::metadata::Table;
use self::rtree::Entry;
use super::table::quoted;
use crate::files::Output;
use crate::interface::{Layer, Sink, in_parts};
use crate::{Error, Result};

/// SQLite's limit, which the key and the geometry count toward.
const MAX_COLUMNS: usize = 2000;

fn sql<T>(result: rusqlite::Result<T>) -> Result<T> {
    result.map_err(|error| Error::data(format!("SQLite cannot write it: {error}")))
}

struct GeoPackageSink {
    connection: Connection,
    /// SQLite needs a file with a name. If the output is none, this one is copied to it at the end.
    copy: Option<NamedTempFile>,
    output: Output,
    layer: Layer,
    table: Table,
    /// The rows that are ready, and are inserted while the next are being prepared.
    waiting: Vec<Rows>,
    entries: Vec<Entry>,
    types: BTreeSet<GeometryType>,
    extent: Bbox,
}

struct Rows {
    shapes: Shapes,
    cells: Vec<Cells>,
}

pub(crate) fn create(output: Output, layer: Layer) -> Result<Box<dyn Sink>> {
    layer.warn_of_lost_edges_and_epoch("GeoPackage");
    if layer.schema.fields().len() >= MAX_COLUMNS {
        return Err(Error::data(format!(
            "a GeoPackage holds at most {} attributes",
            MAX_COLUMNS - 2
        )));
    }
    let (mut names, mut columns) = (UniqueNames::ignoring_case(), Vec::new());
    for (_, field) in layer.attributes() {
        let name = names.take(&field.name().replace('\0', " "));
        if name != *field.name() {
            layer.warnings.add(format!(
                "a GeoPackage's names ignore case, so `{}` is written as `{name}`",
                field.name()
            ));
        }
        columns.push((name, ColumnType::of(field, &layer)));
    }
    let is_reserved = ["gpkg", "sqlite_", "rtree_"]
        .iter()
        .any(|start| layer.name.to_lowercase().starts_with(start));
    let table = Table {
        name: if is_reserved { format!("layer_{}", layer.name) } else { layer.name.clone() },
        geometry: names.take(layer.schema.field(layer.primary).name()),
        key: names.take("fid"),
        columns,
        srs: metadata::Srs::of(&layer),
    };
    let (connection, copy) = match output.temporary_path() {
        Some(path) => (sql(Connection::open(path))?, None),
        None => {
            let copy = layer.options.temp_store.named_file()?;
            (sql(Connection::open(copy.path()))?, Some(copy))
        }
    };
    sql(table.create(&connection))?;
    // An open file needs no name on Unix, and is then gone however the process ends.
    #[cfg(unix)]
    copy.iter().try_for_each(|copy| std::fs::remove_file(copy.path()))?;
    let (waiting, entries, types) = Default::default();
    Ok(Box::new(GeoPackageSink {
        connection,
        copy,
        output,
        layer,
        table,
        waiting,
        entries,
        types,
        extent: Bbox::EMPTY,
    }))
}

fn insert(connection: &mut Connection, table: &Table, parts: Vec<Rows>) -> rusqlite::Result<()> {
    for Rows { shapes, cells } in &parts {
        let value = |row: usize, column: usize| match column {
            0 => ValueRef::Null,
            1 => shapes.blob(row).map_or(ValueRef::Null, ValueRef::Blob),
            _ => cells[column - 2].value(row),
        };
        insert::insert(connection, &quoted(&table.name), (shapes.len(), cells.len() + 2), value)?;
    }
    Ok(())
}

impl Sink for GeoPackageSink {
    fn write(&mut self, batch: &RecordBatch, first_row: u64) -> Result<()> {
        let GeoPackageSink { connection, layer, table, waiting, .. } = self;
        let prepare = |rows: &RecordBatch, first_row| {
            let columns = layer.attributes().zip(&table.columns);
            let cells = columns.map(|((index, field), (_, ty))| {
                Cells::new(*ty, field, rows.column(index), first_row, layer)
            });
            let shapes = Shapes::new(rows.column(layer.primary), first_row, table.srs.id)?;
            Ok(Rows { shapes, cells: cells.collect::<Result<_>>()? })
        };
        let (inserted, prepared) = rayon::join(
            || insert(connection, table, std::mem::take(waiting)),
            || in_parts(batch, first_row, prepare),
        );
        sql(inserted)?;
        self.output.note_foreign_writes()?;
        self.waiting = prepared?;
        for Rows { shapes, .. } in &mut self.waiting {
            self.entries.append(&mut shapes.entries);
            self.types.append(&mut shapes.types);
            self.extent = self.extent.union(&shapes.extent);
        }
        Ok(())
    }

    fn finish(self: Box<Self>) -> Result<()> {
        let GeoPackageSink {
            mut connection,
            copy,
            mut output,
            table,
            waiting,
            entries,
            types,
            extent,
            ..
        } = *self;
        let (inserted, order) = rayon::join(
            || insert(&mut connection, &table, waiting),
            || sfc::order(&entries, sfc::Curve::Hilbert),
        );
        sql(inserted)?;
        sql(rtree::write(
            &connection,
            &table.index_name(),
            &entries,
            &order.map_err(Error::data)?,
        ))?;
        sql(table.finish(&connection, &types, extent))?;
        drop(connection);
        if let Some(mut copy) = copy {
            std::io::copy(
                &mut std::io::BufReader::with_capacity(1 << 20, copy.as_file_mut()),
                &mut output,
            )?;
        }
        output.note_foreign_writes()?;
        Ok(output.commit()?)
    }
}
