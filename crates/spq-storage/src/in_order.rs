//! Jobs that borrow, run side by side and taken in order.

use std::collections::VecDeque;
use std::sync::mpsc::{Receiver, RecvTimeoutError, TryRecvError, sync_channel};
use std::time::Duration;

use rayon::{ScopeFifo, Yield};

/// The results of `jobs`, of which at most `most` are under way or in the caller's hands. It ends early
/// if a job panics, which `scope` passes on.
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
    let mut results = VecDeque::new();
    std::iter::from_fn(move || {
        for job in jobs.by_ref().take(most - results.len()) {
            let (sender, receiver) = sync_channel(1);
            scope.spawn_fifo(move |_| drop(sender.send(job())));
            results.push_back(receiver);
        }
        wait(&results.pop_front()?)
    })
}

/// One of a pool's own threads works while it waits.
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
