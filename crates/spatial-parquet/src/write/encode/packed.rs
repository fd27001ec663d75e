//! A geometry column in the packed layout: one leaf of encoded pages, and in the primary column four more for
//! the edges of each page's box.

use geoschema::Bbox;
use parquet::schema::types::ColumnDescPtr;
use rayon::prelude::*;
use spq_columns::{Assembly, Chunk};

use super::geometry::GeometryPages;
use crate::descriptor::Tally;
use crate::error::unwritable;
use crate::packed::page::Coding;
use crate::packed::{self, chunk};
use crate::write::layout::Page;
use crate::{Compression, Effort, Result, WriteOptions};

struct PackedPage {
    rows: usize,
    bytes: Vec<u8>,
    bbox: Bbox,
}

/// Whether a fifth or more of the coded vertices are copies of a shape in another block. The codec does not see
/// those, and a sample of pages might miss them.
fn has_many_copies(pages: &[Page]) -> bool {
    let repeated: usize = pages.iter().map(|page| page.repeated_vertices).sum();
    4 * repeated > pages.iter().map(|page| page.distinct_vertices).sum()
}

/// Whether zstd takes a quarter off a sample of `pages`, as it does on a grid whose step is no decimal.
fn zstd_pays(pages: &[PackedPage]) -> Result<bool> {
    // The sample goes by bytes and not by page numbers, so that many small pages do not speak for a few large.
    let (mut ends, mut total) = (Vec::new(), 0);
    for page in pages {
        total += page.bytes.len();
        ends.push(total);
    }
    let page_at = |byte: usize| ends.partition_point(|&end| end <= byte);
    let mut sample = vec![page_at(total / 4), page_at(total / 4 * 3)];
    sample.dedup();
    let compress = |at: usize| chunk::geometry_page(1, &pages[at].bytes, Compression::Zstd.into());
    let (mut before, mut after) = (0, 0);
    for page in sample.into_par_iter().map(compress).collect::<Result<Vec<_>>>()? {
        before += page.uncompressed_size();
        after += page.compressed_size();
    }
    Ok(4 * after < 3 * before)
}

pub(crate) fn encode(
    geometry: &GeometryPages,
    leaves: &[ColumnDescPtr],
    options: &WriteOptions,
) -> Result<(Vec<Chunk>, Tally)> {
    let coding = options.coding().unwrap_or(Coding::Blocks);
    let (pages, tally) = geometry.map(|columns, blocks, _| {
        let (bytes, bbox) = packed::encode::page(columns, blocks, coding, geometry.edges)?;
        Ok(PackedPage { rows: columns.len(), bytes, bbox })
    })?;
    let compression = match options.compression {
        Some(chosen) => chosen,
        None if coding == Coding::FpDelta || options.effort == Effort::Fast => Compression::None,
        None if has_many_copies(geometry.pages) || zstd_pays(&pages)? => Compression::Zstd,
        None => Compression::None,
    };
    let compression = compression.at(options.effort);

    let boxes: Vec<_> = pages.iter().map(|page| (page.rows, page.bbox)).collect();
    let data_page = |page: PackedPage| chunk::geometry_page(page.rows, &page.bytes, compression);
    let mut assembly = Assembly::new(compression);
    chunk::add_pages(&mut assembly, pages.into_par_iter().map(data_page).collect::<Result<_>>()?)?;
    let mut chunks = vec![assembly.finish(leaves[0].clone()).map_err(unwritable)?];
    for (edge, leaf) in leaves[1..].iter().enumerate() {
        let value = |bbox: &Bbox| (!bbox.is_empty()).then(|| bbox.to_array()[edge]);
        let edges: Vec<_> = boxes.iter().map(|(rows, bbox)| (*rows, value(bbox))).collect();
        chunks.push(chunk::box_chunk(leaf.clone(), &edges)?);
    }
    Ok((chunks, tally))
}
