//! A column whose dictionaries keep their order. The `parquet` crate orders one by first use. So such a leaf
//! is written as plain integers, for the sake of its levels and its page cuts, and its pages are then rewritten.

use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_schema::{DataType, Field};
use parquet::basic::{Compression, ConvertedType, Encoding, Type as Physical};
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::schema::types::{SchemaDescriptor, TypePtr};
use spq_storage::Shelf;

use super::paged_dictionary::PagedDictionary;
use super::writers::{Writers, leaf_writers};
use super::{Chunk, Column, Rope};
use crate::nested::{map_leaf_fields, map_leaves};
use crate::tree::{map_stored_leaves, retyped, root_of};
use crate::{Result, conform};

/// A leaf's plain integers are rewritten when they take this much.
const WAITING_BYTES: usize = 512 << 10;

pub(super) struct Categorical {
    pub writers: Writers,
    /// What those were made from.
    as_integers: (Field, TypePtr, WriterProperties),
    /// By leaf.
    paged: Vec<Option<PagedDictionary>>,
}

impl Categorical {
    pub(super) fn new(
        column: &Column,
        rows: usize,
        properties: WriterProperties,
        shelf: Option<Arc<Shelf>>,
    ) -> Result<Categorical> {
        let all = column.paged_dictionaries().into_iter();
        let dictionaries: Vec<_> = all.map(|kept| kept.filter(|own| own.suits(rows))).collect();
        let mut each = dictionaries.iter();
        let field = map_leaf_fields(column.working(), &mut |leaf| {
            Ok(match each.next() {
                Some(Some(_)) => leaf.clone().with_data_type(DataType::Int32),
                _ => leaf.clone(),
            })
        })?;
        let mut each = dictionaries.iter();
        let stored = map_stored_leaves(column.stored(), &mut |leaf| match each.next() {
            Some(Some(_)) => retyped(leaf, Physical::INT32, None, ConvertedType::NONE),
            _ => Ok(leaf.clone()),
        })?;
        let leaves = SchemaDescriptor::new(root_of(column.stored().clone())?);
        let (mut plain, mut paged) = (properties.clone().into_builder(), Vec::new());
        for (leaf, kept) in leaves.columns().iter().zip(dictionaries) {
            let rope = Rope::new(shelf.clone());
            let start = |entries| PagedDictionary::new(entries, leaf.clone(), &properties, rope);
            paged.push(kept.map(|kept| &kept.values).map(start).transpose()?);
            if kept.is_some() {
                plain = plain
                    .set_column_dictionary_enabled(leaf.path().clone(), false)
                    .set_column_encoding(leaf.path().clone(), Encoding::PLAIN)
                    .set_column_compression(leaf.path().clone(), Compression::UNCOMPRESSED)
                    .set_column_statistics_enabled(leaf.path().clone(), EnabledStatistics::None);
            }
        }
        let plain = plain.build();
        let writers = Writers::new(field.clone(), stored.clone(), plain.clone(), shelf)?;
        Ok(Categorical { writers, as_integers: (field, stored, plain), paged })
    }

    pub(super) fn write(&mut self, column: &Column, array: &ArrayRef) -> Result<()> {
        let mut each = column.paged_dictionaries().into_iter().zip(&self.paged);
        let integers = map_leaves(column.working(), array, &mut |field, leaf| match each.next() {
            Some((Some(categories), Some(_))) => Ok(Arc::new(categories.codes(leaf)?)),
            // A dictionary may be too large for so few rows, or have grown too large to keep since they came.
            _ => conform(leaf, field.data_type()),
        })?;
        self.rewrite_full_leaves()?;
        self.writers.write(&integers)
    }

    fn rewrite_full_leaves(&mut self) -> Result<()> {
        let (field, stored, properties) = &self.as_integers;
        for (leaf, (writer, paged)) in
            self.writers.leaves.iter_mut().zip(&mut self.paged).enumerate()
        {
            if let Some(paged) = paged
                && writer.get_estimated_total_bytes() >= WAITING_BYTES
            {
                let mut new = leaf_writers(field, stored.clone(), properties.clone(), None)?;
                let full = std::mem::replace(writer, new.swap_remove(leaf));
                paged.extend(Chunk::FromArrow(full.close()?))?;
            }
        }
        Ok(())
    }

    pub(super) fn close(self) -> Result<Vec<Chunk>> {
        let close = |(chunk, paged): (Chunk, Option<PagedDictionary>)| match paged {
            Some(mut paged) => paged.extend(chunk).and_then(|()| paged.finish()),
            None => Ok(chunk),
        };
        self.writers.close()?.into_iter().zip(self.paged).map(close).collect()
    }
}
