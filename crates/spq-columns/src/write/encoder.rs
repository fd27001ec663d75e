//! One column of one row group, from arrays to chunks.

use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_schema::DataType;
use parquet::file::properties::WriterProperties;
use spq_storage::Shelf;

use super::categorical::Categorical;
use super::writers::Writers;
use super::{Chunk, Column, NanBounds};
use crate::nested::map_leaves;
use crate::{Result, own_bytes};

enum State {
    Plain(Writers),
    Categorical(Box<Categorical>),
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
        match column.keeps_dictionaries() {
            true => Ok(Encoder(State::Holding(Vec::new(), properties.into()))),
            false => Encoder::settled(column, 0, properties, shelf),
        }
    }

    /// The same, for so many `rows` of a column that takes no more until this is closed. Then none have to wait.
    pub fn settled(
        column: &Column,
        rows: usize,
        properties: WriterProperties,
        shelf: Option<Arc<Shelf>>,
    ) -> Result<Encoder> {
        let (field, stored) = (column.working().clone(), column.stored().clone());
        Ok(Encoder(match column.keeps_dictionaries() {
            true => State::Categorical(Categorical::new(column, rows, properties, shelf)?.into()),
            false => State::Plain(Writers::new(field, stored, properties, shelf)?),
        }))
    }

    /// Leaves all chunks empty but those of `leaves`, if it is [`settled`](Self::settled).
    pub fn only(&mut self, leaves: &[usize]) {
        match &mut self.0 {
            State::Plain(writers) => writers.only = Some(leaves.to_vec()),
            State::Categorical(own) => own.writers.only = Some(leaves.to_vec()),
            State::Holding(..) => {}
        }
    }

    /// Adds rows.
    pub fn write(&mut self, column: &Column, array: &ArrayRef) -> Result<()> {
        match &mut self.0 {
            State::Plain(writers) => writers.write(array)?,
            State::Categorical(writers) => writers.write(column, array)?,
            State::Holding(arrays, _) => arrays.push(with_shared_entries(column, array)?),
        }
        Ok(())
    }

    /// A chunk for each leaf, with statistics in the type-defined order.
    pub fn close(self, column: &Column, nans: NanBounds) -> Result<Vec<Chunk>> {
        let mut chunks = match self.0 {
            State::Plain(writers) => writers.close()?,
            State::Categorical(writers) => writers.close()?,
            State::Holding(arrays, properties) => {
                let rows = arrays.iter().map(|array| array.len()).sum();
                let mut writers = Categorical::new(column, rows, *properties, None)?;
                arrays.into_iter().try_for_each(|array| writers.write(column, &array))?;
                writers.close()?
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
