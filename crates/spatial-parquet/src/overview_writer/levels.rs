//! Writes a block of overviews. Each level is made from the level before it and from the pages that it is the first
//! to stand for, so every page is decoded once.

use std::fs::File;
use std::io::Seek;
use std::ops::Range;
use std::sync::Arc;

use arrow_schema::{Schema, SchemaRef};
use spq_jobs::in_order;
use spq_ranges::REMOTE_TAIL;
use spq_select::{Parts, Selection, from_parts, parts, same_code};
use spq_storage::{Destination, Fetcher, LocalFile, Stream};
use spq_tiles::{Features, Generaliser, Grid, Merger, Units, generalised_schema, longer_side};

use super::coverage::finest_levels;
use super::survey::{self, Page};
use crate::overview::manifest::{CoveredFile, Level, Manifest};
use crate::overview::plan::{FEATURES, of_level};
use crate::read::files::Files;
use crate::read::scan::Scan;
use crate::write::pipeline::Pipeline;
use crate::{Bbox, Crs, Error, ErrorKind, GeometryField, Query, Result, WriteOptions};

/// The finest levels are dropped until all take no more than this share of the table's size.
const MAX_SHARE: f64 = 0.22;
/// No coarser level is made once one stands for all rows in this many bytes.
const SMALL_LEVEL_BYTES: u64 = 160 << 10;
/// Nor is one made in which the whole table has fewer pixels across than this.
const LEAST_PIXELS_ACROSS: f64 = 128.0;
/// One more job runs at once for each this many bytes of the budget.
const JOB_BYTES: usize = 32 << 20;

/// Refuses columns that a table does not have as attributes, and returns the others' names with none twice.
pub(crate) fn check_columns(table: &Schema, columns: &[String]) -> Result<Vec<String>> {
    let selection =
        Selection::new(parts(&Query::new().columns(columns).without_geometry()), table, same_code)?;
    Ok(selection.schema.fields().iter().map(|field| field.name().clone()).collect())
}

/// Copies a temporary file, or a range of it.
pub(super) fn copy(mut file: &File, range: Range<u64>, out: &mut dyn Destination) -> Result<()> {
    file.seek(std::io::SeekFrom::Start(range.start))?;
    Ok(out.copy_from(&mut file, range.end - range.start)?)
}

pub(super) fn open(file: &File) -> Result<Arc<Files>> {
    let source = Arc::new(LocalFile::from(file.try_clone()?));
    Ok(Files::single(Fetcher::open(source, REMOTE_TAIL)?.into())?.into())
}

/// One table of a level, in a temporary file.
type LevelFile = (Level, File);

struct Builder<'a> {
    /// Reads the overviews' columns within the budget.
    query: Parts,
    files: &'a Arc<Files>,
    options: &'a WriteOptions,
    manifest: Manifest,
}

