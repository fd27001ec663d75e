//! Encodes an attribute column, with each leaf in the encoding that is smallest on a sample.

use parquet::file::properties::{EnabledStatistics, WriterProperties, WriterPropertiesBuilder};
use parquet::schema::types::ColumnDescPtr;
use rayon::prelude::*;
use spq_columns::{
    Chunk, Column, Encoder, Encodings, LeafGroup, NanBounds, Place, coded_chunk, draft_compression,
};

use crate::write::buffer::{BufferedAttribute, DICTIONARY_BYTES};
use crate::{Effort, Result, WriteOptions};

// A window decodes whole pages, so they are small.
const PAGE_ROWS: usize = 4096;
const PAGE_BYTES: usize = 16 << 10;
/// A row has many values in a list, so as many rows need more room.
const LISTED_PAGE_BYTES: usize = 64 << 10;
// The pages of `Effort::Max`.
const LARGE_PAGE_ROWS: usize = 1 << 16;
const LARGE_PAGE_BYTES: usize = 1 << 20;
/// Text with this many rows for each distinct value gets a dictionary without a trial.
const STORED_ROWS_PER_ENTRY: usize = 8;
/// The most that a dictionary may take where the values are not categories.
const LARGE_DICTIONARY_BYTES: usize = 1 << 20;
/// A page's minimum and maximum keep enough of a text to tell pages apart, even if it is a timestamp.
const BOUND_BYTES: usize = 24;
const MIN_INDEXED_PAGE_ROWS: u64 = 16;
const GATHER_ROWS: usize = 8192;
/// A sample of this many rows draws some of a large dictionary's values twice.
const SCATTERED_ROWS: usize = 2048;
/// A large dictionary takes several times its size while it is built, in each of several row groups at once.
const MEMORY_PER_LARGE_DICTIONARY: usize = 32 << 20;

/// Drops the parts of the page index that no query would use.
fn without_idle_indexes(mut chunks: Vec<Chunk>) -> Vec<Chunk> {
    for close in chunks.iter_mut().map(Chunk::close_mut) {
        // No filter looks inside a list, and the footer already speaks for a lone page.
        let is_listed = close.metadata.column_descr().max_rep_level() > 0;
        // Values so long that a page has only a few would fill the memory with bounds that say little.
        let most_pages = close.rows_written / MIN_INDEXED_PAGE_ROWS;
        close
            .column_index
            .take_if(|index| is_listed || !(2..=most_pages).contains(&index.num_pages()));
        // Every window reads the offset index, and no reader needs these.
        close
            .offset_index
            .iter_mut()
            .for_each(|index| index.unencoded_byte_array_data_bytes = None);
    }
    chunks
}

fn properties(leaves: &[ColumnDescPtr], options: &WriteOptions) -> WriterPropertiesBuilder {
    let (rows, bytes, dictionary) = match options.effort {
        Effort::Max => {
            let dictionary = (options.memory / 1024).clamp(PAGE_BYTES, LARGE_DICTIONARY_BYTES);
            (LARGE_PAGE_ROWS, LARGE_PAGE_BYTES, dictionary)
        }
        _ => (PAGE_ROWS, PAGE_BYTES, DICTIONARY_BYTES),
    };
    let flat = WriterProperties::builder()
        .set_compression(draft_compression(options.attribute_compression.at(options.effort)))
        .set_statistics_enabled(EnabledStatistics::Page)
        .set_column_index_truncate_length(Some(BOUND_BYTES))
        .set_data_page_row_count_limit(rows)
        .set_data_page_size_limit(bytes)
        .set_dictionary_page_size_limit(dictionary);
    let listed = bytes.max(LISTED_PAGE_BYTES);
    leaves.iter().filter(|leaf| leaf.max_rep_level() > 0).fold(flat, |properties, leaf| {
        properties
            .set_column_data_page_size_limit(leaf.path().clone(), listed)
            .set_column_dictionary_page_size_limit(leaf.path().clone(), listed)
    })
}

/// About `len` of `places`, in a few stretches, since neighbours are alike and regions differ.
fn spread(places: &[Place], len: usize) -> Vec<Place> {
    const STRETCHES: usize = 4;
    let middle = |part: &'_ [Place]| {
        let len = len.div_ceil(STRETCHES).min(part.len());
        part[(part.len() - len) / 2..][..len].to_vec()
    };
    places.chunks(places.len().div_ceil(STRETCHES)).flat_map(middle).collect()
}

/// Up to `len` of `places`, one from each stretch, with no rhythm that the rows could share.
fn scattered(places: &[Place], len: usize) -> Vec<Place> {
    const GOLDEN_SECTION: usize = 40_503;
    let stretches = places.chunks(places.len().div_ceil(len)).enumerate();
    stretches
        .map(|(at, part)| part[((at * GOLDEN_SECTION) as u16 as usize * part.len()) >> 16])
        .collect()
}

