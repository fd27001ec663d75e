//! Keeps the rows until their types and widths are known, and then writes all the files.

use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use arrow_array::RecordBatch;
use geoschema::{GeometryRef, Kind};
use zip::write::{SimpleFileOptions, ZipWriter};

use super::dbf_write::TableWriter;
use super::shp_write::ShapeWriter;
use super::{MULTIPOINT, POINT, POLYGON, POLYLINE};
use crate::files::Output;
use crate::interface::{Layer, Sink};
use crate::table::spool::Spool;
use crate::{Crs, Error, Place, Result, crs};

const MAX_BYTES: u64 = i32::MAX as u64;
/// What other tools derive from a Shapefile, and what would then describe the old one.
const STALE: [&str; 4] = ["prj", "qix", "sbn", "sbx"];

struct ShapefileSink {
    path: PathBuf,
    /// The `.shp`, or the zip.
    output: Output,
    bytes: Arc<AtomicU64>,
    layer: Layer,
    table: TableWriter,
    spool: Spool,
    /// The kind of the first geometry, which settles the file's.
    first: Option<Kind>,
}

pub(crate) fn create(path: &Path, bytes: &Arc<AtomicU64>, layer: Layer) -> Result<Box<dyn Sink>> {
    layer.warn_of_lost_edges_and_epoch("a Shapefile");
    let (output, table) = (Output::file(path, bytes)?, TableWriter::new(&layer));
    Ok(Box::new(ShapefileSink {
        path: path.to_owned(),
        output,
        bytes: bytes.clone(),
        layer,
        table,
        spool: Spool::default(),
        first: None,
    }))
}

fn check_size(extension: &str, bytes: u64) -> Result<()> {
    if bytes <= MAX_BYTES {
        return Ok(());
    }
    Err(Error::data(format!(
        "the .{extension} would pass a Shapefile's limit of 2 GB; write fewer rows, or .fgb or .geoparquet"
    )))
}

impl Sink for ShapefileSink {
    fn write(&mut self, batch: &RecordBatch, first_row: u64) -> Result<()> {
        let cells = self.table.measure(
            self.layer.attributes().map(|(index, _)| batch.column(index)),
            first_row,
            &self.layer,
        )?;
        let summaries = self.spool.push(batch.column(self.layer.primary), cells)?;
        for (summary, row) in summaries.iter().zip(first_row + 1..) {
            let Some(kind) = summary
                .filter(|summary| summary.vertices > 0)
                .map(|summary| summary.geometry_type.kind)
            else {
                continue;
            };
            let (first, single) =
                (*self.first.get_or_insert(kind), |kind: Kind| kind.member().unwrap_or(kind));
            let cause = match kind {
                Kind::GeometryCollection => {
                    "a Shapefile cannot hold a GeometryCollection".to_owned()
                }
                _ if single(kind) != single(first) => format!(
                    "a Shapefile cannot hold mixed geometry types, and this {kind} follows a {first}"
                ),
                _ => continue,
            };
            return Err(Error::data(cause)
                .hint(".fgb, .geojson and .geoparquet can")
                .at(Place::Row(row)));
        }
        check_size("dbf", self.spool.rows * self.table.record_len() as u64)
    }

