//! The tables and triggers that GeoPackage 1.3 asks for around a feature table.

use std::collections::BTreeSet;

use geoschema::{Bbox, Dims, GeometryType};
use rusqlite::{Connection, params};

use super::cells::ColumnType;
use crate::formats::geopackage::table::quoted;
use crate::interface::Layer;
use crate::{Crs, crs};

/// The standard fixes these definitions. The file is complete before anyone sees it, so it needs no journal.
const SCHEMA: &str = "
    PRAGMA page_size = 16384;
    PRAGMA application_id = 0x47504B47;
    PRAGMA user_version = 10300;
    PRAGMA journal_mode = OFF;
    PRAGMA synchronous = OFF;
    PRAGMA locking_mode = EXCLUSIVE;
    BEGIN;
    CREATE TABLE gpkg_spatial_ref_sys (
        srs_name TEXT NOT NULL, srs_id INTEGER NOT NULL PRIMARY KEY, organization TEXT NOT NULL,
        organization_coordsys_id INTEGER NOT NULL, definition TEXT NOT NULL, description TEXT);
    CREATE TABLE gpkg_contents (
        table_name TEXT NOT NULL PRIMARY KEY, data_type TEXT NOT NULL, identifier TEXT UNIQUE,
        description TEXT DEFAULT '',
        last_change DATETIME NOT NULL DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ','now')),
        min_x DOUBLE, min_y DOUBLE, max_x DOUBLE, max_y DOUBLE,
        srs_id INTEGER REFERENCES gpkg_spatial_ref_sys(srs_id));
    CREATE TABLE gpkg_geometry_columns (
        table_name TEXT NOT NULL UNIQUE REFERENCES gpkg_contents(table_name), column_name TEXT NOT NULL,
        geometry_type_name TEXT NOT NULL, srs_id INTEGER NOT NULL REFERENCES gpkg_spatial_ref_sys(srs_id),
        z TINYINT NOT NULL, m TINYINT NOT NULL, PRIMARY KEY (table_name, column_name));
    CREATE TABLE gpkg_extensions (
        table_name TEXT, column_name TEXT, extension_name TEXT NOT NULL, definition TEXT NOT NULL,
        scope TEXT NOT NULL, UNIQUE (table_name, column_name, extension_name));
    INSERT INTO gpkg_spatial_ref_sys VALUES
        ('Undefined Cartesian SRS', -1, 'NONE', -1, 'undefined', NULL),
        ('Undefined geographic SRS', 0, 'NONE', 0, 'undefined', NULL);";
const ANY_TYPE: &str = "GEOMETRY";
/// The id of a CRS that has no code of EPSG.
const OWN_ID: i32 = 100_000;

/// A row of `gpkg_spatial_ref_sys`.
pub(super) struct Srs {
    pub id: i32,
    name: String,
    organization: String,
    code: i32,
    definition: String,
}

impl Srs {
    fn new(crs: &Crs) -> Option<Srs> {
        let crs = if crs::is_lon_lat(crs) { &Crs::Code("EPSG:4326".to_owned()) } else { crs };
        let code = crs::matching_code(crs)
            .and_then(|(authority, code)| Some((authority, code.parse().ok()?)));
        let definition = crs::to_prj(crs).or(code.as_ref().map(|_| "undefined".to_owned()))?;
        let (organization, code) = code.unwrap_or(("NONE".to_owned(), OWN_ID));
        let id = if organization == "EPSG" { code } else { OWN_ID };
        Some(Srs { id, name: crs.to_string(), organization, code, definition })
    }

    pub(super) fn of(layer: &Layer) -> Srs {
        let crs = &layer.geometry.crs;
        Srs::new(crs).unwrap_or_else(|| {
            if *crs != Crs::Unknown {
                layer.warnings.add(format!(
                    "the CRS {crs} cannot be put in a GeoPackage, so it is left unknown"
                ));
            }
            let (name, organization, definition) = Default::default();
            Srs { id: -1, name, organization, code: -1, definition }
        })
    }
}

pub(super) struct Table {
    pub name: String,
    pub key: String,
    pub geometry: String,
    pub columns: Vec<(String, ColumnType)>,
    pub srs: Srs,
}

impl Table {
    fn definition(&self, geometry_type: &str) -> String {
        let [name, key, geometry] =
            [&self.name, &self.key, &self.geometry].map(|name| quoted(name));
        let columns: String = self
            .columns
            .iter()
            .map(|(name, ty)| format!(", {} {}", quoted(name), ty.name()))
            .collect();
        format!(
            "CREATE TABLE {name} ({key} INTEGER PRIMARY KEY NOT NULL, {geometry} {geometry_type}{columns})"
        )
    }

    pub(super) fn index_name(&self) -> String {
        format!("rtree_{}_{}", self.name, self.geometry)
    }