impl Builder<'_> {
    /// Notes each page's exponent in the manifest, in runs of pages that have the same.
    fn assign(&mut self, pages: &[Page], exponents: &[i32]) {
        let mut exponents = exponents.iter().copied().chain(std::iter::repeat(0));
        for of_file in pages.chunk_by(|a, b| a.file == b.file) {
            let file = &mut self.manifest.files[of_file[0].file];
            let mut runs: Vec<_> = of_file
                .iter()
                .map(|page| page.rows.end - page.rows.start)
                .zip(&mut exponents)
                .collect();
            runs.dedup_by(|next, run| {
                run.0 += if next.1 == run.1 { next.0 } else { 0 };
                next.1 == run.1
            });
            (file.rows, file.exponents) = runs.into_iter().unzip();
        }
    }

    /// A level's columns. Its coordinates count pixels, and so have no CRS.
    fn level_schema(&self) -> Result<SchemaRef> {
        let dataset = &self.files.dataset;
        let field =
            |name: &String| dataset.schema.field_with_name(name).cloned().map_err(Error::data);
        let mut fields = self.manifest.columns.iter().map(field).collect::<Result<Vec<_>>>()?;
        let name = dataset.schema.field(dataset.files[0].primary).name();
        fields.push(GeometryField::new(Crs::Unknown).to_field(name));
        let mut schema = Schema::new(fields);
        schema.metadata.insert(geoschema::arrow::PRIMARY_KEY.to_owned(), name.clone());
        Ok(generalised_schema(&schema)?)
    }

    /// The scans of all that a level is made from, each with the grid of its rows if they are those of the finer level.
    fn sources(
        &self,
        grid: Grid,
        finer: &[LevelFile],
    ) -> Result<Vec<(Scan<Features>, Option<Grid>)>> {
        let (all, mut scans) =
            (from_parts(Parts { columns: None, ..self.query.clone() }), Vec::new());
        for (level, file) in finer {
            scans.push((Scan::new(&open(file)?, &all, FEATURES)?, Some(Grid::new(level.exponent))));
        }
        let own_rows = |file: &CoveredFile| file.rows_where(|exponent| exponent == grid.exponent());
        let rows_by_file = Some(self.manifest.files.iter().map(own_rows).collect());
        scans.push((
            Scan::new(
                self.files,
                &from_parts(Parts { rows_by_file, ..self.query.clone() }),
                FEATURES,
            )?,
            None,
        ));
        Ok(scans)
    }

    /// Writes a level's shapes and its points. They are two tables, since pages that mix them take a third more.
    fn write_level(&self, grid: Grid, finer: &[LevelFile]) -> Result<Vec<LevelFile>> {
        let schema = self.level_schema()?;
        let start = || -> Result<_> {
            let file = self.options.temp_store().file()?;
            Ok((
                file.try_clone()?,
                Pipeline::new(schema.clone(), self.options.for_level(), Box::new(Stream(file)))?,
            ))
        };
        let (mut shapes, mut points) = (start()?, start()?);
        let generaliser = &Generaliser::new(schema, grid, Units::Pixels, &self.manifest.sampled);
        let mut merger = Merger::new(generaliser.clone(), (self.options.memory / 8).max(4 << 20));
        let jobs = self.sources(grid, finer)?.into_iter().flat_map(|(mut scan, finer)| {
            std::iter::from_fn(move || scan.next_job().transpose()).map(move |decode| {
                move || -> Result<Vec<_>> {
                    let restored = |rows| {
                        if let Some(finer) = finer { of_level(rows, finer) } else { Ok(rows) }
                    };
                    decode?()?
                        .into_iter()
                        .map(|rows| Ok(generaliser.snap(&restored(rows)?)?))
                        .collect()
                }
            })
        });
        rayon::in_place_scope_fifo(|scope| {
            in_order(
                scope,
                jobs,
                rayon::current_num_threads().min(self.options.memory / JOB_BYTES) + 1,
            )
            .try_for_each(|snapped| {
                self.options.check_cancelled()?;
                snapped?.into_iter().try_for_each(|(own_shapes, own_points)| {
                    shapes.1.write(&own_shapes)?;
                    merger.push(own_points)?.iter().try_for_each(|batch| points.1.write(batch))
                })
            })
        })?;
        let (of_shapes, of_points) = rayon::join(
            || shapes.1.finish(),
            || {
                merger
                    .flush()?
                    .iter()
                    .try_for_each(|batch| points.1.write(batch))
                    .and_then(|()| points.1.finish())
            },
        );
        let mut tables = vec![(of_shapes?, shapes.0), (of_points?, points.0)];
        // A level with no rows at all still needs a table, to be in the manifest.
        if let Some(empty) = tables.iter().position(|(summary, _)| summary.rows == 0) {
            tables.remove(empty);
        }
        Ok(tables
            .into_iter()
            .map(|(own, file)| (Level { exponent: grid.exponent(), bytes: own.bytes }, file))
            .collect())
    }

    /// The tables of all levels, from the finest.
    fn write_levels(&self, exponents: &[i32], focus: Bbox) -> Result<Vec<LevelFile>> {
        let (Some(&finest), Some(&complete)) = (exponents.iter().min(), exponents.iter().max())
        else {
            return Ok(Vec::new());
        };
        let bytes = |level: &Vec<LevelFile>| level.iter().map(|table| table.0.bytes).sum::<u64>();
        let (coarsest, mut levels) =
            (Grid::within(longer_side(focus) / LEAST_PIXELS_ACROSS).exponent(), Vec::new());
        for exponent in finest..=coarsest.max(complete) {
            levels.push(
                self.write_level(Grid::new(exponent), levels.last().map_or(&[], Vec::as_slice))?,
            );
            if exponent >= complete && levels.last().map_or(0, bytes) <= SMALL_LEVEL_BYTES {
                break;
            }
        }
        let size: u64 = self.files.dataset.files.iter().map(|file| file.location.size).sum();
        while levels.iter().map(bytes).sum::<u64>() as f64 > MAX_SHARE * size as f64 {
            levels.remove(0);
        }
        Ok(levels.into_iter().flatten().collect())
    }
}

/// Writes the overviews of all of `files` to `out`, and returns their size. The manifest calls each file what
/// follows `prefix` in its name, or with no prefix nothing.
pub(crate) fn write_block(
    files: &Arc<Files>,
    prefix: Option<&str>,
    columns: &[String],
    options: &WriteOptions,
    out: &mut dyn Destination,
) -> Result<u64> {
    let (columns, mut manifest) =
        (check_columns(&files.dataset.schema, columns)?, Manifest::default());
    for file in &files.dataset.files {
        let cause = "another tool has rewritten it, so it can have no overviews; `spq convert` writes it anew";
        let seal = file
            .seal
            .as_ref()
            .ok_or_else(|| Error::new(ErrorKind::Rewritten, cause).in_file(file.name()))?;
        let name = prefix
            .and_then(|prefix| file.name().strip_prefix(prefix))
            .unwrap_or_default()
            .to_owned();
        manifest.files.push(CoveredFile {
            name,
            checksum: seal.checksum,
            ..CoveredFile::default()
        });
    }
    let read_ahead = Some((8 << 20) + options.memory / 8);
    let query = Parts { columns: Some(columns.clone()), read_ahead, ..Parts::default() };
    let pages = survey::pages(files, &query)?;
    let bounds = pages.iter().filter_map(|page| page.bbox).reduce(|all, own| all.union(&own));
    let focus = pages.iter().filter_map(|page| page.core).reduce(|all, own| all.union(&own));
    let costs: Vec<_> = pages.iter().map(|page| (page.core, page.bytes)).collect();
    let exponents = focus.and_then(|focus| finest_levels(&costs, focus)).unwrap_or_default();
    (manifest.columns, manifest.bounds, manifest.focus) =
        (columns, bounds.map(Bbox::to_array), focus.map(Bbox::to_array));
    manifest.sampled = survey::sampled_columns(files, &query)?;

    let mut builder = Builder { query, files, options, manifest };
    builder.assign(&pages, &exponents);
    let levels = builder.write_levels(&exponents, focus.unwrap_or(Bbox::EMPTY))?;
    let mut manifest = builder.manifest;
    for (level, file) in levels {
        copy(&file, 0..level.bytes, out)?;
        manifest.levels.push(level);
    }
    let level_bytes: u64 = manifest.levels.iter().map(|level| level.bytes).sum();
    let end = manifest.encode()?;
    out.write(&end)?;
    Ok(level_bytes + end.len() as u64)
}
