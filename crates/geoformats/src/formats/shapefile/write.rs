//! Keeps the rows until their types and widths are known, and then writes all the files.

use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use arrow_array::{ArrayRef, RecordBatch};
use geoschema::{Columns, GeometryRef, Kind};

use super::dbf_write::TableWriter;
use super::shp_write::{ShapeWriter, Tally, index_entries};
use super::spool::Spool;
use super::{MULTIPOINT, POINT, POLYGON, POLYLINE};
use crate::files::{Output, zipped};
use crate::interface::{Layer, Sink, beside, in_parts};
use crate::{Crs, Error, Place, Result, crs, geometry};

const MAX_BYTES: u64 = i32::MAX as u64;
/// What other tools derive from a Shapefile, and what would then describe the old one.
const STALE: [&str; 4] = ["prj", "qix", "sbn", "sbx"];

struct ShapefileSink {
    path: PathBuf,
    bytes: Arc<AtomicU64>,
    layer: Layer,
    table: TableWriter,
    spool: Spool,
    tally: Tally,
    /// The kind of the first geometry, which settles the file's.
    first: Option<Kind>,
}

pub(crate) fn create(path: &Path, bytes: &Arc<AtomicU64>, layer: Layer) -> Result<Box<dyn Sink>> {
    layer.warn_of_lost_edges_and_epoch("a Shapefile");
    let (output, table) = (Output::file(path, bytes, &layer.options)?, TableWriter::new(&layer));
    if layer.options.keeps_existing && !is_zip(path) {
        check_no_sidecars(path)?;
    }
    let sink = ShapefileSink {
        path: path.to_owned(),
        bytes: bytes.clone(),
        table,
        spool: Spool::new(layer.options.stash()),
        layer,
        tally: Tally::NONE,
        first: None,
    };
    Ok(Box::new((sink, output)))
}

fn is_zip(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("zip"))
}

/// Another of the Shapefile's files, with its extension in the case of the `.shp`'s.
fn sidecar(shp: &Path, extension: &str) -> PathBuf {
    let is_upper = shp.extension().is_some_and(|extension| extension == "SHP");
    shp.with_extension(if is_upper { extension.to_uppercase() } else { extension.to_owned() })
}

/// Refuses to go on if a file that would be replaced or removed is there.
fn check_no_sidecars(shp: &Path) -> Result<()> {
    for path in ["shx", "dbf", "cpg"].into_iter().chain(STALE).map(|own| sidecar(shp, own)) {
        if spq_storage::exists(&path)? {
            let exists = io::Error::new(io::ErrorKind::AlreadyExists, "it already exists");
            return Err(Error::from(exists).in_file(spq_storage::display_name(path)));
        }
    }
    Ok(())
}

fn check_size(extension: &str, bytes: u64) -> Result<()> {
    if bytes <= MAX_BYTES {
        return Ok(());
    }
    Err(Error::data(format!(
        "the .{extension} would pass a Shapefile's limit of 2 GB; write fewer rows, or .fgb or .geoparquet"
    )))
}

/// The first row of each stretch of geometries of one kind, of those that have vertices.
fn kinds(columns: &Columns, first_row: u64) -> Vec<(Kind, u64)> {
    let rows = columns.iter().zip(first_row..).filter_map(|(geometry, row)| {
        Some((geometry.filter(|geometry| !geometry.is_empty())?.geometry_type().kind, row))
    });
    let mut kinds: Vec<_> = rows.collect();
    kinds.dedup_by_key(|(kind, _)| *kind);
    kinds
}

impl ShapefileSink {
    fn check_kind(&mut self, kind: Kind, row: u64) -> Result<()> {
        let (first, single) =
            (*self.first.get_or_insert(kind), |kind: Kind| kind.member().unwrap_or(kind));
        let cause = match kind {
            Kind::GeometryCollection => "a Shapefile cannot hold a GeometryCollection".to_owned(),
            _ if single(kind) != single(first) => format!(
                "a Shapefile cannot hold mixed geometry types, and this {kind} follows a {first}"
            ),
            _ => return Ok(()),
        };
        Err(Error::data(cause).hint(".fgb, .geojson and .geoparquet can").at(Place::Row(row + 1)))
    }

    /// Writes the `.shp`, the `.shx` and the `.dbf`.
    fn write_bodies(&mut self, [shp, shx, dbf]: &mut [impl Write; 3]) -> Result<()> {
        let ShapefileSink { layer, table, spool, tally, first, .. } = self;
        let base = match first {
            Some(Kind::LineString | Kind::MultiLineString) => POLYLINE,
            Some(Kind::Polygon | Kind::MultiPolygon) => POLYGON,
            _ if spool.types.iter().any(|ty| ty.kind == Kind::MultiPoint) => MULTIPOINT,
            _ => POINT,
        };
        layer.warn_of_mixed_dims("a Shapefile", &spool.types);
        let shapes = ShapeWriter { base, dims: geometry::dims_of(&spool.types) };
        check_size("shp", shapes.len(tally))?;
        let [shp_header, shx_header] = shapes.headers(tally);
        shp.write_all(&shp_header)?;
        shx.write_all(&shx_header)?;
        dbf.write_all(&table.header(spool.rows)?)?;
        let changes_kind = |geometry: &GeometryRef| match geometry.geometry_type().kind {
            Kind::Point => base == MULTIPOINT,
            Kind::MultiLineString | Kind::MultiPolygon => geometry.members().count() == 1,
            _ => false,
        };
        let encode = |first_row, columns: Columns, cells: &[ArrayRef]| {
            layer.warn_of_empties("a Shapefile", &columns);
            layer.warnings.add_rows(
                "a Shapefile does not tell a single geometry from a multi-geometry with one member",
                columns.iter().flatten().filter(changes_kind).count(),
            );
            Ok((shapes.records(&columns, first_row), table.records(cells, columns.len())))
        };
        let mut offset = shp_header.len() as u64;
        spool.replay(encode, |((records, lengths), attributes)| {
            shp.write_all(&records)?;
            shx.write_all(&index_entries(&lengths, &mut offset))?;
            Ok(dbf.write_all(&attributes)?)
        })?;
        debug_assert_eq!(offset, shapes.len(tally));
        Ok(dbf.write_all(&[0x1a])?)
    }

