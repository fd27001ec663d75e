//! Reads what a map needs at some resolution: levels of overviews where there are some, and exact rows elsewhere.

use std::collections::VecDeque;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use spq_ranges::{Counters, ReadStats};
use spq_select::parts;
use spq_tiles::{Features, Generalised, Grid};

use super::files::Files;
use super::overviews::{OpenBlock, Overviews};
use super::scan::Scan;
use crate::overview::plan::{FEATURES, LevelRead, Plan, of_level};
use crate::{Query, Result};

/// The rows from which a map is drawn. Exact ones are not generalised yet. This is for `geoconvert`'s tiles, and may
/// change in any release.
pub struct Drawing {
    blocks: Arc<[OpenBlock]>,
    levels: VecDeque<LevelRead>,
    level: Option<(Scan<Features>, Grid)>,
    exact: Scan<Features>,
    schema: SchemaRef,
    sampled: Vec<String>,
    overview_counters: Arc<Counters>,
}

impl Drawing {
    pub(super) fn new(
        files: &Arc<Files>,
        overviews: &Overviews,
        query: &Query,
        resolution: f64,
    ) -> Result<Drawing> {
        let blocks = overviews.blocks(files)?;
        let bound: Vec<_> = blocks.iter().map(|own| &own.block).collect();
        let Plan { levels, exact, schema, sampled } =
            Plan::new(&files.dataset, &bound, query, resolution)?;
        Ok(Drawing {
            exact: Scan::new(files, &exact, FEATURES)?,
            blocks,
            levels: levels.into(),
            level: None,
            schema,
            sampled,
            overview_counters: overviews.counters.clone(),
        })
    }

    /// The columns that were asked for, with the geometry.
    pub fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    /// The columns in which points may differ and still merge.
    pub fn sampled_columns(&self) -> &[String] {
        &self.sampled
    }

    /// What has been read so far. Its bytes include all that the reader has read of overviews, and its pages are exact ones.
    pub fn stats(&self) -> ReadStats {
        let mut stats = self.exact.stats();
        self.overview_counters.add_to(&mut stats);
        stats
    }

    fn advance(&mut self) -> Result<Option<Features>> {
        loop {
            if let Some((scan, grid)) = &mut self.level
                && let Some(rows) = scan.next().transpose()?
            {
                return of_level(rows, *grid).map(Some);
            }
            let Some(read) = self.levels.pop_front() else { return self.exact.next().transpose() };
            let level = self.blocks[read.block].level(read.level)?;
            self.level =
                Some((Scan::new(&level, &read.query(&level.dataset.schema), FEATURES)?, read.grid));
        }
    }
}

impl Iterator for Drawing {
    type Item = Result<Features>;

    fn next(&mut self) -> Option<Result<Features>> {
        self.advance().transpose()
    }
}

/// The rows that draw the same picture as a query's. After an error it yields nothing more.
pub struct GeneralisedScan {
    drawing: Drawing,
    rows: Generalised,
}

impl GeneralisedScan {
    pub(super) fn new(drawing: Drawing, query: &Query, resolution: f64) -> Result<GeneralisedScan> {
        let rows =
            Generalised::new(&drawing.schema, resolution, &drawing.sampled, parts(query).limit)?;
        Ok(GeneralisedScan { drawing, rows })
    }

    /// The columns of its batches. The last is the number of features that each row stands for.
    pub fn schema(&self) -> SchemaRef {
        self.rows.schema()
    }

    /// What has been read so far. Its bytes include all that the reader has read of overviews, and its pages are exact ones.
    pub fn stats(&self) -> ReadStats {
        self.drawing.stats()
    }
}

impl Iterator for GeneralisedScan {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Result<RecordBatch>> {
        self.rows.next_from(|| self.drawing.advance()).transpose()
    }
}
