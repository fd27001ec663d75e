//! DuckDB and GDAL, which wait in a Python process so that starting them costs them nothing.

use std::io::{BufRead, BufReader, Lines, Write};
use std::path::PathBuf;
use std::process::{Child, ChildStdout, Command, Stdio};

use anyhow::{Context, Result, bail};
use serde_json::Value;
use tempfile::NamedTempFile;

const SCRIPTS: &str = "benches/evaluation/scripts";

/// The interpreter of an environment that has the rivals' packages.
pub(crate) fn interpreter() -> Result<PathBuf> {
    builds::python::environment(&format!("{SCRIPTS}/requirements.txt"))
}

pub(crate) struct Rivals {
    process: Child,
    answers: Lines<BufReader<ChildStdout>>,
    /// The script's standard error, which says why it has failed.
    errors: NamedTempFile,
}

impl Rivals {
    pub(crate) fn start() -> Result<Rivals> {
        Rivals::of_script("rivals.py")
    }

    pub(crate) fn of_script(name: &str) -> Result<Rivals> {
        let errors = NamedTempFile::new()?;
        let mut process = Command::new(interpreter()?)
            .arg(builds::root().join(SCRIPTS).join(name))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(errors.reopen()?)
            .spawn()?;
        let answers = BufReader::new(process.stdout.take().context("no pipe")?).lines();
        let mut rivals = Rivals { process, answers, errors };
        rivals.answer().with_context(|| format!("{name} did not start"))?;
        Ok(rivals)
    }

    fn answer(&mut self) -> Result<String> {
        if let Some(line) = self.answers.next() {
            return Ok(line?);
        }
        let status = self.process.wait()?;
        let errors = std::fs::read(self.errors.path())?;
        bail!("the script ended with {status}\n{}", String::from_utf8_lossy(&errors).trim_end())
    }

    pub(crate) fn ask(&mut self, request: &Value) -> Result<Value> {
        writeln!(self.process.stdin.as_mut().context("no pipe")?, "{request}")?;
        Ok(serde_json::from_str(&self.answer()?)?)
    }
}

impl Drop for Rivals {
    /// Waiting closes its input, which ends it.
    fn drop(&mut self) {
        let _ = self.process.wait();
    }
}
