//! Encodes a row group, all its columns and pages in parallel.

use std::cmp::Reverse;
use std::ops::Range;

use geoschema::Columns;
use parquet::schema::types::ColumnDescPtr;
use rayon::prelude::*;
use spq_columns::Chunk;
use tracing::trace_span;

use super::buffer::Buffer;
use super::cells::Page;
use super::columns::encode_attribute;
use super::cut::{Cutter, split};
use super::geometry::BufferedGeometry;
use super::row::weight;
use super::size::Size;
use super::source::Source;
use super::stored::Stored;
use super::table::Table;
use crate::descriptor::Tally;
use crate::packed::page::Coding;
use crate::packed::{chunk, encode};
use crate::portable::{Form, leaves};
use crate::{Compression, Effort, Result, WriteOptions};

/// Some columns of a row group, encoded: all of them, unless the table is very wide.
pub(super) struct Band {
    pub rows: usize,
    pub chunks: Vec<Chunk>,
    /// One for each of its geometry columns.
    pub tallies: Vec<Tally>,
    pub is_last: bool,
}

/// What every row group is encoded by.
#[derive(Clone, Copy)]
pub(super) struct Encoding<'a> {
    pub table: &'a Table,
    pub stored: &'a Stored,
    pub options: &'a WriteOptions,
}

impl Encoding<'_> {
    /// `pages` are those of the primary geometry.
    pub(super) fn band(
        self,
        buffer: &Buffer,
        order: &[u32],
        pages: &[Page],
        columns: Range<usize>,
    ) -> Result<Band> {
        let _parallel = trace_span!("encode").entered();
        let Encoding { table, stored, options } = self;
        options.check_cancelled()?;
        let has_attributes = table.attributes[columns.clone()].iter().any(Option::is_some);
        let places = if has_attributes { buffer.places(order) } else { Vec::new() };
        let sources = Source::of(table, buffer, columns.clone())?;
        let encode = |index: usize| match &sources[index - columns.start] {
            Source::Attribute(column, rows) => {
                encode_attribute(column, &stored.leaves[index], rows, &places, options)
                    .map(|chunks| (chunks, None))
            }
            Source::Geometry(rows) => self
                .geometry(rows, order, pages, index)
                .map(|(chunks, tally)| (chunks, Some(tally))),
        };
        // A large attribute is one long task, so it starts first, and geometry's pages fill the gaps.
        let mut turns: Vec<_> = columns.clone().collect();
        turns.sort_by_key(|&index| {
            (table.attributes[index].is_none(), Reverse(buffer.column_bytes[index]))
        });
        let mut encoded: Vec<(_, Result<_>)> =
            turns.into_iter().par_bridge().map(|index| (index, encode(index))).collect();
        encoded.sort_unstable_by_key(|(index, _)| *index);

        let is_last = columns.end == table.attributes.len();
        let mut band = Band { rows: order.len(), chunks: Vec::new(), tallies: Vec::new(), is_last };
        for (index, column) in encoded {
            let (chunks, tally) =
                column.map_err(|error| error.in_column(table.schema.field(index).name()))?;
            band.chunks.extend(chunks);
            band.tallies.extend(tally);
        }
        Ok(band)
    }

    fn geometry(
        self,
        geometry: &BufferedGeometry,
        order: &[u32],
        primary_pages: &[Page],
        index: usize,
    ) -> Result<(Vec<Chunk>, Tally)> {
        let Encoding { table, stored, options } = self;
        let own_pages: Vec<_>;
        let pages = if index == table.primary {
            primary_pages
        } else {
            let mut cutter = Cutter::of_pages(table, options);
            cutter.add(geometry.lengths(order).map(|bytes| {
                (weight(bytes / 16, bytes) as usize, Size { rows: 1, weight: 0, bytes })
            }));
            own_pages = cutter
                .finish()
                .into_iter()
                .map(|size| Page { size, blocks: vec![size.rows as u32] })
                .collect();
            &own_pages
        };
        let (orders, leaves) =
            (split(order, pages.iter().map(|page| page.size.rows)), &stored.leaves[index]);
        match stored.forms[index] {
            Some(form) => encode_portable(geometry, &orders, form, leaves, options),
            None => encode_packed(geometry, &orders, pages, leaves, options),
        }
    }
}

