//! `NaN`, `Infinity` and `-Infinity`, which are not JSON, but which Python and GDAL write in it.

use std::borrow::Cow;

const WORDS: [&str; 3] = ["NaN", "Infinity", "-Infinity"];
/// Valid JSON numbers that nobody writes. They stand in for the words while `serde_json` parses the text.
const STAND_INS: [&str; 3] = ["0e+9990990", "0e+9990991", "0e+9990992"];

/// JSON with each of `from` that lies outside strings replaced by its twin in `to`.
fn replace<'a>(json: &'a str, from: [&str; 3], to: [&str; 3]) -> Cow<'a, str> {
    if !from.iter().any(|word| json.contains(word)) {
        return json.into();
    }
    let (mut replaced, mut rest) = (String::with_capacity(json.len()), json);
    let (mut in_string, mut escaped) = (false, false);
    while let Some(next) = rest.chars().next() {
        if let Some(index) = from.iter().position(|word| !in_string && rest.starts_with(word)) {
            replaced.push_str(to[index]);
            rest = &rest[from[index].len()..];
            continue;
        }
        in_string ^= next == '"' && !escaped;
        escaped = next == '\\' && !escaped;
        replaced.push(next);
        rest = &rest[next.len_utf8()..];
    }
    replaced.into()
}

pub(crate) fn with_stand_ins(json: &str) -> Cow<'_, str> {
    replace(json, WORDS, STAND_INS)
}

pub(crate) fn with_words(json: &str) -> Cow<'_, str> {
    replace(json, STAND_INS, WORDS)
}

pub(crate) fn with_nulls(json: &str) -> Cow<'_, str> {
    replace(json, WORDS, ["null"; 3])
}

/// The word that a number stands in for.
#[inline]
pub(crate) fn word(number: &str) -> Option<&'static str> {
    STAND_INS.iter().position(|stand_in| *stand_in == number).map(|index| WORDS[index])
}
