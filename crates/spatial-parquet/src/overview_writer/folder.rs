//! Keeps a folder's overviews beside its index.

use std::path::Path;
use std::sync::Arc;

use spq_catalog::Catalog;
use spq_storage::{OVERVIEWS_NAME, inside};

use super::levels::write_block;
use crate::read::files::Files;
use crate::read::overviews::OpenBlock;
use crate::{Result, WriteOptions};

/// Appended rows are drawn exactly until they are this share of the folder. The overviews are then made again, so
/// that many small appends cost no more in all than one large one.
const MAX_UNCOVERED_SHARE: f64 = 0.1;
/// How often the overviews are made while other writers keep changing the folder.
const MAX_ATTEMPTS: usize = 3;

/// A folder's files, and its overviews if it has some that can be read.
fn open(folder: &Path) -> Result<(Arc<Files>, Option<OpenBlock>)> {
    let files = Files::open(&Catalog::of(spq_storage::find(&[&inside(folder, "")])?))?;
    let block = files
        .overviews
        .as_ref()
        .and_then(|found| OpenBlock::of_folder(found, &Arc::default()).ok());
    Ok((files.into(), block))
}

fn is_current(block: OpenBlock, files: &Files) -> bool {
    let rows = |position: &usize| files.dataset.files[*position].rows() as f64;
    let all: f64 = (0..files.dataset.files.len()).map(|position| rows(&position)).sum();
    let covered = block.bind(files).map(|own| own.block.positions.iter().map(rows).sum::<f64>());
    covered.is_some_and(|covered| all - covered <= MAX_UNCOVERED_SHARE * all)
}

fn write(
    folder: &Path,
    files: &Arc<Files>,
    columns: &[String],
    options: &WriteOptions,
) -> Result<()> {
    let mut destination = spq_storage::create(&inside(folder, OVERVIEWS_NAME), true)?;
    let prefix = spq_storage::display_name(inside(folder, ""));
    write_block(files, Some(&prefix), columns, options, &mut *destination)?;
    Ok(destination.commit()?)
}

/// Makes the overviews again if a change has outdated them, or if they are `wanted` with these columns.
fn try_update(folder: &Path, wanted: Option<&[String]>, options: &WriteOptions) -> Result<()> {
    for attempt in 0..=MAX_ATTEMPTS {
        let (files, block) = open(folder)?;
        let stored = block.as_ref().map(|own| own.block.manifest.columns.clone());
        // An append that names no columns, or the same again, asks for nothing new.
        let wanted = wanted
            .filter(|&own| !options.append || !own.is_empty() && Some(own) != stored.as_deref());
        let has_wanted = attempt > 0 || wanted.is_none();
        if has_wanted && block.is_some_and(|block| is_current(block, &files)) {
            return Ok(());
        }
        let mut kept = stored.unwrap_or_default();
        kept.retain(|name| files.dataset.schema.index_of(name).is_ok());
        if attempt < MAX_ATTEMPTS {
            write(folder, &files, wanted.unwrap_or(&kept), options)?;
        }
    }
    Err(std::io::Error::other("the folder changed each time that its overviews were made").into())
}

/// Gives a folder of Spatial Parquet the overviews that `options` ask for, or else brings those that it has up to
/// date. If that fails, outdated ones are removed, since they may hold what was deleted.
pub fn update_overviews(folder: impl AsRef<Path>, options: &WriteOptions) -> Result<()> {
    let (folder, wanted) = (folder.as_ref(), options.overviews.as_deref());
    let path = inside(folder, OVERVIEWS_NAME);
    if wanted.is_none() && !spq_storage::exists(&path)? {
        return Ok(());
    }
    try_update(folder, wanted, options).inspect_err(|_| {
        if !open(folder)
            .is_ok_and(|(files, block)| block.and_then(|own| own.bind(&files)).is_some())
        {
            let _ = spq_storage::remove(&path);
        }
    })
}
