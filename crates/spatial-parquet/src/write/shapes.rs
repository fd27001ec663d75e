//! Geometry columns, their pages encoded in parallel.

use std::sync::Arc;

use geoschema::{Bbox, Columns};
use parquet::schema::types::ColumnDescPtr;
use rayon::prelude::*;
use spq_columns::{Assembly, Chunk, Rope};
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
    /// Whether a fifth or so of what is coded are copies in blocks of their own, which a sample might miss.
    fn restates_much(&self) -> bool {
        let slices = match self {
            Shapes::Whole(.., pages) => std::slice::from_ref(pages),
            Shapes::Sliced(_, slices, _) => slices,
        };
        let sum = |of: fn(&Page) -> usize| slices.iter().copied().flatten().map(of).sum::<usize>();
        4 * sum(|page| page.restated) > sum(|page| page.stated)
    }
}

/// zstd if it takes a quarter off some of the pages, as on a grid whose step is no decimal, or if it
/// has restated copies to find.
fn fitting_compression(
    pages: &[Packed],
    restates_much: bool,
    options: &WriteOptions,
) -> Result<Compression> {
    let (mut before, mut after) = (0, 0);
    if options.coding() != Some(Coding::FpDelta) && options.effort != Effort::Fast {
        if restates_much {
            return Ok(Compression::Zstd);
        }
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
        for page in sample.map(compressed).collect::<Result<Vec<_>>>()? {
            (before, after) = (before + page.uncompressed_size(), after + page.compressed_size());
        }
    }
    Ok(if 4 * after < 3 * before { Compression::Zstd } else { Compression::None })
}

fn packed_chunks(
    leaves: &[ColumnDescPtr],
    mut slices: impl Iterator<Item = Result<Vec<Packed>>>,
    (shelf, restates_much): (Option<Arc<Shelf>>, bool),
    options: &WriteOptions,
) -> Result<Vec<Chunk>> {
    let first = slices.next().transpose()?.unwrap_or_default();
    let compression = options
        .compression
        .map_or_else(|| fitting_compression(&first, restates_much, options), Ok)?;
    let compression = compression.at(options.effort);
    let (mut assembly, mut boxes) = (Assembly::new(compression, Rope::new(shelf)), Vec::new());
    for pages in [Ok(first)].into_iter().chain(slices) {
        let pages = pages?;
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
    fn pages<T: Send>(
        self,
        index: usize,
        (geometry, order, primary_pages): (&BufferedGeometry, &[u32], &[Page]),
        make: Make<T>,
        tally: &mut Tally,
    ) -> Result<Vec<T>> {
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
        let orders = split(order, pages.iter().map(|page| page.size.rows));
        let page = |columns: &mut Columns, (order, page): (&&[u32], &Page)| {
            geometry.gather(order, columns)?;
            Ok((make(columns, &page.blocks)?, Tally::of_page(columns)))
        };
        let made = orders.par_iter().zip(pages).with_max_len(4).map_init(Columns::new, page);
        let longest = pages.iter().map(|page| page.size.weight).max().unwrap_or(0);
        let (made, tallies): (_, Vec<_>) =
            self.table.crew.run(longest, || made.collect::<Result<_>>())?;
        tallies.iter().for_each(|own| tally.add(own));
        Ok(made)
    }

    /// The pages of each slice. A column that is whole is one slice.
    fn slices<T: Send>(
        self,
        index: usize,
        shapes: &Shapes,
        make: Make<T>,
        tally: &mut Tally,
    ) -> impl Iterator<Item = Result<Vec<T>>> {
        let count = if let Shapes::Sliced(_, pages, _) = shapes { pages.len() } else { 1 };
        (0..count).map(move |slice| match *shapes {
            Shapes::Whole(geometry, order, pages) => {
                self.pages(index, (geometry, order, pages), make, tally)
            }
            Shapes::Sliced(column, pages, _) => column.with(slice, |source, rows| match source {
                Source::Geometry(own) => {
                    self.pages(index, (own, rows.order, pages[slice]), make, tally)
                }
                Source::Attribute(..) => unreachable!("the column is geometry"),
            }),
        })
    }

    /// The chunks of the geometry column `index`.
    pub(super) fn geometry(self, index: usize, shapes: &Shapes) -> Result<(Vec<Chunk>, Tally)> {
        let (Encoding { stored, options, .. }, mut tally) = (self, Tally::default());
        let leaves = &stored.leaves[index];
        let shelf = if let Shapes::Sliced(.., shelf) = shapes { shelf.clone() } else { None };
        let Some(form) = stored.forms[index] else {
            let coding = options.coding().unwrap_or(Coding::Blocks);
            let pack = |columns: &Columns, blocks: &[u32]| {
                encode::page(columns, blocks, coding)
                    .map(|(page, bbox)| (columns.len(), page, bbox))
            };
            let slices = self.slices(index, shapes, &pack, &mut tally);
            let restates_much = index == self.table.primary && shapes.restates_much();
            return Ok((packed_chunks(leaves, slices, (shelf, restates_much), options)?, tally));
        };
        let compression = options.compression.unwrap_or(Compression::Zstd).at(options.effort);
        let mut repeated = Tally::default();
        let split = |columns: &Columns, _: &[u32]| leaves::split(columns, form);
        let slices = self.slices(index, shapes, &split, &mut tally);
        let chunks = match shapes {
            Shapes::Sliced(..) => {
                let again = self.slices(index, shapes, &split, &mut repeated);
                chunks::streamed(leaves, [slices, again], compression, shelf)
            }
            Shapes::Whole(..) => {
                let pages = slices.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect();
                chunks::whole(leaves, &pages, compression)
            }
        };
        Ok((chunks?, tally))
    }
}
