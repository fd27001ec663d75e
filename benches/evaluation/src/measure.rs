//! Timing.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::Result;

/// A race of at least three rounds ends once it has taken this long for each contender.
const LONG_ENOUGH: Duration = Duration::from_millis(150);

/// Set by `--check`, which wants no figures.
pub(crate) static IS_CHECK: AtomicBool = AtomicBool::new(false);

/// How often to repeat a measurement: `wanted` times, or once under `--check`.
pub(crate) fn repeats(wanted: usize) -> usize {
    if IS_CHECK.load(Relaxed) { 1 } else { wanted }
}

/// Each contender's best time in milliseconds. They take turns, so that a machine whose speed drifts
/// treats all alike.
pub(crate) fn race<const N: usize>(
    contenders: [&mut dyn FnMut() -> Result<()>; N],
) -> Result<[f64; N]> {
    race_to_files([None; N], contenders)
}

/// As [`race`], with each one's last output removed before its turn, since freeing a file's blocks on the
/// disk can take longer than writing them. A Shapefile's other files go too.
pub(crate) fn race_to_files<const N: usize>(
    outputs: [Option<&Path>; N],
    mut contenders: [&mut dyn FnMut() -> Result<()>; N],
) -> Result<[f64; N]> {
    let (started, mut best) = (Instant::now(), [f64::INFINITY; N]);
    for round in 0..repeats(30) {
        if round >= 3 && started.elapsed() > LONG_ENOUGH * N as u32 {
            break;
        }
        for ((best, contender), output) in best.iter_mut().zip(&mut contenders).zip(outputs) {
            output.into_iter().for_each(remove);
            *best = best.min(once(contender)?.0);
        }
    }
    Ok(best)
}

fn remove(output: &Path) {
    let _ = std::fs::remove_file(output);
    if output.extension().is_some_and(|extension| extension == "shp") {
        for extension in ["shx", "dbf", "prj", "cpg"] {
            let _ = std::fs::remove_file(output.with_extension(extension));
        }
    }
}

/// Reads a file into the page cache, so that work that is timed only once does not wait for the disk.
pub(crate) fn cache(input: &Path) -> Result<()> {
    if input.is_file() {
        std::io::copy(&mut std::fs::File::open(input)?, &mut std::io::sink())?;
    }
    Ok(())
}

/// Does `work`, and returns its time in milliseconds with its result.
pub(crate) fn once<T>(work: impl FnOnce() -> Result<T>) -> Result<(f64, T)> {
    let started = Instant::now();
    let result = std::hint::black_box(work()?);
    Ok((started.elapsed().as_secs_f64() * 1e3, result))
}

pub(crate) fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(f64::NAN)
}
