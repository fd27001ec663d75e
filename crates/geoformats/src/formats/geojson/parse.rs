//! Parses GeoJSON in pieces, on every core. Each thread guesses where its piece's first feature starts. One
//! more reader follows the structure from the file's start. It accepts a piece if it arrives exactly at the
//! guessed offset, and itself parses whatever lies between accepted pieces.

use std::io::{BufRead, Read};
use std::ops::Range;
use std::sync::Arc;

use arrow_array::types::{LargeBinaryType, LargeUtf8Type};
use arrow_array::{ArrayRef, BooleanArray, UInt32Array, UInt64Array};
use geoschema::Kind;

use super::feature::Feature;
use super::frames::{Frame, Frames, ItemStart, LONGEST_COPY, is_filler};
use super::inference::FeatureInference;
use super::quick;
use crate::geometry::geojson;
use crate::interface::{PIECE_BYTES, ahead_by};
use crate::report::Warnings;
use crate::table::packed_cells::PackedCells;
use crate::table::unmarked::could_be_degrees;
use crate::text::blocks::{Block, BlockCache, Faults, Untyped};
use crate::text::members::Members;
use crate::text::non_finite;
use crate::text::utf8::{Text, TextWindow};
use crate::{Crs, Error, Result};

/// The bytes read before a piece, to see what its first feature follows, and beyond it, to finish its last
/// feature.
const MARGINS: [u64; 2] = [256, 32 << 10];

/// Items that follow one another with only filler and commas between them: the first, and the offset
/// before which the last starts.
type ItemRun = (ItemStart, u64);

/// Where a block's features are.
#[derive(Default)]
pub(super) struct BlockPlace {
    runs: Vec<ItemRun>,
    /// The number of features before this block.
    pub first: u64,
    /// For each of the block's columns, its number in the whole file.
    pub columns: Vec<u32>,
}

/// Turns items into a block, with a row for each. Faults are by row.
#[derive(Default)]
struct FeatureParser {
    inference: FeatureInference,
    /// For each row: its offset in the text, the end of its cells, whether it is a bare geometry, and its
    /// WKB.
    offsets: Vec<u64>,
    cell_ends: Vec<u64>,
    bare: Vec<bool>,
    wkb: PackedCells,
    /// For each cell: its JSON, and its column.
    cells: PackedCells,
    columns: Vec<u32>,
    faults: Faults,
    warnings: Warnings,
    /// Whether parsing has stopped at an item that is broken or past a limit.
    is_stuck: bool,
}

/// The x and y that little-endian ISO WKB starts with, unless its first part is empty.
#[inline]
fn first_position(mut wkb: &[u8]) -> Option<[f64; 2]> {
    loop {
        let kind = u32::from_le_bytes(*wkb.get(1..)?.first_chunk()?) % 1000;
        let counts = match Kind::ALL.get(kind as usize - 1)? {
            Kind::Point => 0,
            Kind::LineString => 1,
            Kind::Polygon => 2,
            _ => {
                wkb = wkb.get(9..)?;
                continue;
            }
        };
        let (counts, xy) = wkb[5..].split_at_checked(4 * counts)?;
        let xy: &[[u8; 8]; 2] = xy.as_chunks().0.first_chunk()?;
        return (!counts.as_chunks().0.contains(&[0; 4])).then(|| xy.map(f64::from_le_bytes));
    }
}

impl FeatureParser {
    fn add(&mut self, feature: Result<Feature>, offset: u64) {
        self.bare.push(feature.as_ref().is_ok_and(|feature| feature.is_bare));
        let read = feature.and_then(|feature| {
            self.inference.has_features |= !feature.is_bare;
            // A feature that will be left out has no say in the others' columns.
            if let Some(json) = feature.geometry {
                geojson::read(json, &mut self.wkb.bytes, &self.warnings)?;
            }
            let position = first_position(self.wkb.next_cell());
            self.inference.beyond_degrees +=
                usize::from(position.is_some_and(|[x, y]| !could_be_degrees(x, y)));
            self.inference.see(&feature, offset, |column, json| {
                self.columns.push(column as u32);
                self.cells.push(json);
            });
            Ok(())
        });
        if let Err(error) = read {
            self.wkb.restart_cell();
            self.faults.push((self.offsets.len() as u64, error));
        }
        self.wkb.end_cell();
        self.offsets.push(offset);
        self.cell_ends.push(self.cells.len() as u64);
    }

    /// Returns the length of the feature that `text` starts with, if it is an ordinary one.
    fn add_quickly(&mut self, text: &str, offset: u64) -> Option<usize> {
        let (feature, len) = quick::feature(text, &mut self.wkb.bytes)?;
        self.add(Ok(feature), offset);
        Some(len)
    }

    /// Adds the item at `place`. `copy` is what [`Frames`] copied of it.
    fn add_framed(&mut self, text: &Text, copy: Vec<u8>, place: Range<u64>) -> Result<()> {
        let offset = place.start;
        let item = if place.end - offset > LONGEST_COPY { text.bytes(place)? } else { copy };
        if str::from_utf8(&item).ok().and_then(|text| self.add_quickly(text, offset)).is_none() {
            self.add(Feature::parse(&item, &mut String::new()), offset);
        }
        Ok(())
    }

