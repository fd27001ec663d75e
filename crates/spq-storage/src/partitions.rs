//! `key=value` folder names, as Hive, Spark and DuckDB write them.

use std::path::{Path, PathBuf};

use percent_encoding::percent_decode_str;

use crate::location::folder_names;

/// Keys and values from the outermost folder in. `None` is null.
pub type FolderValues = Vec<(String, Option<String>)>;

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
        let is_null = value == "__HIVE_DEFAULT_PARTITION__" || value.eq_ignore_ascii_case("NULL");
        Some((unescaped(key), (!is_null).then(|| unescaped(value))))
    };
    folder_names(file.parent().unwrap_or(file)).iter().skip(depth).filter_map(pair).collect()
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
