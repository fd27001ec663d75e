//! One attribute column on its way into a file.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, new_empty_array};
use arrow_schema::{DataType, Field, Schema};
use arrow_select::dictionary::garbage_collect_any_dictionary;
use parquet::arrow::ArrowSchemaConverter;
use parquet::basic::{ConvertedType, LogicalType};
use parquet::schema::types::TypePtr;

use crate::annotation::{annotation, without_logical_extension};
use crate::categories::Categories;
use crate::conform::{conform, value_type};
use crate::dictionary::Dictionaries;
use crate::hint::{self, has_paged_dictionary};
use crate::nested::{children, has_dictionary, leaf_fields, leaves, map_leaf_fields, map_leaves};
use crate::tree::{retyped, with_child_nodes};
use crate::units::INTERVAL;
use crate::{Error, Result};

/// Knows how a column is stored, and learns its dictionaries from its batches.
#[derive(Debug, Clone)]
pub struct Column {
    /// As given, but with no run-end encoding and no dictionary of nested values.
    given: Field,
    working: Field,
    stored: TypePtr,
    dictionaries: Dictionaries,
    has_dictionary: bool,
}

/// Opens up the encodings that hide leaves, and refuses what Parquet has no type for.
fn opened(field: &Field) -> Result<Field> {
    if let DataType::Struct(fields) = field.data_type()
        && fields.is_empty()
    {
        return Err(Error::new("Parquet has no struct without fields"));
    }
    map_leaf_fields(field, &mut |leaf| match (leaf.data_type(), value_type(leaf.data_type())) {
        (_, DataType::Union(..)) => Err(Error::new("Parquet has no union type")),
        (_, DataType::FixedSizeBinary(0)) => {
            Err(Error::new("Parquet has no fixed-size binary of no bytes"))
        }
        (DataType::Dictionary(_, own), values)
            if **own == *values && !values.is_nested() && !values.is_null() =>
        {
            Ok(leaf.clone())
        }
        (own, values) if own != values => {
            opened(&leaf.clone().with_data_type(values.clone()).with_nullable(true))
        }
        _ => Ok(leaf.clone()),
    })
}

/// Batches with different dictionaries can be mixed freely only if their keys are wide.
fn working_type(given: &DataType) -> DataType {
    match value_type(given) {
        values if !has_paged_dictionary(given) => hint::stored_type(values),
        values if values.is_string() => {
            DataType::Dictionary(DataType::Int32.into(), DataType::LargeUtf8.into())
        }
        _ => DataType::Dictionary(DataType::Int32.into(), DataType::LargeBinary.into()),
    }
}

/// The array with no dictionary longer than its rows, since each batch is buffered and spilled with its own.
fn trimmed(field: &Field, array: &ArrayRef) -> Result<ArrayRef> {
    let is_long = |leaf: &ArrayRef| {
        leaf.as_any_dictionary_opt().is_some_and(|own| own.values().len() > leaf.len())
    };
    if !leaves(array).iter().any(is_long) {
        return Ok(array.clone());
    }
    map_leaves(field, array, &mut |_, leaf| match is_long(leaf) {
        true => Ok(garbage_collect_any_dictionary(leaf.as_any_dictionary())?),
        false => Ok(leaf.clone()),
    })
}

/// `node` is what the `parquet` crate made of the field's working type.
fn annotated(field: &Field, node: &TypePtr) -> Result<TypePtr> {
    let own =
        annotation(field)
            .or((*value_type(field.data_type()) == INTERVAL)
                .then_some((None, ConvertedType::INTERVAL)));
    let Some(fields) = children(field.data_type()) else {
        return own.map_or(Ok(node.clone()), |(logical, converted)| {
            Ok(retyped(node, node.get_physical_type(), logical, converted)?)
        });
    };
    with_child_nodes(field, node, own.and_then(|(logical, _)| logical), |nodes| {
        fields.iter().zip(nodes).map(|(field, node)| annotated(field, node)).collect()
    })
}

