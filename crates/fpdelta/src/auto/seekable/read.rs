//! Decodes only the pieces that hold the wanted values.

use std::cell::RefCell;
use std::ops::Range;

use crate::Error;
use crate::auto::decode;
use crate::auto::header::BlockHeader;
use crate::auto::runs::{self, Runs};
use crate::auto::scratch::ScratchPool;
use crate::auto::streams::{PerStream, STREAMS, SymbolSource};
use crate::bits::unzigzag;
use crate::error::require;
use crate::input::ByteReader;
use crate::lanes::{Code, Lanes};

#[derive(Default)]
struct PieceReadScratch {
    codes: PerStream<Code>,
    /// Each piece's number of values and of bytes.
    directory: Vec<(usize, usize)>,
    /// A buffer for a piece of which only a part is wanted.
    values: [Vec<f64>; 2],
}

thread_local! {
    static OWN: RefCell<PieceReadScratch> = RefCell::default();
}
static SCRATCH: ScratchPool<PieceReadScratch> = ScratchPool::new(&OWN);

fn length(input: &mut ByteReader) -> Result<usize, Error> {
    usize::try_from(input.varint()?).map_err(|_| Error::Truncated)
}

fn read_codes(
    codes: &mut PerStream<Code>,
    present: u8,
    mut input: ByteReader,
    header: &BlockHeader,
) -> Result<(), Error> {
    require(present >> STREAMS.len() == 0, "a block's codes are unknown")?;
    for (code, stream) in codes.iter_mut().zip(STREAMS) {
        code.clear();
        if present >> stream as u8 & 1 == 1 {
            code.read(&mut input, header.len, |symbol| stream.entry(header.predictor, symbol))?;
        }
    }
    input.finish()
}

/// `input` goes on past the piece's `bytes`, so that whole vectors are safe to load up to its end.
fn piece(
    mut input: ByteReader,
    bytes: usize,
    codes: &PerStream<Code>,
    mut header: BlockHeader,
    runs: Runs,
    out: [&mut Vec<f64>; 2],
) -> Result<(), Error> {
    let left = input.0.len().checked_sub(bytes).ok_or(Error::Truncated)?;
    header.distinct = header.distinct.map(|_| input.count(header.len)).transpose()?;
    for origin in &mut header.origin {
        *origin = origin.wrapping_add(unzigzag(input.varint()?));
    }
    let mut lanes = Lanes::open(&mut input)?;
    decode::block(&mut input, &mut SymbolSource::Apart(codes, &mut lanes), &header, runs, out)?;
    require(input.0.len() == left, "a piece has the wrong length")?;
    lanes.finish()
}

pub(super) fn blocks(
    bytes: &[u8],
    runs: &[u32],
    mut wanted: &[Range<usize>],
    x: &mut Vec<f64>,
    mut y: Option<&mut Vec<f64>>,
) -> Result<(), Error> {
    let (total, mut input, mut start) = (runs::total(runs)?, ByteReader(bytes), 0);
    if !wanted.iter().flat_map(|range| [range.start, range.end]).chain([total]).is_sorted() {
        return Err(Error::InvalidArgument("the wanted ranges must rise, and lie within the runs"));
    }
    SCRATCH.with(total, |PieceReadScratch { codes, directory, values }| {
        while start < total {
            let header = BlockHeader::read(&mut input, total - start)?;
            directory.clear();
            for _ in 0..input.count(header.len)? {
                directory.push((input.count(header.len)?, length(&mut input)?));
            }
            let covered: u64 = directory.iter().map(|&(len, _)| len as u64).sum();
            require(covered == header.len as u64, "the pieces do not add up to the block")?;
            let ([present], len) = (input.array()?, length(&mut input)?);
            let (mut unread, own_runs) =
                (Some(ByteReader(input.take(len)?)), Runs::within(runs, start..start + header.len));
            let first = start;
            for &(len, bytes) in &*directory {
                let (rest, end) = (ByteReader(input.0), start + len);
                input.take(bytes)?;
                wanted = &wanted[wanted.iter().take_while(|range| range.end <= start).count()..];
                let parts = wanted.iter().take_while(|range| range.start < end);
                let mut parts = parts
                    .map(move |range| range.start.max(start) - start..range.end.min(end) - start)
                    .peekable();
                if let Some(part) = parts.peek() {
                    if let Some(input) = unread.take() {
                        read_codes(codes, present, input, &header)?;
                    }
                    let runs = own_runs.part(start - first..end - first);
                    let decode = |out: [&mut Vec<f64>; 2]| {
                        piece(rest, bytes, codes, BlockHeader { len, ..header }, runs, out)
                    };
                    match y.as_deref_mut() {
                        Some(y) if part.len() == len => decode([x, y])?,
                        mut y => {
                            values.iter_mut().for_each(Vec::clear);
                            decode(values.each_mut())?;
                            for part in parts {
                                x.extend_from_slice(&values[0][part.clone()]);
                                y.iter_mut()
                                    .for_each(|y| y.extend_from_slice(&values[1][part.clone()]));
                            }
                        }
                    }
                }
                start = end;
            }
        }
        input.finish()
    })
}
