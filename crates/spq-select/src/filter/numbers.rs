//! Numbers as SQL spells them, with no digit lost.

/// A key, and whether the value lies between it and the next. These sort as the values do, so `2.5` is
/// compared with integers exactly.
pub(crate) type Number = (i128, bool);

/// The number times ten to the power of `scale`.
pub(crate) fn scaled(text: &str, scale: i8) -> Option<Number> {
    let value: f64 = text.parse().ok()?;
    let beyond = if value < 0.0 { (i128::MIN, false) } else { (i128::MAX, true) };
    if !value.is_finite() {
        return Some(beyond);
    }
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let mantissa = mantissa.trim_start_matches(['-', '+']);
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let point = whole.len() as i64 + i64::from(exponent.parse::<i16>().ok()?) + i64::from(scale);
    let mut digits = whole.bytes().chain(fraction.bytes()).map(|digit| i128::from(digit - b'0'));
    let floor = (0..point)
        .try_fold(0i128, |floor, _| floor.checked_mul(10)?.checked_add(digits.next().unwrap_or(0)));
    let is_between = digits.any(|digit| digit != 0);
    Some(match floor {
        None => beyond,
        Some(floor) if text.starts_with('-') => (-floor - i128::from(is_between), is_between),
        Some(floor) => (floor, is_between),
    })
}

/// As [`scaled`], but rounded as a cast does: a half goes away from zero.
pub(crate) fn rounded(text: &str, scale: i8) -> Option<Number> {
    let (floor, is_between) = scaled(text, scale)?;
    if !is_between || floor == i128::MAX {
        return Some((floor, is_between));
    }
    let (tenths, has_more) = scaled(text, scale.checked_add(1)?)?;
    let is_up = (tenths.rem_euclid(10), has_more || floor >= 0) >= (5, true);
    Some((floor + i128::from(is_up), false))
}

#[test]
fn numbers_keep_their_place_among_integers() {
    assert_eq!(scaled("2.5", 0), Some((2, true)));
    assert_eq!(scaled("-2.5", 0), Some((-3, true)));
    assert_eq!(scaled("-.25e1", 1), Some((-25, false)));
    assert_eq!(scaled("1e-30", 2), Some((0, true)));
    assert_eq!(scaled("9007199254740993", 0), Some((9_007_199_254_740_993, false)));
    assert_eq!(scaled("1e60", 0), Some((i128::MAX, true)));
    assert_eq!(scaled("two", 0), None);
}
