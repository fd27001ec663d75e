//! The columns as Parquet's schema has them.

use std::sync::Arc;

use arrow_schema::{DataType, Field, Schema};
use parquet::arrow::{ArrowSchemaConverter, encode_arrow_schema, parquet_to_arrow_schema};
use parquet::schema::types::{ColumnDescPtr, SchemaDescriptor, Type, TypePtr};
use spq_columns::leaf_count;

use super::coordinate_type::CoordinateTypeDetector;
use crate::error::unwritable;
use crate::portable::Form;
use crate::write::input::Input;
use crate::{FORMAT_VERSION, Result, Scale, descriptor, packed};

pub(crate) struct ParquetSchema {
    pub root: TypePtr,
    /// The leaves of each column.
    pub leaves: Vec<Vec<ColumnDescPtr>>,
    /// By column: `Some` for portable geometry.
    pub forms: Vec<Option<Form>>,
}

fn geometry_field(input: &Input, index: usize, form: Option<Form>) -> Field {
    let field = input.schema.working.field(index);
    form.map_or_else(
        || packed::stored_field(field.name(), index == input.schema.primary, FORMAT_VERSION),
        |form| form.stored_field(field),
    )
}

impl ParquetSchema {
    pub(crate) fn new(
        input: &Input,
        detectors: &[Option<CoordinateTypeDetector>],
        scale: Scale,
    ) -> Result<ParquetSchema> {
        let forms: Vec<_> = detectors.iter().map(|&detector| Some(detector?.form(scale))).collect();
        let node = |index: usize| match &input.attributes[index] {
            Some(column) => Ok(column.stored().clone()),
            None => {
                let alone = Schema::new(vec![geometry_field(input, index, forms[index])]);
                Ok(ArrowSchemaConverter::new().convert(&alone)?.root_schema().get_fields()[0]
                    .clone())
            }
        };
        let nodes: Vec<_> =
            (0..forms.len()).map(node).collect::<Result<_, _>>().map_err(unwritable)?;
        let counts: Vec<_> = nodes.iter().map(leaf_count).collect();
        let root = Type::group_type_builder("arrow_schema")
            .with_fields(nodes)
            .build()
            .map_err(unwritable)?;
        let parquet = SchemaDescriptor::new(Arc::new(root));
        let mut all = parquet.columns().iter().cloned();
        let leaves = counts.into_iter().map(|count| all.by_ref().take(count).collect()).collect();
        Ok(ParquetSchema { root: parquet.root_schema_ptr(), leaves, forms })
    }

    /// The footer's Arrow schema for the rows so far, unless it would say nothing.
    pub(crate) fn arrow_schema(&self, input: &Input) -> Result<Option<String>> {
        let field = |index: usize| match &input.attributes[index] {
            Some(column) => Ok(column.described()?),
            None => Ok(geometry_field(input, index, self.forms[index])),
        };
        let fields: Vec<_> = (0..self.forms.len()).map(field).collect::<Result<_>>()?;
        let mut schema = Schema::new_with_metadata(fields, input.schema.given.metadata().clone());
        // A `geo` key would tell other readers that this is GeoParquet.
        schema.metadata.retain(|key, _| !["geo", descriptor::KEY].contains(&key.as_str()));
        let is_implied = || {
            let implied = parquet_to_arrow_schema(&SchemaDescriptor::new(self.root.clone()), None);
            implied.is_ok_and(|implied| implied == schema)
        };
        let says_nothing = schema.metadata().is_empty()
            && schema.flattened_fields().into_iter().all(is_plain)
            && is_implied();
        Ok((!says_nothing).then(|| encode_arrow_schema(&schema)))
    }
}

/// Whether every reader finds the same type in Parquet's own schema.
fn is_plain(field: &Field) -> bool {
    use DataType::{Binary, Boolean, Date32, Float32, Float64, List, Map, Struct, Utf8};
    let is_usual = matches!(
        field.data_type(),
        Binary | Boolean | Date32 | Float32 | Float64 | Utf8 | List(_) | Map(_, false) | Struct(_)
    );
    field.metadata().is_empty() && (is_usual || field.data_type().is_integer())
}