/// The chunks of one column's leaves, for the rows at `places`.
pub(crate) fn encode_attribute(
    column: &Column,
    leaves: &[ColumnDescPtr],
    values: &BufferedAttribute,
    places: &[Place],
    options: &WriteOptions,
) -> Result<Vec<Chunk>> {
    let encode = |column: &_, leaves: &[_], values: &_, places: &[_]| {
        let drafts = smallest_drafts(column, leaves, values, places, options)?;
        let compression = options.attribute_compression.at(options.effort);
        Ok(without_idle_indexes(Chunk::all_recompressed(drafts, compression)?))
    };
    if leaves.len() <= LeafGroup::MAX_LEAVES {
        return encode(column, leaves, values, places);
    }
    // The writers of many leaves would take too much memory together, so the rows are gathered once and then
    // encoded a few leaves at a time.
    let groups = LeafGroup::split(column, vec![values.gather(places)?])?;
    let places: Vec<_> = (0..places.len()).map(|row| (0, row)).collect();
    let encode_group = |group: LeafGroup| {
        let values = BufferedAttribute::new(vec![group.arrays[0].clone().into()]);
        encode(&group.column, &leaves[group.leaves], &values, &places)
    };
    let chunks: Vec<_> =
        groups.into_par_iter().with_max_len(1).map(encode_group).collect::<Result<_>>()?;
    Ok(chunks.into_iter().flatten().collect())
}

/// The chunks in their smallest encodings, with the compression of [`draft_compression`].
fn smallest_drafts(
    column: &Column,
    leaves: &[ColumnDescPtr],
    values: &BufferedAttribute,
    places: &[Place],
    options: &WriteOptions,
) -> Result<Vec<Chunk>> {
    let (properties, rows) = (properties(leaves, options), places.len());
    if let Some((entries, codes)) = values.codes(places, STORED_ROWS_PER_ENTRY)
        && let Some(chunk) = coded_chunk(&leaves[0], &entries, &codes, &properties.clone().build())?
    {
        return Ok(vec![chunk]);
    }
    let mut encodings = Encodings::untried(column, leaves);
    // The rows of a first sample, and of a second for leaves where a dictionary came close to winning.
    let (few, more) = match options.effort {
        Effort::Fast => (0, 0),
        Effort::Default => {
            let few = (rows / 16).clamp((rows / 8 + 1).min(PAGE_ROWS / 4), PAGE_ROWS);
            (few, rows.min(4 * few))
        }
        Effort::Max => (LARGE_PAGE_ROWS.min(rows), LARGE_PAGE_ROWS.min(rows)),
    };
    let sample = |len: usize| values.gather(&spread(places, len));
    if few > 0 {
        let quick = properties.clone().set_statistics_enabled(EnabledStatistics::None);
        let doubtful = encodings.choose(&quick, &sample(few)?)?;
        if !doubtful.is_empty() {
            encodings.retry(&quick, &sample(more)?, &doubtful)?;
        }
    }
    let encode = |properties: WriterPropertiesBuilder, only: Option<&[usize]>| -> Result<_> {
        let mut encoder = Encoder::new(column, rows, properties.build())?;
        only.into_iter().for_each(|leaves| encoder.only(leaves));
        for places in places.chunks(GATHER_ROWS) {
            options.check_cancelled()?;
            encoder.write(&values.gather(places)?)?;
        }
        Ok(encoder.close(NanBounds::Dropped)?)
    };
    let mut chunks = encode(encodings.apply(properties.clone()), None)?;

    // Values that repeat far apart outgrow a small dictionary, and a page is too small to compress them.
    let (bulky, most) = (encodings.bulky(&chunks), LARGE_DICTIONARY_BYTES);
    if bulky.is_empty() {
        return Ok(chunks);
    }
    let sample = values.gather(&scattered(places, SCATTERED_ROWS.min(rows.div_ceil(4))))?;
    // Every window decodes a dictionary whole, so it must save much. At most effort a little will do.
    let (likely, worthwhile) =
        if options.effort == Effort::Max { (1.25, 0.9) } else { (0.5, 2.0 / 3.0) };
    let enlarged = encodings.enlarge(&sample, &chunks, &bulky, (most, likely))?;
    for some in enlarged.chunks(options.memory.div_ceil(MEMORY_PER_LARGE_DICTIONARY)) {
        let roomy = some.iter().fold(properties.clone(), |all, &leaf| {
            all.set_column_dictionary_page_size_limit(leaves[leaf].path().clone(), most)
        });
        let bytes = |chunk: &Chunk| chunk.close().metadata.compressed_size() as f64;
        let mut new = encode(encodings.apply(roomy), Some(some))?;
        for &leaf in some {
            if bytes(&new[leaf]) <= worthwhile * bytes(&chunks[leaf]) {
                std::mem::swap(&mut chunks[leaf], &mut new[leaf]);
            }
        }
    }
    Ok(chunks)
}
