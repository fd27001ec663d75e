//! Overviews for a caller that does its own I/O. This is for the JavaScript package, and may change in any release.

use std::ops::Range;
use std::sync::Arc;

use arrow_schema::SchemaRef;
use bytes::Bytes;
use spq_ranges::{Fetched, Step};
use spq_tiles::{Features, Grid};

use super::manifest::{Block, OverviewInfo, describe};
use super::plan::{FEATURES, LevelRead, Plan, map_bounds, of_level};
use crate::decode::file::Location;
use crate::decode::push::{Buffer, PushOpener, PushReader, PushScan};
use crate::{Bbox, Query, Result};

/// A table's overviews. Files are numbered as in the table, and a folder's overviews are one more file after those.
#[derive(Clone)]
pub struct Overviews {
    reader: PushReader,
    /// Each with the number and the location of the file that holds it.
    blocks: Vec<(Block, usize, Location)>,
}

/// Reads the manifests of a table's overviews.
pub struct OverviewOpener {
    found: Overviews,
    /// What the names of the folder's files start with.
    prefix: String,
    /// The blocks that are still to be read, the next one last: each one's file, its end there, and its bytes so far.
    pending: Vec<(usize, u64, Buffer)>,
}

impl OverviewOpener {
    /// `folder` is what the names of a folder's files start with, and the size of its overviews, if it has some.
    pub fn new(reader: &PushReader, folder: Option<(&str, u64)>) -> OverviewOpener {
        let files = &reader.dataset.files;
        let own = files.iter().rev().filter_map(|file| {
            Some((file.position, file.overviews_end()?, reader.buffer(file.position)))
        });
        let of_folder = folder.map(|(prefix, size)| {
            let location =
                Location { name: format!("the overviews of {prefix}"), size, is_remote: true };
            (
                files.len(),
                size,
                Buffer { location, fetched: Arc::new(Fetched::new(size)), needed: Vec::new() },
            )
        });
        OverviewOpener {
            pending: own.chain(of_folder).collect(),
            prefix: folder.unwrap_or_default().0.to_owned(),
            found: Overviews { reader: reader.clone(), blocks: Vec::new() },
        }
    }

    /// The file whose bytes the last step asked for.
    pub fn file(&self) -> usize {
        self.pending.last().map_or(0, |next| next.0)
    }

    /// Adds bytes of that file.
    pub fn push(&mut self, offset: u64, bytes: Bytes) {
        if let Some((_, _, buffer)) = self.pending.last_mut() {
            buffer.push(offset, bytes);
        }
    }

    /// The overviews, or the ranges that are still missing.
    pub fn step(&mut self) -> Result<Step<Overviews>> {
        let dataset = &self.found.reader.dataset;
        while let Some((file, end, buffer)) = self.pending.last_mut() {
            let missing = buffer.missing()?;
            if !missing.is_empty() {
                return Ok(Step::Needs(missing));
            }
            let in_file = |error: crate::Error| error.in_file(&buffer.location.name);
            let block = match (Block::parse(&buffer.fetched, *end), dataset.files.get(*file)) {
                (Ok(Step::Needs(ranges)), _) => {
                    buffer.needed = ranges;
                    continue;
                }
                (Ok(Step::Ready(block)), Some(own)) => {
                    Some(block.bind_to_file(own).map_err(in_file)?)
                }
                (Err(error), Some(_)) => return Err(in_file(error)),
                // A folder's overviews only save work. If they cannot be used, exact rows are drawn.
                (Ok(Step::Ready(block)), None) => block.bind(dataset, &self.prefix),
                (Err(_), None) => None,
            };
            let found = block.map(|block| (block, *file, buffer.location.clone()));
            self.pending.pop();
            if let Some(found) = found {
                self.pending.retain(|(file, ..)| !found.0.positions.contains(file));
                self.found.blocks.push(found);
            }
        }
        Ok(Step::Ready(self.found.clone()))
    }
}

/// What a map needs at some resolution.
pub struct Drawing {
    /// They may be driven side by side.
    pub parts: Vec<DrawingPart>,
    /// The columns that were asked for, with the geometry.
    pub schema: SchemaRef,
    /// Those in which points may differ and still merge.
    pub sampled: Vec<String>,
}

