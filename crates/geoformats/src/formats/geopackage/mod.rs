//! GeoPackage feature tables.

mod database;
mod inference;
mod rows;
mod table;
mod write;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use geoschema::arrow::GeometryField;
use rusqlite::{Connection, OptionalExtension};

use self::database::{Database, sql};
use self::table::FeatureTable;
pub(crate) use self::write::create;
use crate::files::Input;
use crate::interface::{Opened, pick_layer};
use crate::report::Report;
use crate::table::row_builder;
use crate::{Crs, Error, ReadOptions, Result, crs};

/// The CRS and its epoch.
fn described(connection: &Connection, srs_id: i64, report: &Report) -> Result<GeometryField> {
    let query = "SELECT * FROM gpkg_spatial_ref_sys WHERE srs_id = ?";
    // The columns for WKT2 and the epoch are an extension's, and may not be there.
    let read = |row: &rusqlite::Row| {
        let text = |name| row.get::<_, String>(name).ok();
        let is_defined = |crs: &Crs| srs_id > 0 && *crs != Crs::Unknown;
        let definitions = ["definition_12_063", "definition"].into_iter().filter_map(text);
        let defined =
            definitions.map(|wkt| crs::from_file(&wkt)).find(is_defined).unwrap_or(Crs::Unknown);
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

/// The layer that the options name, and the id of its CRS.
fn layer(
    connection: &Connection,
    database: Database,
    options: &ReadOptions,
) -> Result<(FeatureTable, i64)> {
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
    Ok((FeatureTable::open(connection, database, table, geometry)?, srs_id))
}

pub(crate) fn open(input: Input, options: &ReadOptions, report: &Arc<Report>) -> Result<Opened> {
    let database = Database::new(&input)?;
    let (table, described) = database.connections().lend(|connection| {
        let (table, srs_id) = layer(connection, database, options)?;
        Ok((table, described(connection, srs_id, report)?))
    })?;
    let (fields, pieces) = inference::first_pass(&table, input.cursor()?.len, report)?;
    report.total.store(pieces.iter().map(|piece| piece.rows).sum(), Relaxed);
    let schema = row_builder::schema(fields, &table.geometry, &described);
    let (shared, report) = (Arc::new(schema.clone()), report.clone());
    Ok(Opened { schema, start: Box::new(|| Ok(rows::batches(table, pieces, shared, report))) })
}
