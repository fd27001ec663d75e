//! Arrow tables whose geometry is WKB or GeoArrow's nested lists, turned into this crate's form.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arrow_array::{Array, ArrayRef, RecordBatch};
use arrow_schema::{ArrowError, DataType, Schema, SchemaRef};
use geoschema::arrow::PRIMARY_KEY;

use super::geo_metadata::apply_metadata;
use super::role::{Encoding, Role};
use crate::geometry::geoarrow::native;
use crate::interface::{Batches, Opened};
use crate::report::Report;
use crate::{Result, geometry};

/// Opens a stream of batches, which `start` gives when they are first wanted.
pub(crate) fn open<I>(
    schema: &Schema,
    report: &Arc<Report>,
    start: impl FnOnce() -> Result<I> + Send + 'static,
) -> Result<Opened>
where
    I: Iterator<Item = Result<RecordBatch, ArrowError>> + Send + 'static,
{
    let mut roles =
        schema.fields().iter().map(|field| Role::of_field(field)).collect::<Result<Vec<_>>>()?;
    // GeoPandas's Feather files, and tables that pyarrow has read, carry GeoParquet's metadata.
    let primary = apply_metadata(schema, &mut roles)?;
    let converter = Converter::new(schema, roles, primary.as_deref());
    let (schema, report) = (converter.schema.as_ref().clone(), report.clone());
    let start = move || {
        let mut rows = 0;
        Ok(Box::new(start()?.map(move |batch| {
            let batch = batch?.project(&converter.kept)?;
            let bytes = batch
                .columns()
                .iter()
                .filter_map(|array| array.to_data().get_slice_memory_size().ok());
            report.done.fetch_add(bytes.sum::<usize>() as u64, Relaxed);
            rows += batch.num_rows() as u64;
            converter.convert(&batch, rows - batch.num_rows() as u64, &report)
        })) as Batches)
    };
    Ok(Opened { schema, start: Box::new(start) })
}

/// Converts batches of an input's kept columns.
pub(crate) struct Converter {
    pub schema: SchemaRef,
    /// The positions of the kept columns in the input.
    pub kept: Vec<usize>,
    encodings: Vec<Option<Encoding>>,
}

impl Converter {
    pub(crate) fn new(input: &Schema, roles: Vec<Role>, primary: Option<&str>) -> Converter {
        let (mut fields, mut kept, mut encodings) = (Vec::new(), Vec::new(), Vec::new());
        for (index, (field, role)) in input.fields().iter().zip(roles).enumerate() {
            let (field, encoding) = match role {
                Role::Dropped => continue,
                Role::Attribute => (field.as_ref().clone(), None),
                Role::Geometry(encoding, described) => {
                    (geometry::field(field.name(), &described), Some(encoding))
                }
            };
            fields.push(field);
            kept.push(index);
            encodings.push(encoding);
        }
        let first =
            encodings.iter().position(Option::is_some).map(|index| fields[index].name().clone());
        let mut schema = Schema::new_with_metadata(fields, input.metadata().clone());
        schema.metadata.remove("geo");
        if let Some(primary) = primary.filter(|&primary| Some(primary) != first.as_deref()) {
            schema.metadata.insert(PRIMARY_KEY.to_owned(), primary.to_owned());
        }
        Converter { schema: Arc::new(schema), kept, encodings }
    }

    pub(crate) fn convert(
        &self,
        batch: &RecordBatch,
        first_row: u64,
        report: &Report,
    ) -> Result<RecordBatch> {
        let convert = |((array, encoding), field): (
            (&ArrayRef, &Option<Encoding>),
            &arrow_schema::FieldRef,
        )| {
            match encoding {
                None => Ok(array.clone()),
                Some(Encoding::Wkb) => geometry::wkb_array(array)
                    .and_then(|_| Ok(arrow_cast::cast(array, &DataType::LargeBinary)?)),
                Some(Encoding::Native(kind)) => {
                    native(array, *kind).map(|columns| geometry::to_wkb(&columns))
                }
            }
            .map_err(|error| error.in_column(field.name()))
        };
        let columns = batch
            .columns()
            .iter()
            .zip(&self.encodings)
            .zip(self.schema.fields())
            .map(convert)
            .collect::<Result<_>>()?;
        geometry::check(RecordBatch::try_new(self.schema.clone(), columns)?, first_row, report)
    }
}
