//! One column of one row group, from arrays to chunks.
//!
//! The `parquet` crate orders a dictionary by first use, and categories must keep their order. So a leaf of
//! categories is written as plain integers, for the sake of its levels and its page cuts, and its pages are
//! then rewritten.

use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_schema::DataType;
use parquet::basic::{Compression, ConvertedType, Encoding, Type as Physical};
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::schema::types::{ColumnDescPtr, SchemaDescriptor};

use super::paged_dictionary::with_dictionary;
use super::writers::Writers;
use super::{Chunk, Column, NanBounds};
use crate::Result;
use crate::categories::Categories;
use crate::nested::{map_leaf_fields, map_leaves};
use crate::tree::{map_stored_leaves, retyped, root_of};

/// Takes arrays that [`Column::take`] gave, in any order.
pub struct Encoder<'a> {
    column: &'a Column,
    properties: WriterProperties,
    writers: Writers,
    /// By leaf: its categories, if it is written as their positions. Empty if no leaf is.
    categories: Vec<Option<(&'a Categories, ColumnDescPtr)>>,
}

impl<'a> Encoder<'a> {
    /// Starts a row group of so many `rows`.
    pub fn new(
        column: &'a Column,
        rows: usize,
        properties: WriterProperties,
    ) -> Result<Encoder<'a>> {
        let mut kept = column.paged_dictionaries();
        for categories in &mut kept {
            categories.take_if(|categories| !categories.suits(rows));
        }
        if kept.iter().all(Option::is_none) {
            let writers = Writers::new(
                column.working().clone(),
                column.stored().clone(),
                properties.clone(),
            )?;
            return Ok(Encoder { column, properties, writers, categories: Vec::new() });
        }

        let mut each = kept.iter();
        let field = map_leaf_fields(column.working(), &mut |leaf| match each.next() {
            Some(Some(_)) => Ok(leaf.clone().with_data_type(DataType::Int32)),
            _ => Ok(leaf.clone()),
        })?;
        let mut each = kept.iter();
        let stored = map_stored_leaves(column.stored(), &mut |leaf| match each.next() {
            Some(Some(_)) => retyped(leaf, Physical::INT32, None, ConvertedType::NONE),
            _ => Ok(leaf.clone()),
        })?;
        let leaves = SchemaDescriptor::new(root_of(column.stored().clone())?);
        let categories: Vec<_> = (kept.into_iter().zip(leaves.columns()))
            .map(|(kept, leaf)| Some((kept?, leaf.clone())))
            .collect();
        let mut plain = properties.clone().into_builder();
        for (_, leaf) in categories.iter().flatten() {
            plain = plain
                .set_column_dictionary_enabled(leaf.path().clone(), false)
                .set_column_encoding(leaf.path().clone(), Encoding::PLAIN)
                .set_column_compression(leaf.path().clone(), Compression::UNCOMPRESSED)
                .set_column_statistics_enabled(leaf.path().clone(), EnabledStatistics::None);
        }
        let writers = Writers::new(field, stored, plain.build())?;
        Ok(Encoder { column, properties, writers, categories })
    }

    /// Leaves all chunks empty but those of `leaves`.
    pub fn only(&mut self, leaves: &[usize]) {
        self.writers.only = Some(leaves.to_vec());
    }

    /// Adds rows.
    pub fn write(&mut self, array: &ArrayRef) -> Result<()> {
        if self.categories.is_empty() {
            return self.writers.write(array);
        }
        let mut each = self.categories.iter();
        let integers =
            map_leaves(self.column.working(), array, &mut |_, leaf| match each.next() {
                Some(Some((categories, _))) => Ok(Arc::new(categories.codes(leaf)?)),
                _ => Ok(leaf.clone()),
            })?;
        self.writers.write(&integers)
    }

    /// A chunk for each leaf, with statistics in the type-defined order.
    pub fn close(self, nans: NanBounds) -> Result<Vec<Chunk>> {
        let (mut chunks, mut each) = (Vec::new(), self.categories.iter());
        for mut chunk in self.writers.close()? {
            if let Some(Some((categories, leaf))) = each.next() {
                chunk = with_dictionary(chunk, &categories.values, leaf, &self.properties)?;
            }
            chunk.follow_type_defined_order(nans)?;
            chunks.push(chunk);
        }
        Ok(chunks)
    }
}
