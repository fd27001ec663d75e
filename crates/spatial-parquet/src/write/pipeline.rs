//! The way of rows through a writer: into their order, and out as row groups. Later stretches are sorted
//! and later row groups encoded while earlier ones are written.

use std::sync::Arc;

use arrow_array::RecordBatch;
use spq_jobs::in_order;
use spq_storage::{Destination, Shelf};

use super::budget::ROW_GROUPS_AT_ONCE;
use super::buffer::wkb_array;
use super::intake::{Intake, STRETCHES_AT_ONCE, Stretch};
use super::output::Output;
use super::row_group::{Band, Encoding};
use super::stored::Stored;
use super::summary::WriteSummary;
use super::survey::Survey;
use super::table::Table;
use super::{bands, cut};
use crate::{Layout, Result, WriteOptions};

pub(super) struct Pipeline<'a> {
    pub intake: Intake,
    options: WriteOptions,
    /// By strand: `Some` for portable geometry.
    surveys: Vec<Option<Survey>>,
    /// May change until the first row group.
    stored: Stored,
    output: Output<'a>,
}

type BandJob<'a> = Box<dyn FnOnce() -> Result<Band> + Send + 'a>;

/// Puts a stretch in order, and cuts it into the work of encoding it.
fn band_jobs<'a>(stretch: Stretch, encoding: Encoding<'a>) -> Result<Vec<BandJob<'a>>> {
    let (Encoding { table, options, .. }, shared) = (encoding, Arc::new(stretch()?));
    let groups = cut::row_groups(table, &shared.0, &shared.1, options);
    let bands = bands::of_groups(table, &shared.0, &shared.1.order, &groups);
    let mut jobs = Vec::<BandJob>::new();
    for (group, bands) in groups.into_iter().map(Arc::new).zip(bands) {
        // Under a limit on a file's size, a whole row group is encoded before its file is known.
        let waits = options.max_file_size.is_some() && !table.budget.holds_pages(group.size.bytes);
        let shelf = waits.then(|| Arc::new(Shelf::new(options.temp_dir.clone())));
        for columns in bands {
            let (shared, group) = (shared.clone(), group.clone());
            let shelf = shelf.clone().filter(|_| !columns.is_large);
            jobs.push(Box::new(move || {
                let (buffer, ordered) = &*shared;
                let order = &ordered.order[group.rows.clone()];
                let band = encoding.band(buffer, order, &group.pages, columns)?;
                match shelf {
                    Some(shelf) => band.shelved(&shelf),
                    None => Ok(band),
                }
            }));
        }
    }
    Ok(jobs)
}

fn emit(output: &mut Output, encoding: Encoding, stretches: Vec<Stretch>) -> Result<()> {
    rayon::in_place_scope_fifo(|scope| {
        let stretches = stretches.into_iter().map(|stretch| move || band_jobs(stretch, encoding));
        let jobs = in_order(scope, stretches, STRETCHES_AT_ONCE)
            .flat_map(|jobs| jobs.unwrap_or_else(|error| vec![Box::new(|| Err(error))]));
        output.append(encoding.table, encoding.stored, in_order(scope, jobs, ROW_GROUPS_AT_ONCE))
    })
}

impl<'a> Pipeline<'a> {
    pub(super) fn new(
        table: Table,
        options: WriteOptions,
        destination: Box<dyn Destination + 'a>,
    ) -> Result<Pipeline<'a>> {
        // A portable column's type is known only after its last row.
        let is_portable = options.layout == Layout::Portable;
        let survey =
            |attribute: &Option<_>| (is_portable && attribute.is_none()).then(Survey::default);
        let surveys: Vec<_> = table.attributes.iter().map(survey).collect();
        let (stored, output) =
            (stored(&table, &surveys, &options)?, Output::new(destination, &table, &options));
        Ok(Pipeline {
            intake: Intake::new(table, &options, is_portable),
            options,
            surveys,
            stored,
            output,
        })
    }

    pub(super) fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let Pipeline { intake, options, surveys, stored, output } = self;
        intake.table.check(batch)?;
        let Table { strands, given, .. } = &intake.table;
        for (survey, strand) in surveys.iter_mut().zip(strands) {
            if let Some(survey) = survey {
                let array = batch.column(strand.column);
                survey
                    .see((array, &wkb_array(array)), options.scale, intake.rows)
                    .map_err(|error| error.in_column(given.field(strand.column).name()))?;
            }
        }
        intake.write(batch, &mut |table, rows| {
            emit(output, Encoding { table, stored, options }, rows)
        })
    }

    pub(super) fn finish(&mut self) -> Result<WriteSummary> {
        if self.options.layout == Layout::Portable {
            self.stored = stored(&self.intake.table, &self.surveys, &self.options)?;
        }
        let Pipeline { intake, options, stored, output, .. } = self;
        intake.finish(true, &mut |table, rows| {
            emit(output, Encoding { table, stored, options }, rows)
        })?;
        options.check_cancelled()?;
        output.finish(&intake.table, stored)
    }
}

fn stored(table: &Table, surveys: &[Option<Survey>], options: &WriteOptions) -> Result<Stored> {
    Stored::new(
        table,
        surveys.iter().map(|survey| survey.map(|survey| survey.form(options.scale))).collect(),
    )
}
