//! Walking lists, structs and maps. Anything else is a leaf, in the same order as Parquet's leaves.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{
    Array, ArrayRef, FixedSizeListArray, GenericListArray, GenericListViewArray, ListArray,
    MapArray, OffsetSizeTrait, RecordBatch, RecordBatchOptions, StructArray,
};
use arrow_buffer::{NullBuffer, OffsetBuffer};
use arrow_schema::{DataType, Field, FieldRef};

use crate::Result;

/// A list's item.
pub fn item(data_type: &DataType) -> Option<&FieldRef> {
    use DataType::{FixedSizeList, LargeList, LargeListView, List, ListView};
    match data_type {
        List(item)
        | LargeList(item)
        | ListView(item)
        | LargeListView(item)
        | FixedSizeList(item, _) => Some(item),
        _ => None,
    }
}

/// `None` for a leaf. A map's one child is the struct of its entries.
pub(crate) fn children(data_type: &DataType) -> Option<&[FieldRef]> {
    match data_type {
        DataType::Struct(fields) => Some(fields),
        DataType::Map(entries, _) => Some(std::slice::from_ref(entries)),
        other => item(other).map(std::slice::from_ref),
    }
}

/// Whether the type has a dictionary at any depth.
pub fn has_dictionary(data_type: &DataType) -> bool {
    let mut below = children(data_type).into_iter().flatten();
    matches!(data_type, DataType::Dictionary(..))
        || below.any(|own| has_dictionary(own.data_type()))
}

pub(crate) fn with_children(data_type: &DataType, mut children: Vec<FieldRef>) -> DataType {
    match data_type {
        DataType::List(_) => DataType::List(children.remove(0)),
        DataType::LargeList(_) => DataType::LargeList(children.remove(0)),
        DataType::ListView(_) => DataType::ListView(children.remove(0)),
        DataType::LargeListView(_) => DataType::LargeListView(children.remove(0)),
        DataType::FixedSizeList(_, size) => DataType::FixedSizeList(children.remove(0), *size),
        DataType::Map(_, sorted) => DataType::Map(children.remove(0), *sorted),
        _ => DataType::Struct(children.into()),
    }
}

pub(crate) fn retyped(field: &Field, data_type: DataType) -> FieldRef {
    Arc::new(field.clone().with_data_type(data_type))
}

pub(crate) fn leaf_fields(field: &Field) -> Vec<&Field> {
    match children(field.data_type()) {
        Some(children) => children.iter().flat_map(|child| leaf_fields(child)).collect(),
        None => vec![field],
    }
}

/// `field` with each of its leaves changed, in order.
pub fn map_leaf_fields(
    field: &Field,
    change: &mut dyn FnMut(&Field) -> Result<Field>,
) -> Result<Field> {
    let Some(old) = children(field.data_type()) else { return change(field) };
    let new = old
        .iter()
        .map(|child| map_leaf_fields(child, change).map(Arc::new))
        .collect::<Result<_>>()?;
    Ok(field.clone().with_data_type(with_children(field.data_type(), new)))
}

fn covered<O: OffsetSizeTrait>(offsets: &[O], values: &dyn Array) -> Vec<ArrayRef> {
    let (start, end) = (offsets[0].as_usize(), offsets[offsets.len() - 1].as_usize());
    vec![values.slice(start, end - start)]
}

/// A nested array's children. Of a slice, only what its rows cover.
pub(crate) fn child_arrays(array: &dyn Array) -> Vec<ArrayRef> {
    match array.data_type() {
        DataType::List(_) => {
            covered(array.as_list::<i32>().offsets(), array.as_list::<i32>().values())
        }
        DataType::LargeList(_) => {
            covered(array.as_list::<i64>().offsets(), array.as_list::<i64>().values())
        }
        DataType::Map(..) => covered(array.as_map().offsets(), array.as_map().entries()),
        DataType::ListView(_) => vec![array.as_list_view::<i32>().values().clone()],
        DataType::LargeListView(_) => vec![array.as_list_view::<i64>().values().clone()],
        DataType::FixedSizeList(..) => vec![array.as_fixed_size_list().values().clone()],
        DataType::Struct(_) => array.as_struct().columns().to_vec(),
        _ => Vec::new(),
    }
}

fn from_zero<O: OffsetSizeTrait>(offsets: &OffsetBuffer<O>) -> OffsetBuffer<O> {
    match offsets[0] {
        start if start.as_usize() == 0 => offsets.clone(),
        start => OffsetBuffer::new(offsets.iter().map(|&offset| offset - start).collect()),
    }
}

/// A map as the list of its entries, and anything else as it is.
pub(crate) fn map_as_list(array: &ArrayRef) -> ArrayRef {
    array.as_map_opt().map_or_else(|| array.clone(), |map| Arc::new(ListArray::from(map.clone())))
}

