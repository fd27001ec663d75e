//! Generators of valid WKB for hostile geometry, written apart from this crate's own writer.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

/// A fixed seed, so that a run is repeatable.
pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() }
}

/// Mostly a small grid, which makes degenerate rings, with decimals and every special value.
fn value() -> impl Strategy<Value = f64> {
    let special = [f64::NAN, -f64::NAN, -0.0, f64::INFINITY, f64::NEG_INFINITY, f64::MIN, 5e-324];
    prop_oneof![
        20 => (-3..4).prop_map(f64::from),
        10 => (-4_000_000..4_000_000).prop_map(|n| f64::from(n) / 1e6),
        1 => prop::sample::select(special.to_vec()),
        1 => any::<u64>().prop_map(f64::from_bits),
    ]
}

fn coord(dims: u32) -> impl Strategy<Value = Vec<u8>> {
    let size = 2 + dims.count_ones() as usize;
    vec(value(), size).prop_map(|values| values.into_iter().flat_map(f64::to_le_bytes).collect())
}

fn counted(items: Vec<Vec<u8>>) -> Vec<u8> {
    [(items.len() as u32).to_le_bytes().to_vec(), items.concat()].concat()
}

fn line(dims: u32) -> impl Strategy<Value = Vec<u8>> {
    (vec(coord(dims), 0..7), prop::bool::weighted(0.7)).prop_map(|(mut coords, closed)| {
        coords.extend(coords.first().filter(|_| closed).cloned());
        counted(coords)
    })
}

fn with_header(kind: u32, dims: u32, body: &[u8]) -> Vec<u8> {
    [&[1], &(kind + 1000 * dims).to_le_bytes()[..], body].concat()
}

fn of_type(kind: u32, dims: u32) -> BoxedStrategy<Vec<u8>> {
    let empty_point = f64::NAN.to_le_bytes().repeat(2 + dims.count_ones() as usize);
    let body = match kind {
        1 => prop_oneof![9 => coord(dims), 1 => Just(empty_point)].boxed(),
        2 => line(dims).boxed(),
        3 => vec(line(dims), 0..4).prop_map(counted).boxed(),
        _ => vec(of_type(kind - 3, dims), 0..4).prop_map(counted).boxed(),
    };
    body.prop_map(move |body| with_header(kind, dims, &body)).boxed()
}

/// Little-endian ISO WKB of any type and dimension, nested collections included.
pub fn wkb() -> impl Strategy<Value = Vec<u8>> {
    let dims = || prop_oneof![3 => Just(0), 2 => 0..4u32];
    let simple = (1..7u32, dims()).prop_flat_map(|(kind, dims)| of_type(kind, dims)).boxed();
    let nested = simple.clone().prop_recursive(3, 8, 3, move |member| {
        (vec(member, 0..4), dims())
            .prop_map(|(members, dims)| with_header(7, dims, &counted(members)))
    });
    prop_oneof![3 => simple, 1 => nested]
}

/// Up to `most` rows of [`wkb`], some of them null.
pub fn rows(most: usize) -> impl Strategy<Value = Vec<Option<Vec<u8>>>> {
    vec(prop::option::weighted(0.9, wkb()), 0..=most)
}
