//! What R*-Grove promises of its partitions.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use sfc::{Curve, Key, Partitions};

fn groups<'a>(
    partitions: &'a Partitions,
    points: &'a [[f64; 2]],
) -> impl Iterator<Item = Vec<[f64; 2]>> {
    let starts = [0].into_iter().chain(partitions.ends.iter().copied());
    starts.zip(&partitions.ends).map(|(start, &end)| {
        partitions.order[start..end].iter().map(|&at| points[at as usize]).collect()
    })
}

fn bounds(points: &[[f64; 2]]) -> [[f64; 2]; 2] {
    [0, 1].map(|axis| {
        points.iter().fold([f64::MAX, f64::MIN], |[min, max], point| {
            [min.min(point[axis]), max.max(point[axis])]
        })
    })
}

#[test]
fn partitions_are_balanced_square_and_apart() {
    let scatter = |n: u32, step: f64| (f64::from(n) * step).fract();
    let points: Vec<_> = (0..40_000)
        .map(|n| [3.0 * scatter(n, 0.754_877_666).powi(2), scatter(n, 0.569_840_291)])
        .collect();
    let partitions = sfc::rgrove(&points, |_| 1, 700).unwrap();
    let groups: Vec<_> = groups(&partitions, &points).collect();
    assert_eq!(groups.len(), 58);
    assert!(groups.iter().all(|group| (672..=707).contains(&group.len())));
    assert!(
        groups.iter().all(|group| group.is_sorted_by_key(|point| Key::new(point, Curve::Hilbert)))
    );

    let boxes: Vec<_> = groups.iter().map(|group| bounds(group)).collect();
    let overlap = |a: &[[f64; 2]; 2], b: &[[f64; 2]; 2]| {
        (0..2).all(|axis| a[axis][0] < b[axis][1] && b[axis][0] < a[axis][1])
    };
    assert!(
        (1..boxes.len())
            .all(|later| !boxes[..later].iter().any(|earlier| overlap(earlier, &boxes[later])))
    );
    let aspect: f64 = boxes.iter().map(|[x, y]| ((x[1] - x[0]) / (y[1] - y[0])).ln().abs()).sum();
    assert!((aspect / boxes.len() as f64).exp() < 2.0);
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn any_items_and_weights_give_a_permutation(
        points in vec(prop::array::uniform2(prop_oneof![(0..4).prop_map(f64::from), prop::num::f64::ANY]), 0..100),
        capacity in 1..300u64,
    ) {
        let Partitions { mut order, ends, .. } = sfc::rgrove(&points, |point| (point[0].to_bits() % 211) as u32, capacity).unwrap();
        order.sort_unstable();
        prop_assert!(order.into_iter().eq(0..points.len() as u32));
        prop_assert!(ends.is_sorted_by(|a, b| a < b) && ends.last().copied().unwrap_or(0) == points.len());
    }
}
