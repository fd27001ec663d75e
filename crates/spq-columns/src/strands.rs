//! A column of many leaves as several of few, each with the lists and structs above its leaves.
//!
//! A leaf's reader or writer takes much memory, and the `parquet` crate holds those of a column at once.
//! Arrow has no map without both keys and values, so in a strand a map is the list of its entries, which has
//! the same levels in Parquet.

use std::ops::Range;

use arrow_array::{ArrayRef, new_empty_array};
use arrow_schema::{DataType, Field, FieldRef};
use parquet::schema::types::TypePtr;

use crate::nested::{
    child_arrays, children, leaf_fields, map_as_list, retyped, with_child_arrays, with_children,
};
use crate::tree::with_child_nodes;
use crate::{Column, Part, Result};

/// The most leaves that are read together, and that are written together. A leaf's writer takes up to 10 MB.
pub(crate) const MOST_READ_LEAVES: usize = 16;
const MOST_WRITTEN_LEAVES: usize = 4;

/// Neighbouring leaves of one column.
#[derive(Debug, Clone)]
pub struct Strand {
    /// The column's position.
    pub column: usize,
    /// Which of the column's leaves it has.
    pub leaves: Range<usize>,
    /// How many levels, from the column down, it shares with the strand before it.
    pub shared: usize,
    /// The column with only those leaves.
    pub field: FieldRef,
    /// The children that it has at each level, until it has all that lies below.
    path: Vec<Range<usize>>,
}

fn cut(field: &Field, whole: &Strand, first_leaf: usize, most: usize) -> Vec<Strand> {
    let leaves = first_leaf..first_leaf + leaf_fields(field).len();
    let Some(fields) = children(field.data_type()).filter(|_| leaves.len() > most) else {
        return vec![Strand { leaves, ..whole.clone() }];
    };
    let mut strands = Vec::<Strand>::new();
    for (child, field) in fields.iter().enumerate() {
        let next_leaf = strands.last().map_or(first_leaf, |last| last.leaves.end);
        for mut own in cut(field, whole, next_leaf, most) {
            if let Some(last) = strands.last_mut()
                && (last.path.len(), own.path.len()) == (1, 0)
                && last.leaves.len() + own.leaves.len() <= most
            {
                (last.leaves.end, last.path[0].end) = (own.leaves.end, child + 1);
                continue;
            }
            own.shared += usize::from(!strands.is_empty());
            own.path.insert(0, child..child + 1);
            strands.push(own);
        }
    }
    strands
}

/// Each still has the whole `field`.
fn strands_of(column: usize, field: &FieldRef, most_leaves: usize) -> Vec<Strand> {
    cut(
        field,
        &Strand { column, leaves: 0..0, shared: 0, field: field.clone(), path: Vec::new() },
        0,
        most_leaves,
    )
}

fn pruned_field(field: &FieldRef, path: &[Range<usize>]) -> FieldRef {
    let Some((kept, below)) = path.split_first() else { return field.clone() };
    let fields = &children(field.data_type()).unwrap_or_default()[kept.clone()];
    let mut fields: Vec<_> = fields.iter().map(|child| pruned_field(child, below)).collect();
    match field.data_type() {
        DataType::Map(..) => retyped(field, DataType::List(fields.remove(0))),
        other => retyped(field, with_children(other, fields)),
    }
}

fn pruned_node(field: &Field, node: &TypePtr, path: &[Range<usize>]) -> Result<TypePtr> {
    let Some((kept, below)) = path.split_first() else { return Ok(node.clone()) };
    let fields = &children(field.data_type()).unwrap_or_default()[kept.clone()];
    with_child_nodes(field, node, None, |nodes| {
        let pairs = fields.iter().zip(&nodes[kept.clone()]);
        pairs.map(|(field, node)| pruned_node(field, node, below)).collect()
    })
}

/// What each of `strands` has of `array`, which lies `depth` levels down and has these `types` in them.
fn split(
    array: &ArrayRef,
    strands: &[Strand],
    types: &[&DataType],
    depth: usize,
) -> Result<Vec<ArrayRef>> {
    let array = map_as_list(array);
    let (below, mut own) = (child_arrays(&array), Vec::new());
    for strands in strands.chunk_by(|one, next| one.path[depth] == next.path[depth]) {
        let (kept, types) = (&below[strands[0].path[depth].clone()], &types[own.len()..]);
        let fields: Vec<_> =
            types[..strands.len()].iter().map(|own| children(own).unwrap_or_default()).collect();
        if strands.len() == 1 {
            own.push(with_child_arrays(&array, fields[0].to_vec(), kept.to_vec())?);
            continue;
        }
        let types: Vec<_> = fields.iter().map(|only| only[0].data_type()).collect();
        for (only, child) in fields.iter().zip(split(&kept[0], strands, &types, depth + 1)?) {
            own.push(with_child_arrays(&array, only.to_vec(), vec![child])?);
        }
    }
    Ok(own)
}

/// `joined` with maps where `whole` has them.
fn with_maps(whole: &Field, joined: &FieldRef) -> FieldRef {
    let Some((old, new)) = children(whole.data_type()).zip(children(joined.data_type())) else {
        return joined.clone();
    };
    let fields = old.iter().zip(new).map(|(whole, joined)| with_maps(whole, joined));
    retyped(joined, with_children(whole.data_type(), fields.collect()))
}

