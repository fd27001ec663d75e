//! Holds parsed CSV or GeoJSON until the columns' types are known. The text is parsed once, when it is
//! opened, into blocks of rows whose attributes are still text. Each block is cast to the final types as it
//! is read.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arrow_array::{ArrayRef, RecordBatch};

use super::utf8::Text;
use crate::interface::{Batches, PIECE_BYTES, ahead_by};
use crate::report::{Report, Warnings};
use crate::table::stash::{Kept, Stash};
use crate::{Error, ReadOptions, Result};

/// A block with more bad rows than this is parsed again when it is read, so that their errors need not be
/// held.
const MOST_FAULTS: usize = 16;

/// The rows that cannot be read, each with a position that its format chooses.
pub(crate) type Faults = Vec<(u64, Error)>;

/// Parsed rows whose attributes are still text.
pub(crate) struct Untyped {
    pub arrays: Vec<ArrayRef>,
    pub faults: Faults,
    pub warnings: Warnings,
}

/// A block of rows. `P` tells the format where they are in the text, so that it can parse them again.
pub(crate) struct Block<P> {
    pub place: P,
    kept: Option<(Kept, Faults, Warnings)>,
}

impl<P> Block<P> {
    /// Drops the parsed rows, so that the block is parsed again when it is read.
    pub(crate) fn forget(&mut self) {
        self.kept = None;
    }
}

/// Holds one input's parsed blocks, in memory or in temporary files.
#[derive(Clone)]
pub(crate) struct BlockCache {
    pub text: Text,
    stash: Arc<Stash>,
    never_spills: bool,
    /// The most pieces of text that may be parsed at the same time.
    pub most_ahead: usize,
}

/// A typed batch, and the errors of the rows left out of it, each with the row's offset in the text.
pub(crate) type Typed = Result<(Option<RecordBatch>, Faults)>;

/// How a format's blocks become batches.
pub(crate) trait Typing<P>: Send + Sync + 'static {
    fn parse_again(&self, text: &Text, place: &P) -> Result<Untyped>;

    fn typed(
        self: Arc<Self>,
        place: P,
        arrays: Vec<ArrayRef>,
        faults: Faults,
    ) -> Box<dyn Iterator<Item = Typed> + Send>;
}

impl BlockCache {
    pub(crate) fn new(text: Text, options: &ReadOptions) -> BlockCache {
        // Once parsed, short cells take several times the bytes of their text.
        let most_ahead = (options.ahead_bytes() / (4 * PIECE_BYTES)).max(6);
        BlockCache { text, stash: options.stash(), never_spills: options.parse_again, most_ahead }
    }

    /// Stores a block. A block that cannot be stored is parsed again later, so a full disk is not an error.
    pub(crate) fn keep<P>(
        &self,
        place: P,
        Untyped { arrays, faults, warnings }: Untyped,
    ) -> Block<P> {
        let kept = match self.never_spills {
            _ if faults.len() > MOST_FAULTS => None,
            true => self.stash.hold(arrays).ok(),
            false => self.stash.keep(arrays).ok(),
        };
        Block { place, kept: kept.map(|kept| (kept, faults, warnings)) }
    }

    pub(crate) fn batches<P: Send + 'static>(
        self,
        blocks: Vec<Block<P>>,
        typing: impl Typing<P>,
        report: Arc<Report>,
    ) -> Batches {
        report.total.store(blocks.len() as u64, Relaxed);
        let (text, most_ahead, typing) = (self.text.clone(), self.most_ahead, Arc::new(typing));
        let jobs = blocks.into_iter().map(move |Block { place, kept }| {
            let (cache, typing) = (self.clone(), typing.clone());
            Ok(move || {
                let Untyped { arrays, faults, warnings } = match kept {
                    Some((kept, faults, warnings)) => {
                        Untyped { arrays: cache.stash.take(kept)?, faults, warnings }
                    }
                    None => typing.parse_again(&cache.text, &place)?,
                };
                // Sparse rows take many times more memory once typed, so only a block's first two batches are
                // made ahead.
                let mut batches = typing.typed(place, arrays, faults);
                Ok((
                    batches.by_ref().take(2).collect::<Vec<_>>().into_iter().chain(batches),
                    warnings,
                ))
            })
        });
        let progress = report.clone();
        let typed = ahead_by(most_ahead, jobs).flat_map(move |block| {
            progress.done.fetch_add(1, Relaxed);
            let (batches, error) = match block {
                Ok((batches, warnings)) => {
                    progress.warnings.absorb(warnings);
                    (Some(batches), None)
                }
                Err(error) => (None, Some(Err(error))),
            };
            batches.into_iter().flatten().chain(error)
        });
        let judge = move |typed: Typed| {
            let (batch, faults) = typed?;
            for (offset, error) in faults {
                report.invalid_row(error, || text.line_at(offset))?;
            }
            Ok(batch)
        };
        Box::new(typed.map(judge).filter_map(Result::transpose))
    }
}
