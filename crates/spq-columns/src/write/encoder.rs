//! One column of one row group, from arrays to chunks.

use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_schema::{DataType, Field, Schema};
use parquet::arrow::arrow_writer::{ArrowColumnWriter, ArrowRowGroupWriterFactory, compute_leaves};
use parquet::basic::{Compression, ConvertedType, Encoding, Type as Physical};
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::types::{SchemaDescriptor, TypePtr};
use rayon::prelude::*;
use spq_storage::Shelf;

use super::shelved::Shelved;
use super::{Chunk, Column, NanBounds, paged_dictionary};
use crate::nested::{map_leaf_fields, map_leaves};
use crate::tree::{map_stored_leaves, retyped, root_of};
use crate::{Result, bands, conform, own_bytes, row_bytes};

/// Values that are worth another task.
const TASK_VALUES: usize = 4096;
/// Long rows are written at most so many pages' worth at once.
const STEP_PAGES: usize = 16;
const LONG_ROW_BYTES: usize = 256;

/// The `parquet` crate's writers for a column's leaves.
struct Writers {
    field: Field,
    leaves: Vec<ArrowColumnWriter>,
    step_bytes: usize,
}

pub(super) fn leaf_writers(
    field: &Field,
    stored: TypePtr,
    properties: WriterProperties,
    shelf: Option<Arc<Shelf>>,
) -> Result<Vec<ArrowColumnWriter>> {
    // They come only from a file writer, whose properties they take.
    let file = SerializedFileWriter::new(std::io::sink(), root_of(stored)?, Arc::new(properties))?;
    let mut factory =
        ArrowRowGroupWriterFactory::try_new(&file, Arc::new(Schema::new(vec![field.clone()])))?;
    if let Some(shelf) = shelf {
        factory = factory.with_page_store_factory(Arc::new(Shelved::new(shelf)));
    }
    Ok(factory.create_column_writers(0)?)
}

impl Writers {
    fn new(
        field: Field,
        stored: TypePtr,
        properties: WriterProperties,
        shelf: Option<Arc<Shelf>>,
    ) -> Result<Writers> {
        let step_bytes = STEP_PAGES * properties.data_page_size_limit();
        let leaves = leaf_writers(&field, stored, properties, shelf)?;
        Ok(Writers { field, leaves, step_bytes })
    }

    /// The crate sizes its steps by the first of every 1,024 values, so long ones after short ones would
    /// all land in one page, or in the dictionary.
    fn write(&mut self, array: &ArrayRef) -> Result<()> {
        if own_bytes(array) <= self.step_bytes {
            return self.write_step(array);
        }
        let long = |bytes: usize| if bytes >= LONG_ROW_BYTES { bytes as f64 } else { 0.0 };
        let steps =
            bands(row_bytes(array.len(), [array]).into_iter().map(long), self.step_bytes as f64);
        steps.into_iter().try_for_each(|rows| self.write_step(&array.slice(rows.start, rows.len())))
    }

    fn write_step(&mut self, array: &ArrayRef) -> Result<()> {
        let leaves = compute_leaves(&self.field, array)?;
        let leaves_a_task = TASK_VALUES / array.len().max(1) + 1;
        let writers = self.leaves.par_iter_mut().zip(leaves).with_min_len(leaves_a_task);
        Ok(writers.try_for_each(|(writer, leaf)| writer.write(&leaf))?)
    }

    fn close(self) -> Result<Vec<Chunk>> {
        self.leaves.into_iter().map(|writer| Ok(Chunk::FromArrow(writer.close()?))).collect()
    }
}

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
