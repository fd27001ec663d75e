//! The answer to a query with a resolution, batch by batch.

use std::collections::VecDeque;

use arrow_array::RecordBatch;
use arrow_schema::{Schema, SchemaRef};
use spq_columns::{Error, Result, first_rows};

use crate::features::Features;
use crate::generalise::{Generaliser, Grid, Merger, Units, generalised_schema};

/// Points wait in this many bytes, which holds those of a very large screen.
const MAX_WAITING_BYTES: usize = 128 << 20;

/// Generalises the rows of some source, up to a limit. After an error it gives nothing more.
pub struct Generalised {
    schema: SchemaRef,
    generaliser: Generaliser,
    /// `None` once the source has ended.
    merger: Option<Merger>,
    ready: VecDeque<RecordBatch>,
    rows_left: u64,
}

impl Generalised {
    /// For rows with the columns of `exact`. Points may merge although they differ in the `sampled` ones.
    pub fn new(
        exact: &Schema,
        resolution: f64,
        sampled: &[String],
        limit: Option<u64>,
    ) -> Result<Generalised> {
        let schema = generalised_schema(exact)?;
        let generaliser = Generaliser::new(
            schema.clone(),
            Grid::for_resolution(resolution),
            Units::Data,
            sampled,
        );
        Ok(Generalised {
            schema,
            merger: Some(Merger::new(generaliser.clone(), MAX_WAITING_BYTES)),
            generaliser,
            ready: VecDeque::new(),
            rows_left: limit.unwrap_or(u64::MAX),
        })
    }

    /// The columns of its batches.
    pub fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    /// Takes the source's next rows, or `None` at its end.
    pub fn push(&mut self, rows: Option<&Features>) -> Result<()> {
        let Some(mut merger) = self.merger.take() else { return Ok(()) };
        let Some(rows) = rows else {
            return merger.flush().map(|points| self.ready.extend(points));
        };
        let (shapes, points) = self.generaliser.snap(rows)?;
        self.ready.extend(
            Some(shapes).filter(|own| own.num_rows() > 0).into_iter().chain(merger.push(points)?),
        );
        self.merger = Some(merger);
        Ok(())
    }

    /// The next batch that is ready.
    pub fn pop(&mut self) -> Option<RecordBatch> {
        let batch = self.ready.pop_front().filter(|_| self.rows_left > 0)?;
        let kept = self.rows_left.min(batch.num_rows() as u64);
        self.rows_left -= kept;
        Some(first_rows(batch, kept as usize))
    }

    /// Whether more rows of the source could give another batch.
    pub fn wants_more(&self) -> bool {
        self.rows_left > 0 && self.merger.is_some()
    }

    /// The next batch, for which it takes as many rows from `source` as it needs.
    pub fn next_from<E: From<Error>>(
        &mut self,
        mut source: impl FnMut() -> Result<Option<Features>, E>,
    ) -> Result<Option<RecordBatch>, E> {
        while self.ready.is_empty() && self.wants_more() {
            let rows = source().inspect_err(|_| self.merger = None)?;
            self.push(rows.as_ref())?;
        }
        Ok(self.pop())
    }
}
