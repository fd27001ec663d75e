//! The schema as Parquet holds it.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow_schema::{DataType, FieldRef, Schema};
use parquet::arrow::ArrowSchemaConverter;
use parquet::schema::types::{ColumnDescPtr, TypePtr};

use super::table::Table;
use crate::portable::Form;
use crate::{Error, Result, descriptor, packed};

pub(super) struct Stored {
    pub schema: Schema,
    pub root: TypePtr,
    /// By top-level column.
    pub leaves: Vec<Vec<ColumnDescPtr>>,
    /// By top-level column: `Some` for portable geometry.
    pub forms: Vec<Option<Form>>,
}

fn holds_union(data_type: &DataType) -> bool {
    match data_type {
        DataType::Union(..) => true,
        DataType::Struct(fields) => fields.iter().any(|field| holds_union(field.data_type())),
        DataType::Dictionary(_, values) => holds_union(values),
        DataType::List(item)
        | DataType::LargeList(item)
        | DataType::ListView(item)
        | DataType::LargeListView(item)
        | DataType::FixedSizeList(item, _)
        | DataType::RunEndEncoded(_, item)
        | DataType::Map(item, _) => holds_union(item.data_type()),
        _ => false,
    }
}

impl Stored {
    pub(super) fn new(table: &Table, forms: Vec<Option<Form>>) -> Result<Stored> {
        let stored = |(index, field): (usize, &FieldRef)| match forms[index] {
            Some(form) => Ok(Arc::new(form.stored_field(field))),
            None if table.geometries.contains(&index) => {
                Ok(Arc::new(packed::stored_field(field.name(), index == table.primary)))
            }
            None if holds_union(field.data_type()) => {
                Err(Error::data("Parquet has no union type").in_column(field.name()))
            }
            None => Ok(field.clone()),
        };
        let fields =
            table.schema.fields().iter().enumerate().map(stored).collect::<Result<Vec<_>>>()?;
        // A `geo` key would tell other readers that this is GeoParquet.
        let kept = table
            .schema
            .metadata()
            .iter()
            .filter(|(key, _)| !["geo", descriptor::KEY].contains(&key.as_str()));
        let schema = Schema::new_with_metadata(
            fields,
            kept.map(|(key, value)| (key.clone(), value.clone())).collect::<BTreeMap<_, _>>(),
        );

        let parquet = ArrowSchemaConverter::new().convert(&schema).map_err(Error::data)?;
        let mut leaves = vec![Vec::new(); forms.len()];
        (0..parquet.num_columns())
            .for_each(|leaf| leaves[parquet.get_column_root_idx(leaf)].push(parquet.column(leaf)));
        Ok(Stored { schema, root: parquet.root_schema_ptr(), leaves, forms })
    }
}
