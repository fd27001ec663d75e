//! The `auto` and `ints` codecs, in isolation.

mod shapes;

use fpdelta::auto::seekable;
use fpdelta::{Error, auto, ints};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use shapes::every_shape;

fn bits(values: &[f64]) -> Vec<u64> {
    values.iter().map(|value| value.to_bits()).collect()
}

/// Returns the encoded bytes.
fn round_trip(x: &[f64], y: &[f64], runs: &[u32]) -> Vec<u8> {
    let (mut bytes, mut x_back, mut y_back) = (Vec::new(), Vec::new(), Vec::new());
    auto::encode(y, runs, &mut bytes).unwrap();
    auto::decode(&bytes, runs, &mut y_back).unwrap();
    assert!(bits(&y_back) == bits(y), "one column differs");
    bytes.clear();
    auto::encode_xy(x, y, runs, &mut bytes).unwrap();
    auto::decode_xy(&bytes, runs, &mut x_back, &mut y_back).unwrap();
    assert!(bits(&x_back) == bits(x) && bits(&y_back[y.len()..]) == bits(y), "points differ");
    bytes
}

#[test]
fn every_shape_comes_back_across_blocks() {
    for (x, y, runs) in every_shape(2, 70_000).step_by(4) {
        round_trip(&x, &y, &runs);
        round_trip(&x, &y, &[0, x.len() as u32]);
    }
}

#[test]
fn each_mode_saves_what_it_should() {
    let bits_per_point: Vec<_> = (every_shape(3, 8000).take(5))
        .map(|(x, y, runs)| round_trip(&x, &y, &runs).len() as f64 * 8.0 / x.len() as f64)
        .collect();
    // What the generators put in, plus a margin: steps of 2 × 10 bits; changes of 2 × 5.4 bits; one
    // point in 20; a jump, an edge and a side for five points; and half of the first.
    let most = [21.5, 13.5, 2.2, 15.5, 13.5];
    assert!(bits_per_point.iter().zip(most).all(|(used, most)| *used < most), "{bits_per_point:?}");
}

#[test]
fn the_callers_mistakes_are_errors() {
    let invalid = |x: &[f64], runs: &[u32]| {
        matches!(
            auto::encode_xy(x, &[1.0, 2.0], runs, &mut Vec::new()),
            Err(Error::InvalidArgument(_))
        )
    };
    for runs in [&[][..], &[1, 2], &[0, 1], &[0, 3, 2]] {
        assert!(invalid(&[1.0, 2.0], runs));
    }
    assert!(invalid(&[1.0], &[0, 1]));
}

#[test]
fn every_cut_is_an_error_and_no_flipped_bit_panics() {
    for (x, y, runs) in every_shape(4, 80).take(25) {
        let mut bytes = round_trip(&x, &y, &runs);
        let decode = |bytes: &[u8]| {
            let (mut x, mut y) = (Vec::new(), Vec::new());
            (auto::decode_xy(bytes, &runs, &mut x, &mut y).is_ok(), x.len(), y.len())
        };
        for at in 0..bytes.len() {
            assert_eq!(decode(&bytes[..at]), (false, 0, 0));
            bytes[at] ^= 1 << (at % 8);
            assert!([(false, 0, 0), (true, x.len(), x.len())].contains(&decode(&bytes)));
            bytes[at] ^= 1 << (at % 8);
        }
    }
}

