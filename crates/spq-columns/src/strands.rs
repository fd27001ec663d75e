//! A column of many leaves as several of few, each with the lists and structs above its leaves.
//!
//! A leaf's reader or writer takes much memory, and the `parquet` crate holds those of a column at once.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, new_empty_array};
use arrow_schema::{DataType, Field, FieldRef};
use parquet::schema::types::TypePtr;

use crate::nested::{child_arrays, children, leaf_fields, with_child_arrays};
use crate::{Column, Result};

const MOST_LEAVES: usize = 16;

/// Neighbouring leaves of one column.
#[derive(Debug, Clone)]
pub struct Strand {
    /// The column's position.
    pub column: usize,
    /// Which of the column's leaves it has.
    pub leaves: Range<usize>,
    /// How many levels, from the column down, it shares with the strand before it.
    pub shared: usize,
    /// The children that it has at each level, until it has all that lies below.
    path: Vec<Range<usize>>,
}

fn cut(field: &Field, column: usize, first_leaf: usize) -> Vec<Strand> {
    let leaves = first_leaf..first_leaf + leaf_fields(field).len();
    // Arrow has no map without its keys.
    let is_map = matches!(field.data_type(), DataType::Map(..));
    let fields = children(field.data_type()).filter(|_| leaves.len() > MOST_LEAVES && !is_map);
    let Some(fields) = fields else {
        return vec![Strand { column, leaves, shared: 0, path: Vec::new() }];
    };
    let mut strands = Vec::<Strand>::new();
    for (child, field) in fields.iter().enumerate() {
        let next_leaf = strands.last().map_or(first_leaf, |last| last.leaves.end);
        for mut own in cut(field, column, next_leaf) {
            if let Some(last) = strands.last_mut()
                && (last.path.len(), own.path.len()) == (1, 0)
                && last.leaves.len() + own.leaves.len() <= MOST_LEAVES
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

fn pruned(field: &FieldRef, array: &ArrayRef, path: &[Range<usize>]) -> Result<Part> {
    let Some((kept, below)) = path.split_first() else {
        return Ok(Part { field: field.clone(), array: array.clone(), shared: 0 });
    };
    let fields = &children(array.data_type()).unwrap_or_default()[kept.clone()];
    let arrays = match array.as_struct_opt() {
        Some(all) => all.columns()[kept.clone()].to_vec(),
        None => child_arrays(array),
    };
    let parts = fields.iter().zip(&arrays).map(|(field, array)| pruned(field, array, below));
    Part::around(field, array, parts.collect::<Result<_>>()?)
}

impl Strand {
    /// The strands of all these columns, in order. Most columns are one.
    pub fn all<'a>(fields: impl IntoIterator<Item = &'a Field>) -> Vec<Strand> {
        fields.into_iter().enumerate().flat_map(|(column, field)| cut(field, column, 0)).collect()
    }

    /// Its field, given its column's.
    pub fn field(&self, whole: &FieldRef) -> Result<FieldRef> {
        Ok(pruned(whole, &new_empty_array(whole.data_type()), &self.path)?.field)
    }

    /// Its rows, given its column's.
    pub fn array(&self, field: &FieldRef, whole: &ArrayRef) -> Result<ArrayRef> {
        Ok(pruned(field, whole, &self.path)?.array)
    }

    /// The fields of whole columns, given each strand's.
    pub fn join_fields(strands: &[Strand], fields: Vec<Field>) -> Result<Vec<FieldRef>> {
        let empty = |(strand, field): (&Strand, Field)| {
            let array = new_empty_array(field.data_type());
            strand.part(field.into(), array)
        };
        let parts: Vec<_> = strands.iter().zip(fields).map(empty).collect();
        Ok(Part::join(&parts)?.into_iter().map(|part| part.field).collect())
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

/// Some rows of one strand, or of several that are neighbours.
pub struct Part {
    /// With only its own leaves.
    pub field: FieldRef,
    /// Of that field's type.
    pub array: ArrayRef,
    /// As [`Strand::shared`], of its first strand.
    pub shared: usize,
}

impl Part {
    /// The rows of `array` with other children.
    fn around(field: &FieldRef, array: &ArrayRef, parts: Vec<Part>) -> Result<Part> {
        let (fields, arrays) = parts.into_iter().map(|part| (part.field, part.array)).unzip();
        let array = with_child_arrays(array, fields, arrays)?;
        let field = Arc::new(field.as_ref().clone().with_data_type(array.data_type().clone()));
        Ok(Part { field, array, shared: 0 })
    }

    fn children(&self) -> impl Iterator<Item = Part> {
        let fields = children(self.array.data_type()).unwrap_or_default();
        let shared = [self.shared.saturating_sub(1)].into_iter().chain(std::iter::repeat(0));
        (fields.iter().zip(child_arrays(&self.array)).zip(shared))
            .map(|((field, array), shared)| Part { field: field.clone(), array, shared })
    }

    /// Whole columns, from all their parts in order.
    pub fn join(parts: &[Part]) -> Result<Vec<Part>> {
        let column = |parts: &[Part]| {
            let Part { field, array, .. } = &parts[0];
            if parts.len() == 1 {
                return Ok(Part { field: field.clone(), array: array.clone(), shared: 0 });
            }
            let children: Vec<_> = parts.iter().flat_map(Part::children).collect();
            Part::around(field, array, Part::join(&children)?)
        };
        parts.chunk_by(|_, next| next.shared > 0).map(column).collect()
    }
}

#[test]
fn strands_are_narrow_and_join_to_their_column() {
    use arrow_array::{Int32Array, ListArray, StructArray};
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
    let inner = vec![Arc::new(list) as _, structure(numbers(4, 40..60))];
    let wide = structure([numbers(4, 60..63), inner, numbers(4, 63..90)].concat()).slice(1, 3);
    let columns = [wide.clone(), numbers(3, 0..1).remove(0), wide];

    let fields = columns.each_ref().map(field);
    let strands = Strand::all(fields.iter().map(AsRef::as_ref));
    let part = |strand: &Strand| {
        let (field, whole) = (&fields[strand.column], &columns[strand.column]);
        let array = strand.array(field, whole).unwrap();
        assert_eq!(crate::leaves(&array), crate::leaves(whole)[strand.leaves.clone()]);
        assert!(strand.leaves.len() <= MOST_LEAVES);
        strand.part(strand.field(field).unwrap(), array)
    };
    let joined = Part::join(&strands.iter().map(part).collect::<Vec<_>>()).unwrap();
    assert!(joined.iter().map(|part| (&part.field, &part.array)).eq(fields.iter().zip(&columns)));
}