    /// Adds a run of items, and returns the offset at which the last one that could be read ends.
    fn add_run(
        &mut self,
        text: &Text,
        window: &TextWindow,
        (first, until): ItemRun,
    ) -> Result<u64> {
        let (bytes, mut beyond) = (window.text.as_bytes(), None);
        let after_filler =
            |at: usize| at + bytes.iter().skip(at).take_while(|&&byte| is_filler(byte)).count();
        let (mut at, mut end) = ((first.offset - window.start) as usize, first.offset);
        while at < bytes.len() && window.start + (at as u64) < until {
            let offset = window.start + at as u64;
            // A feature that goes on beyond the window would be parsed in vain.
            let may_end = memchr::memchr(b'}', &bytes[at..]).is_some();
            at += match window
                .text
                .get(at..)
                .filter(|_| may_end)
                .and_then(|text| self.add_quickly(text, offset))
            {
                Some(len) => len,
                None => {
                    let beyond = match &mut beyond {
                        Some(beyond) => beyond,
                        none => none.insert(text.from(window.start + bytes.len() as u64)?),
                    };
                    let mut item = Vec::new();
                    let framed =
                        Frames::one_item(bytes[at..].chain(beyond), first.is_element, &mut item);
                    self.is_stuck = framed.is_err();
                    let Ok(Some(len)) = framed else { break };
                    self.add_framed(text, item, offset..offset + len)?;
                    len as usize
                }
            };
            (end, at) = (window.start + at as u64, after_filler(at));
            match (first.is_element, bytes.get(at)) {
                (true, Some(b',')) => at = after_filler(at + 1),
                (true, _) => break,
                _ => {}
            }
        }
        Ok(end)
    }

    fn finish(mut self) -> Result<(FeatureInference, u64, Untyped)> {
        let rows = self.offsets.len() as u64;
        let arrays: Vec<ArrayRef> = vec![
            Arc::new(UInt64Array::from_iter_values(self.offsets.iter().copied())),
            Arc::new(UInt64Array::from_iter_values(self.cell_ends.iter().copied())),
            Arc::new(BooleanArray::from(self.bare)),
            self.wkb.take::<LargeBinaryType>()?,
            self.cells.take::<LargeUtf8Type>()?,
            Arc::new(UInt32Array::from_iter_values(self.columns.iter().copied())),
        ];
        Ok((self.inference, rows, Untyped { arrays, faults: self.faults, warnings: self.warnings }))
    }
}

pub(super) fn parse_again(text: &Text, place: &BlockPlace) -> Result<Untyped> {
    let mut parser = FeatureParser::default();
    for &(first, until) in &place.runs {
        parser.add_run(text, &text.window(first.offset..until + 1)?, (first, until))?;
    }
    Ok(parser.finish()?.2)
}

/// The places in a piece where an object starts as an item does, and as no text inside a string can.
fn likely_items(window: &TextWindow, piece: Range<u64>) -> impl Iterator<Item = ItemStart> {
    let bytes = window.text.as_bytes();
    let is_in_piece = move |at: &usize| piece.contains(&(window.start + *at as u64));
    memchr::memchr_iter(b'{', bytes).filter(is_in_piece).filter_map(move |at| {
        let name = bytes[at + 1..].trim_ascii_start().strip_prefix(b"\"")?;
        let len =
            name.iter().take_while(|byte| byte.is_ascii_alphanumeric() || **byte == b'_').count();
        name[len..].strip_prefix(b"\"")?.trim_ascii_start().strip_prefix(b":")?;
        let before = bytes[..at].iter().rfind(|&&byte| !is_filler(byte));
        let is_element = matches!(before, Some(b',' | b'['));
        (before != Some(&b':'))
            .then_some(ItemStart { offset: window.start + at as u64, is_element })
    })
}

/// A parsed block whose inference has not yet been merged into the file's.
struct ParsedBlock {
    inference: FeatureInference,
    rows: u64,
    block: Block<BlockPlace>,
}

impl ParsedBlock {
    fn new(parser: FeatureParser, runs: Vec<ItemRun>, cache: &BlockCache) -> Result<ParsedBlock> {
        let (inference, rows, untyped) = parser.finish()?;
        Ok(ParsedBlock {
            inference,
            rows,
            block: cache.keep(BlockPlace { runs, ..BlockPlace::default() }, untyped),
        })
    }
}

