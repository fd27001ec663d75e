//! Joins the five steps. Within one call, later rows are sorted and encoded while earlier row groups are written.

use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use spq_jobs::in_order;
use spq_storage::Destination;

use super::budget::{Budget, RANGES_AT_ONCE};
use super::encode::{CoordinateTypeDetector, EncodedRowGroup, ParquetSchema, RowGroupEncoder};
use super::file::{Output, WriteSummary};
use super::input::Input;
use super::layout::row_groups;
use super::sort::{ExternalSorter, SortJob};
use crate::{Layout, Result, WriteOptions};

pub(crate) struct Pipeline<'a> {
    options: WriteOptions,
    budget: Budget,
    input: Input,
    /// By column: `Some` for portable geometry.
    detectors: Vec<Option<CoordinateTypeDetector>>,
    sorter: ExternalSorter,
    /// For row groups that are written before the last batch, which no portable one is.
    parquet: ParquetSchema,
    output: Output<'a>,
}

type EncodeJob<'a> = Box<dyn FnOnce() -> Result<EncodedRowGroup> + Send + 'a>;

/// Sorts some rows and cuts them into row groups. Returns the work of encoding each.
fn encode_jobs<'a>(
    sort: SortJob,
    budget: &Budget,
    encoder: RowGroupEncoder<'a>,
) -> Vec<EncodeJob<'a>> {
    let sorted = match sort() {
        Ok(sorted) => Arc::new(sorted),
        Err(error) => return vec![Box::new(|| Err(error))],
    };
    let job = |group| -> EncodeJob {
        let sorted = sorted.clone();
        Box::new(move || encoder.encode(&sorted, &group))
    };
    row_groups(&sorted, budget, encoder.options).into_iter().map(job).collect()
}

/// Takes the sorter's rows through steps 4 and 5.
fn write_sorted(
    sorts: Vec<SortJob>,
    budget: &Budget,
    encoder: RowGroupEncoder,
    output: &mut Output,
) -> Result<()> {
    rayon::in_place_scope_fifo(|scope| {
        let sorts = sorts.into_iter().map(|sort| move || encode_jobs(sort, budget, encoder));
        let encodes = in_order(scope, sorts, RANGES_AT_ONCE).flatten();
        in_order(scope, encodes, budget.row_groups_at_once)
            .try_for_each(|group| output.append(group?, encoder))
    })
}

impl<'a> Pipeline<'a> {
    pub(crate) fn new(
        schema: SchemaRef,
        options: WriteOptions,
        destination: Box<dyn Destination + 'a>,
    ) -> Result<Pipeline<'a>> {
        let input = Input::new(schema, &options)?;
        let budget = Budget::new(&options, input.schema.leaves);
        let is_portable = options.layout == Layout::Portable;
        let detector = |attribute: &Option<_>| {
            (is_portable && attribute.is_none()).then(CoordinateTypeDetector::default)
        };
        let detectors: Vec<_> = input.attributes.iter().map(detector).collect();
        // A portable column's type is known only after its last row, so no row group can be written before.
        let release_size = (!is_portable).then_some(budget.row_group);
        Ok(Pipeline {
            sorter: ExternalSorter::new(&input.schema, budget, &options, release_size),
            parquet: ParquetSchema::new(&input, &detectors, options.scale)?,
            output: Output::new(destination, &input.schema, &options),
            options,
            budget,
            input,
            detectors,
        })
    }

    pub(crate) fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let Pipeline { options, budget, input, detectors, sorter, parquet, output } = self;
        input.schema.check(batch)?;
        for slice in sorter.slices(batch) {
            let slice = input.convert(slice)?;
            for (index, detector) in detectors.iter_mut().enumerate() {
                let Some(detector) = detector else { continue };
                (detector.see(slice.column(index), options.scale, sorter.rows))
                    .map_err(|error| error.in_column(input.schema.name(index)))?;
            }
            let encoder = RowGroupEncoder { input, parquet, options };
            sorter.push(slice, |sorted| {
                write_sorted(vec![Box::new(|| Ok(sorted))], budget, encoder, output)
            })?;
        }
        Ok(())
    }

    pub(crate) fn warnings(&self) -> Vec<String> {
        self.input.warnings().into_iter().chain(self.sorter.warning()).collect()
    }

    pub(crate) fn finish(&mut self) -> Result<WriteSummary> {
        let Pipeline { options, budget, input, detectors, sorter, output, .. } = self;
        let parquet = &ParquetSchema::new(input, detectors, options.scale)?;
        let encoder = RowGroupEncoder { input, parquet, options };
        write_sorted(sorter.finish()?, budget, encoder, output)?;
        options.check_cancelled()?;
        output.finish(encoder)
    }
}
