//! A dataset in memory, in its own order and in Hilbert order.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use geoschema::arrow::{WkbArray, primary_column};
use spatial_parquet::{Bbox, Query, Reader, Sort, WriteOptions};
use tempfile::TempDir;

use super::ours;

/// Batches of one schema, whose last column is the geometry.
#[derive(Clone)]
pub(super) struct Table {
    pub schema: SchemaRef,
    pub batches: Vec<RecordBatch>,
}

impl Table {
    fn read(reader: &Reader) -> Result<Table> {
        let schema = reader.schema();
        let primary = primary_column(&schema).context("no geometry")?;
        let others = schema.fields().iter().enumerate().filter(|(index, _)| *index != primary);
        let scan = reader.scan(&Query::new().columns(others.map(|(_, field)| field.name())))?;
        Ok(Table { schema: scan.schema(), batches: scan.collect::<Result<_, _>>()? })
    }

    pub(super) fn geometry_only(&self) -> Result<Table> {
        let last = [self.schema.fields().len() - 1];
        let batches =
            self.batches.iter().map(|batch| batch.project(&last)).collect::<Result<_, _>>()?;
        Ok(Table {
            schema: Arc::new(arrow_schema::Schema::new(vec![self.schema.field(last[0]).clone()])),
            batches,
        })
    }

    pub(super) fn wkb(&self) -> Vec<WkbArray> {
        wkb_of(&self.batches)
    }

    /// Fails unless `batches` hold the same geometry, byte for byte and in the same order.
    pub(super) fn check_geometry(&self, batches: &[RecordBatch]) -> Result<()> {
        let (expected, found) = (self.wkb(), wkb_of(batches));
        ensure!(
            expected.iter().flat_map(WkbArray::iter).eq(found.iter().flat_map(WkbArray::iter)),
            "the geometry came back changed"
        );
        Ok(())
    }
}

fn wkb_of(batches: &[RecordBatch]) -> Vec<WkbArray> {
    batches.iter().filter_map(|batch| WkbArray::new(batch.columns().last()?)).collect()
}

pub(super) struct Dataset {
    pub name: String,
    pub rows: u64,
    pub vertices: u64,
    pub unsorted: Table,
    pub sorted: Table,
    /// Each row's box, in sorted order.
    pub boxes: Vec<Bbox>,
    scratch: TempDir,
}

/// The files among `paths` and directly inside the folders among them.
pub(super) fn find(paths: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for path in paths {
        if !path.is_dir() {
            files.push(path.clone());
            continue;
        }
        let mut inside =
            path.read_dir()?.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
        inside.retain(|file| geoconvert::OutputFormat::from_path(file).is_some());
        inside.sort_by_key(|file| file.with_extension(""));
        ensure!(!inside.is_empty(), "{} holds no data files", path.display());
        files.extend(inside);
    }
    Ok(files)
}

impl Dataset {
    pub(super) fn load(path: &Path) -> Result<Dataset> {
        let scratch = tempfile::tempdir()?;
        let copy = scratch.path().join("source.parquet");
        geoconvert::convert(&[path], &copy, &geoconvert::Options::new().sort(Sort::None), |_| {
            true
        })?;
        let unsorted = Table::read(&Reader::open(&copy)?)?;
        let sorted =
            Table::read(&Reader::from_bytes(ours::write(&unsorted, WriteOptions::new())?)?)?;
        let (mut boxes, mut vertices) = (Vec::new(), 0);
        for wkb in sorted.wkb().iter().flat_map(WkbArray::iter) {
            let summary = wkb.map(geoschema::wkb::summarize).transpose()?;
            boxes.push(summary.map_or(Bbox::EMPTY, |summary| summary.bbox));
            vertices += summary.map_or(0, |summary| summary.vertices as u64);
        }
        ensure!(vertices > 0, "{} has no vertices", path.display());
        let name = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        Ok(Dataset { name, rows: boxes.len() as u64, vertices, unsorted, sorted, boxes, scratch })
    }

    /// A path in a folder that goes away with the dataset.
    pub(super) fn path(&self, name: &str) -> PathBuf {
        self.scratch.path().join(name)
    }

    pub(super) fn save(&self, name: &str, bytes: &[u8]) -> Result<PathBuf> {
        std::fs::write(self.path(name), bytes)?;
        Ok(self.path(name))
    }

    pub(super) fn per_vertex(&self, bytes: usize) -> f64 {
        bytes as f64 / self.vertices as f64
    }
}
