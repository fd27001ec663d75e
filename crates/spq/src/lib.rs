//! The `spq` command, for its executable and for the Python package. It promises no interface of its own.

mod args;
mod convert;
mod folder;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod heaps;
mod info;
mod job;
mod options;
mod plot;
mod publish;
mod query;
mod selection;
mod signals;
mod terminal;
mod verify;
mod view;
mod writer_flags;

use std::ffi::OsString;
use std::io::ErrorKind;

use clap::{CommandFactory, Parser};
use geoconvert::{Error, Result};

use crate::args::{Cli, Command};
use crate::writer_flags::WriterFlags;

/// Each thread gets a stack of this many bytes, as a main thread usually has.
const STACK_BYTES: usize = 8 << 20;
const USAGE: u8 = 2;
/// What shells report for a process that Ctrl-C has ended.
const INTERRUPTED: u8 = 130;

fn run(command: Command) -> Result<()> {
    match command {
        Command::Convert(args) => convert::run(&args),
        Command::Query(args) => query::run(&args),
        Command::View(args) => view::run(&args),
        Command::Publish(args) => publish::run(&args),
        Command::Delete(args) => folder::delete(&args),
        Command::Compact(args) => folder::compact(&args),
        Command::Index(args) => folder::index(&args),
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

fn writer_flags(cli: &Cli) -> Option<&WriterFlags> {
    match &cli.command {
        Command::Convert(args) => Some(&args.job.target.writer),
        Command::Query(args) => Some(&args.job.target.writer),
        Command::Publish(args) => Some(&args.writer),
        Command::Delete(args) => Some(&args.writer),
        Command::Compact(args) => Some(&args.writer),
        _ => None,
    }
}

/// How many threads to start, or 0 for rayon's choice. Each keeps buffers of its own, which a small budget
/// has no room for. At most effort they are three times as large.
fn threads(cli: &Cli) -> usize {
    const ALWAYS_ALLOWED: u64 = 3;
    // The bound allows a quarter more than the budget, and a thread takes about 4 MiB.
    const BYTES_FOR_ANOTHER: u64 = 16 << 20;
    let most = writer_flags(cli).and_then(|flags| {
        let usual = (ALWAYS_ALLOWED + flags.memory()? / BYTES_FOR_ANOTHER) as usize;
        Some(if flags.get("effort") == Some("max") { usual / 3 } else { usual })
    });
    let cores = || std::thread::available_parallelism().map_or(1, usize::from);
    match (cli.threads.map(usize::from), most) {
        (Some(wanted), Some(most)) => wanted.min(most),
        (None, Some(most)) if cores() > most => most,
        (wanted, _) => wanted.unwrap_or(0),
    }
}

/// Runs the command and returns its exit status. It takes over the process's signals, panic messages and thread pool.
pub fn main(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    let cli = Cli::parse_from(arguments);
    terminal::quieten_contained_panics();
    spq_storage::before_named_temporary(signals::remove_temporaries_first);
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    if let Some(memory) = writer_flags(&cli).and_then(WriterFlags::memory) {
        heaps::limit(memory);
    }
    // This fails only if the pool exists already, and nothing has used it yet.
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads(&cli));
    let _ = pool.stack_size(STACK_BYTES).build_global();
    // As one of the pool's threads, this one shares work without being put to sleep and woken. A pool of
    // one must stay free for the threads that wait on the network.
    let outcome = match rayon::current_num_threads() {
        1 => run(cli.command),
        // A server waits for ever, and must not hold one of them.
        _ if matches!(cli.command, Command::View(_)) => run(cli.command),
        _ => rayon::scope(|_| run(cli.command)),
    };
    match outcome {
        Ok(()) => 0,
        // The reader of our output has closed it, as `head` does, which is not a failure.
        Err(error) if error.io_kind() == Some(ErrorKind::BrokenPipe) => 0,
        Err(Error::Interrupted) => INTERRUPTED,
        Err(error) if error.io_kind() == Some(ErrorKind::Interrupted) => INTERRUPTED,
        Err(error) => {
            terminal::remark(format_args!("error: {error}"));
            if Error::is_usage(&error) { USAGE } else { 1 }
        }
    }
}
