//! The way of rows through a writer: into a buffer, perhaps by way of a temporary file, and out as row groups.

use arrow_array::RecordBatch;
use rayon::prelude::*;
use spq_storage::Destination;

use super::budget::{Budget, ROW_GROUPS_AT_ONCE};
use super::buffer::{Buffer, Ordered, batch_bytes, wkb_array};
use super::output::Output;
use super::spill::Spill;
use super::stored::Stored;
use super::summary::WriteSummary;
use super::survey::Survey;
use super::table::Table;
use super::{cut, row_group};
use crate::{Layout, Result, Sort, WriteOptions};

pub(super) struct Pipeline<'a> {
    pub table: Table,
    options: WriteOptions,
    buffer: Buffer,
    rows_taken: u64,
    spill: Option<Spill>,
    /// By top-level column: `Some` for portable geometry.
    surveys: Vec<Option<Survey>>,
    output: Output<'a>,
}

impl<'a> Pipeline<'a> {
    pub(super) fn new(
        table: Table,
        options: WriteOptions,
        destination: Box<dyn Destination + 'a>,
    ) -> Result<Pipeline<'a>> {
        let survey = |column| {
            (options.layout == Layout::Portable && table.geometries.contains(&column))
                .then(Survey::default)
        };
        let surveys: Vec<_> = (0..table.schema.fields().len()).map(survey).collect();
        let output =
            Output::new(destination, &table, &options, stored(&table, &surveys, &options)?);
        Ok(Pipeline {
            table,
            options,
            buffer: Buffer::default(),
            rows_taken: 0,
            spill: None,
            surveys,
            output,
        })
    }

    fn sorts_whole_input(&self) -> bool {
        self.options.sort != Sort::None && self.options.sort_group.is_none()
    }

    /// A portable column's type is known only after its last row.
    fn must_hold_rows(&self) -> bool {
        self.sorts_whole_input() || self.options.layout == Layout::Portable
    }

    fn is_over_budget(&self) -> bool {
        let budget = Budget::new(&self.options);
        self.buffer.memory() + budget.per_row * self.buffer.len() >= budget.buffer
    }

    pub(super) fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        self.table.check(batch)?;
        let (budget, group) = (
            Budget::new(&self.options),
            self.options.sort_group.filter(|_| self.options.sort != Sort::None),
        );
        // A large batch is taken in slices, so that no limit is overshot by much.
        let row_bytes = batch_bytes(batch) / batch.num_rows().max(1) + budget.per_row;
        let slice_rows =
            (budget.buffer / 16 / row_bytes).clamp(1, self.options.row_group_rows.div_ceil(4));
        let mut start = 0;
        while start < batch.num_rows() {
            self.options.check_cancelled()?;
            let to_group_end = group.map_or(usize::MAX, |group| group - self.buffer.len() % group);
            let slice =
                batch.slice(start, slice_rows.min(to_group_end).min(batch.num_rows() - start));
            start += slice.num_rows();
            self.take(slice)?;

            let at_group_end = group.is_none_or(|group| self.buffer.len().is_multiple_of(group));
            let fills_row_group = cut::load(self.buffer.size(), &self.options) >= 0.75;
            if self.is_over_budget() || at_group_end && fills_row_group && !self.must_hold_rows() {
                self.flush()?;
            }
        }
        Ok(())
    }

    fn take(&mut self, slice: RecordBatch) -> Result<()> {
        let first_row = self.rows_taken;
        self.rows_taken += slice.num_rows() as u64;
        for ((survey, array), field) in
            self.surveys.iter_mut().zip(slice.columns()).zip(self.table.schema.fields())
        {
            if let Some(survey) = survey {
                survey
                    .see(array, &wkb_array(array), self.options.scale, first_row)
                    .map_err(|error| error.in_column(field.name()))?;
            }
        }
        let slice = self.table.take(slice)?;
        self.buffer.push(&self.table, slice, first_row)
    }

    fn flush(&mut self) -> Result<()> {
        let buffer = std::mem::take(&mut self.buffer);
        if !self.must_hold_rows() {
            return self.emit(&buffer, buffer.ordered(&self.options)?);
        }
        let merge_along = self.options.sort.curve().filter(|_| self.sorts_whole_input());
        let order = match merge_along {
            Some(curve) => buffer.sorted(curve)?,
            None => buffer.ordered(&self.options)?.order,
        };
        let spill = match &mut self.spill {
            Some(spill) => spill,
            none => none.insert(Spill::new(&self.options, merge_along)?),
        };
        let run = spill.write(&self.table, &buffer, &order, &self.options)?;
        spill.runs.push(run);
        Ok(())
    }

    fn emit(&mut self, buffer: &Buffer, ordered: Ordered) -> Result<()> {
        for wave in cut::row_groups(buffer, &ordered, &self.options).chunks(ROW_GROUPS_AT_ONCE) {
            self.options.check_cancelled()?;
            let (table, stored, options) = (&self.table, &self.output.stored, &self.options);
            let encoded: Vec<_> = wave
                .par_iter()
                .map(|rows| row_group::encode(table, stored, options, buffer, rows))
                .collect();
            encoded.into_iter().try_for_each(|group| self.output.append(&self.table, group?))?;
        }
        Ok(())
    }

    pub(super) fn finish(&mut self) -> Result<WriteSummary> {
        if self.options.layout == Layout::Portable {
            self.output.stored = stored(&self.table, &self.surveys, &self.options)?;
        }
        if self.spill.is_some() {
            self.flush()?;
        }
        match self.spill.take() {
            Some(spill) => {
                let (table, options, is_merged) =
                    (self.table.clone(), self.options.clone(), self.sorts_whole_input());
                spill.drain(&table, &options, |buffer| {
                    self.emit(
                        &buffer,
                        if is_merged { buffer.ordered(&options)? } else { buffer.as_given() },
                    )
                })?;
            }
            None => {
                let buffer = std::mem::take(&mut self.buffer);
                self.emit(&buffer, buffer.ordered(&self.options)?)?;
            }
        }
        self.options.check_cancelled()?;
        self.output.finish(&self.table)
    }
}

fn stored(table: &Table, surveys: &[Option<Survey>], options: &WriteOptions) -> Result<Stored> {
    Stored::new(
        table,
        surveys.iter().map(|survey| survey.map(|survey| survey.form(options.scale))).collect(),
    )
}
