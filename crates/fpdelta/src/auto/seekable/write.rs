//! Encodes one block as shared prefix codes followed by pieces.

use std::cell::RefCell;
use std::ops::Range;

use crate::auto::encode::with_coded;
use crate::auto::runs::Runs;
use crate::auto::scratch::ScratchPool;
use crate::auto::streams::{PerStream, SymbolSink};
use crate::bits::zigzag;
use crate::input::put_varint;
use crate::lanes::{write_code, write_lanes};

/// A cut within this many points of the previous one is ignored.
const SHORTEST: usize = 64;

#[derive(Default)]
struct PieceWriteScratch {
    symbols: PerStream<Vec<u16>>,
    words: PerStream<Vec<u32>>,
    /// All the pieces' fields after their lanes.
    rests: Vec<u8>,
    lanes: Vec<u8>,
    pieces: Vec<u8>,
}

thread_local! {
    static OWN: RefCell<PieceWriteScratch> = RefCell::default();
}
static SCRATCH: ScratchPool<PieceWriteScratch> = ScratchPool::new(&OWN);

pub(super) fn block(
    values: [&[f64]; 2],
    runs: Runs,
    block: Range<usize>,
    cuts: &[u32],
    out: &mut Vec<u8>,
) {
    let mut block_cuts = vec![0];
    for cut in cuts.iter().map(|&cut| (cut as usize).saturating_sub(block.start)) {
        if (block_cuts[block_cuts.len() - 1] + SHORTEST..block.len()).contains(&cut) {
            block_cuts.push(cut);
        }
    }
    with_coded(values, runs, block_cuts, |coded, pieces| {
        SCRATCH.with(
            block.len(),
            |PieceWriteScratch { symbols, words, rests, lanes, pieces: bytes }| {
                symbols.iter_mut().for_each(Vec::clear);
                rests.clear();
                let mut ends = vec![(PerStream::default(), 0)];
                for piece in pieces {
                    coded.write(piece, &mut SymbolSink::Apart(symbols), rests);
                    ends.push((symbols.each_ref().map(Vec::len), rests.len()));
                }

                let (header, mut codes) = (coded.header, Vec::new());
                for (symbols, words) in symbols.iter().zip(&mut *words) {
                    write_code(symbols, words, &mut codes);
                }
                header.write(out);
                put_varint(out, pieces.len() as u64);
                bytes.clear();
                for (piece, &[(starts, start), (ends, end)]) in
                    pieces.iter().zip(ends.array_windows())
                {
                    let before = bytes.len();
                    if header.distinct.is_some() {
                        put_varint(bytes, piece.points.len() as u64);
                    }
                    for (origin, base) in piece.origin.into_iter().zip(header.origin) {
                        put_varint(bytes, zigzag(origin.wrapping_sub(base)));
                    }
                    let streams: PerStream<_> =
                        std::array::from_fn(|stream| &words[stream][starts[stream]..ends[stream]]);
                    write_lanes(&streams, lanes, bytes);
                    bytes.extend_from_slice(&rests[start..end]);
                    put_varint(out, coded.len_of(piece) as u64);
                    put_varint(out, (bytes.len() - before) as u64);
                }
                out.push(
                    symbols
                        .iter()
                        .rev()
                        .fold(0, |mask, stream| mask << 1 | u8::from(!stream.is_empty())),
                );
                put_varint(out, codes.len() as u64);
                out.extend_from_slice(&codes);
                out.extend_from_slice(bytes);
            },
        );
    });
}
