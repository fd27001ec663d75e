//! Orders, against sorting by keys and against what a curve is for.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use sfc::{Curve, Error, Key};

fn by_keys(points: &[[f64; 2]], curve: Curve) -> Vec<u32> {
    let mut order: Vec<u32> = (0..points.len() as u32).collect();
    order.sort_by_cached_key(|&index| Key::new(&points[index as usize], curve));
    order
}

/// A shuffled square of `side` × `side` points, 0.001 apart.
fn lattice(side: usize) -> Vec<[f64; 2]> {
    let shuffled = (0..side * side).map(|index| index * 7919 % (side * side));
    shuffled
        .map(|index| [77.0 + (index % side) as f64 / 1e3, (index / side) as f64 / 1e3 - 0.1])
        .collect()
}

fn mean_step(points: &[[f64; 2]], order: &[u32]) -> f64 {
    let path: Vec<_> = order.iter().filter_map(|&index| points.get(index as usize)).collect();
    let length: f64 = path.windows(2).map(|p| (p[0][0] - p[1][0]).hypot(p[0][1] - p[1][1])).sum();
    length / path.len() as f64 * 1e3
}

#[test]
fn neighbours_stay_close_whatever_else_is_in_the_input() {
    let tame = lattice(200);
    let wild = [[f64::MIN, f64::MIN], [f64::INFINITY, 0.0], [1e15, -3.0]];
    let all = [&tame[..], &wild].concat();
    let [hilbert, z] = [Curve::Hilbert, Curve::Z].map(|curve| {
        let order = sfc::order(&all, curve).unwrap();
        assert!(order == by_keys(&all, curve));
        mean_step(&tame, &order)
    });
    assert!(hilbert < 1.25 && hilbert < z && z < 2.0, "{hilbert} {z}");
}

#[test]
fn groups_are_ordered_on_their_own() {
    let points = lattice(10);
    let order = sfc::order_in_groups(&points, Curve::Hilbert, 60).unwrap();
    let second: Vec<_> = by_keys(&points[60..], Curve::Hilbert).iter().map(|i| i + 60).collect();
    assert_eq!(order, [by_keys(&points[..60], Curve::Hilbert), second].concat());
    assert_eq!(sfc::order_in_groups(&points, Curve::Z, 0), Err(Error::EmptyGroup));
}

#[test]
fn empty_boxes_come_last() {
    let empty = [f64::INFINITY, f64::INFINITY, f64::NEG_INFINITY, f64::NEG_INFINITY];
    let boxes = [empty, [f64::NAN; 4], [f64::MAX; 4]];
    assert_eq!(sfc::order(&boxes, Curve::Hilbert).unwrap(), [2, 0, 1]);
}

fn coordinate() -> impl Strategy<Value = f64> {
    let clustered = (-2..3, 0..16, -2..3)
        .prop_map(|(a, scale, b)| f64::from(a) + f64::from(b) / 10f64.powi(scale));
    prop_oneof![8 => clustered, 1 => prop::num::f64::ANY]
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn the_order_is_that_of_the_keys(points in vec([coordinate(), coordinate()], 0..200)) {
        for curve in [Curve::Hilbert, Curve::Z] {
            prop_assert_eq!(sfc::order(&points, curve).unwrap(), by_keys(&points, curve));
        }
    }
}

#[test]
fn an_input_that_is_partitioned_in_parts_has_the_order_of_its_keys() {
    let mut points = lattice(530);
    points[77] = [f64::NAN, 0.0];
    assert!(sfc::order(&points, Curve::Hilbert).unwrap() == by_keys(&points, Curve::Hilbert));
}
