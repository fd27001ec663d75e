//! Changed copies of Parquet's schema nodes.

use std::sync::Arc;

use parquet::basic::{ConvertedType, LogicalType, Type as Physical};
use parquet::errors::Result;
use parquet::schema::types::{Type, TypePtr};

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
pub(crate) fn regrouped(
    group: &Type,
    fields: Vec<TypePtr>,
    logical: Option<LogicalType>,
) -> Result<TypePtr> {
    let info = group.get_basic_info();
    let mut builder = Type::group_type_builder(group.name())
        .with_id(id(group))
        .with_logical_type(logical.or_else(|| info.logical_type_ref().cloned()))
        .with_converted_type(info.converted_type());
    if info.has_repetition() {
        builder = builder.with_repetition(info.repetition());
    }
    Ok(Arc::new(builder.with_fields(fields).build()?))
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
