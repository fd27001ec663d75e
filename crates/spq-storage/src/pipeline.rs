//! Runs jobs ahead on other threads and hands back their results in order.
//!
//! The consumer runs jobs too rather than only wait, so it cannot deadlock a pool that it is part of.

use std::collections::VecDeque;
use std::sync::mpsc::{Receiver, TryRecvError, sync_channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

type Job = Box<dyn FnOnce() + Send>;

#[derive(Default)]
struct Queue {
    jobs: VecDeque<Job>,
    workers: usize,
}

fn lock(queue: &Mutex<Queue>) -> MutexGuard<'_, Queue> {
    queue.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Jobs under way, oldest first.
pub struct Pipeline<T> {
    queue: Arc<Mutex<Queue>>,
    results: VecDeque<Receiver<T>>,
    most_workers: usize,
    /// Jobs that wait on the network get threads of their own, to keep rayon's free.
    own_threads: bool,
}

impl<T: Send + 'static> Pipeline<T> {
    /// `threads` counts the consumer's.
    pub fn new(threads: usize, own_threads: bool) -> Pipeline<T> {
        Pipeline {
            queue: Arc::default(),
            results: VecDeque::new(),
            most_workers: threads.saturating_sub(1),
            own_threads,
        }
    }

    /// Jobs whose results have not been taken.
    pub fn pending(&self) -> usize {
        self.results.len()
    }

    /// Adds a job.
    pub fn push(&mut self, job: impl FnOnce() -> T + Send + 'static) {
        let (sender, receiver) = sync_channel(1);
        self.results.push_back(receiver);
        let mut queue = lock(&self.queue);
        queue.jobs.push_back(Box::new(move || drop(sender.send(job()))));
        // A lone job is the consumer's: waking a thread for it would only add delay.
        if queue.workers < self.most_workers && self.results.len() > 1 {
            queue.workers += 1;
            let queue = self.queue.clone();
            let work = move || work_off(&queue);
            if self.own_threads {
                // If no thread can be had, the consumer does the work.
                let _ = std::thread::Builder::new().spawn(work);
            } else {
                rayon::spawn(work);
            }
        }
    }

    /// The oldest job's result, or `None` if there is no job or it panicked.
    pub fn pop(&mut self) -> Option<T> {
        let result = self.results.pop_front()?;
        loop {
            match result.try_recv() {
                Err(TryRecvError::Empty) => {}
                finished => return finished.ok(),
            }
            let job = lock(&self.queue).jobs.pop_front();
            match job {
                Some(job) => job(),
                None => return result.recv().ok(),
            }
        }
    }
}

fn work_off(queue: &Mutex<Queue>) {
    loop {
        let mut queue = lock(queue);
        let Some(job) = queue.jobs.pop_front() else {
            queue.workers -= 1;
            return;
        };
        drop(queue);
        job();
    }
}

impl<T> Drop for Pipeline<T> {
    fn drop(&mut self) {
        lock(&self.queue).jobs.clear();
    }
}
