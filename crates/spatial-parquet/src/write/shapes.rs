//! Geometry columns, their pages encoded in parallel.

use std::sync::Arc;

use geoschema::{Bbox, Columns};
use parquet::schema::types::ColumnDescPtr;
use rayon::prelude::*;
use spq_columns::{Assembly, Chunk, Rope};
use spq_select::Edges;
use spq_storage::Shelf;

use super::cells::Page;
use super::cut::{Cutter, split};
use super::geometry::BufferedGeometry;
use super::row::weight;
use super::row_group::Encoding;
use super::size::Size;
use super::sliced::Sliced;
use super::source::Source;
use crate::descriptor::Tally;
use crate::error::unwritable;
use crate::packed::page::Coding;
use crate::packed::{chunk, encode};
use crate::portable::{chunks, leaves};
use crate::{Compression, Effort, Result, WriteOptions};

/// One column of a row group, with the pages of the primary geometry.
pub(super) enum Shapes<'a> {
    Whole(&'a BufferedGeometry<'a>, &'a [u32], &'a [Page]),
    /// With each slice's pages, and where they wait if not in memory.
    Sliced(&'a Sliced<'a>, &'a [&'a [Page]], Option<Arc<Shelf>>),
}

/// A packed page's rows, bytes and box.
type Packed = (usize, Vec<u8>, Bbox);

impl Shapes<'_> {
    /// A column that is whole is one slice.
    fn slices(&self) -> &[&[Page]] {
        match self {
            Shapes::Whole(.., pages) => std::slice::from_ref(pages),
            Shapes::Sliced(_, slices, _) => slices,
        }
    }

    /// Whether a fifth or so of what is coded are copies in blocks of their own, which a sample might miss.
    fn restates_much(&self) -> bool {
        let pages = || self.slices().iter().copied().flatten();
        let total = |of: fn(&Page) -> usize| pages().map(of).sum::<usize>();
        4 * total(|page| page.restated) > total(|page| page.stated)
    }
}

/// The bytes of `pages`, and by a sample their bytes after zstd.
fn before_and_after_zstd(pages: &[Packed]) -> Result<[f64; 2]> {
    // By bytes and not by number, so that many small pages do not speak for a few large ones.
    let ends: Vec<_> = pages
        .iter()
        .scan(0, |end, (_, page, _)| {
            *end += page.len();
            Some(*end)
        })
        .collect();
    let total = ends.last().copied().unwrap_or(0);
    let mut sample = vec![total / 4, total / 4 * 3];
    sample.iter_mut().for_each(|at| *at = ends.partition_point(|end| end <= at));
    sample.dedup();
    let compressed =
        |(_, page, _): &Packed| chunk::geometry_page(1, page, Compression::Zstd.into());
    let sample = sample.into_par_iter().filter_map(|number| pages.get(number));
    let (mut before, mut after) = (0, 0);
    for page in sample.map(compressed).collect::<Result<Vec<_>>>()? {
        (before, after) = (before + page.uncompressed_size(), after + page.compressed_size());
    }
    Ok([total as f64, total as f64 * after as f64 / before.max(1) as f64])
}

/// `None` if only the pages can tell.
fn known_compression(restates_much: bool, options: &WriteOptions) -> Option<Compression> {
    let is_hasty = options.coding() == Some(Coding::FpDelta) || options.effort == Effort::Fast;
    let for_copies = restates_much.then_some(Compression::Zstd);
    options.compression.or(is_hasty.then_some(Compression::None)).or(for_copies)
}

/// Unless the compression is `known`, it starts again with zstd once that would take a quarter off the
/// slices so far, as on a grid whose step is no decimal.
fn packed_chunks(
    leaves: &[ColumnDescPtr],
    (count, mut slice): (usize, impl FnMut(usize) -> Result<Vec<Packed>>),
    (shelf, mut known): (Option<Arc<Shelf>>, Option<Compression>),
    effort: Effort,
) -> Result<Vec<Chunk>> {
    let start = |known: Option<Compression>| {
        let compression = known.unwrap_or(Compression::None).at(effort);
        (compression, Assembly::new(compression, Rope::new(shelf.clone())), Vec::new())
    };
    let (mut compression, mut assembly, mut boxes) = start(known);
    let (mut numbers, mut before, mut after) = (0..count, 0.0, 0.0);
    while let Some(number) = numbers.next() {
        let pages = slice(number)?;
        if known.is_none() {
            let own = before_and_after_zstd(&pages)?;
            (before, after) = (before + own[0], after + own[1]);
            if after < 0.75 * before {
                known = Some(Compression::Zstd);
                (compression, assembly, boxes) = start(known);
                if number > 0 {
                    numbers = 0..count;
                    continue;
                }
            }
        }
        boxes.extend(pages.iter().map(|&(rows, _, bbox)| (rows, bbox)));
        let data_page = |(rows, value, _): Packed| chunk::geometry_page(rows, &value, compression);
        let data_pages = pages.into_par_iter().map(data_page).collect::<Result<_>>()?;
        chunk::add_pages(&mut assembly, data_pages)?;
    }
    let mut chunks = vec![assembly.finish(leaves[0].clone()).map_err(unwritable)?];
    for (edge, leaf) in leaves[1..].iter().enumerate() {
        let own = |&(rows, bbox): &(usize, Bbox)| {
            (rows, (!bbox.is_empty()).then(|| bbox.to_array()[edge]))
        };
        chunks.push(chunk::box_chunk(leaf.clone(), &boxes.iter().map(own).collect::<Vec<_>>())?);
    }
    Ok(chunks)
}

