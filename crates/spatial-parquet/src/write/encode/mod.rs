//! Step 5: encodes a row group, with all its columns and all pages of its geometry in parallel.

mod attributes;
mod coordinate_type;
mod geometry;
mod packed;
mod parquet_schema;
mod portable;

use std::cmp::Reverse;

use rayon::prelude::*;
use spq_columns::Chunk;
use spq_select::Edges;
use tracing::trace_span;

use self::attributes::encode_attribute;
pub(crate) use self::coordinate_type::CoordinateTypeDetector;
use self::geometry::GeometryPages;
pub(crate) use self::parquet_schema::ParquetSchema;
use crate::descriptor::Tally;
use crate::write::buffer::{BufferedColumn, BufferedGeometry};
use crate::write::input::Input;
use crate::write::layout::{RowGroupRows, unindexed_pages};
use crate::write::sort::SortedRows;
use crate::{Result, WriteOptions};

pub(crate) struct EncodedRowGroup {
    pub rows: usize,
    /// One for each leaf.
    pub chunks: Vec<Chunk>,
    /// One for each geometry column.
    pub tallies: Vec<Tally>,
}

/// All that encoding a row group needs besides its rows.
#[derive(Clone, Copy)]
pub(crate) struct RowGroupEncoder<'a> {
    pub input: &'a Input,
    pub parquet: &'a ParquetSchema,
    pub options: &'a WriteOptions,
}

impl RowGroupEncoder<'_> {
    pub(crate) fn encode(
        self,
        sorted: &SortedRows,
        group: &RowGroupRows,
    ) -> Result<EncodedRowGroup> {
        let _parallel = trace_span!("encode").entered();
        self.options.check_cancelled()?;
        let Input { schema, attributes, .. } = self.input;
        let order = &sorted.order[group.rows.clone()];
        let has_attributes = attributes.iter().any(Option::is_some);
        let places = if has_attributes { sorted.buffer.places(order) } else { Vec::new() };
        let columns = BufferedColumn::all(schema, &sorted.buffer);
        let encode = |index: usize| match (&columns[index], &attributes[index]) {
            (BufferedColumn::Attribute(values), Some(column)) => {
                let leaves = &self.parquet.leaves[index];
                Ok((encode_attribute(column, leaves, values, &places, self.options)?, None))
            }
            (BufferedColumn::Geometry(values), _) => {
                self.encode_geometry(index, values, order, group)
            }
            (BufferedColumn::Attribute(_), None) => unreachable!("only geometry has no `Column`"),
        };
        // A large attribute is one long task, so it starts first, and geometry's pages fill the gaps.
        let mut turns: Vec<_> = (0..columns.len()).collect();
        turns.sort_by_cached_key(|&index| match &columns[index] {
            BufferedColumn::Attribute(values) => Reverse(values.memory()),
            BufferedColumn::Geometry(_) => Reverse(0),
        });
        let mut results: Vec<_> =
            turns.into_iter().par_bridge().map(|index| (index, encode(index))).collect();
        results.sort_unstable_by_key(|(index, _)| *index);

        let (mut chunks, mut tallies) = (Vec::new(), Vec::new());
        for (index, result) in results {
            let column = result.map_err(|error| error.in_column(schema.name(index)))?;
            chunks.extend(column.0);
            tallies.extend(column.1);
        }
        Ok(EncodedRowGroup { rows: order.len(), chunks, tallies })
    }

    fn encode_geometry(
        self,
        index: usize,
        values: &BufferedGeometry,
        order: &[u32],
        group: &RowGroupRows,
    ) -> Result<(Vec<Chunk>, Option<Tally>)> {
        let RowGroupEncoder { input, parquet, options } = self;
        let (pages, edges) = if index == input.schema.primary {
            (&group.pages, Edges::of_primary(&input.schema.working))
        } else {
            (&unindexed_pages(values.lengths(order), options.vertices_in_page()), Edges::Planar)
        };
        let pages = GeometryPages { values, order, pages, edges };
        let (chunks, tally) = match parquet.forms[index] {
            Some(form) => portable::encode(&pages, form, &parquet.leaves[index], options)?,
            None => packed::encode(&pages, &parquet.leaves[index], options)?,
        };
        Ok((chunks, Some(tally)))
    }
}
