//! The few threads that may encode long pages, such as those of large shapes or of many copies. The codec
//! needs more room for one than a small budget can give to every thread.

use std::sync::OnceLock;

use rayon::{ThreadPool, ThreadPoolBuilder};

use super::budget::Budget;
use crate::WriteOptions;

const LEAST_LONG_VERTICES: usize = 1 << 15;

pub(super) struct Crew {
    threads: usize,
    long_vertices: usize,
    pool: OnceLock<Option<ThreadPool>>,
}

impl Crew {
    pub(super) fn new(budget: Budget, options: &WriteOptions) -> Crew {
        Crew {
            threads: budget.long_pages_at_once(),
            long_vertices: options.vertices_in_page().saturating_mul(2).max(LEAST_LONG_VERTICES),
            pool: OnceLock::new(),
        }
    }

    /// Runs parallel `work` on pages of up to `vertices`.
    pub(super) fn run<T: Send>(&self, vertices: usize, work: impl FnOnce() -> T + Send) -> T {
        if vertices < self.long_vertices || rayon::current_num_threads() <= self.threads {
            return work();
        }
        match self
            .pool
            .get_or_init(|| ThreadPoolBuilder::new().num_threads(self.threads).build().ok())
        {
            Some(pool) => pool.install(work),
            None => work(),
        }
    }
}

#[test]
fn only_long_pages_under_a_small_budget_get_fewer_threads() {
    let many = ThreadPoolBuilder::new().num_threads(8).build().unwrap();
    let threads = |memory: usize, vertices| {
        let options = WriteOptions::default().memory(memory);
        let crew = Crew::new(Budget::new(&options), &options);
        many.install(|| crew.run(vertices, rayon::current_num_threads))
    };
    assert_eq!(
        [threads(16 << 20, 1 << 16), threads(16 << 20, 1 << 14), threads(1 << 30, 1 << 16)],
        [3, 8, 8]
    );
}