/// Parses a piece from a guessed start. Also returns where its first feature starts and its last one ends.
fn guess(cache: &BlockCache, piece: Range<u64>) -> Result<Option<(ItemStart, u64, ParsedBlock)>> {
    let window =
        cache.text.window(piece.start.saturating_sub(MARGINS[0])..piece.end + MARGINS[1])?;
    let mut passed = 0;
    for first in likely_items(&window, piece.clone()) {
        if first.offset < passed {
            continue;
        }
        let mut parser = FeatureParser::default();
        let end = parser.add_run(&cache.text, &window, (first, piece.end))?;
        // Otherwise these were objects inside a feature.
        if parser.inference.has_features || !first.is_element && parser.bare.first() == Some(&true)
        {
            let last = parser.offsets.last().map_or(0, |last| last + 1);
            return Ok(Some((first, end, ParsedBlock::new(parser, vec![(first, last)], cache)?)));
        }
        // Trying the objects inside a broken item would scan to the same error again for each of them.
        if parser.is_stuck {
            break;
        }
        passed = end;
    }
    Ok(None)
}

/// Follows the text from its start, and so knows where features really start.
struct SequentialReader<'a, R> {
    cache: &'a BlockCache,
    frames: Frames<R>,
    /// The items that no accepted piece has covered, their runs, and their size in bytes.
    leftovers: (FeatureParser, Vec<ItemRun>, usize),
    inference: FeatureInference,
    blocks: Vec<Block<BlockPlace>>,
    features: u64,
    collection_crs: Vec<Crs>,
}

impl<R: BufRead> SequentialReader<'_, R> {
    fn take(&mut self, ParsedBlock { inference, rows, mut block }: ParsedBlock) -> Result<()> {
        (block.place.columns, block.place.first) = (self.inference.add(inference)?, self.features);
        self.features += rows;
        self.blocks.push(block);
        Ok(())
    }

    fn take_leftovers(&mut self) -> Result<()> {
        let (parser, runs, _) = std::mem::take(&mut self.leftovers);
        if runs.is_empty() {
            Ok(())
        } else {
            self.take(ParsedBlock::new(parser, runs, self.cache)?)
        }
    }

    fn read_frame(&mut self, awaited: Option<ItemStart>) -> Result<Option<Frame>> {
        let (mut json, (parser, runs, bytes)) = (Vec::new(), &mut self.leftovers);
        let frame = self.frames.next(&mut json, awaited)?;
        match frame {
            Some(Frame::Item) => {
                if self.features == 0
                    && runs.is_empty()
                    && let Ok(Ok(first)) = str::from_utf8(&json).map(Members::parse)
                {
                    first.refuse_other_formats()?;
                }
                let (offset, is_element) = (self.frames.start, self.frames.is_in_collection());
                *bytes += (self.frames.offset - offset) as usize + 1;
                parser.add_framed(&self.cache.text, json, offset..self.frames.offset)?;
                runs.push((ItemStart { offset, is_element }, offset + 1));
            }
            Some(Frame::Collection) => {
                let json = String::from_utf8(json).map_err(Error::data)?;
                let json = non_finite::with_stand_ins(&json);
                let collection = Members::parse(&json)?;
                collection.refuse_other_formats()?;
                if collection.type_name()? != "FeatureCollection" {
                    return Err(Error::data(
                        "not GeoJSON: an object with `features` is not a FeatureCollection",
                    ));
                }
                self.inference.note_paging(&collection);
                self.collection_crs.extend(collection.crs());
                self.collection_crs.dedup();
            }
            _ => {}
        }
        Ok(frame)
    }

    /// Reads up to the `awaited` item or past it, or to the end if there is none. Returns whether it arrived
    /// exactly at that item.
    fn read_to(&mut self, awaited: Option<ItemStart>) -> Result<bool> {
        while awaited.is_none_or(|awaited| self.frames.offset <= awaited.offset) {
            let frame = self
                .read_frame(awaited)
                .map_err(|error| error.at(self.cache.text.line_at(self.frames.start)))?;
            if matches!(frame, None | Some(Frame::Reached)) {
                return self.take_leftovers().map(|()| frame.is_some());
            } else if self.leftovers.2 >= PIECE_BYTES {
                self.take_leftovers()?;
            }
        }
        Ok(false)
    }
}

pub(super) fn parse_all(
    cache: &BlockCache,
    warnings: &Warnings,
) -> Result<(FeatureInference, Vec<Block<BlockPlace>>)> {
    let (frames, (leftovers, inference, blocks, features, collection_crs)) =
        (Frames::new(cache.text.from(0)?), Default::default());
    let mut reader =
        SequentialReader { cache, frames, leftovers, inference, blocks, features, collection_crs };
    let job = |piece| {
        let cache = cache.clone();
        Ok(move || guess(&cache, piece))
    };
    for guessed in ahead_by(cache.most_ahead, cache.text.pieces(0)?.map(job)) {
        if let Some((first, end, parsed)) = guessed?
            && reader.read_to(Some(first))?
        {
            reader.frames.start = parsed.block.place.runs[0].1 - 1;
            reader.frames.skip_to(end, cache.text.from(end)?);
            reader.take(parsed)?;
        }
    }
    reader.read_to(None)?;
    if reader.inference.is_partial(reader.features) {
        warnings.add("the server that gave this file says that it has more features, so these are only a part; fetch the other pages too");
    }
    reader.inference.add_crs(reader.collection_crs)?;
    Ok((reader.inference, reader.blocks))
}
