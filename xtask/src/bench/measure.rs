use std::time::{Duration, Instant};

use anyhow::Result;

const LONG_ENOUGH: Duration = Duration::from_millis(250);

/// The best time of several runs, in milliseconds, and the last run's result. Slow work runs twice.
pub(super) fn best<T>(mut work: impl FnMut() -> Result<T>) -> Result<(f64, T)> {
    let (started, mut best) = (Instant::now(), f64::INFINITY);
    for runs in 1.. {
        let (time, result) = once(&mut work)?;
        best = best.min(time);
        if runs >= 30 || runs >= 2 && started.elapsed() > LONG_ENOUGH {
            return Ok((best, result));
        }
    }
    unreachable!("the runs are counted")
}

pub(super) fn once<T>(work: impl FnOnce() -> Result<T>) -> Result<(f64, T)> {
    let started = Instant::now();
    let result = std::hint::black_box(work()?);
    Ok((started.elapsed().as_secs_f64() * 1e3, result))
}

pub(super) fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(f64::NAN)
}

/// Runs `work` with rayon limited to `threads`.
pub(super) fn with_threads<T: Send>(
    threads: usize,
    work: impl FnOnce() -> Result<T> + Send,
) -> Result<T> {
    rayon::ThreadPoolBuilder::new().num_threads(threads).build()?.install(work)
}
