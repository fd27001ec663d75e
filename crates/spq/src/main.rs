//! The `spq` command.

mod args;
mod convert;
mod info;
mod job;
mod options;
mod plot;
mod query;
mod signals;
mod terminal;
mod verify;

use std::io::ErrorKind;
use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use geoconvert::{Error, Result};

use crate::args::{Cli, Command};

const USAGE: u8 = 2;
/// What shells report for a process that Ctrl-C has ended.
const INTERRUPTED: u8 = 130;

fn run(command: Command) -> Result<()> {
    match command {
        Command::Convert(args) => convert::run(&args),
        Command::Query(args) => query::run(&args),
        Command::Index(args) => {
            let (files, rows) = geoconvert::index(&args.folder)?;
            terminal::remark(format_args!(
                "Indexed {} in {}",
                terminal::count(rows, "row"),
                terminal::count(files as u64, "file")
            ));
            Ok(())
        }
        Command::Info(args) => info::run(&args),
        Command::Plot(args) => plot::run(&args),
        Command::Verify(args) => verify::run(&args),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "spq", &mut script);
            terminal::print(String::from_utf8_lossy(&script))
        }
    }
}

fn main() -> ExitCode {
    let cli = Cli::parse();
    terminal::quieten_contained_panics();
    spq_storage::before_named_temporary(signals::remove_temporaries_first);
    if let Some(threads) = cli.threads {
        // This fails only if the pool exists already, and nothing has used it yet.
        let _ = rayon::ThreadPoolBuilder::new().num_threads(threads.into()).build_global();
    }
    match run(cli.command) {
        Ok(()) => ExitCode::SUCCESS,
        // Whoever reads our output has had enough, as `head` does.
        Err(error) if error.io_kind() == Some(ErrorKind::BrokenPipe) => ExitCode::SUCCESS,
        Err(Error::Interrupted) => ExitCode::from(INTERRUPTED),
        Err(error) if error.io_kind() == Some(ErrorKind::Interrupted) => {
            ExitCode::from(INTERRUPTED)
        }
        Err(error) => {
            terminal::remark(format_args!("error: {error}"));
            if Error::is_usage(&error) { ExitCode::from(USAGE) } else { ExitCode::FAILURE }
        }
    }
}
