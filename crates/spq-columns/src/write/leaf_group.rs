//! Splits the rows of a column of many leaves into groups, each of which is encoded as a column of its own.

use std::borrow::Cow;
use std::ops::Range;

use arrow_array::ArrayRef;
use arrow_schema::{DataType, Field};
use parquet::schema::types::TypePtr;

use super::Column;
use crate::Result;
use crate::leaf_groups::{Branch, branches};
use crate::nested::{child_arrays, children, map_as_list, with_child_arrays, with_children};
use crate::tree::with_child_nodes;

fn pruned_field(field: &Field, path: &[Range<usize>]) -> Field {
    let Some((kept, below)) = path.split_first() else { return field.clone() };
    let fields = &children(field.data_type()).unwrap_or_default()[kept.clone()];
    let mut fields: Vec<_> = fields.iter().map(|child| pruned_field(child, below).into()).collect();
    field.clone().with_data_type(match field.data_type() {
        DataType::Map(..) => DataType::List(fields.remove(0)),
        other => with_children(other, fields),
    })
}

fn pruned_node(field: &Field, node: &TypePtr, path: &[Range<usize>]) -> Result<TypePtr> {
    let Some((kept, below)) = path.split_first() else { return Ok(node.clone()) };
    let fields = &children(field.data_type()).unwrap_or_default()[kept.clone()];
    with_child_nodes(field, node, None, |nodes| {
        let pairs = fields.iter().zip(&nodes[kept.clone()]);
        pairs.map(|(field, node)| pruned_node(field, node, below)).collect()
    })
}

/// What each of `branches` has of `array`, which lies `depth` levels down and has these `types` in them.
fn split(
    array: &ArrayRef,
    branches: &[Branch],
    types: &[&DataType],
    depth: usize,
) -> Result<Vec<ArrayRef>> {
    let array = map_as_list(array);
    let (below, mut parts) = (child_arrays(&array), Vec::new());
    for branches in branches.chunk_by(|one, next| one.path[depth] == next.path[depth]) {
        let kept = &below[branches[0].path[depth].clone()];
        let types = &types[parts.len()..][..branches.len()];
        let fields: Vec<_> = types.iter().map(|own| children(own).unwrap_or_default()).collect();
        if branches.len() == 1 {
            parts.push(with_child_arrays(&array, fields[0].to_vec(), kept.to_vec())?);
            continue;
        }
        let types: Vec<_> = fields.iter().map(|only| only[0].data_type()).collect();
        for (only, child) in fields.iter().zip(split(&kept[0], branches, &types, depth + 1)?) {
            parts.push(with_child_arrays(&array, only.to_vec(), vec![child])?);
        }
    }
    Ok(parts)
}

/// A few neighbouring leaves of some rows, which are encoded as if they were a column of their own.
pub struct LeafGroup<'a> {
    /// The column with only those leaves.
    pub column: Cow<'a, Column>,
    /// Which of the whole column's leaves they are.
    pub leaves: Range<usize>,
    /// The rows.
    pub arrays: Vec<ArrayRef>,
}

impl<'a> LeafGroup<'a> {
    /// The most leaves in a group. A leaf's writer takes up to 10 MB.
    pub const MAX_LEAVES: usize = 4;

    /// The groups of `column`, in order, with the rows of `arrays`. Most columns are one group. No values are copied.
    pub fn split(column: &'a Column, arrays: Vec<ArrayRef>) -> Result<Vec<LeafGroup<'a>>> {
        let branches = branches(column.working(), 0, LeafGroup::MAX_LEAVES);
        if let [Branch { leaves, .. }] = &branches[..] {
            return Ok(vec![LeafGroup {
                column: Cow::Borrowed(column),
                leaves: leaves.clone(),
                arrays,
            }]);
        }
        let mut groups = Vec::new();
        for Branch { leaves, path, .. } in &branches {
            let stored = pruned_node(column.working(), column.stored(), path)?;
            let column = column.pruned(leaves.clone(), |field| pruned_field(field, path), stored);
            groups.push(LeafGroup {
                column: Cow::Owned(column),
                leaves: leaves.clone(),
                arrays: Vec::new(),
            });
        }
        for array in &arrays {
            let types: Vec<_> =
                groups.iter().map(|group| group.column.working().data_type()).collect();
            let parts = split(array, &branches, &types, 0)?;
            groups.iter_mut().zip(parts).for_each(|(group, part)| group.arrays.push(part));
        }
        Ok(groups)
    }
}

#[test]
fn groups_are_narrow_and_join_to_their_column() {
    use std::sync::Arc;

    use arrow_array::{Array, Int32Array, ListArray, MapArray, StructArray};
    use arrow_buffer::{NullBuffer, OffsetBuffer};

    let field = |array: &ArrayRef| Arc::new(Field::new("same", array.data_type().clone(), true));
    let numbers = |rows: i32, columns: Range<i32>| -> Vec<ArrayRef> {
        let column = |own| Int32Array::from_iter((0..rows).map(|row| (row != own).then_some(own)));
        columns.map(|own| Arc::new(column(own)) as _).collect()
    };
    let structure = |arrays: Vec<ArrayRef>| -> ArrayRef {
        let nulls = NullBuffer::from_iter((0..arrays[0].len()).map(|row| row != 2));
        Arc::new(StructArray::new(arrays.iter().map(field).collect(), arrays, Some(nulls)))
    };
    let items = structure(numbers(6, 0..40));
    let list = ListArray::new(field(&items), OffsetBuffer::from_lengths([1, 2, 0, 3]), items, None);
    let keys = Arc::new(Int32Array::from_iter_values(0..5)) as ArrayRef;
    let values = structure(numbers(5, 0..20));
    let key = Arc::new(Field::new("key", DataType::Int32, false));
    let entries = StructArray::from(vec![(key, keys), (field(&values), values)]);
    let entry = Arc::new(Field::new("entries", entries.data_type().clone(), false));
    let map = MapArray::new(entry, OffsetBuffer::from_lengths([2, 0, 2, 1]), entries, None, true);
    let inner = vec![Arc::new(list) as _, Arc::new(map) as _, structure(numbers(4, 40..60))];
    let wide = structure([numbers(4, 60..63), inner, numbers(4, 63..90)].concat()).slice(1, 3);

    let column = Column::new(&field(&wide), 0).unwrap();
    let groups = LeafGroup::split(&column, vec![wide.clone()]).unwrap();
    let mut parts = Vec::new();
    for (group, branch) in groups.iter().zip(branches(column.working(), 0, LeafGroup::MAX_LEAVES)) {
        let (field, array) = (group.column.working().clone(), group.arrays[0].clone());
        assert_eq!(crate::leaves(&array), crate::leaves(&wide)[group.leaves.clone()]);
        assert_eq!(field.data_type(), array.data_type());
        assert_eq!(crate::leaf_count(group.column.stored()), group.leaves.len());
        assert!(group.leaves.len() <= LeafGroup::MAX_LEAVES);
        parts.push(crate::Part { field: field.into(), array, shared: branch.shared });
    }
    let joined = crate::Part::join(&parts).unwrap().remove(0).array;
    assert_eq!(&crate::conform(&joined, wide.data_type()).unwrap(), &wide);
}
