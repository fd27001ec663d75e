//! Writes a PMTiles archive.

use std::io::{self, BufWriter, Seek};
use std::path::Path;

use arrow_array::RecordBatch;
use arrow_schema::{Schema, SchemaRef};
use pmtiles::{Compression, PmTilesWriter, TileCoord, TileType};
use rayon::prelude::*;
use serde_json::{Value, json};
use spatial_parquet::Bbox;
use spatial_parquet::geoschema::arrow::is_geometry;
use spq_storage::{Destination, SpillFile, TempFile, display_name};
use spq_tiles::{Features, Layer, MAX_ZOOM, Projection, Shapes, TileId};

use super::projection::onto_earth;
use super::pyramid::Pyramid;
use super::shape_store::ShapeStore;
use super::zoom::Spacing;
use crate::{Error, Options, Report, Result};

/// Each tile takes about 100 bytes of memory until the archive's directory is written.
const MAX_TILES: f64 = 50e6;
/// Batches are projected side by side once they have this many bytes in all.
const WAITING_BYTES: usize = 4 << 20;
const EVERYWHERE: Bbox = Bbox::new(f64::MIN, f64::MIN, f64::MAX, f64::MAX);

pub(crate) struct ArchiveWriter {
    destination: Box<dyn Destination>,
    options: Options,
    projection: Projection,
    layer: Layer,
    /// The positions of the columns that are attributes or the primary geometry.
    columns: Vec<usize>,
    metadata: Value,
    waiting: Vec<RecordBatch>,
    shapes: ShapeStore,
    spacing: Spacing,
    bounds: Bbox,
    rows: u64,
    /// Those of the rows that have no vertex on the map.
    undrawn: u64,
}

