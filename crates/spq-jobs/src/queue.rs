//! Runs jobs ahead on other threads and hands back their results in order.
//!
//! The consumer runs waiting jobs itself before it blocks, so it cannot deadlock a pool that it is part of.

use std::collections::VecDeque;
use std::sync::mpsc::{Receiver, TryRecvError, sync_channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

type Job<'a> = Box<dyn FnOnce() + Send + 'a>;

/// What the consumer and the workers share.
#[derive(Default)]
pub(crate) struct Shared<'a>(Mutex<State<'a>>);

#[derive(Default)]
struct State<'a> {
    /// The jobs that no thread has started, oldest first.
    waiting: VecDeque<Job<'a>>,
    /// How many threads are in [`Shared::run_all`], or on their way to it.
    workers: usize,
}

impl<'a> Shared<'a> {
    fn lock(&self) -> MutexGuard<'_, State<'a>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Runs the oldest waiting job, and returns whether there was one.
    pub(crate) fn run_one(&self) -> bool {
        let job = self.lock().waiting.pop_front();
        job.map(|job| job()).is_some()
    }

    fn run_all(&self) {
        loop {
            let mut state = self.lock();
            let Some(job) = state.waiting.pop_front() else {
                state.workers -= 1;
                return;
            };
            drop(state);
            job();
        }
    }
}

/// Jobs and their results. Its owner decides which other threads help, and how the consumer waits for them.
pub(crate) struct Jobs<'a, T> {
    pub shared: Arc<Shared<'a>>,
    results: VecDeque<Receiver<T>>,
}

impl<'a, T: Send + 'a> Jobs<'a, T> {
    pub(crate) fn new() -> Jobs<'a, T> {
        Jobs { shared: Arc::default(), results: VecDeque::new() }
    }

    pub(crate) fn pending(&self) -> usize {
        self.results.len()
    }

    pub(crate) fn push(&mut self, job: impl FnOnce() -> T + Send + 'a) {
        let (sender, receiver) = sync_channel(1);
        self.results.push_back(receiver);
        self.shared.lock().waiting.push_back(Box::new(move || drop(sender.send(job()))));
    }

    /// The oldest job's result. `wait` is called once other threads have started all the jobs.
    pub(crate) fn pop(&mut self, wait: impl FnOnce(&Receiver<T>) -> Option<T>) -> Option<T> {
        let result = self.results.pop_front()?;
        loop {
            match result.try_recv() {
                Err(TryRecvError::Empty) => {}
                finished => return finished.ok(),
            }
            if !self.shared.run_one() {
                return wait(&result);
            }
        }
    }
}

impl<T> Drop for Jobs<'_, T> {
    fn drop(&mut self) {
        self.shared.lock().waiting.clear();
    }
}

/// Jobs under way, oldest first. Dropping the queue cancels the jobs that have not started.
pub struct OrderedQueue<T> {
    jobs: Jobs<'static, T>,
    most_workers: usize,
    has_own_threads: bool,
}

impl<T: Send + 'static> OrderedQueue<T> {
    /// A queue on rayon's pool. `threads` counts the consumer's thread.
    pub fn new(threads: usize) -> OrderedQueue<T> {
        OrderedQueue {
            jobs: Jobs::new(),
            most_workers: threads.saturating_sub(1),
            has_own_threads: false,
        }
    }

    /// A queue for jobs that wait on the network. They get threads of their own, to keep rayon's free.
    pub fn with_own_threads(threads: usize) -> OrderedQueue<T> {
        OrderedQueue { has_own_threads: true, ..OrderedQueue::new(threads) }
    }

    /// The number of jobs whose results have not been taken.
    pub fn pending(&self) -> usize {
        self.jobs.pending()
    }

    /// Adds a job.
    pub fn push(&mut self, job: impl FnOnce() -> T + Send + 'static) {
        self.jobs.push(job);
        let mut state = self.jobs.shared.lock();
        // A lone job is the consumer's: waking a thread for it would only add delay.
        if state.workers < self.most_workers && self.pending() > 1 {
            state.workers += 1;
            drop(state);
            let shared = self.jobs.shared.clone();
            let work = move || shared.run_all();
            if self.has_own_threads {
                // If no thread can be had, the consumer does the work.
                let _ = std::thread::Builder::new().spawn(work);
            } else {
                rayon::spawn(work);
            }
        }
    }

    /// The oldest job's result, or `None` if there is no job or it panicked.
    pub fn pop(&mut self) -> Option<T> {
        // If it took other work from rayon here, a thread might start the very job that waits for its caller.
        self.jobs.pop(|result| result.recv().ok())
    }
}

#[test]
fn results_come_in_order_even_inside_a_pool_of_one_thread() {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    for new in [OrderedQueue::new, OrderedQueue::with_own_threads] {
        let results: Vec<_> = pool.install(|| {
            let mut queue = new(4);
            (0..100).for_each(|number| queue.push(move || number));
            std::iter::from_fn(|| queue.pop()).collect()
        });
        assert!(results.into_iter().eq(0..100));
    }
}