    /// Creates all tables, in a transaction that [`finish`](Self::finish) ends.
    pub(super) fn create(&self, connection: &Connection) -> rusqlite::Result<()> {
        connection.execute_batch(SCHEMA)?;
        for Srs { id, name, organization, code, definition } in
            Srs::new(&Crs::Absent).iter().chain([&self.srs])
        {
            let row = params![name, id, organization, code, definition];
            connection.execute(
                "INSERT OR IGNORE INTO gpkg_spatial_ref_sys VALUES (?, ?, ?, ?, ?, NULL)",
                row,
            )?;
        }
        connection.execute_batch(&self.definition(ANY_TYPE))
    }

    /// The standard's triggers, by which other programs keep the index true when they edit the table.
    fn triggers(&self) -> String {
        let [table, key, shape, index] =
            [&self.name, &self.key, &self.geometry, &self.index_name()].map(|name| quoted(name));
        let has_place = format!("(NEW.{shape} NOTNULL AND NOT ST_IsEmpty(NEW.{shape}))");
        let (same_key, new_key) =
            (format!("OLD.{key} = NEW.{key}"), format!("OLD.{key} != NEW.{key}"));
        let edges = ["MinX", "MaxX", "MinY", "MaxY"]
            .map(|edge| format!("ST_{edge}(NEW.{shape})"))
            .join(", ");
        let put = format!("INSERT OR REPLACE INTO {index} VALUES (NEW.{key}, {edges});");
        let take = format!("DELETE FROM {index} WHERE id = OLD.{key};");
        let take_both = format!("DELETE FROM {index} WHERE id IN (OLD.{key}, NEW.{key});");
        let on_shape = format!("UPDATE OF {shape}");
        let triggers = [
            ("insert", "INSERT", has_place.clone(), put.clone()),
            ("update1", &on_shape, format!("{same_key} AND {has_place}"), put.clone()),
            ("update2", &on_shape, format!("{same_key} AND NOT {has_place}"), take.clone()),
            ("update3", "UPDATE", format!("{new_key} AND {has_place}"), format!("{take} {put}")),
            ("update4", "UPDATE", format!("{new_key} AND NOT {has_place}"), take_both),
            ("delete", "DELETE", format!("OLD.{shape} NOTNULL"), take),
        ];
        let create = |(suffix, event, condition, action): (&str, &str, String, String)| {
            let name = quoted(&format!("{}_{suffix}", self.index_name()));
            format!(
                "CREATE TRIGGER {name} AFTER {event} ON {table} WHEN {condition} BEGIN {action} END;"
            )
        };
        triggers.map(create).concat()
    }

    /// Describes the rows that were inserted, and commits.
    pub(super) fn finish(
        &self,
        connection: &Connection,
        types: &BTreeSet<GeometryType>,
        extent: Bbox,
    ) -> rusqlite::Result<()> {
        let kinds: BTreeSet<_> = types
            .iter()
            .map(|ty| GeometryType { dims: Dims::Xy, ..*ty }.to_string().to_uppercase())
            .collect();
        let kind = kinds.first().filter(|_| kinds.len() == 1).map_or(ANY_TYPE, String::as_str);
        // 0 is never, 1 is always, and 2 is sometimes.
        let presence = |has: fn(Dims) -> bool| match types.iter().filter(|ty| has(ty.dims)).count()
        {
            0 => 0,
            count => 2 - i32::from(count == types.len()),
        };
        let [xmin, ymin, xmax, ymax] =
            extent.to_array().map(|edge| Some(edge).filter(|_| !extent.is_empty()));
        connection.execute(
            "INSERT INTO gpkg_contents (table_name, data_type, identifier, min_x, min_y, max_x, max_y, srs_id) \
             VALUES (?1, 'features', ?1, ?2, ?3, ?4, ?5, ?6)",
            params![self.name, xmin, ymin, xmax, ymax, self.srs.id],
        )?;
        connection.execute(
            "INSERT INTO gpkg_geometry_columns VALUES (?, ?, ?, ?, ?, ?)",
            params![
                self.name,
                self.geometry,
                kind,
                self.srs.id,
                presence(Dims::has_z),
                presence(Dims::has_m)
            ],
        )?;
        connection.execute(
            "INSERT INTO gpkg_extensions VALUES \
             (?, ?, 'gpkg_rtree_index', 'http://www.geopackage.org/spec120/#extension_rtree', 'write-only')",
            params![self.name, self.geometry],
        )?;
        connection.execute_batch(&self.triggers())?;
        // The column must declare the geometry's type, which only the last row settles. No stored byte depends on it.
        connection.execute_batch("PRAGMA writable_schema = ON")?;
        let retype = "UPDATE sqlite_schema SET sql = ? WHERE type = 'table' AND name = ?";
        connection.execute(retype, params![self.definition(kind), self.name])?;
        connection.execute_batch("COMMIT")
    }
}
