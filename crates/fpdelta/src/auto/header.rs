use super::lattice::Lattice;
use super::predict::Predictor;
use super::runs::MAX_BLOCK;
use crate::Error;
use crate::bits::{unzigzag, zigzag};
use crate::error::require;
use crate::input::{ByteReader, put_varint};

const REPEATS: u8 = 1;
const JUMPS: u8 = 2;
const CLOSED: u8 = 4;
const LINEAR: u8 = 8;
const SQUARE: u8 = 16;

/// The modes of one block.
#[derive(Clone, Copy)]
pub(super) struct BlockHeader {
    pub len: usize,
    /// The number of points left once neighbouring equal ones are merged, if they are.
    pub distinct: Option<usize>,
    /// Whether the first point of each run has a code of its own.
    pub jumps: bool,
    /// Whether each run's last point is its first again, and so left out. Only with `jumps`.
    pub closed: bool,
    pub predictor: Predictor,
    pub lattices: [Lattice; 2],
    /// The lattice point from which the first step is taken.
    pub origin: [u64; 2],
}

impl BlockHeader {
    pub(super) fn write(&self, out: &mut Vec<u8>) {
        let flag = |set: bool, bit: u8| if set { bit } else { 0 };
        put_varint(out, self.len as u64);
        out.push(
            flag(self.distinct.is_some(), REPEATS)
                | flag(self.jumps, JUMPS)
                | flag(self.closed, CLOSED)
                | flag(self.predictor == Predictor::Linear, LINEAR)
                | flag(matches!(self.predictor, Predictor::Square(_)), SQUARE),
        );
        if let Some(distinct) = self.distinct {
            put_varint(out, distinct as u64);
        }
        if let Predictor::Square(aspect) = self.predictor {
            out.extend(aspect.to_le_bytes());
        }
        out.extend(self.lattices.map(Lattice::code));
        self.origin.iter().for_each(|&start| put_varint(out, zigzag(start)));
    }

    pub(super) fn read(input: &mut ByteReader, remaining: usize) -> Result<BlockHeader, Error> {
        let len = input.count(remaining.min(MAX_BLOCK))?;
        let [flags] = input.array()?;
        let has = |bits: u8| flags & bits == bits;
        let clash = has(REPEATS | JUMPS) || has(LINEAR | SQUARE) || has(CLOSED) && !has(JUMPS);
        require(flags < 2 * SQUARE && !clash, "a block's modes are unknown")?;
        let distinct = has(REPEATS).then(|| input.count(len)).transpose()?;
        let predictor = match (has(LINEAR), has(SQUARE)) {
            (true, _) => Predictor::Linear,
            (_, true) => Predictor::Square(f32::from_le_bytes(input.array()?)),
            _ => Predictor::None,
        };
        let [x, y] = input.array()?;
        let lattices = [Lattice::from_code(x)?, Lattice::from_code(y)?];
        let origin = [unzigzag(input.varint()?), unzigzag(input.varint()?)];
        Ok(BlockHeader {
            len,
            distinct,
            jumps: has(JUMPS),
            closed: has(CLOSED),
            predictor,
            lattices,
            origin,
        })
    }
}
