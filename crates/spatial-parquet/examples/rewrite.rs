//! Writes Spatial Parquet files again in each layout and codec: `rewrite FOLDER FILE...`.
//!
//! `cargo xtask arm` runs it on two machines, to compare what they write.

use std::path::{Path, PathBuf};

use spatial_parquet::{Codec, Layout, Query, Reader, Result, Sort, WriteOptions, Writer};

pub(crate) fn rewrite(files: &[PathBuf], folder: &Path) -> Result<()> {
    let usual = WriteOptions::new();
    let ways = [
        ("packed", usual.clone()),
        ("z-order", usual.clone().sort(Sort::Z)),
        ("fp-delta", usual.clone().codec(Codec::FpDelta)),
        ("portable", usual.layout(Layout::Portable)),
    ];
    for (number, file) in files.iter().enumerate() {
        let reader = Reader::open(file)?;
        for (way, options) in &ways {
            let name = format!("{number}-{way}-{}", file.file_name().unwrap_or_default().display());
            let mut writer = Writer::create(folder.join(name), reader.schema(), options.clone())?;
            for batch in reader.scan(&Query::new())? {
                writer.write(&batch?)?;
            }
            writer.finish()?;
        }
    }
    Ok(())
}

fn main() -> Result<()> {
    let paths: Vec<PathBuf> = std::env::args_os().skip(1).map(Into::into).collect();
    paths.split_first().map_or(Ok(()), |(folder, files)| rewrite(files, folder))
}
