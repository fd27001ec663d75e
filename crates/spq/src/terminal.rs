//! Messages, warnings and the progress bar.

use std::fmt::Display;
use std::io::Write;

use geoconvert::Result;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

const STEPS: u64 = 1000;

/// A line on standard error. Unlike `eprintln!`, it does not panic if that is closed.
pub(crate) fn remark(line: impl Display) {
    let _ = writeln!(std::io::stderr(), "{line}");
}

pub(crate) fn warn(warnings: &[String]) {
    warnings.iter().for_each(|warning| remark(format_args!("warning: {warning}")));
}

/// A line on standard output.
pub(crate) fn print(line: impl Display) -> Result<()> {
    let named = |error| spq_storage::Error::from(error).in_file("standard output");
    Ok(writeln!(std::io::stdout(), "{line}").map_err(named)?)
}

/// The libraries turn a decoder's panic on a damaged file into an error, which says all that a user
/// needs. A panic in our own code is still shown.
pub(crate) fn quieten_contained_panics() {
    let show = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if std::env::var_os("RUST_BACKTRACE").is_some()
            || panic.location().is_some_and(|at| at.file().starts_with("crates"))
        {
            show(panic);
        }
    }));
}

/// A bar that shows only on a terminal, and a callback that moves it.
pub(crate) fn progress_bar() -> impl FnMut(f64) -> bool {
    let style = ProgressStyle::with_template("{spinner} {msg} {wide_bar} {percent}% {elapsed}");
    let bar =
        ProgressBar::new(STEPS).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
    let bar = bar.with_message("reading").with_finish(ProgressFinish::AndClear);
    if !bar.is_hidden() {
        bar.enable_steady_tick(std::time::Duration::from_millis(100));
    }
    move |fraction| {
        bar.set_position((fraction * STEPS as f64) as u64);
        if fraction >= 1.0 {
            bar.set_message("writing");
        }
        true
    }
}

pub(crate) fn size(bytes: u64) -> String {
    indicatif::DecimalBytes(bytes).to_string()
}

/// A number with its noun, which takes an s unless there is one.
pub(crate) fn count(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", indicatif::HumanCount(number), if number == 1 { "" } else { "s" })
}
