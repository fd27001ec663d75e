//! Shares a query with a resolution between overviews' levels and exact rows. Each row is in just one of the two.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_schema::{Schema, SchemaRef};
use spq_select::{Parts, Selection, from_parts, parts, same_code};
use spq_tiles::{Features, Grid, is_tame};

use super::manifest::{Block, Manifest, describe};
use crate::decode::dataset::Dataset;
use crate::decode::file::OpenFile;
use crate::decode::output::{Decoded, Form, GEOMETRY_BATCHES};
use crate::{Bbox, Error, GeometryBatch, Query, Result};

/// Exact rows, as they are drawn.
pub(crate) const FEATURES: Form<Features> = Form { as_coordinates: true, batches: exact_features };

fn exact_features(decoded: Decoded) -> Vec<Features> {
    let features =
        |GeometryBatch { geometry, attributes }| Features { geometry, attributes, level: None };
    (GEOMETRY_BATCHES.batches)(decoded).into_iter().map(features).collect()
}

/// The rows of a level, from a scan that has its count last.
pub(crate) fn of_level(mut rows: Features, grid: Grid) -> Result<Features> {
    let last = rows
        .attributes
        .num_columns()
        .checked_sub(1)
        .map(|last| rows.attributes.remove_column(last));
    let counts = last.as_ref().and_then(|counts| counts.as_primitive_opt::<Int64Type>());
    let counts = counts.ok_or_else(|| Error::damaged("a level of its overviews has no counts"))?;
    Ok(Features { level: Some((grid.pixel(), counts.clone())), ..rows })
}

/// One table of a level that is to be read.
pub(crate) struct LevelRead {
    /// The positions of its block and of the level in that.
    pub block: usize,
    pub level: usize,
    pub grid: Grid,
    query: Parts,
}

impl LevelRead {
    /// The query for the level, whose columns are these.
    pub(crate) fn query(&self, level: &Schema) -> Query {
        let mut query = self.query.clone();
        query
            .columns
            .get_or_insert_default()
            .extend(level.fields().last().map(|count| count.name().clone()));
        from_parts(query)
    }
}

pub(crate) struct Plan {
    pub levels: Vec<LevelRead>,
    /// For the rows that no level stands for.
    pub exact: Query,
    /// The columns that are wanted, with the geometry.
    pub schema: SchemaRef,
    /// Those in which points may differ and still merge.
    pub sampled: Vec<String>,
}

/// Whether a level's rows give the same answer to a query as the exact rows, but for a pixel at the window's edge.
fn answers(manifest: &Manifest, query: &Parts, selection: &Selection, dataset: &Dataset) -> bool {
    let field = |&column: &usize| dataset.schema.field(column);
    let is_there = |column: &usize| {
        *column == dataset.files[0].primary || manifest.columns.contains(field(column).name())
    };
    // A struct may have gained fields since the level was made.
    let is_testable = |column: &usize| {
        let (name, is_nested) = (field(column).name(), field(column).data_type().is_nested());
        manifest.columns.contains(name) && !manifest.sampled.contains(name) && !is_nested
    };
    let picks_rows = query.rows.is_some() || query.page_step > 1 || query.row_group.is_some();
    !(picks_rows || query.exact || query.mask.is_some())
        && selection.columns.iter().all(is_there)
        && selection.predicate.columns(&dataset.schema).iter().all(is_testable)
}

/// Refuses a resolution that is no size, and a query that cannot go with one.
pub fn check_resolution(query: &Query, resolution: f64) -> Result<()> {
    if !(resolution > 0.0 && resolution.is_finite()) {
        let cause =
            format!("the resolution is the size of a pixel, and must be above 0, not {resolution}");
        return Err(Error::argument(cause));
    }
    match parts(query) {
        Parts { number_column: Some(_), .. } => {
            Err(Error::argument("merged rows have no row numbers"))
        }
        Parts { without_geometry: true, .. } => {
            Err(Error::argument("a resolution needs the geometry"))
        }
        _ => Ok(()),
    }
}

