use geoconvert::{Error, Result};

use crate::args::VerifyArgs;
use crate::terminal::{self, count, size};

pub(crate) fn run(args: &VerifyArgs) -> Result<()> {
    let reader = args.dataset.open()?;
    let (info, found) = (reader.info(), reader.verify());
    terminal::warn(&found.warnings());
    if found.faults.is_empty() {
        terminal::warn(&reader.warnings());
    }
    found.faults.iter().for_each(terminal::remark);
    if !found.faults.is_empty() {
        return Err(Error::Input(format!("found {}", count(found.faults.len() as u64, "fault"))));
    }
    terminal::print(format_args!(
        "OK: {} and {} in {}",
        count(info.rows, "row"),
        size(info.bytes),
        count(info.files as u64, "file")
    ))
}
