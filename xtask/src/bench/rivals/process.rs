//! DuckDB and GDAL, which wait in a Python process so that starting them costs them nothing.

use std::io::{BufRead, BufReader, Lines, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

use anyhow::{Context, Result};
use serde_json::Value;

use crate::python;

pub(crate) struct Rivals {
    process: Child,
    answers: Lines<BufReader<ChildStdout>>,
}

impl Rivals {
    pub(crate) fn start() -> Result<Rivals> {
        Rivals::of_script("rivals.py")
    }

    pub(crate) fn of_script(name: &str) -> Result<Rivals> {
        let mut process = Command::new(python::environment("xtask/requirements.txt")?)
            .arg(python::root().join("xtask").join(name))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        let mut answers = BufReader::new(process.stdout.take().context("no pipe")?).lines();
        answers.next().with_context(|| format!("{name} did not start"))??;
        Ok(Rivals { process, answers })
    }

    pub(crate) fn ask(&mut self, request: &Value) -> Result<Value> {
        writeln!(self.process.stdin.as_mut().context("no pipe")?, "{request}")?;
        Ok(serde_json::from_str(&self.answers.next().context("the script failed")??)?)
    }
}

impl Drop for Rivals {
    /// Waiting closes its input, which ends it.
    fn drop(&mut self) {
        let _ = self.process.wait();
    }
}
