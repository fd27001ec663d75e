//! Reprojects the geometry of record batches.

use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, RecordBatch};
use arrow_schema::{Schema, SchemaRef};
use geoschema::arrow::{GeometryField, is_geometry};
use geoschema::{Columns, Kind};
use rayon::prelude::*;
use spq_columns::{Unused, batch_of, compact};

use super::Transformer;
use crate::geometry::{to_columns, to_wkb};
use crate::{Crs, Error, Place, ReadOptions, Result, crs};

const TASK_VERTICES: usize = 1024;
/// Shifts between datums that are worse than this many metres get a warning.
const SILENT_ERROR: f64 = 1.0;
const NAMED_ROWS: u64 = 5;

/// Brings every geometry column of a table into one CRS. Only x and y change.
pub struct Reprojection {
    schema: SchemaRef,
    columns: Vec<Column>,
    skips_invalid: bool,
}

struct Column {
    position: usize,
    transformer: Transformer,
    /// Whether its edges are great circles, which a projection cannot keep.
    loses_edges: bool,
}

/// What a [`Reprojection`] has done to the batches so far.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Reprojected {
    /// The rows that it was given.
    pub rows: u64,
    /// The rows that it left out.
    pub skipped: u64,
    /// What a user should know.
    pub warnings: Vec<String>,
}

impl Reprojected {
    fn warn(&mut self, warning: String) {
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }
}

impl Column {
    /// The transformed column, and its rows that could not be, each with the cause.
    fn apply(
        &self,
        array: &ArrayRef,
        state: &mut Reprojected,
    ) -> Result<(ArrayRef, Vec<(usize, String)>)> {
        let (shapes, transformer) = (to_columns(array, state.rows)?, &self.transformer);
        if self.loses_edges
            && shapes
                .iter()
                .flatten()
                .any(|shape| !matches!(shape.geometry_type().kind, Kind::Point | Kind::MultiPoint))
        {
            return Err(Error::data(format!(
                "its edges are spherical, and would run elsewhere in {}",
                transformer.to
            )));
        }
        let mut raw = shapes.into_raw();
        let transform = |(task, (xs, ys)): (usize, (&mut [f64], &mut [f64]))| {
            let (mut worst, mut failed) = (0.0f64, Vec::new());
            for (vertex, (x, y)) in xs.iter_mut().zip(ys).enumerate() {
                match transformer.apply([*x, *y], false) {
                    Ok((point, error)) => ([*x, *y], worst) = (point, worst.max(error)),
                    Err(cause) => failed.push((task * TASK_VERTICES + vertex, cause)),
                }
            }
            (worst, failed)
        };
        let tasks = raw.x.par_chunks_mut(TASK_VERTICES).zip(raw.y.par_chunks_mut(TASK_VERTICES));
        let (errors, failed): (Vec<_>, Vec<_>) = tasks.enumerate().map(transform).unzip();

        let (from, to, worst) =
            (&transformer.from, &transformer.to, errors.into_iter().fold(0.0, f64::max));
        if worst > SILENT_ERROR {
            state.warn(format!("{from} and {to} have different datums, and EPSG puts the accuracy of this transformation at {worst} m"));
        }
        if transformer.loses_vertical {
            state.warn(format!(
                "heights stay as they are in {from}, though {to} does not say what they mean"
            ));
        }
        let mut faults = Vec::<(usize, String)>::new();
        for (vertex, cause) in failed.into_iter().flatten() {
            let row = raw
                .part_offsets
                .partition_point(|&part| raw.coord_offsets[part as usize] as usize <= vertex)
                - 1;
            if faults.last().is_none_or(|(last, _)| *last != row) {
                faults.push((row, transformer.failure([raw.x[vertex], raw.y[vertex]], cause)));
            }
        }
        Ok((arrow_cast::cast(&to_wkb(&Columns::from_raw(raw)?), array.data_type())?, faults))
    }
}

impl Reprojection {
    /// For batches of `schema`. Of `options`, only [`skip_invalid`](ReadOptions::skip_invalid) counts.
    pub fn new(schema: &Schema, to: &Crs, options: &ReadOptions) -> Result<Reprojection> {
        let (mut fields, mut columns) = (schema.fields().to_vec(), Vec::new());
        for (position, field) in
            fields.iter_mut().enumerate().filter(|(_, field)| is_geometry(field))
        {
            let mut described = GeometryField::from_field(field)?;
            if *to == Crs::Unknown || !crs::same(&described.crs, to) {
                let transformer = Transformer::new(&described.crs, to)?;
                let loses_edges = !transformer.is_to_degrees && described.edges.take().is_some();
                columns.push(Column { position, transformer, loses_edges });
                described.epoch = None;
            }
            described.crs = to.clone();
            *field = Arc::new(
                field.as_ref().clone().with_metadata(described.to_field("").metadata().clone()),
            );
        }
        let schema = Arc::new(Schema::new_with_metadata(fields, schema.metadata().clone()));
        Ok(Reprojection { schema, columns, skips_invalid: options.skip_invalid })
    }

    /// The schema of the results.
    pub fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    /// Whether it leaves out the rows that cannot be transformed, rather than failing.
    pub fn skips_invalid(&self) -> bool {
        self.skips_invalid
    }

    /// Reprojects the next batch.
    pub fn apply(&self, batch: &RecordBatch, state: &mut Reprojected) -> Result<RecordBatch> {
        let (mut arrays, mut is_kept) = (batch.columns().to_vec(), vec![true; batch.num_rows()]);
        for column in &self.columns {
            let name = self.schema.field(column.position).name();
            let (array, faults) = column
                .apply(&arrays[column.position], state)
                .map_err(|error| error.in_column(name))?;
            arrays[column.position] = array;
            for (row, cause) in faults {
                let error = Error::data(cause).at(Place::Row(state.rows + row as u64 + 1));
                if !self.skips_invalid {
                    return Err(error.hint("--skip-invalid leaves out such rows"));
                }
                state.skipped += u64::from(std::mem::take(&mut is_kept[row]));
                if state.skipped <= NAMED_ROWS {
                    state.warn(format!("reprojecting: skipped {error}"));
                }
            }
        }
        state.rows += batch.num_rows() as u64;
        let kept = BooleanArray::from(is_kept);
        if kept.false_count() > 0 {
            for array in &mut arrays {
                *array = compact(&arrow_select::filter::filter(array, &kept)?, Unused::Buffers)?;
            }
        }
        Ok(batch_of(self.schema(), arrays, kept.true_count())?)
    }
}
