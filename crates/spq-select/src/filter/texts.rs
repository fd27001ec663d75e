//! Booleans and bytes as DuckDB reads them from text.

pub(crate) fn boolean(text: &str) -> Option<bool> {
    match text.to_ascii_lowercase().as_str() {
        "true" | "t" | "yes" | "y" | "1" => Some(true),
        "false" | "f" | "no" | "n" | "0" => Some(false),
        _ => None,
    }
}

/// `\x01` is one byte, and a backslash may start nothing else.
pub(crate) fn bytes(text: &str) -> Option<Vec<u8>> {
    let mut pieces = text.split('\\');
    let mut bytes = Vec::from(pieces.next()?);
    for piece in pieces {
        let (digits, plain) = piece.strip_prefix('x')?.split_at_checked(2)?;
        bytes.extend(const_hex::decode_to_array::<_, 1>(digits).ok()?);
        bytes.extend(plain.bytes());
    }
    Some(bytes)
}
