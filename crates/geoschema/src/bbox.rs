/// An axis-aligned box, edges included. NaN never enters one: each axis skips it.
#[derive(Debug, Clone, Copy, PartialEq)]
#[allow(missing_docs, reason = "the fields name themselves")]
pub struct Bbox {
    pub xmin: f64,
    pub ymin: f64,
    pub xmax: f64,
    pub ymax: f64,
}

impl Bbox {
    /// The box of no coordinates, from which others grow.
    pub const EMPTY: Bbox =
        Bbox::new(f64::INFINITY, f64::INFINITY, f64::NEG_INFINITY, f64::NEG_INFINITY);

    /// A box from its edges.
    #[inline]
    pub const fn new(xmin: f64, ymin: f64, xmax: f64, ymax: f64) -> Bbox {
        Bbox { xmin, ymin, xmax, ymax }
    }

    /// The box around these coordinates.
    #[inline]
    pub fn of(x: &[f64], y: &[f64]) -> Bbox {
        let ((xmin, xmax), (ymin, ymax)) = (range(x), range(y));
        Bbox::new(xmin, ymin, xmax, ymax)
    }

    /// Whether either axis has no number.
    #[inline]
    pub fn is_empty(&self) -> bool {
        !(self.xmin <= self.xmax && self.ymin <= self.ymax)
    }

    /// Whether the boxes share a point.
    #[inline]
    pub fn intersects(&self, other: &Bbox) -> bool {
        self.xmin <= other.xmax
            && other.xmin <= self.xmax
            && self.ymin <= other.ymax
            && other.ymin <= self.ymax
            && !self.is_empty()
            && !other.is_empty()
    }

    /// The box around both.
    #[inline]
    #[must_use]
    pub fn union(&self, other: &Bbox) -> Bbox {
        Bbox::new(
            lower(self.xmin, other.xmin),
            lower(self.ymin, other.ymin),
            higher(self.xmax, other.xmax),
            higher(self.ymax, other.ymax),
        )
    }

    /// `[xmin, ymin, xmax, ymax]`.
    #[inline]
    pub fn to_array(self) -> [f64; 4] {
        [self.xmin, self.ymin, self.xmax, self.ymax]
    }
}

impl From<[f64; 4]> for Bbox {
    fn from([xmin, ymin, xmax, ymax]: [f64; 4]) -> Bbox {
        Bbox::new(xmin, ymin, xmax, ymax)
    }
}

// Unlike `f64::min`, these are one instruction and treat zeros alike on every platform.
#[inline]
fn lower(kept: f64, new: f64) -> f64 {
    if new < kept { new } else { kept }
}

#[inline]
fn higher(kept: f64, new: f64) -> f64 {
    if new > kept { new } else { kept }
}

#[inline]
fn range(values: &[f64]) -> (f64, f64) {
    const LANES: usize = 8;
    let (mut min, mut max) = (f64::INFINITY, f64::NEG_INFINITY);
    let (chunks, rest) = values.as_chunks::<LANES>();
    if !chunks.is_empty() {
        let (mut mins, mut maxes) = ([min; LANES], [max; LANES]);
        for chunk in chunks {
            for lane in 0..LANES {
                mins[lane] = lower(mins[lane], chunk[lane]);
                maxes[lane] = higher(maxes[lane], chunk[lane]);
            }
        }
        min = mins.into_iter().fold(min, lower);
        max = maxes.into_iter().fold(max, higher);
    }
    rest.iter().fold((min, max), |(min, max), &v| (lower(min, v), higher(max, v)))
}
