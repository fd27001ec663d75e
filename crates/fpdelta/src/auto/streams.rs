//! A block's streams of symbols, which lie among its other fields or in lanes of their own.

use super::pairs::{self, JUMP, tag, tag_of};
use super::predict::Predictor;
use crate::input::ByteReader;
use crate::lanes::{Code, Lanes};
use crate::{Error, huffman, ints};

/// The streams of a block, in the order in which it stores them.
#[derive(Clone, Copy)]
pub(super) enum Stream {
    Jumps,
    Steps,
    Gaps,
    Corrections,
    Repeats,
}

pub(super) const STREAMS: [Stream; 5] =
    [Stream::Jumps, Stream::Steps, Stream::Gaps, Stream::Corrections, Stream::Repeats];

pub(super) type PerStream<T> = [T; STREAMS.len()];

impl Stream {
    /// A symbol as the decoder wants it, if this stream may have it.
    #[inline]
    pub(super) fn entry(self, predictor: Predictor, symbol: u16) -> Option<u32> {
        let up_to = |highest| {
            pairs::entry(symbol).filter(|&e| tag_of(e) <= highest || tag_of(e) == tag::COPY)
        };
        match (self, predictor) {
            (Stream::Jumps, _) => up_to(tag::STEP).map(|entry| entry | JUMP),
            (Stream::Steps, Predictor::None) => up_to(tag::STEP),
            (Stream::Steps, Predictor::Linear) => up_to(tag::PREDICTED),
            (Stream::Steps, Predictor::Square(_)) => up_to(tag::MIRRORED),
            (Stream::Corrections, _) => pairs::entry(symbol).filter(|&e| tag_of(e) == tag::STEP),
            (Stream::Gaps | Stream::Repeats, _) => ints::entry(symbol),
        }
    }
}

/// Where symbols go.
pub(super) enum SymbolSink<'a> {
    Inline,
    Apart(&'a mut PerStream<Vec<u16>>),
}

impl SymbolSink<'_> {
    pub(super) fn put(&mut self, stream: Stream, symbols: &[u16], out: &mut Vec<u8>) {
        match self {
            SymbolSink::Inline => huffman::write(symbols, out),
            SymbolSink::Apart(all) => all[stream as usize].extend_from_slice(symbols),
        }
    }

    pub(super) fn put_ints(&mut self, stream: Stream, values: &[u32], out: &mut Vec<u8>) {
        ints::write_block(values, |symbols, out| self.put(stream, symbols, out), out);
    }
}

/// Where symbols come from.
pub(super) enum SymbolSource<'a, 'b> {
    Inline(Predictor),
    Apart(&'a PerStream<Code>, &'a mut Lanes<'b>),
}

impl SymbolSource<'_, '_> {
    /// Leaves `out` as [`huffman::read`] does.
    pub(super) fn read(
        &mut self,
        stream: Stream,
        input: &mut ByteReader,
        count: usize,
        out: &mut Vec<u32>,
    ) -> Result<(), Error> {
        match self {
            SymbolSource::Inline(predictor) => {
                huffman::read(input, count, |symbol| stream.entry(*predictor, symbol), out)
            }
            SymbolSource::Apart(codes, lanes) => lanes.read(&codes[stream as usize], count, out),
        }
    }

    pub(super) fn read_ints<'c>(
        &mut self,
        stream: Stream,
        input: &mut ByteReader,
        count: usize,
        out: &'c mut Vec<u32>,
    ) -> Result<&'c [u32], Error> {
        self.read(stream, input, count, out)?;
        ints::read_low_bits(input, &mut out[..count]).map(|()| &out[..count])
    }
}