impl Column {
    /// Keeps the order of dictionaries of up to `dictionary_bytes`.
    pub fn new(field: &Field, dictionary_bytes: usize) -> Result<Column> {
        let given = opened(field)?;
        let working = map_leaf_fields(&given, &mut |leaf| {
            Ok(leaf.clone().with_data_type(working_type(leaf.data_type())))
        })?;
        let converted = ArrowSchemaConverter::new().convert(&Schema::new(vec![working.clone()]))?;
        let stored = annotated(&given, &converted.root_schema().get_fields()[0])?;
        Ok(Column {
            dictionaries: Dictionaries::new(&given, dictionary_bytes),
            has_dictionary: has_dictionary(given.data_type()),
            given,
            working,
            stored,
        })
    }

    /// The column, which is not nested, under another logical type.
    pub fn with_logical_type(self, logical: LogicalType) -> Result<Column> {
        let stored = retyped(
            &self.stored,
            self.stored.get_physical_type(),
            Some(logical),
            ConvertedType::NONE,
        )?;
        Ok(Column { stored, ..self })
    }

    /// The column with only some `leaves`, which are what `prune` leaves of a field and what `stored` has.
    pub(crate) fn pruned(
        &self,
        leaves: Range<usize>,
        prune: impl Fn(&Field) -> Field,
        stored: TypePtr,
    ) -> Column {
        let given = prune(&self.given);
        Column {
            dictionaries: self.dictionaries.pruned(given.clone(), leaves),
            has_dictionary: has_dictionary(given.data_type()),
            working: prune(&self.working),
            given,
            stored,
        }
    }

    /// The column as [`take`](Self::take) gives it.
    pub fn working(&self) -> &Field {
        &self.working
    }

    /// The column in Parquet's schema.
    pub fn stored(&self) -> &TypePtr {
        &self.stored
    }

    /// Checks some rows, and returns them in a form that can be reordered and encoded.
    pub fn take(&mut self, array: &ArrayRef) -> Result<ArrayRef> {
        let array = conform(array, self.given.data_type())?;
        if !self.has_dictionary {
            return conform(&array, self.working.data_type());
        }
        self.dictionaries.note(&array)?;
        conform(&trimmed(&self.given, &array)?, self.working.data_type())
    }

    /// The column as it was given, with keys wide enough for all the entries of its dictionaries.
    pub fn widened(&self) -> Result<Field> {
        self.dictionaries.field(false)
    }

    /// Undoes [`take`](Self::take). `widened` is the type of [`widened`](Self::widened).
    pub fn give_back(&self, array: &ArrayRef, widened: &DataType) -> Result<ArrayRef> {
        match self.keeps_dictionaries() {
            true => conform(&self.dictionaries.apply(array)?, widened),
            false => conform(array, widened),
        }
    }

    fn keeps_dictionaries(&self) -> bool {
        !self.dictionaries.is_empty()
    }

    /// By leaf: the entries of the dictionary page, where we choose them.
    pub(super) fn paged_dictionaries(&self) -> Vec<Option<&Categories>> {
        let leaves = leaf_fields(&self.given).into_iter().zip(&self.dictionaries.leaves);
        leaves
            .map(|(leaf, kept)| {
                kept.as_ref().filter(|kept| {
                    has_paged_dictionary(leaf.data_type()) && !kept.values.is_empty()
                })
            })
            .collect()
    }

    /// The column for the footer's Arrow schema, true of all rows taken so far.
    pub fn described(&self) -> Result<Field> {
        let mut leaves = self.dictionaries.leaves.iter();
        map_leaf_fields(&self.dictionaries.field(false)?, &mut |leaf| {
            let (kept, own) = (leaves.next().and_then(Option::as_ref), leaf.data_type());
            let mut stored =
                without_logical_extension(leaf.clone()).with_data_type(hint::stored_type(own));
            let sample = match (own, kept) {
                _ if stored.data_type() == own || *own == INTERVAL => return Ok(stored),
                (DataType::Dictionary(key, values), Some(kept)) => {
                    kept.encode(&new_empty_array(values), key)?
                }
                _ => new_empty_array(own),
            };
            hint::remember(&mut stored, sample, leaf.dict_is_ordered() == Some(true))?;
            Ok(stored)
        })
    }

    /// What a user should be told.
    pub fn warning(&self) -> Option<String> {
        self.dictionaries.warning()
    }
}
