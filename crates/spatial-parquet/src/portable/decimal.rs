//! Doubles that are exactly decimals.

/// The most digits that Parquet keeps in an INT64.
pub(crate) const PRECISION: u8 = 18;
/// Below this, a value that is exact at one scale is also exact at each larger one.
const RANGE: f64 = (1u64 << 51) as f64;

fn power(scale: u8) -> f64 {
    10u64.pow(scale.into()) as f64
}

/// The integers that stand for doubles at one scale.
#[derive(Clone, Copy)]
pub(crate) struct Scaler(f64);

impl Scaler {
    pub(crate) fn new(scale: u8) -> Scaler {
        Scaler(power(scale))
    }

    /// `None` unless the decimal gives back the same bits.
    #[inline]
    pub(crate) fn exact(self, value: f64) -> Option<i64> {
        let scaled = value * self.0;
        let unscaled = (scaled + 0.5f64.copysign(scaled)) as i64;
        (scaled.abs() < RANGE && (unscaled as f64 / self.0).to_bits() == value.to_bits())
            .then_some(unscaled)
    }
}

/// Turns decimals of `scale` into the nearest doubles.
pub(crate) fn to_double(scale: i8) -> impl Fn(i128) -> f64 {
    let power = u8::try_from(scale).ok().filter(|&scale| scale <= PRECISION).map(power);
    move |unscaled| match power {
        Some(power) if unscaled.unsigned_abs() <= 1 << 53 => unscaled as i64 as f64 / power,
        // Another tool has widened the column, and one division would round twice.
        _ => format!("{unscaled}e{}", -i32::from(scale)).parse().unwrap_or(f64::NAN),
    }
}

/// Finds the least scale at which all values are exact.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct ScaleSearch {
    /// Above [`PRECISION`] once there is none.
    least: u8,
    largest: f64,
}

impl ScaleSearch {
    pub(crate) fn see(&mut self, mut values: &[f64]) {
        while self.least <= PRECISION {
            self.largest =
                values.iter().fold(self.largest, |largest, value| largest.max(value.abs()));
            let scaler = Scaler::new(self.least);
            let Some(misfit) = values.iter().position(|&value| scaler.exact(value).is_none())
            else {
                return;
            };
            (values, self.least) = (&values[misfit..], self.least + 1);
        }
    }

    pub(crate) fn merge(self, other: ScaleSearch) -> ScaleSearch {
        ScaleSearch { least: self.least.max(other.least), largest: self.largest.max(other.largest) }
    }

    pub(crate) fn scale(self) -> Option<u8> {
        Some(self.least).filter(|&scale| scale <= PRECISION && self.largest * power(scale) < RANGE)
    }
}