#[test]
fn a_false_count_allocates_nothing_large() {
    let (mut bytes, mut values) = (Vec::new(), Vec::new());
    auto::encode(&[1.0; 100], &[0, 100], &mut bytes).unwrap();
    assert_eq!(auto::decode(&bytes, &[0, u32::MAX], &mut values), Err(Error::Truncated));
    assert!(values.capacity() < 1000);
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 200, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn realistic_shapes_come_back(seed: u64, len in 0..200usize) {
        for (x, y, runs) in every_shape(seed, len) {
            round_trip(&x, &y, &runs);
        }
    }

    #[test]
    fn any_floats_come_back_under_any_runs(
        pool in vec(prop_oneof![any::<u64>().prop_map(f64::from_bits), prop::num::f64::ANY, (-9..9).prop_map(f64::from)], 1..12),
        runs in vec(vec(any::<[prop::sample::Index; 2]>(), 0..9), 0..30),
        closed: bool,
    ) {
        let (mut x, mut y, mut offsets) = (Vec::new(), Vec::new(), vec![0]);
        for run in &runs {
            for [i, j] in run.iter().chain(run.first().filter(|_| closed)) {
                x.push(*i.get(&pool));
                y.push(*j.get(&pool));
            }
            offsets.push(x.len() as u32);
        }
        round_trip(&x, &y, &offsets);
    }

    #[test]
    fn integers_come_back(values in vec((any::<u32>(), 0..32u32).prop_map(|(v, shift)| v >> shift), 0..300)) {
        let (mut bytes, mut back) = (Vec::new(), Vec::new());
        ints::encode(&values, &mut bytes);
        ints::decode(&bytes, values.len(), &mut back).unwrap();
        prop_assert_eq!(back, values);
    }

    #[test]
    fn any_bytes_give_values_or_an_error(bytes in vec(prop_oneof![0..8u8, any::<u8>()], 0..60), count in 0..9u32) {
        let (mut floats, mut integers) = (Vec::new(), Vec::new());
        let expected = |ok: bool| if ok { count as usize } else { 0 };
        let ok = auto::decode(&bytes, &[0, count], &mut floats).is_ok();
        prop_assert_eq!(floats.len(), expected(ok));
        let ok = ints::decode(&bytes, count as usize, &mut integers).is_ok();
        prop_assert_eq!(integers.len(), expected(ok));
    }
}

#[test]
fn a_regular_grid_of_any_length_takes_under_two_bits_a_value() {
    for (len, per_unit) in [(65_536, 8.0), (8192, 4.0), (6400, 100.0), (640, 10.0)] {
        let values: Vec<f64> = (0..len).map(|n| f64::from(n) / per_unit).collect();
        let mut bytes = Vec::new();
        auto::encode(&values, &[0, len], &mut bytes).unwrap();
        assert!(bytes.len() * 4 < values.len(), "{len} values took {} bytes", bytes.len());
    }
}

#[test]
fn any_ranges_come_back_from_entry_points() {
    for (case, (x, y, runs)) in
        every_shape(4, 3000).chain(every_shape(5, 70_000).step_by(7)).enumerate()
    {
        for runs in [runs, vec![0, x.len() as u32]] {
            let between_runs = runs.iter().copied().step_by(9 + case);
            let mut cuts: Vec<_> = between_runs.chain((0..x.len() as u32).step_by(701)).collect();
            cuts.sort_unstable();
            let (mut points, mut column) = (Vec::new(), Vec::new());
            seekable::encode_xy(&x, &y, &runs, &cuts, &mut points).unwrap();
            seekable::encode(&y, &runs, &cuts, &mut column).unwrap();
            let scattered = (0..x.len() - 300)
                .step_by(997)
                .flat_map(|at| [at..at, at..at + 1, at + 9..at + 300]);
            for wanted in [vec![0..0, 0..x.len()], scattered.collect(), Vec::new()] {
                let picked = |all: &[f64]| -> Vec<_> {
                    wanted.iter().flat_map(|own| bits(&all[own.clone()])).collect()
                };
                let [mut x_back, mut y_back, mut alone] = [(); 3].map(|()| Vec::new());
                seekable::decode_xy(&points, &runs, &wanted, &mut x_back, &mut y_back).unwrap();
                seekable::decode(&column, &runs, &wanted, &mut alone).unwrap();
                assert!(
                    [x_back, y_back, alone].map(|own| bits(&own))
                        == [picked(&x), picked(&y), picked(&y)],
                    "{case}"
                );
            }
        }
    }
}

#[test]
fn a_range_needs_only_its_piece_and_entry_points_cost_little() {
    let (x, y, runs) = every_shape(6, 16_000).next().unwrap();
    let (cuts, mut bytes): (Vec<_>, _) = (runs.iter().copied().step_by(50).collect(), Vec::new());
    seekable::encode_xy(&x, &y, &runs, &cuts, &mut bytes).unwrap();
    assert!(bytes.len() * 100 < round_trip(&x, &y, &runs).len() * 101);
    let len = bytes.len();
    bytes[len / 8..len / 8 * 7].fill(0xff);
    let (mut x_back, wanted) = (Vec::new(), [0..5, x.len() - 5..x.len()]);
    seekable::decode_xy(&bytes, &runs, &wanted, &mut x_back, &mut Vec::new()).unwrap();
    assert_eq!(x_back, [&x[..5], &x[x.len() - 5..]].concat());
    for wrong in [[3..5, 4..6], [0..1, 2..x.len() + 1]] {
        assert!(matches!(
            seekable::decode(&bytes, &runs, &wrong, &mut x_back),
            Err(Error::InvalidArgument(_))
        ));
    }
}