fn failed(error: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Error {
    spq_storage::Error::from(io::Error::other(error)).into()
}

impl ArchiveWriter {
    pub(crate) fn create(
        path: &Path,
        destination: Box<dyn Destination>,
        schema: SchemaRef,
        options: &Options,
    ) -> Result<ArchiveWriter> {
        if let [Some(least), Some(most)] = options.zooms
            && least > most
        {
            return Err(Error::Usage(format!("--min-zoom {least} is above --max-zoom {most}")));
        }
        if options.zooms.iter().flatten().any(|&zoom| zoom > MAX_ZOOM) {
            return Err(Error::Usage(format!("zooms go from 0 to {MAX_ZOOM}")));
        }
        let primary = spatial_parquet::geoschema::arrow::primary_column(&schema);
        let is_attribute = |&column: &usize| !is_geometry(schema.field(column));
        let attributes: Vec<_> = (0..schema.fields().len()).filter(is_attribute).collect();
        let fields =
            Schema::new(Vec::from_iter(attributes.iter().map(|&at| schema.fields()[at].clone())));
        if let Some(name) =
            options.overview_columns.iter().find(|name| fields.index_of(name).is_err())
        {
            return Err(Error::Usage(format!(
                "there is no attribute `{name}` for --overview-columns"
            )));
        }
        let name = Path::new(&display_name(path))
            .file_stem()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned();
        let name = if name == crate::output_format::STANDARD_STREAM {
            spq_tiles::page::LAYER_NAME.to_owned()
        } else {
            name
        };
        let mut metadata = json!(spq_columns::user_metadata(&schema));
        metadata["name"] = json!(name);
        Ok(ArchiveWriter {
            destination,
            projection: onto_earth(&schema, EVERYWHERE)?,
            layer: Layer::new(&name, &fields, &options.overview_columns),
            columns: attributes.into_iter().chain(primary).collect(),
            metadata,
            waiting: Vec::new(),
            shapes: ShapeStore::new(
                TileId::ROOT.reach(),
                options.budget() / 3,
                options.temp_store(),
            ),
            spacing: Spacing::default(),
            bounds: Bbox::EMPTY,
            rows: 0,
            undrawn: 0,
            options: options.clone(),
        })
    }

    pub(crate) fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        self.waiting.push(batch.project(&self.columns).map_err(spq_columns::Error::from)?);
        let bytes: usize = self.waiting.iter().map(RecordBatch::get_array_memory_size).sum();
        if bytes < WAITING_BYTES && self.waiting.len() < 64 {
            Ok(())
        } else {
            self.project_waiting()
        }
    }

    fn project_waiting(&mut self) -> Result<()> {
        const SLICE_BYTES: usize = 512 << 10;
        let slices = |batch: &RecordBatch| {
            let (all, parts) = (batch.num_rows(), batch.get_array_memory_size() / SLICE_BYTES + 1);
            let rows = all.div_ceil(parts).max(1);
            Vec::from_iter(
                (0..all).step_by(rows).map(|start| batch.slice(start, rows.min(all - start))),
            )
        };
        let batches: Vec<_> = self.waiting.drain(..).flat_map(|batch| slices(&batch)).collect();
        let projection = &self.projection;
        let project = |batch: &RecordBatch| Shapes::new(&Features::of_batch(batch)?, projection);
        for (shapes, batch) in
            batches.par_iter().map(project).collect::<Vec<_>>().into_iter().zip(&batches)
        {
            let shapes = shapes?;
            self.rows += batch.num_rows() as u64;
            self.undrawn += (batch.num_rows() - shapes.rows_on_map()) as u64;
            self.bounds = self.bounds.union(&shapes.bbox());
            self.spacing.see(&shapes);
            self.shapes.add(shapes)?;
        }
        Ok(())
    }

    fn zooms(&mut self) -> Result<[u8; 2]> {
        let least = self.options.zooms[0].unwrap_or(0);
        let most = self.options.zooms[1].unwrap_or_else(|| self.spacing.deepest_zoom().max(least));
        if self.spacing.tiles_at(most) > MAX_TILES {
            let fitting =
                (0..most).rev().find(|&zoom| self.spacing.tiles_at(zoom) <= MAX_TILES).unwrap_or(0);
            return Err(Error::Usage(format!(
                "zoom {most} may have more than 50 million tiles, which is the limit; zoom {fitting} does not"
            )));
        }
        Ok([least, most])
    }

    pub(crate) fn finish(mut self) -> Result<Report> {
        self.project_waiting()?;
        let (zooms @ [least, most], temp) = (self.zooms()?, self.options.temp_store());
        let pyramid = Pyramid {
            layer: self.layer.clone().into(),
            zooms: least..=most,
            room: self.options.budget() / 4,
            spill: SpillFile::new(temp.clone()),
            temp: temp.clone(),
            tiles: Default::default(),
        };
        pyramid.write(TileId::ROOT, self.shapes.finish()?)?;
        self.metadata["vector_layers"] = json!([self.layer.to_json(zooms)]);
        let mut file = temp.file().map_err(failed)?;
        write_archive(pyramid, self.bounds, &self.metadata, &mut file).map_err(failed)?;

        let bytes = file.seek(io::SeekFrom::End(0)).map_err(failed)?;
        file.rewind().map_err(failed)?;
        self.destination.copy_from(&mut file, bytes)?;
        self.destination.commit()?;
        let warning = format!(
            "{} of the rows are in no tile, since their geometry is null, empty or off the map",
            self.undrawn
        );
        let warnings = Vec::from_iter((self.undrawn > 0).then_some(warning));
        Ok(Report { rows: self.rows - self.undrawn, bytes, warnings, ..Report::default() })
    }
}

/// Writes the pyramid's tiles in the archive's order. `bounds` are in the world's coordinates.
fn write_archive(
    pyramid: Pyramid,
    bounds: Bbox,
    metadata: &Value,
    file: &mut TempFile,
) -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
    let Bbox { xmin, ymin, xmax, ymax } = Projection::degrees_within_world(bounds);
    let mut archive = PmTilesWriter::new(TileType::Mvt)
        .precompressed(Compression::Gzip)
        .min_zoom(*pyramid.zooms.start())
        .max_zoom(*pyramid.zooms.end())
        .bounds(xmin, ymin, xmax, ymax)
        .center((xmin + xmax) / 2.0, (ymin + ymax) / 2.0)
        .center_zoom(
            ((360.0 / (xmax - xmin).max(ymax - ymin)).log2() as u8)
                .clamp(*pyramid.zooms.start(), *pyramid.zooms.end()),
        )
        .metadata(metadata.to_string())
        .create(BufWriter::with_capacity(256 << 10, file))?;
    let mut tiles = Vec::new();
    for (TileId { z, x, y }, range) in
        pyramid.tiles.into_inner().unwrap_or_else(std::sync::PoisonError::into_inner)
    {
        tiles.push((TileCoord::new(z, x, y)?, range));
    }
    tiles.sort_by_cached_key(|(tile, _)| pmtiles::TileId::from(*tile).value());
    for (tile, range) in tiles {
        archive.add_tile(tile, &pyramid.spill.get(&range).map_err(|error| error.cause)?)?;
    }
    Ok(archive.finalize()?)
}
