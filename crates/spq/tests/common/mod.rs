//! Runs `spq` in a folder of its own.

#![allow(dead_code, reason = "each test file uses its own share")]

use std::path::PathBuf;
use std::process::{Command, Output};

pub(crate) struct Folder(tempfile::TempDir);

pub(crate) struct Ran {
    pub out: String,
    pub err: String,
}

impl Folder {
    /// Holds `grid.csv`: `side` × `side` points a tenth of a degree apart, numbered by `n`.
    pub(crate) fn with_grid(side: usize) -> Folder {
        let folder = Folder(tempfile::tempdir().unwrap());
        let row = |n: usize| {
            format!("{n},cell {n},{},{}\n", (n % side) as f64 / 10.0, (n / side) as f64 / 10.0)
        };
        folder.put(
            "grid.csv",
            "n,name,lon,lat\n".to_owned() + &(0..side * side).map(row).collect::<String>(),
        );
        folder
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn put(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).unwrap();
    }

    pub(crate) fn get(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    pub(crate) fn names(&self) -> Vec<String> {
        let mut names: Vec<_> = self
            .0
            .path()
            .read_dir()
            .unwrap()
            .map(|entry| entry.unwrap().file_name().into_string().unwrap())
            .collect();
        names.sort();
        names
    }

    /// A shell line in which `spq` is the binary under test.
    pub(crate) fn shell(&self, line: &str) -> Command {
        let binaries = PathBuf::from(env!("CARGO_BIN_EXE_spq")).with_file_name("");
        let mut command = Command::new("bash");
        command
            .args(["-o", "pipefail", "-c", line])
            .current_dir(self.0.path())
            .env_remove("RUST_BACKTRACE");
        command.env("PATH", format!("{}:{}", binaries.display(), std::env::var("PATH").unwrap()));
        command
    }

    pub(crate) fn exits(&self, status: i32, line: &str) -> Ran {
        let Output { status: found, stdout, stderr } = self.shell(line).output().unwrap();
        let ran = Ran {
            out: String::from_utf8_lossy(&stdout).into(),
            err: String::from_utf8_lossy(&stderr).into(),
        };
        assert_eq!(found.code(), Some(status), "{line}\n{}", ran.err);
        assert!(!ran.err.contains("panicked"), "{}", ran.err);
        ran
    }

    pub(crate) fn run(&self, line: &str) -> Ran {
        self.exits(0, line)
    }
}

pub(crate) fn json(text: &str) -> serde_json::Value {
    serde_json::from_str(text).unwrap()
}
