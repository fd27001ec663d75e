//! Floats as integers, plus a correction to the bits wherever that is not exact.

use crate::Error;
use crate::bits::{MAGIC, width, zigzag};

const MAGIC_RANGE: f64 = (1u64 << 51) as f64 - 1.0;
/// The powers of ten that a double holds exactly.
const POWERS: [f64; 23] = [
    1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16,
    1e17, 1e18, 1e19, 1e20, 1e21, 1e22,
];
const FLOAT32_CODE: u8 = 254;
const BITS_CODE: u8 = 255;
const SAMPLES: usize = 64;
/// The golden section of 2^16. Its multiples spread evenly and have no period.
const GOLDEN_SECTION: u16 = 40_503;

#[inline(always)]
pub(super) fn round_to_int(value: f64) -> u64 {
    (value + MAGIC).to_bits().wrapping_sub(MAGIC.to_bits())
}

#[inline(always)]
pub(super) fn int_to_float(int: u64) -> f64 {
    f64::from_bits(int.wrapping_add(MAGIC.to_bits())) - MAGIC
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Lattice {
    /// `n / 10^k`.
    Decimal(u8),
    /// The bits of an `f32`.
    Float32,
    /// The bits of the `f64`, as in the paper.
    Bits,
}

impl Lattice {
    pub(super) fn code(self) -> u8 {
        match self {
            Lattice::Decimal(digits) => digits,
            Lattice::Float32 => FLOAT32_CODE,
            Lattice::Bits => BITS_CODE,
        }
    }

    pub(super) fn from_code(code: u8) -> Result<Lattice, Error> {
        match code {
            FLOAT32_CODE => Ok(Lattice::Float32),
            BITS_CODE => Ok(Lattice::Bits),
            digits if usize::from(digits) < POWERS.len() => Ok(Lattice::Decimal(digits)),
            _ => Err(Error::Damaged("a lattice is unknown")),
        }
    }

    /// The lattice on which a sample of `values` takes the fewest bits.
    pub(super) fn choose(values: &[f64]) -> Lattice {
        let (mut sample, mut len) = ([0.0; SAMPLES], 0);
        for (index, stretch) in values.chunks(values.len().div_ceil(SAMPLES).max(1)).enumerate() {
            // On a regular grid, an even stride can meet only the round numbers.
            let value = stretch
                [(usize::from((index as u16).wrapping_mul(GOLDEN_SECTION)) * stretch.len()) >> 16];
            // Zeros and NaNs cost the same on every lattice.
            sample[len] = value;
            len += usize::from(value.is_normal());
        }
        let sample = &sample[..len];
        // Costs are in sixteenths of a bit.
        let mut best = (53 * 16 * len as u32, Lattice::Bits);
        let decimals = (0..POWERS.len() as u8).map(Lattice::Decimal);
        for lattice in [Lattice::Float32].into_iter().chain(decimals) {
            let (cost, exact) = cost(lattice, sample);
            if cost < best.0 {
                best = (cost, lattice);
            }
            if exact && lattice != Lattice::Float32 {
                break;
            }
        }
        best.1
    }
}

#[inline(always)]
fn from_decimal(int: u64, power: f64) -> u64 {
    (int_to_float(int) / power).to_bits()
}

#[inline(always)]
fn from_float32(int: u64) -> u64 {
    f64::from(f32::from_bits(int as u32)).to_bits()
}

/// Splits values into lattice points and corrections, and returns whether any correction is not zero.
#[inline(always)]
fn split(lattice: Lattice, values: &[f64], ints: &mut [u64], corrections: &mut [u64]) -> bool {
    #[inline(always)]
    fn each(
        values: &[f64],
        ints: &mut [u64],
        fixes: &mut [u64],
        map: impl Fn(f64) -> (u64, u64),
    ) -> bool {
        let mut any = 0;
        for ((value, int), fix) in values.iter().zip(ints).zip(fixes) {
            let (nearest, its_bits) = map(*value);
            (*int, *fix) = (nearest, zigzag(value.to_bits().wrapping_sub(its_bits)));
            any |= *fix;
        }
        any != 0
    }
    // What a lattice cannot reach maps to zero, and its correction carries all the bits.
    match lattice {
        Lattice::Decimal(digits) => {
            let power = POWERS[usize::from(digits)];
            each(values, ints, corrections, |value| {
                let scaled = value * power;
                let int = round_to_int(if scaled.abs() < MAGIC_RANGE { scaled } else { 0.0 });
                (int, from_decimal(int, power))
            })
        }
        Lattice::Float32 => each(values, ints, corrections, |value| {
            let narrow = (if value.abs() <= f32::MAX.into() { value } else { 0.0 }) as f32;
            (narrow.to_bits().into(), f64::from(narrow).to_bits())
        }),
        Lattice::Bits => {
            each(values, ints, corrections, |value| (value.to_bits(), value.to_bits()))
        }
    }
}

kernel! {
    /// Fills in lattice points and zigzagged corrections, and returns whether any correction is needed.
    pub(super) fn quantise(lattice: Lattice, values: &[f64], ints: &mut [u64], corrections: &mut [u64]) -> bool {
        split(lattice, values, ints, corrections)
    }
}

kernel! {
    /// Appends the floats of lattice points. The divisions leave time for the stores to reach memory.
    pub(super) fn dequantise(lattice: Lattice, ints: &[u64], out: &mut Vec<f64>) {
        #[inline(always)]
        fn each(ints: &[u64], out: &mut Vec<f64>, float: impl Fn(u64) -> u64) {
            out.reserve(ints.len());
            let (groups, rest) = ints.as_chunks::<16>();
            for group in groups {
                let mut floats = [0.0; 16];
                for (slot, &int) in floats.iter_mut().zip(group) {
                    *slot = f64::from_bits(float(int));
                }
                out.extend_from_slice(&floats);
            }
            rest.iter().for_each(|&int| out.push(f64::from_bits(float(int))));
        }
        match lattice {
            Lattice::Decimal(digits) => {
                let power = POWERS[usize::from(digits)];
                each(ints, out, #[inline(always)] |int| from_decimal(int, power));
            }
            Lattice::Float32 => each(ints, out, from_float32),
            Lattice::Bits => out.extend_from_slice(bytemuck::cast_slice(ints)),
        }
    }
}

kernel! {
    /// The sample's significant bits on a lattice, in sixteenths, and whether all of it is exact.
    fn cost(lattice: Lattice, sample: &[f64]) -> (u32, bool) {
        const CORRECTION_OVERHEAD: u32 = 2;
        const DIGIT: i32 = 53;
        let (mut ints, mut corrections) = ([0; SAMPLES], [0; SAMPLES]);
        let inexact = split(lattice, sample, &mut ints, &mut corrections);
        let costs = sample.iter().zip(corrections).map(|(value, correction)| {
            let exponent = (value.to_bits() >> 52 & 0x7ff) as i32 - 1023;
            let int = match lattice {
                Lattice::Decimal(digits) => 16 * (exponent + 1) + DIGIT * i32::from(digits),
                _ => 16 * 24,
            };
            let correction = if correction == 0 { 0 } else { width(correction) + CORRECTION_OVERHEAD };
            int.clamp(0, 16 * 53) as u32 + 16 * correction
        });
        (costs.sum(), !inexact)
    }
}
