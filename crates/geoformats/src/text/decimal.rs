//! Parses short decimals, the commonest form of a coordinate, several times as fast as `str::parse`.

const POWERS: [u64; 16] = {
    let (mut powers, mut index) = ([1; 16], 1);
    while index < powers.len() {
        powers[index] = 10 * powers[index - 1];
        index += 1;
    }
    powers
};

/// The value of the leading digits in eight bytes, and how many digits there are.
#[inline(always)]
fn digits(bytes: &[u8; 8]) -> (u64, usize) {
    const ONES: u64 = u64::MAX / 255;
    let word = u64::from_le_bytes(*bytes) ^ (ONES * u64::from(b'0'));
    let others = (word | word.wrapping_add(ONES * (127 - 9))) & (ONES << 7);
    let count = others.trailing_zeros() / 8;
    // The shift pads the digits with leading zeros. Then neighbours are combined in twos, fours and eights.
    let word = word.unbounded_shl(64 - 8 * count);
    let twos = (word.wrapping_mul(10 << 8 | 1) >> 8) & 0x00ff_00ff_00ff_00ff;
    let fours = (twos.wrapping_mul(100 << 16 | 1) >> 16) & 0x0000_ffff_0000_ffff;
    (fours.wrapping_mul(10_000 << 32 | 1) >> 32, count as usize)
}

/// The number that `text` starts with, and its length, if it has JSON's form with no exponent and at most
/// 15 digits, and some bytes follow it. Such digits and a power of ten are exact, so their quotient is
/// rounded correctly.
#[inline(always)]
pub(crate) fn short_decimal(text: &[u8]) -> Option<(f64, usize)> {
    let sign = usize::from(*text.first()? == b'-');
    let (mut value, whole) = digits(text[sign..].first_chunk()?);
    if whole == 0 || whole == 8 || whole > 1 && text[sign] == b'0' {
        return None;
    }
    let (mut len, mut places) = (sign + whole, 0);
    if text[len] == b'.' {
        let mut fraction;
        (fraction, places) = digits(text[len + 1..].first_chunk()?);
        if places == 8 {
            let (more, count) = digits(text[len + 9..].first_chunk()?);
            (fraction, places) = (fraction * POWERS[count] + more, 8 + count);
        }
        if places == 0 || whole + places > 15 {
            return None;
        }
        (value, len) = (value * POWERS[places] + fraction, len + 1 + places);
    }
    let magnitude = value as i64 as f64 / POWERS[places] as i64 as f64;
    let number = f64::from_bits(magnitude.to_bits() | (sign as u64) << 63);
    (!matches!(text[len], b'e' | b'E')).then_some((number, len))
}

/// The value of `cell`, a slice of `text`, if the whole cell is one such number.
#[inline(always)]
pub(crate) fn short_cell(text: &str, cell: &str) -> Option<f64> {
    let start = (cell.as_ptr() as usize).checked_sub(text.as_ptr() as usize)?;
    let (number, len) = short_decimal(text.as_bytes().get(start..)?)?;
    (len == cell.len()).then_some(number)
}

#[cfg(test)]
proptest::proptest! {
    #![proptest_config(proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        cases: 5000,
        ..Default::default()
    })]

    #[test]
    fn a_short_decimal_has_the_bits_that_parse_gives(
        number in "-?(0|[1-9][0-9]{0,8})(\\.[0-9]{1,17})?",
        after in "[,\\] )/:é]",
    ) {
        let whole = number.trim_start_matches('-').split('.').next().unwrap().len();
        let is_short = whole < 8 && number.bytes().filter(u8::is_ascii_digit).count() <= 15;
        let expected = is_short.then(|| (number.parse::<f64>().unwrap().to_bits(), number.len()));
        let found = short_decimal(format!("{number}{after}12345678").as_bytes());
        proptest::prop_assert_eq!(found.map(|(value, len)| (value.to_bits(), len)), expected);
    }
}