    fn finish(self: Box<Self>) -> Result<()> {
        let ShapefileSink { path, output, bytes, layer, table, spool, first } = *self;
        let base = match first {
            Some(Kind::LineString | Kind::MultiLineString) => POLYLINE,
            Some(Kind::Polygon | Kind::MultiPolygon) => POLYGON,
            _ if spool.types.iter().any(|ty| ty.kind == Kind::MultiPoint) => MULTIPOINT,
            _ => POINT,
        };
        layer.warn_of_mixed_dims("a Shapefile", &spool.types);
        let (mut shapes, dbf_header) =
            (ShapeWriter::new(base, spool.dims()), table.header(spool.rows)?);
        let mut bodies = [tempfile::tempfile()?, tempfile::tempfile()?, tempfile::tempfile()?];
        spool.replay(|columns, cells| {
            let count = |test: &dyn Fn(GeometryRef) -> bool| {
                columns.iter().flatten().filter(|&geometry| test(geometry)).count()
            };
            let changes_kind = |geometry: GeometryRef| match geometry.geometry_type().kind {
                Kind::Point => base == MULTIPOINT,
                kind => {
                    matches!(kind, Kind::MultiLineString | Kind::MultiPolygon)
                        && geometry.members().count() == 1
                }
            };
            layer.warn_of_empties("a Shapefile", &columns);
            layer.warnings.add_rows(
                "a Shapefile does not tell a single geometry from a multi-geometry with one member",
                count(&changes_kind),
            );
            let [mut shp, mut shx, mut dbf] = [Vec::new(), Vec::new(), Vec::new()];
            shapes.put(&columns, &mut shp, &mut shx);
            check_size("shp", shapes.len)?;
            (0..columns.len()).for_each(|row| table.put(cells, row, &mut dbf));
            Ok(bodies
                .iter_mut()
                .zip([shp, shx, dbf])
                .try_for_each(|(body, bytes)| body.write_all(&bytes))?)
        })?;
        bodies[2].write_all(&[0x1a])?;
        bodies.iter_mut().try_for_each(Seek::rewind)?;

        let ([shp_header, shx_header], [shp, shx, dbf]) = (shapes.headers(), bodies);
        let mut files: Vec<(&str, Box<dyn Read>)> = vec![
            ("shp", Box::new(io::Cursor::new(shp_header).chain(shp))),
            ("shx", Box::new(io::Cursor::new(shx_header).chain(shx))),
            ("dbf", Box::new(io::Cursor::new(dbf_header).chain(dbf))),
            ("cpg", Box::new(&b"UTF-8"[..])),
        ];
        match (crs::to_prj(&layer.geometry.crs), &layer.geometry.crs) {
            (Some(prj), stated) => {
                if prj.split('[').next().is_some_and(|keyword| keyword.ends_with("CRS")) {
                    layer.warnings.add(format!("ESRI's WKT cannot express {stated}, so the .prj is WKT2, which GDAL does not read there"));
                }
                files.push(("prj", Box::new(io::Cursor::new(prj))));
            }
            (None, Crs::Unknown) => {}
            (None, stated) => layer
                .warnings
                .add(format!("the CRS {stated} cannot be put in a .prj, so there is none")),
        }
        if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("zip")) {
            as_zip(&path, output, files)
        } else {
            side_by_side(&path, output, files, &bytes)
        }
    }
}

fn as_zip(path: &Path, mut output: Output, files: Vec<(&str, Box<dyn Read>)>) -> Result<()> {
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    // GDAL cannot read a zip that was written without seeking.
    let mut zip = ZipWriter::new(tempfile::tempfile()?);
    for (extension, mut contents) in files {
        zip.start_file(
            format!("{}.{extension}", stem.trim_end_matches(".shp")),
            SimpleFileOptions::default(),
        )
        .map_err(io::Error::from)?;
        io::copy(&mut contents, &mut zip)?;
    }
    let mut zip = zip.finish().map_err(io::Error::from)?;
    zip.rewind()?;
    io::copy(&mut zip, &mut output)?;
    Ok(output.commit()?)
}

/// Writes all the files before it renames any, and the `.shp` last.
fn side_by_side(
    path: &Path,
    shp: Output,
    files: Vec<(&str, Box<dyn Read>)>,
    bytes: &Arc<AtomicU64>,
) -> Result<()> {
    let is_upper = path.extension().is_some_and(|extension| extension == "SHP");
    let beside = |extension: &str| {
        path.with_extension(if is_upper { extension.to_uppercase() } else { extension.to_owned() })
    };
    let stale: Vec<_> = STALE
        .iter()
        .filter(|stale| files.iter().all(|(extension, _)| extension != *stale))
        .collect();
    let (mut outputs, mut shp) = (Vec::new(), Some(shp));
    for (extension, mut contents) in files {
        let mut output = shp.take().map_or_else(|| Output::file(&beside(extension), bytes), Ok)?;
        io::copy(&mut contents, &mut output)?;
        output.flush()?;
        outputs.push(output);
    }
    outputs.into_iter().rev().try_for_each(Output::commit)?;
    Ok(stale.into_iter().try_for_each(|extension| spq_storage::remove(&beside(extension)))?)
}
