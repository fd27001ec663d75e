//! S3 keys that `object_store`'s paths cannot spell, such as `a//b` and the folder marker `a/`.
//!
//! Inside this crate an empty segment is a placeholder. Listings gain it on their way in, and
//! requests lose it on their way out.

use object_store::path::Path;

/// One of the code points that Unicode sets aside for a program's own use.
const PLACEHOLDER: &str = "\u{fdd0}";
const IN_URLS: &str = "%EF%B7%90";

fn escape(key: &str) -> String {
    let segment = |segment: &str| match segment {
        "" | "." | ".." => format!("{PLACEHOLDER}{segment}"),
        ordinary => ordinary.to_owned(),
    };
    key.split('/').map(segment).collect::<Vec<_>>().join("/")
}

pub(super) fn to_path(key: &str) -> Result<Path, object_store::path::Error> {
    if key.is_empty() { Ok(Path::default()) } else { Path::parse(escape(key)) }
}

pub(super) fn to_key(path: &Path) -> String {
    path.as_ref().replace(PLACEHOLDER, "")
}

/// A listing's XML, with every key made into a valid path.
pub(super) fn escape_listing(xml: &str) -> String {
    let mut pieces = xml.split("<Key>");
    let mut escaped = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let (key, rest) = piece.split_at(piece.find("</Key>").unwrap_or(0));
        escaped.extend(["<Key>", &escape(&without_controls(key)), rest]);
    }
    escaped
}

/// Such a key cannot be fetched, but it must not spoil the listing of its neighbours.
fn without_controls(xml: &str) -> String {
    let mut text = xml.replace(|c: char| c.is_ascii_control(), "\u{fffd}");
    for code in (0..0x20).filter(|_| xml.contains("&#")) {
        for entity in [
            format!("&#{code};"),
            format!("&#x{code:x};"),
            format!("&#x{code:X};"),
            format!("&#x{code:02x};"),
        ] {
            text = text.replace(&entity, "\u{fffd}");
        }
    }
    text
}

/// The URL of the real key.
pub(super) fn unescape_url(url: &str) -> String {
    url.replace(IN_URLS, "")
}

#[test]
fn every_listed_key_is_a_path() {
    let listed = escape_listing("<Key>a//b</Key><Size>1</Size><Key>a/</Key><Key>Icon&#13;</Key>");
    let keys = listed.split("<Key>").filter_map(|piece| piece.split_once("</Key>"));
    let keys: Vec<_> = keys.map(|(key, _)| to_key(&Path::parse(key).unwrap())).collect();
    assert_eq!(keys, ["a//b", "a/", "Icon\u{fffd}"]);
}
