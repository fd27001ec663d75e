//! Waiting on many requests at once.

use rayon::prelude::*;

/// Requests in flight against an object store, however few the cores.
pub const REMOTE_REQUESTS: usize = 16;

/// Runs `work` on each item, all at once if it waits on the network.
pub fn concurrently<T: Send, R: Send>(
    items: Vec<T>,
    remote: bool,
    work: impl Fn(T) -> R + Sync + Send,
) -> Vec<R> {
    if items.len() <= 1 {
        return items.into_iter().map(work).collect();
    }
    let threads = items.len().min(REMOTE_REQUESTS);
    let all = || items.into_par_iter().with_max_len(1).map(work).collect();
    match remote.then(|| rayon::ThreadPoolBuilder::new().num_threads(threads).build()) {
        Some(Ok(pool)) => pool.install(all),
        _ => all(),
    }
}
