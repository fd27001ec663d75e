//! Work on the pieces of an input, spread over the cores while the caller works too.

use spq_jobs::OrderedQueue;
use spq_storage::contain_panic;

use crate::{Error, Result};

/// The bytes of an input that one thread parses at a time, which are called a piece.
pub(crate) const PIECE_BYTES: usize = 512 << 10;
/// The most pieces that are parsed at the same time, unless the caller gives a number.
const MOST_AHEAD: usize = 16;

/// The results of `jobs`, in order. A few for each thread are run before they are asked for.
pub(crate) fn ahead<T, J>(jobs: impl Iterator<Item = Result<J>>) -> impl Iterator<Item = Result<T>>
where
    T: Send + 'static,
    J: FnOnce() -> Result<T> + Send + 'static,
{
    ahead_by(MOST_AHEAD, jobs)
}

/// As [`ahead`], with no more than `most` under way.
pub(crate) fn ahead_by<T, J>(
    most: usize,
    mut jobs: impl Iterator<Item = Result<J>>,
) -> impl Iterator<Item = Result<T>>
where
    T: Send + 'static,
    J: FnOnce() -> Result<T> + Send + 'static,
{
    let threads = rayon::current_num_threads();
    let most = if threads > 1 { most.min(3 * threads) } else { 1 };
    let (mut queue, mut has_more) = (OrderedQueue::new(threads), true);
    std::iter::from_fn(move || {
        while has_more && queue.pending() < most {
            let job = jobs.next();
            has_more = matches!(job, Some(Ok(_)));
            // A failure to cut the next piece takes its turn, after the pieces before it.
            job.into_iter().for_each(|job| {
                queue.push(move || tracing::trace_span!("parse").in_scope(|| contain_panic(job?)))
            });
        }
        let lost = || Err(Error::data("a decoding thread was lost"));
        (queue.pending() > 0).then(|| queue.pop().unwrap_or_else(lost))
    })
}
