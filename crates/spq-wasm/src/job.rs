//! Work that needs bytes: some parts that ask for them side by side, and a sink that makes replies of their results.

use std::ops::Range;

use bytes::Bytes;
use serde_json::{Value, json};
use spatial_parquet::push_overviews::{DrawingPart, OverviewOpener, Overviews};
use spatial_parquet::{PushOpener, PushScan, Step};
use spq_tiles::Features;

use crate::error::Result;
use crate::reply::Reply;

/// JavaScript is told of this many bytes that a scan will need later.
const BYTES_AHEAD: u64 = 8 << 20;

pub(crate) trait Part {
    type Item;

    /// The next item, or `None` at the end.
    fn step(&mut self) -> Result<Step<Option<Self::Item>>>;

    fn push(&mut self, offset: u64, bytes: Bytes);

    /// The file whose bytes the last step asked for.
    fn file(&self) -> usize;

    fn ranges_ahead(&self) -> Vec<Range<u64>> {
        Vec::new()
    }
}

impl<T> Part for PushScan<T> {
    type Item = T;

    fn step(&mut self) -> Result<Step<Option<T>>> {
        Ok(self.step()?)
    }

    fn push(&mut self, offset: u64, bytes: Bytes) {
        self.push(offset, bytes);
    }

    fn file(&self) -> usize {
        self.file()
    }

    fn ranges_ahead(&self) -> Vec<Range<u64>> {
        self.ranges_ahead(BYTES_AHEAD)
    }
}

impl Part for DrawingPart {
    type Item = Features;

    fn step(&mut self) -> Result<Step<Option<Features>>> {
        Ok(self.step()?)
    }

    fn push(&mut self, offset: u64, bytes: Bytes) {
        self.push(offset, bytes);
    }

    fn file(&self) -> usize {
        self.file()
    }

    fn ranges_ahead(&self) -> Vec<Range<u64>> {
        self.ranges_ahead(BYTES_AHEAD)
    }
}

/// Opens the file with this number, and gives its opener back once that is ready.
pub(crate) struct Opening(pub usize, pub Option<PushOpener>);

impl Part for Opening {
    type Item = (usize, PushOpener);

    fn step(&mut self) -> Result<Step<Option<Self::Item>>> {
        Ok(match self.1.as_mut().map(PushOpener::step).transpose()? {
            Some(Step::Needs(ranges)) => Step::Needs(ranges),
            _ => Step::Ready(self.1.take().map(|opener| (self.0, opener))),
        })
    }

    fn push(&mut self, offset: u64, bytes: Bytes) {
        self.1.iter_mut().for_each(|opener| opener.push(offset, bytes.clone()));
    }

    fn file(&self) -> usize {
        self.0
    }
}

impl Part for Option<OverviewOpener> {
    type Item = Overviews;

    fn step(&mut self) -> Result<Step<Option<Overviews>>> {
        Ok(match self.as_mut().map(OverviewOpener::step).transpose()? {
            Some(Step::Needs(ranges)) => Step::Needs(ranges),
            Some(Step::Ready(overviews)) => Step::Ready(self.take().and(Some(overviews))),
            None => Step::Ready(None),
        })
    }

    fn push(&mut self, offset: u64, bytes: Bytes) {
        self.iter_mut().for_each(|opener| opener.push(offset, bytes.clone()));
    }

    fn file(&self) -> usize {
        self.as_ref().map_or(0, OverviewOpener::file)
    }
}

pub(crate) trait Job {
    /// Replies with a `value`, with what the parts `need`, or that the job is `done`.
    fn step(&mut self) -> Result<Reply>;

    fn push(&mut self, part: usize, offset: u64, bytes: Bytes);
}

/// What a sink makes of an item.
#[derive(Default)]
pub(crate) struct Flow {
    pub values: Vec<Reply>,
    /// Whether it wants no more items.
    pub is_full: bool,
}

impl From<Reply> for Flow {
    fn from(value: Reply) -> Flow {
        Flow { values: vec![value], is_full: false }
    }
}

type Sink<T> = Box<dyn FnMut(Option<T>) -> Result<Flow>>;

struct Parts<P: Part> {
    /// Each is `None` once it has ended.
    parts: Vec<Option<P>>,
    sink: Option<Sink<P::Item>>,
    values: std::vec::IntoIter<Reply>,
}

/// A job that gives `sink` the items of all parts, and then `None`.
pub(crate) fn job<P: Part + 'static>(
    parts: impl IntoIterator<Item = P>,
    sink: impl FnMut(Option<P::Item>) -> Result<Flow> + 'static,
) -> Box<dyn Job> {
    Box::new(Parts {
        parts: parts.into_iter().map(Some).collect(),
        sink: Some(Box::new(sink)),
        values: Default::default(),
    })
}

fn to_json(ranges: Vec<Range<u64>>) -> Value {
    ranges.into_iter().map(|range| json!([range.start, range.end])).collect()
}

impl<P: Part> Parts<P> {
    /// The first item that any part has, or else what all the parts need.
    fn next_item(&mut self) -> Result<Result<Option<P::Item>, Vec<Value>>> {
        let mut needs = Vec::new();
        for (number, slot) in self.parts.iter_mut().enumerate() {
            let Some(part) = slot else { continue };
            match part.step()? {
                Step::Ready(None) => *slot = None,
                Step::Ready(item) => return Ok(Ok(item)),
                Step::Needs(ranges) => needs.push(json!({
                    "part": number,
                    "file": part.file(),
                    "ranges": to_json(ranges),
                    "ahead": to_json(part.ranges_ahead()),
                })),
            }
        }
        Ok(if needs.is_empty() { Ok(None) } else { Err(needs) })
    }
}

impl<P: Part> Job for Parts<P> {
    fn step(&mut self) -> Result<Reply> {
        loop {
            if let Some(Reply { json, buffers }) = self.values.next() {
                return Ok(Reply { json: json!({ "value": json }), buffers });
            }
            let Some(mut sink) = self.sink.take() else {
                return Ok(json!({ "done": true }).into());
            };
            let item = match self.next_item()? {
                Ok(item) => item,
                Err(needs) => {
                    self.sink = Some(sink);
                    return Ok(json!({ "needs": needs }).into());
                }
            };
            let (is_last, Flow { values, is_full }) = (item.is_none(), sink(item)?);
            (self.values, self.sink) = (values.into_iter(), (!is_last && !is_full).then_some(sink));
        }
    }

    fn push(&mut self, part: usize, offset: u64, bytes: Bytes) {
        if let Some(Some(part)) = self.parts.get_mut(part) {
            part.push(offset, bytes);
        }
    }
}