impl Strand {
    /// The strands in which all these columns are written, in order. Most columns are one.
    pub fn all(fields: &[FieldRef]) -> Vec<Strand> {
        let of_column = |(column, field)| strands_of(column, field, MOST_WRITTEN_LEAVES);
        let pruned = |own: Strand| Strand { field: pruned_field(&own.field, &own.path), ..own };
        fields.iter().enumerate().flat_map(of_column).map(pruned).collect()
    }

    /// The strands of each column.
    pub fn by_column(strands: &[Strand]) -> impl Iterator<Item = &[Strand]> {
        strands.chunk_by(|one, next| one.column == next.column)
    }

    /// How each of the strands of the `whole` column is stored, as [`Column::new`] would say.
    pub fn columns(
        strands: &[Strand],
        whole: &FieldRef,
        dictionary_bytes: usize,
    ) -> Result<Vec<Column>> {
        let all = Column::new(whole, dictionary_bytes)?;
        let column = |strand: &Strand| {
            let stored = pruned_node(whole, all.stored(), &strand.path)?;
            Ok(Column::new(&strand.field, dictionary_bytes)?.with_stored(stored))
        };
        if strands.len() == 1 { Ok(vec![all]) } else { strands.iter().map(column).collect() }
    }

    /// The rows of each strand of the `whole` columns.
    pub fn arrays(strands: &[Strand], whole: &[ArrayRef]) -> Result<Vec<ArrayRef>> {
        let mut arrays = Vec::with_capacity(strands.len());
        for (strands, whole) in Strand::by_column(strands).zip(whole) {
            if strands.len() == 1 {
                arrays.push(whole.clone());
                continue;
            }
            let types: Vec<_> = strands.iter().map(|strand| strand.field.data_type()).collect();
            arrays.extend(split(whole, strands, &types, 0)?);
        }
        Ok(arrays)
    }

    /// The `whole` columns with the leaves of these `fields`, one for each strand.
    pub fn join_fields(
        strands: &[Strand],
        whole: &[FieldRef],
        fields: Vec<Field>,
    ) -> Result<Vec<FieldRef>> {
        let empty = |(strand, field): (&Strand, Field)| {
            let array = new_empty_array(field.data_type());
            strand.part(field.into(), array)
        };
        let parts: Vec<_> = strands.iter().zip(fields).map(empty).collect();
        let field = |((part, whole), strands): ((Part, &FieldRef), &[Strand])| match strands {
            [_] => part.field,
            _ => with_maps(whole, &part.field),
        };
        Ok(Part::join(&parts)?
            .into_iter()
            .zip(whole)
            .zip(Strand::by_column(strands))
            .map(field)
            .collect())
    }

    /// The `whole` columns in Parquet's schema, given each strand there.
    pub fn join_nodes(
        strands: &[Strand],
        whole: &[FieldRef],
        nodes: Vec<TypePtr>,
    ) -> Result<Vec<TypePtr>> {
        let firsts = strands.iter().zip(nodes).filter(|(strand, _)| strand.shared == 0);
        let node = |(strand, node): (&Strand, _)| match strand.path.is_empty() {
            true => Ok(node),
            false => Ok(Column::new(&whole[strand.column], 0)?.stored().clone()),
        };
        firsts.map(node).collect()
    }

    /// Its rows, to be [joined](Part::join).
    pub fn part(&self, field: FieldRef, array: ArrayRef) -> Part {
        Part { field, array, shared: self.shared }
    }
}

/// Leaves of a file that are decoded together: a column, or a strand of a wide one.
pub struct Unit {
    /// Their numbers in the file.
    pub leaves: Range<usize>,
    /// As [`Strand::shared`].
    pub shared: usize,
}

impl Unit {
    /// Those of a column that is decoded as `field` from these leaves.
    pub fn of_column(field: &FieldRef, all: Range<usize>) -> Vec<Unit> {
        let strands = if all.len() > MOST_READ_LEAVES {
            strands_of(0, field, MOST_READ_LEAVES)
        } else {
            Vec::new()
        };
        if strands.last().is_none_or(|last| last.leaves.end != all.len()) {
            return vec![Unit { leaves: all, shared: 0 }];
        }
        let unit = |Strand { leaves, shared, .. }| Unit {
            leaves: all.start + leaves.start..all.start + leaves.end,
            shared,
        };
        strands.into_iter().map(unit).collect()
    }

    /// The leaves of them all.
    pub fn leaves(units: &[Unit]) -> Vec<usize> {
        units.iter().flat_map(|unit| unit.leaves.clone()).collect()
    }
}

#[test]
fn strands_are_narrow_and_join_to_their_column() {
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
    let columns = [wide.clone(), numbers(3, 0..1).remove(0), wide];

    let fields = columns.each_ref().map(field);
    let (strands, mut parts) = (Strand::all(&fields), Vec::new());
    for (strand, array) in strands.iter().zip(Strand::arrays(&strands, &columns).unwrap()) {
        let leaves = crate::leaves(&columns[strand.column]);
        assert_eq!(crate::leaves(&array), leaves[strand.leaves.clone()]);
        assert_eq!(strand.field.data_type(), array.data_type());
        assert!(strand.leaves.len() <= MOST_WRITTEN_LEAVES);
        parts.push(strand.part(strand.field.clone(), array));
    }
    let own = parts.iter().map(|part| part.field.as_ref().clone()).collect();
    assert_eq!(Strand::join_fields(&strands, &fields, own).unwrap(), fields);
    for (joined, whole) in Part::join(&parts).unwrap().iter().zip(&columns) {
        assert_eq!(&crate::conform(&joined.array, whole.data_type()).unwrap(), whole);
    }
}
