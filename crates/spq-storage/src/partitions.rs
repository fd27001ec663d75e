//! `key=value` folder names, as Hive, Spark and DuckDB write them.

use std::path::{Path, PathBuf};

use percent_encoding::{percent_decode_str, percent_encode_byte};

use crate::location::folder_names;

/// Keys and values from the outermost folder in. `None` is null.
pub type FolderValues = Vec<(String, Option<String>)>;

const NULL: &str = "__HIVE_DEFAULT_PARTITION__";
/// Most file systems take no longer name.
const MOST_NAME_BYTES: usize = 255;

/// Escapes what a path, a glob or a URL could take for more than a letter. Spark decodes each escape as a character of its
/// own, so letters beyond ASCII stay as they are.
fn escaped(text: &str) -> String {
    let mut name = String::new();
    for (at, letter) in text.char_indices() {
        // Windows drops a last dot or space, and DuckDB takes the plain word for null.
        let is_plain = match letter {
            '.' | ' ' => at + 1 < text.len(),
            _ if at == 0 && text.eq_ignore_ascii_case("NULL") => false,
            _ => !letter.is_ascii() || letter.is_ascii_alphanumeric() || "-_".contains(letter),
        };
        if is_plain { name.push(letter) } else { name.push_str(percent_encode_byte(letter as u8)) }
    }
    name
}

/// The name of the folder for rows that have this value, or why there can be none.
pub fn partition_name(key: &str, value: Option<&str>) -> Result<String, String> {
    let name = format!("{}={}", escaped(key), value.map_or(NULL.to_owned(), escaped));
    match value {
        _ if key.is_empty() || key.starts_with(['_', '.']) => {
            Err("other tools skip a folder whose name starts with `_` or `.`".to_owned())
        }
        Some(NULL) => Err(format!("the text {NULL} would be read back as null")),
        _ if name.len() > MOST_NAME_BYTES => {
            let start: String = value.unwrap_or(key).chars().take(40).collect();
            Err(format!("{start:?}... makes a folder's name longer than {MOST_NAME_BYTES} bytes"))
        }
        _ => Ok(name),
    }
}

/// How many leading folders all the inputs were given with. Those say where the table is kept, and
/// only the ones below say something about its rows.
pub(crate) fn shared_depth(roots: &[PathBuf]) -> usize {
    let shared = roots.iter().map(|root| folder_names(root)).reduce(|mut shared, own| {
        shared.truncate(shared.iter().zip(&own).take_while(|(a, b)| a == b).count());
        shared
    });
    shared.map_or(0, |shared| shared.len())
}

pub(crate) fn below(depth: usize, file: &Path) -> FolderValues {
    let unescaped = |text: &str| {
        percent_decode_str(text).decode_utf8().map_or_else(|_| text.to_owned(), Into::into)
    };
    let pair = |name: &String| {
        let (key, value) = name.split_once('=').filter(|(key, _)| !key.is_empty())?;
        let is_null = value == NULL || value.eq_ignore_ascii_case("NULL");
        Some((unescaped(key), (!is_null).then(|| unescaped(value))))
    };
    folder_names(file.parent().unwrap_or(file)).iter().skip(depth).filter_map(pair).collect()
}

#[test]
fn any_value_names_one_folder_and_comes_back() {
    for value in ["..", "../up", "a/b\\c", "x=y", "100%25", "null", "", "Köln ", "*?[#\n\0"]
        .map(Some)
        .into_iter()
        .chain([None])
    {
        let name = partition_name("a key", value).unwrap();
        assert!(!name.contains(['/', '\\', '*', '\0']), "{name}");
        let found = below(1, Path::new(&format!("/{name}/part.parquet")));
        assert_eq!(found, [("a key".to_owned(), value.map(str::to_owned))]);
    }
    assert!(partition_name("key", Some(NULL)).is_err());
}

#[test]
fn only_folders_below_what_the_inputs_share_count() {
    let values = |roots: &[&str], file: &str| {
        let roots: Vec<PathBuf> = roots.iter().map(Into::into).collect();
        format!("{:?}", below(shared_depth(&roots), Path::new(file)))
    };
    let file = "run=1/a=x%20y/b=NULL/c=d.parquet";
    assert_eq!(values(&["run=1"], file), r#"[("a", Some("x y")), ("b", None)]"#);
    assert_eq!(values(&["run=1/a=x%20y/b=NULL"], file), "[]");
    assert_eq!(values(&["run=1/a=x%20y/b=NULL", "./run=1/a=x%20y/b=2"], file), r#"[("b", None)]"#);
    assert_eq!(values(&["s3://maps/t=1"], "s3://maps/t=1/u=2/p"), r#"[("u", Some("2"))]"#);
}
