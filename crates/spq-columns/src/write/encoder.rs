//! One column of one row group, from arrays to chunks.

use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_schema::DataType;
use parquet::basic::{Compression, ConvertedType, Encoding, Type as Physical};
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::schema::types::SchemaDescriptor;
use spq_storage::Shelf;

use super::writers::Writers;
use super::{Chunk, Column, NanBounds, paged_dictionary};
use crate::nested::{map_leaf_fields, map_leaves};
use crate::tree::{map_stored_leaves, retyped, root_of};
use crate::{Result, conform, own_bytes};

enum State {
    Encoding(Writers),
    /// Later rows may still add to a dictionary, and so move the entries of earlier ones.
    Holding(Vec<ArrayRef>, Box<WriterProperties>),
}

/// Takes arrays that [`Column::take`] gave, in any order.
pub struct Encoder(State);

impl Encoder {
    /// Starts a row group of `column`, whose pages wait on `shelf` if that is given.
    pub fn new(
        column: &Column,
        properties: WriterProperties,
        shelf: Option<Arc<Shelf>>,
    ) -> Result<Encoder> {
        Ok(Encoder(match column.keeps_dictionaries() {
            true => State::Holding(Vec::new(), properties.into()),
            false => State::Encoding(Writers::new(
                column.working().clone(),
                column.stored().clone(),
                properties,
                shelf,
            )?),
        }))
    }

    /// Adds rows.
    pub fn write(&mut self, column: &Column, array: &ArrayRef) -> Result<()> {
        match &mut self.0 {
            State::Encoding(writers) => writers.write(array)?,
            State::Holding(arrays, _) => arrays.push(with_shared_entries(column, array)?),
        }
        Ok(())
    }

    /// A chunk for each leaf, with statistics in the type-defined order.
    pub fn close(self, column: &Column, nans: NanBounds) -> Result<Vec<Chunk>> {
        let mut chunks = match self.0 {
            State::Encoding(writers) => writers.close()?,
            State::Holding(arrays, properties) => {
                with_paged_dictionaries(column, &arrays, *properties)?
            }
        };
        chunks.iter_mut().try_for_each(|chunk| chunk.follow_type_defined_order(nans))?;
        Ok(chunks)
    }
}

/// Rows that wait need no copy of long entries.
fn with_shared_entries(column: &Column, array: &ArrayRef) -> Result<ArrayRef> {
    const SHORT_ROW_BYTES: usize = 16;
    if own_bytes(array) <= SHORT_ROW_BYTES * array.len() {
        return Ok(array.clone());
    }
    let mut each = column.paged_dictionaries().into_iter();
    map_leaves(column.working(), array, &mut |_, leaf| match each.next() {
        Some(Some(categories)) => categories.encode(leaf, &DataType::Int32),
        _ => Ok(leaf.clone()),
    })
}

/// The crate orders a dictionary by first use. So such a leaf is written as plain integers, for the
/// sake of its levels and its page cuts, and its pages are then rewritten.
fn with_paged_dictionaries(
    column: &Column,
    arrays: &[ArrayRef],
    properties: WriterProperties,
) -> Result<Vec<Chunk>> {
    let (dictionaries, leaves) =
        (column.paged_dictionaries(), SchemaDescriptor::new(root_of(column.stored().clone())?));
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
    let mut plain = properties.clone().into_builder();
    for (leaf, _) in leaves.columns().iter().zip(&dictionaries).filter(|(_, kept)| kept.is_some()) {
        plain = plain
            .set_column_dictionary_enabled(leaf.path().clone(), false)
            .set_column_encoding(leaf.path().clone(), Encoding::PLAIN)
            .set_column_compression(leaf.path().clone(), Compression::UNCOMPRESSED)
            .set_column_statistics_enabled(leaf.path().clone(), EnabledStatistics::None);
    }
    let mut writers = Writers::new(field, stored, plain.build(), None)?;
    for array in arrays {
        let mut each = dictionaries.iter();
        writers.write(&map_leaves(
            column.working(),
            array,
            &mut |field, leaf| match each.next() {
                Some(Some(categories)) => Ok(Arc::new(categories.codes(leaf)?)),
                // A dictionary may have grown too large to keep since these rows came.
                _ => conform(leaf, field.data_type()),
            },
        )?)?;
    }
    let chunks = writers.close()?.into_iter().zip(dictionaries).zip(leaves.columns());
    chunks
        .map(|((chunk, kept), leaf)| match kept {
            Some(categories) => {
                paged_dictionary::rewrite(chunk, &categories.values, leaf, &properties)
            }
            None => Ok(chunk),
        })
        .collect()
}
