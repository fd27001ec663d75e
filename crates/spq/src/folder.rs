//! `spq delete`, `spq compact` and `spq index`.

use geoconvert::{Edited, Error, Options, Result};
use spatial_parquet::Query;
use spq_storage::display_name;

use crate::args::{CompactArgs, DeleteArgs, IndexArgs};
use crate::terminal::{self, count};
use crate::writer_flags::WriterFlags;
use crate::{options, signals};

fn prepare(flags: &WriterFlags) -> Result<Options> {
    if let Some(flag) = ["precision", "rewind"].into_iter().find(|flag| flags.get(flag).is_some()) {
        return Err(Error::Usage(format!("--{flag} changes rows, which only `spq convert` does")));
    }
    options::of_keywords(&flags.0, signals::cancel_flag())
}

fn files(edited: &Edited) -> String {
    format!("{} became {}", count(edited.files_removed as u64, "file"), edited.files_written)
}

pub(crate) fn delete(args: &DeleteArgs) -> Result<()> {
    let options = args.rows.added_to(prepare(&args.writer)?, Query::new())?;
    let edited = geoconvert::delete(&args.folder, &options, || !signals::is_cancelled())?;
    terminal::warn(&edited.warnings);
    let outcome = if edited.deleted == 0 { "nothing changed".to_owned() } else { files(&edited) };
    terminal::remark(format_args!(
        "Deleted {} from {}: {outcome}",
        count(edited.deleted, "row"),
        display_name(&args.folder)
    ));
    Ok(())
}

pub(crate) fn index(args: &IndexArgs) -> Result<()> {
    let options = options::with_overviews(Options::new(), &args.overviews);
    let (files, rows) = geoconvert::index_with(&args.folder, &options)?;
    terminal::remark(format_args!(
        "Indexed {} in {}",
        count(rows, "row"),
        count(files as u64, "file")
    ));
    Ok(())
}

pub(crate) fn compact(args: &CompactArgs) -> Result<()> {
    let edited =
        geoconvert::compact(&args.folder, &prepare(&args.writer)?, || !signals::is_cancelled())?;
    terminal::warn(&edited.warnings);
    let outcome =
        if edited.files_removed == 0 { "nothing needed it".to_owned() } else { files(&edited) };
    terminal::remark(format_args!("Compacted {}: {outcome}", display_name(&args.folder)));
    Ok(())
}
