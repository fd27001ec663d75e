//! The leaves' column chunks, each in the encoding that is smallest on a sample.

use std::sync::Arc;

use parquet::basic::{Compression, Encoding, Type, ZstdLevel};
use parquet::column::writer::{ColumnWriter, get_column_writer};
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::writer::{SerializedPageWriter, TrackedWrite};
use parquet::schema::types::ColumnDescPtr;
use rayon::prelude::*;
use spq_columns::{Chunk, NanBounds, Rope, draft_compression};

use super::leaves::{LeafPage, XY};
use crate::Result;

/// A window decodes all of a dictionary.
const DICTIONARY_BYTES: usize = 1 << 20;
/// More than any page has.
const NO_LIMIT: usize = 1 << 30;

/// Decimals that are a bit off share a few bytes here and there, which zstd finds only from this level on.
const THOROUGH: i32 = 6;
/// From here zstd also takes repeats of three bytes, such as neighbours' highest, at a fifth of that speed.
const LAST_RESORT: i32 = 14;

/// Some pages, each with all its leaves.
pub(crate) type Pages = Vec<Vec<LeafPage>>;

/// `None` is a dictionary.
type Way = (Option<Encoding>, Compression);

fn is_coordinate(leaf: &ColumnDescPtr) -> bool {
    matches!(leaf.physical_type(), Type::INT64 | Type::DOUBLE)
}

fn of_leaf(pages: &[Vec<LeafPage>], leaf: usize) -> Vec<&LeafPage> {
    pages.iter().map(|page| &page[leaf]).collect()
}

fn writer<'a>(
    leaf: &ColumnDescPtr,
    (encoding, compression): Way,
    dictionary_bytes: usize,
    sink: &'a mut TrackedWrite<Rope>,
) -> ColumnWriter<'a> {
    let is_indexed = ["x", "y"].contains(&leaf.name());
    // The writer looks at its limits only between batches, so a limit of one row ends a page with each.
    let properties = WriterProperties::builder()
        .set_compression(draft_compression(compression))
        .set_dictionary_enabled(encoding.is_none())
        .set_dictionary_page_size_limit(dictionary_bytes)
        .set_encoding(encoding.unwrap_or(Encoding::PLAIN))
        .set_statistics_enabled(if is_indexed {
            EnabledStatistics::Page
        } else {
            EnabledStatistics::None
        })
        .set_data_page_row_count_limit(1)
        .set_data_page_size_limit(NO_LIMIT)
        .set_write_batch_size(1 << 27);
    let pages = Box::new(SerializedPageWriter::new(sink));
    get_column_writer(leaf.clone(), Arc::new(properties.build()), pages)
}

/// The writer cuts a page that would overfill the dictionary if all its values were new.
fn dictionary_limit(longest_page: usize) -> usize {
    DICTIONARY_BYTES + 8 * longest_page
}

fn chunk_in(leaf: &ColumnDescPtr, pages: &[&LeafPage], way: Way) -> spq_columns::Result<Chunk> {
    let longest = pages.iter().map(|page| page.levels()).max().unwrap_or(0);
    let mut sink = TrackedWrite::new(Rope::default());
    let mut writer = writer(leaf, way, dictionary_limit(longest), &mut sink);
    pages.iter().try_for_each(|page| page.write_to(&mut writer))?;
    let close = writer.close()?;
    Chunk::Direct(sink.into_inner()?, close).recompressed(way.1)
}

fn size(chunk: &Chunk) -> u64 {
    chunk.close().bytes_written
}

/// By values and not by number, so that short pages do not speak for long ones, such as those of copies.
fn sample<T: Copy>(pages: &[T], levels: impl Fn(T) -> usize) -> Vec<T> {
    const PAGES: usize = 4;
    if pages.len() <= PAGES {
        return pages.to_vec();
    }
    let stretch = pages.iter().copied().map(&levels).sum::<usize>().div_ceil(PAGES).max(1);
    let mut end = stretch / 2;
    let has_a_middle = |&page: &T| {
        let start = end;
        end += levels(page);
        start / stretch < end / stretch
    };
    pages.iter().copied().filter(has_a_middle).collect()
}

/// `None` unless it is zstd at a lower level.
fn raised(compression: Compression, to: i32) -> Option<Compression> {
    let is_lower = matches!(compression, Compression::ZSTD(own) if own.compression_level() < to);
    ZstdLevel::try_new(to).ok().filter(|_| is_lower).map(Compression::ZSTD)
}

