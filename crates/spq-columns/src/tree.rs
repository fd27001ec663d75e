//! Changed copies of Parquet's schema nodes.

use std::sync::Arc;

use arrow_schema::Field;
use parquet::basic::{ConvertedType, LogicalType, Type as Physical};
use parquet::errors::Result;
use parquet::schema::types::{Type, TypePtr};

use crate::nested::item;

fn id(node: &Type) -> Option<i32> {
    node.get_basic_info().has_id().then(|| node.get_basic_info().id())
}

/// A leaf in the same place, of another type.
pub(crate) fn retyped(
    leaf: &Type,
    physical: Physical,
    logical: Option<LogicalType>,
    converted: ConvertedType,
) -> Result<TypePtr> {
    let length = if let Type::PrimitiveType { type_length, .. } = leaf { *type_length } else { -1 };
    let builder = Type::primitive_type_builder(leaf.name(), physical)
        .with_repetition(leaf.get_basic_info().repetition());
    Ok(Arc::new(
        builder
            .with_id(id(leaf))
            .with_length(length)
            .with_logical_type(logical)
            .with_converted_type(converted)
            .build()?,
    ))
}

/// A group with other fields and, if one is given, another logical type.
fn regrouped(group: &Type, fields: Vec<TypePtr>, logical: Option<LogicalType>) -> Result<TypePtr> {
    let info = group.get_basic_info();
    let mut builder = Type::group_type_builder(group.name())
        .with_id(id(group))
        .with_converted_type(if logical.is_some() {
            ConvertedType::NONE
        } else {
            info.converted_type()
        })
        .with_logical_type(logical.or_else(|| info.logical_type_ref().cloned()));
    if info.has_repetition() {
        builder = builder.with_repetition(info.repetition());
    }
    Ok(Arc::new(builder.with_fields(fields).build()?))
}

/// The node that the `parquet` crate makes of a nested `field`, with what `change` makes of its children's.
pub(crate) fn with_child_nodes(
    field: &Field,
    node: &Type,
    logical: Option<LogicalType>,
    change: impl FnOnce(&[TypePtr]) -> crate::Result<Vec<TypePtr>>,
) -> crate::Result<TypePtr> {
    let nodes = match item(field.data_type()).and(node.get_fields().first()) {
        Some(repeated) => vec![regrouped(repeated, change(repeated.get_fields())?, None)?],
        None => change(node.get_fields())?,
    };
    Ok(regrouped(node, nodes, logical)?)
}

/// How many leaves a node of Parquet's schema has.
pub fn leaf_count(node: &TypePtr) -> usize {
    if node.is_primitive() { 1 } else { node.get_fields().iter().map(leaf_count).sum() }
}

/// The tree with each map of more than `most_leaves` as the list of its entries.
pub(crate) fn with_maps_as_lists(node: &TypePtr, most_leaves: usize) -> Result<TypePtr> {
    if node.is_primitive() || leaf_count(node) <= most_leaves {
        return Ok(node.clone());
    }
    let (info, fields) = (node.get_basic_info(), node.get_fields());
    let is_map = matches!(info.converted_type(), ConvertedType::MAP | ConvertedType::MAP_KEY_VALUE)
        && matches!(fields, [entries] if entries.is_group() && entries.get_fields().len() == 2);
    let fields = fields.iter().map(|field| with_maps_as_lists(field, most_leaves));
    regrouped(node, fields.collect::<Result<_>>()?, is_map.then_some(LogicalType::List))
}

/// The tree with what `change` makes of each leaf, in order.
pub(crate) fn map_stored_leaves(
    node: &TypePtr,
    change: &mut dyn FnMut(&TypePtr) -> Result<TypePtr>,
) -> Result<TypePtr> {
    if node.is_primitive() {
        return change(node);
    }
    let fields = node.get_fields().iter().map(|field| map_stored_leaves(field, change));
    regrouped(node, fields.collect::<Result<_>>()?, None)
}

/// A schema of one column.
pub(crate) fn root_of(column: TypePtr) -> Result<TypePtr> {
    Ok(Arc::new(Type::group_type_builder("schema").with_fields(vec![column]).build()?))
}
