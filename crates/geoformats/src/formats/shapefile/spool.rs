//! Rows kept until the headers, which depend on all of them, are known.

use std::collections::BTreeSet;

use arrow_array::ArrayRef;
use geoschema::{Columns, GeometryType};
use spq_jobs::in_order;
use tracing::trace_span;

use crate::table::stash::{Kept, Stash};
use crate::{Result, geometry};

const PARTS_AHEAD: usize = 64;

/// Some rows, from any thread.
pub(super) struct Part {
    kept: Kept,
    rows: u64,
    types: BTreeSet<GeometryType>,
}

pub(super) struct Spool {
    stash: Stash,
    parts: Vec<(u64, Kept)>,
    /// The types of the geometries that have vertices.
    pub types: BTreeSet<GeometryType>,
    pub rows: u64,
}

impl Spool {
    pub(super) fn new(stash: Stash) -> Spool {
        Spool { stash, parts: Vec::new(), types: BTreeSet::new(), rows: 0 }
    }

    /// Keeps `wkb`, which `columns` were read from, and `attributes`.
    pub(super) fn part(
        &self,
        wkb: &ArrayRef,
        columns: &Columns,
        attributes: Vec<ArrayRef>,
    ) -> Result<Part> {
        let kept = self.stash.keep([wkb.clone()].into_iter().chain(attributes).collect())?;
        Ok(Part { kept, rows: columns.len() as u64, types: geometry::types_of(columns) })
    }

    pub(super) fn push(&mut self, Part { kept, rows, mut types }: Part) {
        self.parts.push((self.rows, kept));
        self.types.append(&mut types);
        self.rows += rows;
    }

    /// Has `encode` work on the parts in parallel, given each one's first row, geometry and attributes.
    /// `take` gets the results in order.
    pub(super) fn replay<T: Send>(
        &mut self,
        encode: impl Fn(u64, Columns, &[ArrayRef]) -> Result<T> + Sync,
        mut take: impl FnMut(T) -> Result<()>,
    ) -> Result<()> {
        let (stash, encode) = (&self.stash, &encode);
        let jobs = self.parts.drain(..).map(|(first_row, kept)| {
            move || {
                let _parallel = trace_span!("format").entered();
                let arrays = stash.take(kept)?;
                encode(first_row, geometry::to_columns(&arrays[0], first_row)?, &arrays[1..])
            }
        });
        let ahead = PARTS_AHEAD.min(4 * rayon::current_num_threads());
        rayon::in_place_scope_fifo(|scope| {
            in_order(scope, jobs, ahead).try_for_each(|part| take(part?))
        })
    }
}
