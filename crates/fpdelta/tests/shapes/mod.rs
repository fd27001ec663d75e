//! Seeded data that draws each of the `auto` codec's modes.

pub(crate) type Shape = (Vec<f64>, Vec<f64>, Vec<u32>);

struct Random(u64);

impl Random {
    fn bits(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb).rotate_left(31)
    }

    fn below(&mut self, limit: u64) -> u64 {
        self.bits() % limit
    }

    fn within(&mut self, reach: u64) -> f64 {
        self.below(2 * reach + 1) as f64 - reach as f64
    }
}

type Points = Vec<(f64, f64)>;

/// One run of lattice points, given those so far.
fn run(kind: usize, random: &mut Random, earlier: &[(f64, f64)]) -> Points {
    let (mut x, mut y) = earlier.last().copied().unwrap_or((-975_000_000.0, 354_000_000.0));
    (x, y) = (x + random.within(9000), y + random.within(9000));
    let len = random.below(40) as usize;
    let (mut dx, mut dy) = (random.within(2000), random.within(2000));
    let mut walk = |random: &mut Random, momentum: f64, reach: u64| {
        (dx, dy) = (dx * momentum + random.within(reach), dy * momentum + random.within(reach));
        (x, y) = (x + dx, y + dy);
        (x, y)
    };
    match kind {
        0 => (0..len).map(|_| walk(random, 0.0, 500)).collect(),
        1 => (0..len).map(|_| walk(random, 1.0, 20)).collect(),
        2 => vec![(x, y); len],
        3 => {
            let (w, h) = (1.0 + random.below(4) as f64 / 3.0, 0.66);
            let (px, py) = ((-dy * w).round(), (dx * w * h).round());
            vec![(x, y), (x + dx, y + dy), (x + dx + px, y + dy + py), (x + px, y + py), (x, y)]
        }
        _ => {
            let start = random.below(earlier.len() as u64 + 1) as usize;
            let mut border: Points = earlier[start..].iter().take(len).copied().collect();
            if random.below(2) == 0 {
                border.reverse();
            }
            border.extend((0..len).map(|_| walk(random, 0.0, 500)));
            border.extend(border.first().copied());
            border
        }
    }
}

fn float(lattice: usize, int: f64, random: &mut Random) -> f64 {
    let special = [f64::NAN, -0.0, f64::INFINITY, f64::MIN, 5e-324];
    match lattice {
        0 => int / 1e7,
        1 => int * 1e-7,
        2 => f64::from((int / 1e7) as f32),
        3 => int / 7e6,
        4 if random.below(50) == 0 => special[random.below(5) as usize],
        4 => int / 1e7,
        _ => f64::from_bits(random.bits() >> random.below(64)),
    }
}

/// Random walks, smooth lines, repeats, buildings and shared borders; each as exact decimals, inexact
/// ones, `f32`s, full doubles, decimals among special values, and noise.
pub(crate) fn every_shape(seed: u64, len: usize) -> impl Iterator<Item = Shape> {
    let mut random = Random(seed);
    (0..30).map(move |case| {
        let (mut points, mut runs) = (Points::new(), vec![0]);
        while points.len() < len {
            points.extend(run(case % 5, &mut random, &points));
            runs.push(points.len() as u32);
        }
        let mut convert = |int| float(case / 5, int, &mut random);
        let (x, y) = points.into_iter().map(|(x, y)| (convert(x), convert(y))).unzip();
        (x, y, runs)
    })
}
