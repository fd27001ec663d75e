//! Jobs that borrow, run side by side and taken in order.

use std::sync::mpsc::{Receiver, RecvTimeoutError, TryRecvError};
use std::time::Duration;

use rayon::{ScopeFifo, Yield};

use crate::queue::Jobs;

/// The results of `jobs`, of which at most `most` are under way or in the caller's hands. If a job
/// panics, the results end early and `scope` passes the panic on.
pub fn in_order<'scope, T, J>(
    scope: &ScopeFifo<'scope>,
    mut jobs: impl Iterator<Item = J>,
    most: usize,
) -> impl Iterator<Item = T>
where
    T: Send + 'scope,
    J: FnOnce() -> T + Send + 'scope,
{
    // One thread means one: the caller and the pool then take turns.
    let most = if rayon::current_num_threads() > 1 { most.max(1) } else { 1 };
    let mut queue = Jobs::new();
    std::iter::from_fn(move || {
        for job in jobs.by_ref().take(most - queue.pending()) {
            queue.push(job);
            let shared = queue.shared.clone();
            scope.spawn_fifo(move |_| {
                shared.run_one();
            });
        }
        queue.pop(wait)
    })
}

/// A thread of the pool takes other work while it waits, since the awaited job may have shared its own out.
fn wait<T>(result: &Receiver<T>) -> Option<T> {
    const LOOK_FOR_WORK: Duration = Duration::from_micros(100);
    loop {
        match result.try_recv() {
            Err(TryRecvError::Empty) => {}
            finished => return finished.ok(),
        }
        match rayon::yield_now() {
            None => return result.recv().ok(),
            Some(Yield::Executed) => {}
            Some(Yield::Idle) => match result.recv_timeout(LOOK_FOR_WORK) {
                Err(RecvTimeoutError::Timeout) => {}
                finished => return finished.ok(),
            },
        }
    }
}
