//! Opens GeoJSON: parses it, chooses the columns' types, and casts the parsed features to them.

use std::borrow::Cow;
use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{UInt32Type, UInt64Type};
use arrow_array::{ArrayRef, RecordBatch, new_null_array};
use arrow_schema::{FieldRef, SchemaRef};
use geoschema::arrow::GeometryField;

use super::feature::stored_text;
use super::inference::FeatureInference;
use super::parse::{self, BlockPlace};
use crate::interface::Opened;
use crate::report::Report;
use crate::table::row_builder::{self, ColumnBuilder, Value};
use crate::table::unmarked::NOT_DEGREES;
use crate::text::blocks::{BlockCache, Faults, Typed, Typing, Untyped};
use crate::text::utf8::Text;
use crate::{Error, ReadOptions, Result, crs};

/// The most cells in a batch. Sparse features take far more memory as rows than as text.
const BATCH_CELLS: usize = 1 << 18;

struct GeoJsonTyping {
    inference: FeatureInference,
    schema: SchemaRef,
}

impl GeoJsonTyping {
    /// Builds a batch from some rows of a block. `faults` are the errors that parsing found in these rows.
    fn batch(
        &self,
        place: &BlockPlace,
        arrays: &[ArrayRef],
        rows: Range<usize>,
        faults: Faults,
    ) -> Typed {
        let [offsets, cell_ends, bare, wkb, cells, columns] = arrays else { return Err(changed()) };
        let [offsets, cell_ends] =
            [offsets, cell_ends].map(|array| array.as_primitive::<UInt64Type>().values());
        let (bare, cells, columns) = (
            bare.as_boolean(),
            cells.as_string::<i64>(),
            columns.as_primitive::<UInt32Type>().values(),
        );
        let (inference, fields) = (&self.inference, self.schema.fields());
        // Sparse features have few of the columns, so work is done only for those that have a value.
        let (fields, first_field) = (&fields[..fields.len() - 1], usize::from(!inference.has_id()));
        let mut builders: Vec<Option<Box<ColumnBuilder>>> = fields.iter().map(|_| None).collect();
        let mut values: Vec<Option<Cow<str>>> = vec![None; fields.len()];
        let (mut present, mut kept) = (Vec::new(), 0);
        let (mut known, mut faults, mut is_kept) =
            (faults.into_iter().peekable(), Faults::new(), Vec::new());
        for row in rows.clone() {
            let mut row_cells = row.checked_sub(1).map_or(0, |last| cell_ends[last] as usize)
                ..cell_ends[row] as usize;
            let read = match bare.value(row) && inference.has_features {
                true => Err(Error::data("expected a Feature, like the others")),
                false => row_cells.try_for_each(|cell| {
                    let column =
                        *place.columns.get(columns[cell] as usize).ok_or_else(changed)? as usize;
                    let seen = column
                        .checked_sub(1)
                        .map_or(&inference.id, |property| &inference.properties[property].values)
                        .seen;
                    let json = Some(cells.value(cell)).filter(|&json| json != "null");
                    values[column - first_field] =
                        json.map(|json| stored_text(json, seen)).transpose()?;
                    present.push(column - first_field);
                    Ok(())
                }),
            };
            let fault =
                read.err().or(known.next_if(|(at, _)| *at == row as u64).map(|(_, error)| error));
            is_kept.push(fault.is_none());
            if let Some(error) = fault {
                let number = place.first + row as u64 + 1;
                faults.push((offsets[row], error.prefixed(format_args!("feature {number}"))));
                present.drain(..).for_each(|field| values[field] = None);
                continue;
            }
            for field in present.drain(..) {
                let Some(value) = values[field].take() else { continue };
                let builder = builders[field]
                    .get_or_insert_with(|| ColumnBuilder::new(&fields[field], rows.len()).into());
                builder.pad_to(kept);
                builder.push(Value::Text(&value))?;
            }
            kept += 1;
        }
        let wkb =
            arrow_select::filter::filter(&wkb.slice(rows.start, rows.len()), &is_kept.into())?;
        let mut nulls = HashMap::new();
        let array = |(builder, field): (Option<Box<ColumnBuilder>>, &FieldRef)| match builder {
            Some(mut builder) => {
                builder.pad_to(kept);
                builder.finish()
            }
            None => {
                let shared = nulls.entry(field.data_type().clone());
                Ok(shared.or_insert_with(|| new_null_array(field.data_type(), kept)).clone())
            }
        };
        let arrays =
            builders.into_iter().zip(fields).map(array).chain([Ok(wkb)]).collect::<Result<_>>()?;
        Ok((Some(RecordBatch::try_new(self.schema.clone(), arrays)?), faults))
    }
}

fn changed() -> Error {
    Error::data("the file changed while it was being read")
}

impl Typing<BlockPlace> for GeoJsonTyping {
    fn parse_again(&self, text: &Text, place: &BlockPlace) -> Result<Untyped> {
        parse::parse_again(text, place)
    }

    fn typed(
        self: Arc<Self>,
        place: BlockPlace,
        arrays: Vec<ArrayRef>,
        mut faults: Faults,
    ) -> Box<dyn Iterator<Item = Typed> + Send> {
        let (rows, step) = (arrays[0].len(), BATCH_CELLS / self.schema.fields().len());
        Box::new((0..rows).step_by(step).map(move |start| {
            let end = rows.min(start + step);
            let batch_faults =
                faults.drain(..faults.partition_point(|(row, _)| *row < end as u64)).collect();
            self.batch(&place, &arrays, start..end, batch_faults)
        }))
    }
}

pub(crate) fn open(text: Text, options: &ReadOptions, report: &Arc<Report>) -> Result<Opened> {
    let cache = BlockCache::new(text, options);
    let (inference, blocks) = parse::parse_all(&cache, &report.warnings)?;
    if let Some(name) = &inference.foreign {
        report.warnings.add(format!("features have members that GeoJSON does not define, such as {name:?}, which are left out"));
    }
    let described = GeometryField::new(inference.crs.first().cloned().unwrap_or_default());
    if inference.beyond_degrees > 0 && options.crs.is_none() && crs::is_lon_lat(&described.crs) {
        report.warnings.add_rows(NOT_DEGREES, inference.beyond_degrees);
    }
    let schema = row_builder::schema(inference.fields(&cache.text, report), "geometry", &described);
    let (typing, report) =
        (GeoJsonTyping { inference, schema: schema.clone().into() }, report.clone());
    Ok(Opened { schema, start: Box::new(move || Ok(cache.batches(blocks, typing, report))) })
}