/// Whether the quick ways might be larger than WKB. There a vertex that comes again is one match, not two,
/// and is found from further off, since pages are larger.
fn may_lose_to_wkb(
    leaves: &[ColumnDescPtr],
    pages: &Pages,
    compression: Compression,
) -> spq_columns::Result<bool> {
    /// The usual page of WKB, which is a mebibyte.
    const VERTICES: usize = 1 << 16;
    let vertices: usize = pages.iter().map(|page| page[XY[0]].levels()).sum();
    let len = (pages.len() * VERTICES).div_ceil(vertices.max(VERTICES));
    let middle = &pages[(pages.len() - len) / 2..][..len];
    let Some(thorough) = raised(compression, THOROUGH) else { return Ok(false) };
    let Some(pairs) = LeafPage::of_pairs(middle) else { return Ok(false) };
    let bytes = |leaf: usize, pages: &[&LeafPage], (encoding, compression)| {
        chunk_in(&leaves[leaf], pages, (Some(encoding), compression)).map(|own| size(&own))
    };
    let usual = Compression::ZSTD(ZstdLevel::try_new(3)?);
    let as_wkb = bytes(XY[0], &[&pairs], (Encoding::PLAIN, usual))?;
    for way in [(Encoding::BYTE_STREAM_SPLIT, compression), (Encoding::PLAIN, thorough)] {
        let [x, y] = XY.map(|leaf| bytes(leaf, &of_leaf(middle, leaf), way));
        // With room for the index, and for other pages to differ.
        if x? + y? <= as_wkb - as_wkb / 32 {
            return Ok(false);
        }
    }
    Ok(true)
}

/// What plain doubles are tried with, besides `compression`.
fn stronger(
    leaves: &[ColumnDescPtr],
    pages: &Pages,
    compression: Compression,
) -> spq_columns::Result<Option<Compression>> {
    let level = if may_lose_to_wkb(leaves, pages, compression)? { LAST_RESORT } else { THOROUGH };
    Ok(raised(compression, level))
}

/// What a coordinate is tried with, besides a dictionary.
fn ways(
    leaf: &ColumnDescPtr,
    (compression, stronger): (Compression, Option<Compression>),
) -> Vec<Way> {
    let is_decimal = leaf.physical_type() == Type::INT64;
    let own = if is_decimal { Encoding::DELTA_BINARY_PACKED } else { Encoding::BYTE_STREAM_SPLIT };
    let mut ways = vec![(Some(Encoding::PLAIN), compression), (Some(own), compression)];
    ways.extend(stronger.filter(|_| !is_decimal).map(|own| (Some(Encoding::PLAIN), own)));
    ways
}

/// The smallest of those for a `sample`, and what it gives.
fn best_way(
    leaf: &ColumnDescPtr,
    sample: &[&LeafPage],
    compressions: (Compression, Option<Compression>),
) -> spq_columns::Result<(Chunk, Way)> {
    let mut tried = Vec::new();
    for way in ways(leaf, compressions) {
        tried.push((chunk_in(leaf, sample, way)?, way));
    }
    tried.sort_by_key(|(chunk, _)| size(chunk));
    Ok(tried.swap_remove(0))
}

/// A sample does not show how a dictionary grows. It must win clearly, and not have cut a page as it filled.
fn better(chunk: Chunk, keyed: Chunk) -> Chunk {
    let pages =
        |own: &Chunk| own.close().offset_index.as_ref().map(|index| index.page_locations().len());
    if pages(&keyed) == pages(&chunk) && 8 * size(&keyed) <= 7 * size(&chunk) {
        keyed
    } else {
        chunk
    }
}

fn smallest_chunk(
    leaf: &ColumnDescPtr,
    pages: &[&LeafPage],
    (compression, stronger): (Compression, Option<Compression>),
) -> spq_columns::Result<Chunk> {
    let (sample, with_dictionary) = (sample(pages, LeafPage::levels), (None, compression));
    let (best, way) = best_way(leaf, &sample, (compression, stronger))?;
    let keyed = chunk_in(leaf, &sample, with_dictionary)?;
    let whole = |of_sample: Chunk, way| match sample.len() == pages.len() {
        true => Ok(of_sample),
        false => chunk_in(leaf, pages, way),
    };
    let is_promising = size(&keyed) <= size(&best);
    let chunk = whole(best, way)?;
    Ok(if is_promising { better(chunk, whole(keyed, with_dictionary)?) } else { chunk })
}

fn finished(mut chunk: Chunk) -> Result<Chunk> {
    chunk.follow_type_defined_order(NanBounds::Kept)?;
    Ok(chunk)
}

pub(crate) fn encode(
    leaves: &[ColumnDescPtr],
    pages: &Pages,
    compression: Compression,
) -> Result<Vec<Chunk>> {
    let stronger = stronger(leaves, pages, compression)?;
    let encode = |(index, leaf)| {
        let pages = of_leaf(pages, index);
        finished(match is_coordinate(leaf) {
            true => smallest_chunk(leaf, &pages, (compression, stronger))?,
            false => chunk_in(leaf, &pages, (None, compression))?,
        })
    };
    leaves.par_iter().enumerate().with_max_len(1).map(encode).collect()
}

#[test]
fn a_sample_follows_the_values_and_not_the_pages() {
    let of = |lengths: &[usize]| sample(lengths, |length| length);
    assert_eq!(of(&[1, 1, 900, 1, 1, 1, 1, 800, 1, 1]), [900, 800]);
    assert_eq!(
        of(&[100, 101, 102, 103, 104, 105, 106, 107, 108, 109, 110, 111]),
        [101, 104, 107, 110]
    );
    assert_eq!(of(&[1, 900, 2]), [1, 900, 2]);
}
