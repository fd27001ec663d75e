//! The paper's codec, against a bit-by-bit reading of its Algorithm 1.

use fpdelta::paper;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// The stream for `size`-bit patterns at `width`, one bool a bit.
fn by_the_book(values: &[u64], size: u32, width: u32) -> Vec<bool> {
    let mut stream = Vec::new();
    let mut put =
        |value: u128, bits: u32| stream.extend((0..bits).map(|bit| value >> bit & 1 == 1));
    put(width.into(), 8);
    let (marker, modulus) = ((1u128 << width) - 1, 1i128 << size);
    for (index, &value) in values.iter().enumerate() {
        if index > 0 {
            let difference = i128::from(value) - i128::from(values[index - 1]);
            let delta = (difference + modulus / 2).rem_euclid(modulus) - modulus / 2;
            let zigzag = (if delta < 0 { -2 * delta - 1 } else { 2 * delta }) as u128;
            put(zigzag.min(marker), width);
            if zigzag < marker {
                continue;
            }
        }
        put(value.into(), size);
    }
    stream
}

fn packed(stream: &[bool]) -> Vec<u8> {
    stream
        .chunks(8)
        .map(|bits| bits.iter().rev().fold(0, |byte, &bit| byte << 1 | u8::from(bit)))
        .collect()
}

/// Walks whose steps have every width, and often equal some width's marker.
fn patterns() -> impl Strategy<Value = Vec<u64>> {
    (any::<u64>(), 0..64u32, vec((any::<i64>(), 0..10u8), 0..70)).prop_map(
        |(mut at, shift, steps)| {
            let step = |(random, kind): (i64, u8)| match kind {
                0 => random,
                1 => i64::MIN >> shift,
                2 => 0,
                _ => random >> shift,
            };
            let mut advance = |step: i64| {
                at = at.wrapping_add_signed(step);
                at
            };
            steps.into_iter().map(step).map(&mut advance).collect()
        },
    )
}

macro_rules! check_every_width {
    ($float:ty, $patterns:expr) => {{
        let size = 8 * size_of::<$float>() as u32;
        let values: Vec<$float> =
            $patterns.iter().map(|&bits| <$float>::from_bits(bits as _)).collect();
        let bits =
            |values: &[$float]| values.iter().map(|v| u64::from(v.to_bits())).collect::<Vec<_>>();
        let patterns = bits(&values);
        for width in 0..=size {
            let (mut bytes, mut back) = (Vec::new(), Vec::new());
            paper::encode_with_width(&values, width, &mut bytes).unwrap();
            prop_assert_eq!(&bytes, &packed(&by_the_book(&patterns, size, width)));
            paper::decode(&bytes, values.len(), &mut back).unwrap();
            prop_assert_eq!(&bits(&back), &patterns);
            prop_assert!(
                paper::decode(&bytes[..bytes.len() - 1], values.len(), &mut back).is_err()
            );
        }
        let best = (0..=size).min_by_key(|&width| by_the_book(&patterns, size, width).len());
        prop_assert_eq!(Some(paper::best_width(&values)), best);
        prop_assert!(paper::encode_with_width(&values, size + 1, &mut Vec::new()).is_err());
    }};
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 100, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn doubles_match_the_book(patterns in patterns()) {
        check_every_width!(f64, patterns);
    }

    #[test]
    fn singles_match_the_book(patterns in patterns()) {
        check_every_width!(f32, patterns);
    }

    #[test]
    fn noise_falls_back_to_raw(patterns in vec(any::<u64>(), 0..200)) {
        let mut bytes = Vec::new();
        paper::encode(&patterns.iter().map(|&bits| f64::from_bits(bits)).collect::<Vec<_>>(), &mut bytes);
        prop_assert!(bytes.len() <= 1 + 8 * patterns.len());
    }

    #[test]
    fn any_bytes_give_values_or_an_error(bytes in vec(0..70u8, 0..40), count in prop_oneof![0..20usize, any::<usize>()]) {
        let mut values = Vec::<f64>::new();
        let ok = paper::decode(&bytes, count, &mut values).is_ok();
        prop_assert_eq!(values.len(), if ok { count } else { 0 });
    }
}