/// zstd if it takes a quarter off some of the pages, as on a grid whose step is no decimal.
fn fitting_compression(pages: &[Vec<u8>], options: &WriteOptions) -> Result<Compression> {
    let (mut before, mut after) = (0, 0);
    if options.coding() != Some(Coding::FpDelta) && options.effort != Effort::Fast {
        // By bytes and not by number, so that many small pages do not speak for a few large ones.
        let ends: Vec<_> = pages
            .iter()
            .scan(0, |end, page| {
                *end += page.len();
                Some(*end)
            })
            .collect();
        let total = ends.last().copied().unwrap_or(0);
        let mut sample = vec![total / 4, total / 4 * 3];
        sample.iter_mut().for_each(|at| *at = ends.partition_point(|end| end <= at));
        sample.dedup();
        for page in sample.into_iter().filter_map(|number| pages.get(number)) {
            let page = chunk::geometry_page(1, page, Compression::Zstd.into())?;
            (before, after) = (before + page.uncompressed_size(), after + page.compressed_size());
        }
    }
    Ok(if 4 * after < 3 * before { Compression::Zstd } else { Compression::None })
}

fn encode_packed(
    geometry: &BufferedGeometry,
    orders: &[&[u32]],
    pages: &[Page],
    leaves: &[ColumnDescPtr],
    options: &WriteOptions,
) -> Result<(Vec<Chunk>, Tally)> {
    let coding = options.coding().unwrap_or(Coding::Blocks);
    let encode_page = |columns: &mut Columns, (order, page): (&&[u32], &Page)| {
        geometry.gather(order, columns)?;
        let (encoded, bbox) = encode::page(columns, &page.blocks, coding)?;
        Ok((encoded, Some(bbox).filter(|bbox| !bbox.is_empty()), Tally::of_page(columns)))
    };
    let encoded = orders.par_iter().zip(pages).with_max_len(4).map_init(Columns::new, encode_page);
    let encoded: Vec<_> = encoded.collect::<Result<_>>()?;

    let (mut values, mut boxes, mut tally) = (Vec::new(), Vec::new(), Tally::default());
    for (value, bbox, page_tally) in encoded {
        values.push(value);
        boxes.push(bbox);
        tally.add(&page_tally);
    }
    let compression = options
        .compression
        .map_or_else(|| fitting_compression(&values, options), Ok)?
        .at(options.effort);
    let data_page =
        |(value, order): (Vec<u8>, &&[u32])| chunk::geometry_page(order.len(), &value, compression);
    let data_pages = values.into_par_iter().zip(orders).map(data_page).collect::<Result<_>>()?;
    let mut chunks = vec![chunk::chunk(leaves[0].clone(), data_pages, compression)?];
    for (edge, leaf) in leaves[1..].iter().enumerate() {
        let edges: Vec<_> = orders
            .iter()
            .zip(&boxes)
            .map(|(order, bbox)| (order.len(), bbox.map(|bbox| bbox.to_array()[edge])))
            .collect();
        chunks.push(chunk::box_chunk(leaf.clone(), &edges)?);
    }
    Ok((chunks, tally))
}

fn encode_portable(
    geometry: &BufferedGeometry,
    pages: &[&[u32]],
    form: Form,
    leaves: &[ColumnDescPtr],
    options: &WriteOptions,
) -> Result<(Vec<Chunk>, Tally)> {
    let split_page = |columns: &mut Columns, order: &&[u32]| {
        geometry.gather(order, columns)?;
        Ok((leaves::split(columns, form)?, Tally::of_page(columns)))
    };
    let split: Vec<_> =
        pages.par_iter().map_init(Columns::new, split_page).collect::<Result<_>>()?;
    let mut tally = Tally::default();
    split.iter().for_each(|(_, own)| tally.add(own));
    let encode_leaf = |(index, leaf)| {
        let pages: Vec<_> = split.iter().map(|(page, _)| &page[index]).collect();
        leaves::chunk(
            leaf,
            &pages,
            options.compression.unwrap_or(Compression::Zstd).at(options.effort),
        )
    };
    Ok((
        leaves.par_iter().enumerate().with_max_len(1).map(encode_leaf).collect::<Result<_>>()?,
        tally,
    ))
}
