//! Work on the pieces of an input, spread over the cores while the caller works too.

use spq_storage::{Pipeline, contain_panic};

use crate::{Error, Result};

/// More pieces at once would hold more memory than a small budget has.
const MOST_AHEAD: usize = 16;

/// The results of `jobs`, in order. A few for each thread are run before they are asked for.
pub(crate) fn ahead<T, J>(
    mut jobs: impl Iterator<Item = Result<J>>,
) -> impl Iterator<Item = Result<T>>
where
    T: Send + 'static,
    J: FnOnce() -> Result<T> + Send + 'static,
{
    let threads = rayon::current_num_threads();
    let most = if threads > 1 { (3 * threads).min(MOST_AHEAD) } else { 1 };
    let (mut pipeline, mut has_more) = (Pipeline::new(threads, false), true);
    std::iter::from_fn(move || {
        while has_more && pipeline.pending() < most {
            let job = jobs.next();
            has_more = matches!(job, Some(Ok(_)));
            // A failure to cut the next piece takes its turn, after the pieces before it.
            job.into_iter().for_each(|job| pipeline.push(move || contain_panic(job?)));
        }
        let lost = || Err(Error::data("a decoding thread was lost"));
        (pipeline.pending() > 0).then(|| pipeline.pop().unwrap_or_else(lost))
    })
}