/// What a page is made into, from its geometry and the rows of its blocks.
type Make<'a, T> = &'a (dyn Fn(&Columns, &[u32]) -> Result<T> + Sync);

impl Encoding<'_> {
    /// The edges that a column's boxes must bound. Only the primary one keeps any boxes.
    fn indexed_edges(self, index: usize) -> Edges {
        let is_primary = index == self.table.primary;
        if is_primary { Edges::of(self.table.schema.field(index)) } else { Edges::Planar }
    }

    fn pages<T: Send>(
        self,
        index: usize,
        (geometry, order, primary_pages): (&BufferedGeometry, &[u32], &[Page]),
        make: Make<T>,
    ) -> Result<(Vec<T>, Tally)> {
        self.options.check_cancelled()?;
        let own_pages: Vec<_>;
        let pages = if index == self.table.primary {
            primary_pages
        } else {
            let mut cutter = Cutter::of_pages(self.table, self.options);
            cutter.add(geometry.lengths(order).map(|bytes| {
                let weight = weight(bytes / 16, bytes) as usize;
                (weight, Size { rows: 1, weight, bytes })
            }));
            let page = |size: Size| Page {
                size,
                blocks: vec![size.rows as u32],
                restated: 0,
                stated: size.weight,
            };
            own_pages = cutter.finish().into_iter().map(page).collect();
            &own_pages
        };
        let edges = self.indexed_edges(index);
        let orders = split(order, pages.iter().map(|page| page.size.rows));
        let page = |columns: &mut Columns, (order, page): (&&[u32], &Page)| {
            geometry.gather(order, columns)?;
            let reach = (edges == Edges::Spherical && self.stored.forms[index].is_some())
                .then(|| edges.reach(columns));
            Ok((make(columns, &page.blocks)?, Tally { reach, ..Tally::of_page(columns) }))
        };
        let made = orders.par_iter().zip(pages).with_max_len(4).map_init(Columns::new, page);
        let (made, tallies): (_, Vec<_>) = made.collect::<Result<_>>()?;
        Ok((made, tallies.iter().sum()))
    }

    /// The pages of the slice `number`, which may be made more than once. Their tally takes its place in `tallies`.
    fn slice<T: Send>(
        self,
        (index, shapes): (usize, &Shapes),
        number: usize,
        make: Make<T>,
        tallies: &mut [Tally],
    ) -> Result<Vec<T>> {
        let (made, tally) = match *shapes {
            Shapes::Whole(geometry, order, pages) => {
                self.pages(index, (geometry, order, pages), make)
            }
            Shapes::Sliced(column, pages, _) => column.with(number, |source, rows| match source {
                Source::Geometry(own) => self.pages(index, (own, rows.order, pages[number]), make),
                Source::Attribute(..) => unreachable!("the column is geometry"),
            }),
        }?;
        tallies[number] = tally;
        Ok(made)
    }

    /// The chunks of the geometry column `index`.
    pub(super) fn geometry(self, index: usize, shapes: &Shapes) -> Result<(Vec<Chunk>, Tally)> {
        let Encoding { stored, options, .. } = self;
        let (leaves, count) = (&stored.leaves[index], shapes.slices().len());
        let mut tallies: Vec<_> = (0..count).map(|_| Tally::default()).collect();
        let shelf = if let Shapes::Sliced(.., shelf) = shapes { shelf.clone() } else { None };
        let Some(form) = stored.forms[index] else {
            let coding = options.coding().unwrap_or(Coding::Blocks);
            let edges = self.indexed_edges(index);
            let pack = |columns: &Columns, blocks: &[u32]| {
                encode::page(columns, blocks, coding, edges)
                    .map(|(page, bbox)| (columns.len(), page, bbox))
            };
            let slice = |number| self.slice((index, shapes), number, &pack, &mut tallies);
            let restates_much = index == self.table.primary && shapes.restates_much();
            let known = known_compression(restates_much, options);
            let chunks = packed_chunks(leaves, (count, slice), (shelf, known), options.effort)?;
            return Ok((chunks, tallies.iter().sum()));
        };
        let compression = options.compression.unwrap_or(Compression::Zstd).at(options.effort);
        let split = |columns: &Columns, _: &[u32]| leaves::split(columns, form);
        let mut slice = |number| self.slice((index, shapes), number, &split, &mut tallies);
        let chunks = match shapes {
            Shapes::Sliced(_, slices, _) => {
                let vertices = |pages: &&[Page]| pages.iter().map(|page| page.size.weight).sum();
                let vertices: Vec<_> = slices.iter().map(vertices).collect();
                chunks::streamed(leaves, &vertices, slice, compression, shelf)
            }
            Shapes::Whole(..) => chunks::whole(leaves, &slice(0)?, compression),
        };
        Ok((chunks?, tallies.iter().sum()))
    }
}
