//! Each batch brings its own dictionary, and a file needs one, with its order and its unused entries.

use std::ops::Range;

use arrow_array::ArrayRef;
use arrow_array::cast::AsArray;
use arrow_schema::{DataType, Field};
use arrow_select::concat::concat;

use crate::Result;
use crate::categories::Categories;
use crate::conform::{conform, most_entries, value_type};
use crate::nested::{leaf_fields, leaves, map_leaf_fields, map_leaves};

/// One dictionary for each dictionary-encoded leaf of a column.
#[derive(Debug, Clone)]
pub struct Dictionaries {
    field: Field,
    /// By leaf. `None` also for a dictionary that has grown too large to keep.
    pub(crate) leaves: Vec<Option<Categories>>,
    most_bytes: usize,
}

impl Dictionaries {
    /// Keeps dictionaries of up to `most_bytes`.
    pub fn new(field: &Field, most_bytes: usize) -> Dictionaries {
        let categories = |leaf: &Field| match leaf.data_type() {
            DataType::Dictionary(_, values)
                if !values.is_nested() && !values.is_null() && value_type(values) == &**values =>
            {
                Some(Categories::new(values, leaf.dict_is_ordered() == Some(true)))
            }
            _ => None,
        };
        Dictionaries {
            field: field.clone(),
            leaves: leaf_fields(field).into_iter().map(categories).collect(),
            most_bytes,
        }
    }

    /// Those of some `leaves`, which make up `field`.
    pub(crate) fn pruned(&self, field: Field, leaves: Range<usize>) -> Dictionaries {
        Dictionaries { field, leaves: self.leaves[leaves].to_vec(), most_bytes: self.most_bytes }
    }

    /// Whether a column has a dictionary whose order means something.
    pub fn has_order(field: &Field) -> bool {
        leaf_fields(field).iter().any(|leaf| leaf.dict_is_ordered() == Some(true))
    }

    /// Keeps only the entries that `used` has too, in their order here.
    pub(crate) fn retain(&mut self, used: &Dictionaries) -> Result<()> {
        for (all, used) in self.leaves.iter_mut().zip(&used.leaves) {
            *all =
                all.as_ref().zip(used.as_ref()).map(|(all, used)| all.among(used)).transpose()?;
        }
        Ok(())
    }

    /// Whether no dictionary is being kept.
    pub fn is_empty(&self) -> bool {
        self.leaves.iter().all(Option::is_none)
    }

    /// Takes in the entries of a batch's dictionaries.
    pub fn note(&mut self, array: &ArrayRef) -> Result<()> {
        let arrays = if self.is_empty() { Vec::new() } else { leaves(array) };
        for (kept, leaf) in self.leaves.iter_mut().zip(arrays) {
            let Some((categories, dictionary)) = kept.as_mut().zip(leaf.as_any_dictionary_opt())
            else {
                continue;
            };
            let most = self.most_bytes.min(categories.most_bytes(dictionary.values()));
            // Every entry takes four bytes or more, so a huge one need not be looked at.
            let is_huge = dictionary.values().len() > most / 4;
            if !is_huge {
                categories.note(dictionary.values())?;
            }
            if is_huge || categories.bytes > most {
                *kept = None;
            }
        }
        Ok(())
    }

    /// The column, with keys wide enough for all its entries, and ordered only where that is still true.
    /// A dictionary that was too large to keep has 32-bit keys, or if `is_kept_only`, is unpacked.
    pub fn field(&self, is_kept_only: bool) -> Result<Field> {
        let mut leaves = self.leaves.iter();
        map_leaf_fields(&self.field, &mut |leaf| {
            let kept = leaves.next().and_then(Option::as_ref);
            let DataType::Dictionary(own, values) = leaf.data_type() else {
                return Ok(leaf.clone());
            };
            if is_kept_only && kept.is_none() {
                return Ok(leaf.clone().with_data_type(value_type(values).clone()));
            }
            let entries = kept.map_or(1 << 31, |kept| kept.values.len());
            let key = [own, &DataType::Int16]
                .into_iter()
                .find(|key| most_entries(key) >= entries)
                .unwrap_or(&DataType::Int32);
            let leaf = leaf
                .clone()
                .with_data_type(DataType::Dictionary(key.clone().into(), values.clone()));
            Ok(leaf.with_dict_is_ordered(kept.is_some_and(|kept| kept.is_ordered)))
        })
    }

    /// Rows that have been noted, as `field(true)` and with the one dictionary.
    pub fn apply(&self, array: &ArrayRef) -> Result<ArrayRef> {
        let mut leaves = self.leaves.iter();
        let encoded = map_leaves(&self.field, array, &mut |_, leaf| match leaves.next() {
            Some(Some(kept)) => kept.encode(leaf, &DataType::Int32),
            _ => Ok(leaf.clone()),
        })?;
        conform(&encoded, self.field(true)?.data_type())
    }

    /// What a user should be told.
    pub fn warning(&self) -> Option<String> {
        let is_lost = |(leaf, kept): (&Field, &Option<Categories>)| {
            leaf.dict_is_ordered() == Some(true)
                && !kept.as_ref().is_some_and(|kept| kept.is_ordered)
        };
        leaf_fields(&self.field).into_iter().zip(&self.leaves).any(is_lost).then(|| {
            format!("the categories of `{}` are too many, or come in orders that contradict each other, so they are written as unordered", self.field.name())
        })
    }

    /// `array`, with the dictionaries of `first` in the place of its own, and its other entries after theirs.
    pub fn extend(field: &Field, first: &ArrayRef, array: &ArrayRef) -> Result<ArrayRef> {
        let mut dictionaries = Dictionaries::new(field, usize::MAX);
        dictionaries
            .leaves
            .iter_mut()
            .flatten()
            .for_each(|categories| categories.is_ordered = false);
        dictionaries.note(first)?;
        dictionaries.note(array)?;
        dictionaries.applied_as(field, array)
    }

    pub(crate) fn applied_as(&self, field: &Field, array: &ArrayRef) -> Result<ArrayRef> {
        if self.is_empty() {
            Ok(array.clone())
        } else {
            conform(&self.apply(array)?, field.data_type())
        }
    }

    /// Several pieces of one column, end to end. Arrow's own `concat` would reorder or repeat entries.
    pub fn concat(field: &Field, pieces: &[ArrayRef]) -> Result<ArrayRef> {
        let mut dictionaries = Dictionaries::new(field, usize::MAX);
        pieces.iter().try_for_each(|piece| dictionaries.note(piece))?;
        // Arrow may repeat entries, which narrow keys have no room for.
        let unkept = Dictionaries { leaves: Vec::new(), ..Dictionaries::new(field, 0) };
        let wide = unkept.field(false)?;
        let widen = |piece: &ArrayRef| {
            if dictionaries.is_empty() {
                Ok(piece.clone())
            } else {
                conform(piece, wide.data_type())
            }
        };
        let pieces: Vec<_> = pieces.iter().map(widen).collect::<Result<_>>()?;
        let whole = concat(&pieces.iter().map(AsRef::as_ref).collect::<Vec<_>>())?;
        dictionaries.applied_as(field, &whole)
    }
}
