//! A dataset in memory, in its own order and in Hilbert order.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use geoschema::arrow::WkbArray;
use spatial_parquet::{Bbox, Crs, Reader, Sort, WriteOptions};
use tempfile::TempDir;

use crate::table::Table;
use crate::{ours, tiles};

pub(crate) struct Dataset {
    pub name: String,
    pub rows: u64,
    pub vertices: u64,
    pub unsorted: Table,
    pub sorted: Table,
    /// Each row's box, in sorted order.
    pub boxes: Vec<Bbox>,
    geoparquet: Option<PathBuf>,
    scratch: TempDir,
}

/// Where [`fetch`] puts the default datasets.
pub(crate) fn cache() -> PathBuf {
    builds::target().join("datasets")
}

fn write_buildings(count: usize, path: &Path) -> Result<()> {
    let buildings: Vec<_> =
        benches::buildings(count).iter().flatten().map(|building| building.to_geo()).collect();
    spatial_parquet::write_geometries(path, &buildings)?;
    Ok(())
}

/// Generates the dataset that the manifest lacks, and fetches the manifest's. After a failure, the cache has
/// those that could be fetched.
pub(crate) fn fetch() -> Result<()> {
    std::fs::create_dir_all(cache())?;
    write_buildings(200_000, &cache().join("synthetic-buildings.parquet"))?;
    builds::run(
        std::process::Command::new("python3")
            .arg(builds::root().join("datasets/fetch.py"))
            .arg(cache()),
    )
}

/// Points in CSV, and polygons in a Shapefile with a `.prj`, which is made in `folder`.
pub(crate) fn small(folder: &Path) -> Result<Vec<PathBuf>> {
    let [generated, shapefile] =
        ["buildings.parquet", "buildings.shp"].map(|name| folder.join(name));
    write_buildings(2000, &generated)?;
    let options = geoconvert::Options::new().crs(Crs::parse("EPSG:4326"));
    geoconvert::convert(&[generated], &shapefile, &options, |_| true)?;
    Ok(vec![builds::root().join("datasets/cities.csv"), shapefile])
}

/// The files among `paths` and directly inside the folders among them.
pub(crate) fn find(paths: &[PathBuf]) -> Result<Vec<PathBuf>> {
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
    pub(crate) fn load(path: &Path, copies: usize) -> Result<Dataset> {
        let single = Dataset::of_file(path)?;
        if copies == 1 {
            return Ok(single);
        }
        let (Table { schema, batches }, extent) = (&single.unsorted, single.extent());
        let tiled = (0..copies).flat_map(|tile| {
            batches.iter().map(move |batch| tiles::shift(batch, extent, copies, |_| tile))
        });
        Dataset::new(
            format!("{} tiled {copies} times", single.name),
            Table { schema: schema.clone(), batches: tiled.collect::<Result<_>>()? },
        )
    }

    fn of_file(path: &Path) -> Result<Dataset> {
        let scratch = tempfile::tempdir()?;
        let copy = scratch.path().join("source.parquet");
        geoconvert::convert(&[path], &copy, &geoconvert::Options::new().sort(Sort::None), |_| {
            true
        })?;
        let name = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        let is_geoparquet = path
            .extension()
            .is_some_and(|extension| extension.to_string_lossy().ends_with("parquet"))
            && Reader::open(path).is_err();
        Ok(Dataset {
            geoparquet: is_geoparquet.then(|| path.to_owned()),
            ..Dataset::new(name, Table::read(&Reader::open(&copy)?)?)?
        })
    }

    fn new(name: String, unsorted: Table) -> Result<Dataset> {
        let sorted =
            Table::read(&Reader::from_bytes(ours::write(&unsorted, WriteOptions::new())?)?)?;
        let (mut boxes, mut vertices) = (Vec::new(), 0);
        for wkb in sorted.wkb().iter().flat_map(WkbArray::iter) {
            let summary = wkb.map(geoschema::wkb::summarize).transpose()?;
            boxes.push(summary.map_or(Bbox::EMPTY, |summary| summary.bbox));
            vertices += summary.map_or(0, |summary| summary.vertices as u64);
        }
        ensure!(vertices > 0, "{name} has no vertices");
        Ok(Dataset {
            name,
            rows: boxes.len() as u64,
            vertices,
            unsorted,
            sorted,
            boxes,
            geoparquet: None,
            scratch: tempfile::tempdir()?,
        })
    }

    /// The name, fit for a file's.
    pub(crate) fn slug(&self) -> String {
        self.name.replace(|c: char| !c.is_alphanumeric(), "-")
    }

    /// Leaves out the outer 0.1% of features on each side, so that a few wild coordinates do not count.
    pub(crate) fn extent(&self) -> Bbox {
        Bbox::from(std::array::from_fn(|edge| {
            let mut values: Vec<f64> = self
                .boxes
                .iter()
                .filter(|bbox| !bbox.is_empty())
                .map(|bbox| bbox.to_array()[edge])
                .collect();
            let rank =
                if edge < 2 { values.len() / 1000 } else { values.len() - 1 - values.len() / 1000 };
            *values.select_nth_unstable_by(rank, f64::total_cmp).1
        }))
    }

    /// The source if it is GeoParquet, or else a copy that is.
    pub(crate) fn as_geoparquet(&self) -> Result<PathBuf> {
        let copy = || {
            ours::export(&self.unsorted, &self.path("source.geoparquet"))
                .map(|_| self.path("source.geoparquet"))
        };
        self.geoparquet.clone().map_or_else(copy, Ok)
    }

    /// A sorted file with default settings.
    pub(crate) fn as_spatial_parquet(&self) -> Result<PathBuf> {
        self.save("spatial.parquet", &ours::write(&self.unsorted, WriteOptions::new())?)
    }

    /// A path in a folder that goes away with the dataset.
    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.scratch.path().join(name)
    }

    pub(crate) fn save(&self, name: &str, bytes: &[u8]) -> Result<PathBuf> {
        std::fs::write(self.path(name), bytes)?;
        Ok(self.path(name))
    }

    pub(crate) fn per_vertex(&self, bytes: usize) -> f64 {
        bytes as f64 / self.vertices as f64
    }
}
