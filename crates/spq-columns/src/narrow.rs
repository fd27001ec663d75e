//! Numbers in a temporary file, as differences from the first in as few bytes as they need. The file
//! system's time goes by bytes, and most counts, times and offsets leave their high ones idle.

use arrow_buffer::{ArrowNativeType, Buffer};

/// This many numbers are looked at first, which usually shows if they differ too widely to be narrowed.
const FIRST_LOOK: usize = 16;

#[inline]
fn signed<const BYTES: usize>(bytes: &[u8; BYTES]) -> i64 {
    let (mut all, idle) = ([0; 8], 64 - 8 * BYTES);
    all[..BYTES].copy_from_slice(bytes);
    i64::from_le_bytes(all) << idle >> idle
}

/// The bytes that each number's difference from `first` needs.
fn needed<const WIDE: usize>(numbers: &[[u8; WIDE]], first: i64) -> usize {
    let differences = numbers.iter().map(|number| signed(number).wrapping_sub(first));
    let bits = differences.fold(0, |all, own| all | (own << 1) ^ (own >> 63));
    (64 - bits.leading_zeros()).div_ceil(8).next_power_of_two() as usize
}

fn put<const WIDE: usize, const NARROW: usize>(
    numbers: &[[u8; WIDE]],
    first: i64,
    out: &mut Vec<u8>,
) {
    out.extend(first.to_le_bytes());
    let start = out.len();
    out.resize(start + NARROW * numbers.len(), 0);
    for (to, number) in out[start..].as_chunks_mut::<NARROW>().0.iter_mut().zip(numbers) {
        to.copy_from_slice(&signed(number).wrapping_sub(first).to_le_bytes()[..NARROW]);
    }
}

/// How a buffer's numbers are kept.
#[derive(Clone, Copy)]
pub(crate) struct Widths {
    pub wide: u8,
    pub narrow: u8,
}

impl Widths {
    /// The widths of a buffer that is stored unchanged.
    pub(crate) const WHOLE: Widths = Widths { wide: 1, narrow: 1 };

    /// Appends `bytes`, which are numbers of `width` each.
    pub(crate) fn put(bytes: &[u8], width: usize, out: &mut Vec<u8>) -> Widths {
        let narrowed = match width {
            4 => Widths::put_narrow::<4>(bytes, out),
            8 => Widths::put_narrow::<8>(bytes, out),
            _ => None,
        };
        narrowed.unwrap_or_else(|| {
            out.extend_from_slice(bytes);
            Widths::WHOLE
        })
    }

    fn put_narrow<const WIDE: usize>(bytes: &[u8], out: &mut Vec<u8>) -> Option<Widths> {
        let (numbers, []) = bytes.as_chunks::<WIDE>() else { return None };
        let some = numbers.get(..FIRST_LOOK)?;
        let first = signed(&some[0]);
        let narrow = (needed(some, first) < WIDE).then(|| needed(numbers, first))?;
        match Some(narrow).filter(|&narrow| narrow < WIDE)? {
            1 => put::<WIDE, 1>(numbers, first, out),
            2 => put::<WIDE, 2>(numbers, first, out),
            _ => put::<WIDE, 4>(numbers, first, out),
        }
        Some(Widths { wide: WIDE as u8, narrow: narrow as u8 })
    }

    /// The buffer that [`put`](Self::put) was given, or `None` if it cannot have written these.
    pub(crate) fn widened(self, bytes: &[u8]) -> Option<Buffer> {
        let (short, long) = (|own: i64| (own as i32).to_le(), i64::to_le);
        match (self.wide, self.narrow) {
            (1, 1) => Some(aligned(bytes)),
            (4, 1) => widened::<1, _>(bytes, short),
            (4, 2) => widened::<2, _>(bytes, short),
            (8, 1) => widened::<1, _>(bytes, long),
            (8, 2) => widened::<2, _>(bytes, long),
            (8, 4) => widened::<4, _>(bytes, long),
            _ => None,
        }
    }
}

fn widened<const NARROW: usize, T: ArrowNativeType>(
    bytes: &[u8],
    wide: impl Fn(i64) -> T,
) -> Option<Buffer> {
    let (first, rest) = bytes.split_first_chunk()?;
    let (first, differences) = (i64::from_le_bytes(*first), rest.as_chunks::<NARROW>().0);
    let numbers = differences.iter().map(|own| wide(first.wrapping_add(signed(own))));
    Some(Buffer::from_vec(numbers.collect()))
}

/// A copy, so that it is aligned and holds no more than it needs. Arrow's own alignment is more than any
/// type asks for, and makes small blocks slow to allocate.
fn aligned(bytes: &[u8]) -> Buffer {
    let (words, rest) = bytes.as_chunks();
    let mut last = [0; size_of::<u128>()];
    last[..rest.len()].copy_from_slice(rest);
    let mut all = Vec::with_capacity(bytes.len().div_ceil(last.len()));
    all.extend(words.iter().copied().map(u128::from_ne_bytes));
    all.extend((!rest.is_empty()).then(|| u128::from_ne_bytes(last)));
    Buffer::from_vec(all).slice_with_length(0, bytes.len())
}

#[test]
fn numbers_come_back_from_the_fewest_bytes_that_hold_their_differences() {
    let edges =
        [(0, 1), (127, 1), (128, 2), (32_767, 2), (32_768, 4), (i32::MAX.into(), 4), (1 << 31, 8)];
    let both_ways =
        edges.into_iter().flat_map(|(far, bytes): (i64, u8)| [(far, bytes), (!far, bytes)]);
    for (far, needed) in both_ways.chain([(i64::MAX, 8), (i64::MIN, 8)]) {
        for (first, at) in [0, -5, i32::MAX.into(), i64::MAX, i64::MIN]
            .into_iter()
            .flat_map(|first: i64| [(first, 1), (first, 39)])
        {
            let numbers =
                (0..40).map(|own| if own == at { first.wrapping_add(far) } else { first });
            for wide in [4u8, 8] {
                let given: Vec<_> = numbers
                    .clone()
                    .flat_map(|own| own.to_le_bytes().into_iter().take(wide.into()))
                    .collect();
                let mut out = Vec::new();
                let widths = Widths::put(&given, wide.into(), &mut out);
                assert_eq!(widths.widened(&out).unwrap().as_slice(), given, "{first} and {far}");
                if wide == 8 {
                    assert_eq!(
                        out.len(),
                        if needed == 8 { 320 } else { 8 + 40 * usize::from(needed) }
                    );
                }
            }
        }
    }
}