    /// Writes the three large files, and returns the `.cpg` and the `.prj`, if there can be one.
    fn write_files(&mut self, bodies: &mut [impl Write; 3]) -> Result<Vec<(&'static str, String)>> {
        // Finding an uncommon datum's ESRI name may take as long as the rows do.
        let stated = self.layer.geometry.crs.clone();
        let (prj, written) = beside(|| crs::to_prj(&stated), || self.write_bodies(bodies));
        written?;
        let (Layer { geometry, warnings, .. }, mut files) =
            (&self.layer, vec![("cpg", "UTF-8".to_owned())]);
        match (prj, &geometry.crs) {
            (Some(prj), stated) => {
                if prj.split('[').next().is_some_and(|keyword| keyword.ends_with("CRS")) {
                    warnings.add(format!("ESRI's WKT cannot express {stated}, so the .prj is WKT2, which GDAL does not read there"));
                }
                files.push(("prj", prj));
            }
            (None, Crs::Unknown) => {}
            (None, stated) => {
                warnings.add(format!("the CRS {stated} cannot be put in a .prj, so there is none"))
            }
        }
        Ok(files)
    }

    fn finish_zipped(mut self, mut output: Output) -> Result<()> {
        let store = self.layer.options.temp_store.clone();
        let mut bodies = [store.file()?, store.file()?, store.file()?];
        let small = self.write_files(&mut bodies)?;
        bodies.iter_mut().try_for_each(Seek::rewind)?;
        let stem = self.path.file_stem().unwrap_or_default().to_string_lossy();
        let name = |extension: &str| format!("{}.{extension}", stem.trim_end_matches(".shp"));
        let mut files: Vec<(String, Box<dyn Read>)> = Vec::new();
        for (extension, body) in ["shp", "shx", "dbf"].into_iter().zip(bodies) {
            files.push((name(extension), Box::new(body)));
        }
        for (extension, text) in small {
            files.push((name(extension), Box::new(io::Cursor::new(text))));
        }
        io::copy(&mut zipped(files, &store)?, &mut output)?;
        Ok(output.commit()?)
    }

    /// Writes all the files before it renames any, and the `.shp` last.
    fn finish_side_by_side(mut self, shp: Output) -> Result<()> {
        let (path, bytes) = (self.path.clone(), self.bytes.clone());
        let options = self.layer.options.clone();
        let create = |extension: &str| Output::file(&sidecar(&path, extension), &bytes, &options);
        let mut bodies = [shp, create("shx")?, create("dbf")?];
        let (small, mut outputs) = (self.write_files(&mut bodies)?, Vec::from(bodies));
        for (extension, text) in &small {
            outputs.push_mut(create(extension)?).write_all(text.as_bytes())?;
        }
        outputs.reverse();
        Output::commit_all(outputs)?;
        if options.keeps_existing {
            return Ok(());
        }
        let mut stale = STALE.iter().filter(|stale| small.iter().all(|(own, _)| own != *stale));
        Ok(stale.try_for_each(|extension| spq_storage::remove(&sidecar(&path, extension)))?)
    }
}

/// With the `.shp`, or the zip.
impl Sink for (ShapefileSink, Output) {
    fn write(&mut self, batch: &RecordBatch, first_row: u64) -> Result<()> {
        let (sink, _) = self;
        let ShapefileSink { layer, table, spool, .. } = &*sink;
        let keep = |rows: &RecordBatch, first_row| {
            let attributes = layer.attributes().map(|(index, _)| rows.column(index));
            let ((cells, longest), wkb) =
                (table.cells(attributes, first_row, layer)?, rows.column(layer.primary));
            let columns = geometry::to_columns(wkb, first_row)?;
            Ok((
                spool.part(wkb, &columns, cells)?,
                longest,
                Tally::of(&columns),
                kinds(&columns, first_row),
            ))
        };
        for (part, longest, tally, kinds) in in_parts(batch, first_row, keep)? {
            kinds.into_iter().try_for_each(|(kind, row)| sink.check_kind(kind, row))?;
            sink.spool.push(part);
            sink.table.widen(&longest);
            sink.tally.add(tally);
        }
        check_size("dbf", sink.spool.rows * sink.table.record_len() as u64)
    }

    fn finish(self: Box<Self>) -> Result<()> {
        let (sink, output) = *self;
        match is_zip(&sink.path) {
            true => sink.finish_zipped(output),
            false => sink.finish_side_by_side(output),
        }
    }
}