impl Plan {
    /// With no columns in the query, those of the overviews are taken. The query's limit is left to the caller.
    pub(crate) fn new(
        dataset: &Dataset,
        blocks: &[&Block],
        query: &Query,
        resolution: f64,
    ) -> Result<Plan> {
        check_resolution(query, resolution)?;
        let mut query = parts(query).clone();
        let stored = || describe(blocks.iter().copied()).unwrap_or_default().columns;
        query.columns.get_or_insert_with(stored);
        let selection = Selection::new(&query, &dataset.schema, same_code)?;
        query.limit = None;

        let attributes =
            selection.columns.iter().filter(|&&column| column != dataset.files[0].primary);
        let columns =
            Some(attributes.map(|&column| dataset.schema.field(column).name().clone()).collect());
        let all = |file: &Arc<OpenFile>| Vec::from_iter(Some(0..file.rows()));
        let mut exact_rows: Vec<Vec<Range<u64>>> = dataset.files.iter().map(all).collect();
        let (mut levels, finest_needed) = (Vec::new(), Grid::for_resolution(resolution).exponent());
        for (block, Block { manifest, positions, .. }) in blocks.iter().enumerate() {
            let exponents = || manifest.levels.iter().map(|level| level.exponent);
            let exponent = exponents().rfind(|&own| own <= finest_needed);
            let Some(exponent) =
                exponent.filter(|_| answers(manifest, &query, &selection, dataset))
            else {
                continue;
            };
            let grid = Grid::new(exponent);
            for (file, &position) in manifest.files.iter().zip(positions) {
                exact_rows[position] = file.rows_where(|exponent| exponent > grid.exponent());
            }
            let bbox = query.bbox.map(|window| grid.window(window));
            let query = Parts { bbox, columns: columns.clone(), ..query.clone() };
            let tables = exponents().enumerate().filter(|(_, own)| *own == exponent);
            levels.extend(tables.map(|(level, _)| LevelRead {
                block,
                level,
                grid,
                query: query.clone(),
            }));
        }
        Ok(Plan {
            exact: from_parts(Parts {
                rows_by_file: (!levels.is_empty()).then(|| exact_rows.into()),
                ..query
            }),
            levels,
            schema: selection.shown,
            sampled: blocks.iter().flat_map(|block| block.manifest.sampled.clone()).collect(),
        })
    }
}

/// The box in which a map should look for a dataset's rows, and the box that it should show at first. The one leaves out
/// wild coordinates such as -1.8e308, and the other stray rows too, as far as overviews tell where the others are.
pub(crate) fn map_bounds(dataset: &Dataset, blocks: &[&Block]) -> [Bbox; 2] {
    const FAR: f64 = 1e14;
    let mut is_known = vec![false; dataset.files.len()];
    blocks
        .iter()
        .flat_map(|block| &block.positions)
        .for_each(|&position| is_known[position] = true);
    let others = dataset.files.iter().filter(|file| !is_known[file.position]);
    let groups =
        others.flat_map(|file| file.groups_with_rows().filter_map(|group| file.group_box(group)));
    let tamed = groups.map(|own| match is_tame(&own) {
        true => own,
        false => {
            Bbox::new(own.xmin.max(-FAR), own.ymin.max(-FAR), own.xmax.min(FAR), own.ymax.min(FAR))
        }
    });
    let others = tamed.fold(Bbox::EMPTY, |all, own| all.union(&own));
    let with = |boxes: fn(&Manifest) -> Option<[f64; 4]>| {
        blocks
            .iter()
            .filter_map(|block| boxes(&block.manifest))
            .fold(others, |all, own| all.union(&own.into()))
    };
    [with(|manifest| manifest.bounds), with(|manifest| manifest.focus)]
}
