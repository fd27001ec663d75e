//! Seeded, synthetic input for the criterion benchmarks. `cargo xtask bench-datasets` uses real data.

use geoschema::Columns;
use geoschema::geo_types::Polygon;

/// Rectangles at seven decimals, each near the last and wound either way.
pub fn buildings(count: usize) -> Columns {
    let mut state = 1u64;
    let mut within = |reach: f64| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        ((state >> 40) as f64 / f64::from(1 << 23) - 1.0) * reach
    };
    let (mut x, mut y, mut columns) = (-975e6, 354e6, Columns::new());
    for _ in 0..count {
        (x, y) = (x + within(9000.0), y + within(9000.0));
        let (dx, dy, depth) = (within(1500.0), within(1500.0), within(2.0));
        let corners = [(0.0, 0.0), (1.0, 0.0), (1.0, depth), (0.0, depth)];
        let ring = corners.map(|(u, v)| {
            ((x + u * dx - v * dy).round() / 1e7, (y + u * dy + v * dx).round() / 1e7)
        });
        columns
            .push_geometry(&Polygon::new(ring.to_vec().into(), vec![]))
            .expect("a rectangle is a geometry");
    }
    columns
}
