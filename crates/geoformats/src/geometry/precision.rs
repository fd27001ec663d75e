use arrow_array::RecordBatch;

use super::column::change_coordinates;
use crate::{Error, Result};

/// Doubles hold no larger power of ten exactly.
const MAX_DECIMALS: u8 = 22;

/// Rounds x, y, z and m in every geometry column to `decimals` places, at most 22. This loses information.
pub fn round_coordinates(batch: &RecordBatch, decimals: u8) -> Result<RecordBatch> {
    if decimals > MAX_DECIMALS {
        return Err(Error::argument(format!(
            "the precision must be at most {MAX_DECIMALS} decimals"
        )));
    }
    let scale = (0..decimals).fold(1.0, |scale, _| scale * 10.0);
    change_coordinates(batch, |columns| {
        let mut raw = columns.into_raw();
        for value in [&mut raw.x, &mut raw.y, &mut raw.z, &mut raw.m].into_iter().flatten() {
            *value = round(*value, scale);
        }
        raw
    })
}

fn round(value: f64, scale: f64) -> f64 {
    let scaled = value * scale;
    if scaled.is_nan() || scaled.abs() >= (1u64 << 52) as f64 {
        return value;
    }
    // The product is itself rounded, so where it lands on a half, its error says which side it was on.
    let error = if scaled.fract().abs() == 0.5 { value.mul_add(scale, -scaled) } else { 0.0 };
    let whole =
        if error == 0.0 { scaled.round_ties_even() } else { scaled + 0.5f64.copysign(error) };
    // Adding zero turns −0 into 0.
    whole / scale + 0.0
}

#[test]
fn rounding_agrees_with_decimal_formatting() {
    for value in [2.675, 0.125, -0.001, 1.005, -97.516_427_65, 35.5, 1e300, 0.285] {
        for (decimals, scale) in [(0, 1.0), (2, 100.0), (7, 1e7)] {
            assert_eq!(
                round(value, scale).to_bits(),
                (format!("{value:.decimals$}").parse::<f64>().unwrap() + 0.0).to_bits()
            );
        }
    }
}
