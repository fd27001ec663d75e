//! FP-delta as published: the difference of neighbours' bit patterns, zigzagged, in a fixed width,
//! with a marker of all ones before each value that has to be stored whole.
//!
//! At width 0 the marker is empty and every value is stored whole, which is the raw fallback.
//!
//! ```
//! let values = [10.5_f32, 10.25, 10.75, f32::INFINITY];
//! let (mut bytes, mut back) = (Vec::new(), Vec::<f32>::new());
//! fpdelta::paper::encode(&values, &mut bytes);
//! fpdelta::paper::decode(&bytes, values.len(), &mut back)?;
//! assert_eq!(back, values);
//! # Ok::<(), fpdelta::Error>(())
//! ```

use crate::Error;
use crate::bits::{BitWriter, WORD_BITS, mask, peek, peek_all, unzigzag, width};
use crate::error::require;
use crate::input::ByteReader;

/// `f32` or `f64`.
pub trait Float: sealed::Float {}

impl Float for f32 {}
impl Float for f64 {}

mod sealed {
    pub trait Float: bytemuck::Pod + Default {
        const BITS: u32;
        fn bits(self) -> u64;
        fn with_bits(bits: u64) -> Self;
        fn zigzag_from(self, previous: Self) -> u64;
        fn put_all(values: &[Self], width: u32, out: &mut Vec<u8>);
        fn read_all(bytes: &[u8], width: u32, out: &mut [Self]) -> usize;
    }

    macro_rules! float {
        ($float:ty, $signed:ty) => {
            impl Float for $float {
                const BITS: u32 = <$signed>::BITS;

                #[inline(always)]
                fn bits(self) -> u64 {
                    self.to_bits().into()
                }

                #[inline(always)]
                fn with_bits(bits: u64) -> Self {
                    Self::from_bits(bits as _)
                }

                #[inline(always)]
                fn zigzag_from(self, previous: Self) -> u64 {
                    let delta = self.to_bits().wrapping_sub(previous.to_bits());
                    zigzag::ZigZag::encode(delta as $signed).into()
                }

                fn put_all(values: &[Self], width: u32, out: &mut Vec<u8>) {
                    kernel! {
                        fn run(values: &[$float], width: u32, out: &mut Vec<u8>) {
                            super::put_all(values, width, out)
                        }
                    }
                    run(values, width, out)
                }

                fn read_all(bytes: &[u8], width: u32, out: &mut [Self]) -> usize {
                    kernel! {
                        fn run(bytes: &[u8], width: u32, out: &mut [$float]) -> usize {
                            super::read_all(bytes, width, out)
                        }
                    }
                    run(bytes, width, out)
                }
            }
        };
    }

    float!(f32, i32);
    float!(f64, i64);
}

/// The width that makes `values` smallest; the narrowest such if several tie.
pub fn best_width<T: Float>(values: &[T]) -> u32 {
    // A delta fits the widths in which it is below the marker, those that hold the delta plus one.
    let mut first_fit = [0u64; 66];
    for (previous, value) in values.iter().zip(values.iter().skip(1)) {
        first_fit[value.zigzag_from(*previous).checked_add(1).map_or(65, width) as usize] += 1;
    }
    let deltas = values.len().saturating_sub(1) as u64;
    let mut escapes = deltas;
    let sizes = (0..=T::BITS).map(|width| {
        escapes -= first_fit[width as usize];
        (u64::from(width) * deltas + u64::from(T::BITS) * escapes, width)
    });
    sizes.min().map_or(0, |(_, width)| width)
}

/// Appends `values` to `out` at their [`best_width`].
pub fn encode<T: Float>(values: &[T], out: &mut Vec<u8>) {
    T::put_all(values, best_width(values), out);
}

/// Appends `values` to `out` at a given width, from 0 to the float's own, and so saves a pass.
pub fn encode_with_width<T: Float>(
    values: &[T],
    width: u32,
    out: &mut Vec<u8>,
) -> Result<(), Error> {
    if width > T::BITS {
        return Err(Error::InvalidArgument("the width is more than the float has"));
    }
    T::put_all(values, width, out);
    Ok(())
}

/// Appends the `count` values in `bytes` to `out`, which an error leaves as it was.
pub fn decode<T: Float>(bytes: &[u8], count: usize, out: &mut Vec<T>) -> Result<(), Error> {
    let mut input = ByteReader(bytes);
    let [width] = input.array()?;
    require(u32::from(width) <= T::BITS, "the width is more than the float has")?;
    if count / 8 > bytes.len() {
        return Err(Error::Truncated);
    }
    let start = out.len();
    out.resize(start + count, T::default());
    let bits = T::read_all(input.0, width.into(), &mut out[start..]);
    input.skip_bits(bits).and_then(|()| input.finish()).inspect_err(|_| out.truncate(start))
}

fn marker(width: u32) -> u64 {
    if width == 64 { u64::MAX } else { mask(width) }
}

#[inline(always)]
fn put_all<T: Float>(values: &[T], width: u32, out: &mut Vec<u8>) {
    out.push(width as u8);
    let Some((&first, rest)) = values.split_first() else { return };
    let marker = marker(width);
    let pairs = values.iter().zip(rest);
    let escapes = pairs.clone().filter(|(previous, v)| v.zigzag_from(**previous) >= marker).count();
    let bits = rest.len() * width as usize + (escapes + 1) * T::BITS as usize;
    BitWriter::append(
        out,
        bits,
        #[inline(always)]
        |writer| {
            writer.put_long(first.bits(), T::BITS);
            for (previous, value) in pairs {
                let delta = value.zigzag_from(*previous);
                writer.put_long(delta.min(marker), width);
                if delta >= marker {
                    writer.put_long(value.bits(), T::BITS);
                }
            }
        },
    );
}

/// Returns the number of bits read.
#[inline(always)]
fn read_all<T: Float>(bytes: &[u8], width: u32, out: &mut [T]) -> usize {
    let Some((first, rest)) = out.split_first_mut() else { return 0 };
    let marker = marker(width);
    // For `f32` the high half of `value` is noise, which sums never carry downwards.
    let mut value = peek_all(bytes, 0);
    let mut position = T::BITS as usize;
    *first = T::with_bits(value);
    #[cfg(target_arch = "x86_64")]
    let rest = {
        let doubles = if T::BITS == 64 { bytemuck::try_cast_slice_mut(rest).ok() } else { None };
        let done = doubles.map_or(0, |out| {
            crate::avx512::read_deltas(bytes, &mut position, width, &mut value, out)
        });
        &mut rest[done..]
    };
    for slot in rest {
        let word =
            if width <= WORD_BITS { peek(bytes, position) } else { peek_all(bytes, position) };
        position += width as usize;
        if word & marker == marker {
            value = peek_all(bytes, position);
            position += T::BITS as usize;
        } else {
            value = value.wrapping_add(unzigzag(word & marker));
        }
        *slot = T::with_bits(value);
    }
    position
}