/// The same rows, with other arrays in the place of [`child_arrays`].
pub(crate) fn with_child_arrays(
    array: &dyn Array,
    fields: Vec<FieldRef>,
    children: Vec<ArrayRef>,
) -> Result<ArrayRef> {
    rebuilt(array, array.nulls().cloned(), fields, children)
}

fn rebuilt(
    array: &dyn Array,
    nulls: Option<NullBuffer>,
    mut fields: Vec<FieldRef>,
    mut children: Vec<ArrayRef>,
) -> Result<ArrayRef> {
    fn list<O: OffsetSizeTrait>(
        array: &dyn Array,
        item: FieldRef,
        values: ArrayRef,
        nulls: Option<NullBuffer>,
    ) -> Result<ArrayRef> {
        Ok(match array.as_list_view_opt::<O>() {
            Some(views) => Arc::new(GenericListViewArray::try_new(
                item,
                views.offsets().clone(),
                views.sizes().clone(),
                values,
                nulls,
            )?),
            None => Arc::new(GenericListArray::try_new(
                item,
                from_zero(array.as_list::<O>().offsets()),
                values,
                nulls,
            )?),
        })
    }
    let len = array.len();
    if let DataType::Struct(_) = array.data_type() {
        return Ok(Arc::new(StructArray::try_new_with_length(
            fields.into(),
            children,
            nulls,
            len,
        )?));
    }
    let (item, values) = (fields.remove(0), children.remove(0));
    match array.data_type() {
        DataType::List(_) | DataType::ListView(_) => list::<i32>(array, item, values, nulls),
        DataType::FixedSizeList(_, size) => {
            Ok(Arc::new(FixedSizeListArray::try_new_with_length(item, *size, values, nulls, len)?))
        }
        DataType::Map(_, sorted) => {
            let offsets = from_zero(array.as_map().offsets());
            Ok(Arc::new(MapArray::try_new(
                item,
                offsets,
                values.as_struct().clone(),
                nulls,
                *sorted,
            )?))
        }
        _ => list::<i64>(array, item, values, nulls),
    }
}

/// Whether its children have slots even for its nulls.
fn is_rigid(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Struct(_) | DataType::FixedSizeList(..))
}

fn inherits_nulls(child: &Field, parent: &DataType) -> bool {
    !child.is_nullable() && is_rigid(child.data_type()) && is_rigid(parent)
}

/// The columns with their nulls handed down to the required structs and fixed-size lists below them. The
/// `parquet` crate gives those none, though their leaves have them, and Arrow then refuses to copy them.
pub fn with_inherited_nulls(batch: RecordBatch) -> Result<RecordBatch> {
    fn has_heir(parent: &DataType) -> bool {
        let mut fields = children(parent).into_iter().flatten();
        fields.any(|own| inherits_nulls(own, parent) || has_heir(own.data_type()))
    }
    fn given(array: &ArrayRef, inherited: Option<&NullBuffer>) -> Result<ArrayRef> {
        let own = array.data_type();
        let Some(fields) = children(own).filter(|_| inherited.is_some() || has_heir(own)) else {
            return Ok(array.clone());
        };
        let nulls = NullBuffer::union(inherited, array.nulls());
        let below = match own {
            DataType::FixedSizeList(_, size) => {
                nulls.as_ref().map(|all| all.expand(*size as usize))
            }
            _ => nulls.clone(),
        };
        let child = |(field, child): (&FieldRef, ArrayRef)| {
            given(&child, below.as_ref().filter(|_| inherits_nulls(field, own)))
        };
        let arrays = fields.iter().zip(child_arrays(array)).map(child).collect::<Result<_>>()?;
        rebuilt(array, nulls, fields.to_vec(), arrays)
    }
    let (schema, arrays, rows) = batch.into_parts();
    let arrays = arrays.iter().map(|array| given(array, None)).collect::<Result<_>>()?;
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(schema, arrays, &options)?)
}

/// The arrays at the bottom of a column.
pub fn leaves(array: &ArrayRef) -> Vec<ArrayRef> {
    match children(array.data_type()) {
        Some(_) => child_arrays(array).iter().flat_map(leaves).collect(),
        None => vec![array.clone()],
    }
}

/// The column with what `change` makes of each leaf, in order.
pub fn map_leaves(
    field: &Field,
    array: &ArrayRef,
    change: &mut dyn FnMut(&Field, &ArrayRef) -> Result<ArrayRef>,
) -> Result<ArrayRef> {
    let Some(old) = children(array.data_type()) else { return change(field, array) };
    let (mut fields, mut arrays) = (Vec::new(), Vec::new());
    for (field, child) in old.iter().zip(child_arrays(array)) {
        let child = map_leaves(field, &child, change)?;
        fields.push(Arc::new(field.as_ref().clone().with_data_type(child.data_type().clone())));
        arrays.push(child);
    }
    with_child_arrays(array, fields, arrays)
}