impl Overviews {
    fn blocks(&self) -> Vec<&Block> {
        self.blocks.iter().map(|(block, ..)| block).collect()
    }

    /// What they hold, unless there are none.
    pub fn info(&self) -> Option<OverviewInfo> {
        describe(self.blocks().into_iter())
    }

    /// The box in which a map should look for rows, and the box that it should show at first.
    pub fn map_bounds(&self) -> [Bbox; 2] {
        map_bounds(&self.reader.dataset, &self.blocks())
    }

    /// The levels and the exact rows that draw the picture of a query.
    pub fn draw(&self, query: &Query, resolution: f64) -> Result<Drawing> {
        let Plan { levels, exact, schema, sampled } =
            Plan::new(&self.reader.dataset, &self.blocks(), query, resolution)?;
        let level = |read: LevelRead| {
            let (block, file, host) = &self.blocks[read.block];
            let Range { start, end } = block.levels[read.level];
            let opener = PushOpener::new(
                format!("{}, level {} of its overviews", host.name, read.level + 1),
                end - start,
                host.is_remote,
            );
            DrawingPart {
                level: Some((*file, start, read.grid)),
                state: State::Opening(opener, read.into()),
            }
        };
        let exact = DrawingPart {
            level: None,
            state: State::Scanning(PushScan::new(&self.reader, &exact, FEATURES)?.into()),
        };
        Ok(Drawing {
            parts: levels.into_iter().map(level).chain([exact]).collect(),
            schema,
            sampled,
        })
    }
}

enum State {
    Opening(PushOpener, Box<LevelRead>),
    Scanning(Box<PushScan<Features>>),
}

/// The rows of one table of a level, or the exact rows.
pub struct DrawingPart {
    /// The file that holds the level, where it starts in that, and its grid.
    level: Option<(usize, u64, Grid)>,
    state: State,
}

impl DrawingPart {
    fn start(&self) -> u64 {
        self.level.map_or(0, |(_, start, _)| start)
    }

    fn in_file(&self, ranges: Vec<Range<u64>>) -> Vec<Range<u64>> {
        ranges
            .into_iter()
            .map(|range| self.start() + range.start..self.start() + range.end)
            .collect()
    }

    /// The file whose bytes the last step asked for.
    pub fn file(&self) -> usize {
        match (&self.state, self.level) {
            (State::Scanning(scan), None) => scan.file(),
            (_, level) => level.map_or(0, |(file, ..)| file),
        }
    }

    /// As [`PushScan::ranges_ahead`].
    pub fn ranges_ahead(&self, bytes: u64) -> Vec<Range<u64>> {
        if let State::Scanning(scan) = &self.state {
            self.in_file(scan.ranges_ahead(bytes))
        } else {
            Vec::new()
        }
    }

    /// Adds the bytes of a range that was asked for.
    pub fn push(&mut self, offset: u64, bytes: Bytes) {
        let offset = offset - self.start();
        match &mut self.state {
            State::Opening(opener, _) => opener.push(offset, bytes),
            State::Scanning(scan) => scan.push(offset, bytes),
        }
    }

    /// The next rows, `None` at the end, or the ranges that are still missing.
    pub fn step(&mut self) -> Result<Step<Option<Features>>> {
        let missing = loop {
            match &mut self.state {
                State::Opening(opener, read) => match opener.step()? {
                    Step::Needs(ranges) => break ranges,
                    Step::Ready(level) => {
                        self.state = State::Scanning(
                            PushScan::new(&level, &read.query(&level.schema()), FEATURES)?.into(),
                        )
                    }
                },
                State::Scanning(scan) => match (scan.step()?, self.level) {
                    (Step::Needs(ranges), _) => break ranges,
                    (Step::Ready(Some(rows)), Some((_, _, grid))) => {
                        return Ok(Step::Ready(Some(of_level(rows, grid)?)));
                    }
                    (ready, _) => return Ok(ready),
                },
            }
        };
        Ok(Step::Needs(self.in_file(missing)))
    }
}
