//! Runs other programs.

use std::collections::BTreeMap;
use std::process::{Command, Stdio};
use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result, anyhow, ensure};

/// Runs a command, and fails unless it succeeds.
pub fn run(command: &mut Command) -> Result<()> {
    let status =
        command.status().with_context(|| format!("cannot start {:?}", command.get_program()))?;
    ensure!(status.success(), "{command:?} failed");
    Ok(())
}

/// As [`run`], but the command's standard error is shown only if it fails.
pub fn run_quietly(command: &mut Command) -> Result<()> {
    let done =
        command.output().with_context(|| format!("cannot start {:?}", command.get_program()))?;
    let printed = String::from_utf8_lossy(&done.stderr);
    ensure!(done.status.success(), "{command:?} failed: {}", printed.trim());
    Ok(())
}

/// Runs a command and returns its standard output, trimmed.
pub fn output(command: &mut Command) -> Result<String> {
    let done = command
        .stderr(Stdio::inherit())
        .output()
        .with_context(|| format!("cannot start {:?}", command.get_program()))?;
    ensure!(done.status.success(), "{command:?} failed");
    Ok(String::from_utf8(done.stdout)?.trim().to_owned())
}

/// Does `work` the first time that `chore` is asked for. A failure is repeated to later callers, who would
/// otherwise use an older build.
pub(crate) fn only_once(chore: &str, work: impl FnOnce() -> Result<()>) -> Result<()> {
    static OUTCOMES: Mutex<BTreeMap<String, Result<(), String>>> = Mutex::new(BTreeMap::new());
    let outcomes = || OUTCOMES.lock().unwrap_or_else(PoisonError::into_inner);
    let known = outcomes().get(chore).cloned();
    let outcome = known.unwrap_or_else(|| work().map_err(|error| format!("{error:#}")));
    outcomes().insert(chore.to_owned(), outcome.clone());
    outcome.map_err(|cause| anyhow!(cause))
}
