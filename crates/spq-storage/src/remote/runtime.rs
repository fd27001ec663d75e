//! Requests run on a small runtime of ours, so that callers need none, and may be inside any.

use std::io;
use std::sync::{LazyLock, mpsc};

use tokio::runtime::Runtime;

use crate::display_name;

fn runtime() -> io::Result<&'static Runtime> {
    static RUNTIME: LazyLock<io::Result<Runtime>> = LazyLock::new(|| {
        tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build()
    });
    RUNTIME.as_ref().map_err(|error| io::Error::new(error.kind(), error.to_string()))
}

/// A request that is under way.
pub(super) struct Pending<T>(mpsc::Receiver<object_store::Result<T>>);

impl<T: Send + 'static> Pending<T> {
    pub(super) fn start(
        request: impl Future<Output = object_store::Result<T>> + Send + 'static,
    ) -> io::Result<Pending<T>> {
        let (sender, receiver) = mpsc::sync_channel(1);
        runtime()?.spawn(async move { drop(sender.send(request.await)) });
        Ok(Pending(receiver))
    }

    pub(super) fn wait(self) -> io::Result<T> {
        self.0.recv().map_err(|_| io::Error::other("the request was lost"))?.map_err(explain)
    }
}

pub(super) fn wait<T: Send + 'static>(
    request: impl Future<Output = object_store::Result<T>> + Send + 'static,
) -> io::Result<T> {
    Pending::start(request)?.wait()
}

/// Runs blocking work where it holds up no executor.
pub async fn off_thread<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> io::Result<T> {
    runtime()?.spawn_blocking(work).await.map_err(io::Error::other)
}

pub(super) const REPLACED: &str = "the object was replaced while it was being read";

fn explain(error: object_store::Error) -> io::Error {
    use object_store::Error::{
        AlreadyExists, NotFound, NotImplemented, NotSupported, PermissionDenied, Precondition,
        Unauthenticated,
    };
    match error {
        NotFound { .. } => io::Error::new(io::ErrorKind::NotFound, "there is no such object"),
        NotSupported { source } => io::Error::new(io::ErrorKind::Unsupported, source),
        NotImplemented { .. } => io::Error::new(io::ErrorKind::Unsupported, error),
        AlreadyExists { .. } => crate::error::already_exists(),
        Precondition { .. } => io::Error::other(REPLACED),
        PermissionDenied { .. } | Unauthenticated { .. } => {
            io::Error::new(io::ErrorKind::PermissionDenied, "the server refused access")
        }
        other => {
            // The outer messages say only that a request failed, and the innermost says why.
            let chain = std::iter::successors(Some(&other as &dyn std::error::Error), |error| {
                error.source()
            });
            let (outer, cause) =
                (other.to_string(), chain.last().map(ToString::to_string).unwrap_or_default());
            let text = if outer.contains(&cause) { outer } else { format!("{outer}: {cause}") };
            io::Error::other(text.split(' ').map(without_secrets).collect::<Vec<_>>().join(" "))
        }
    }
}

fn without_secrets(word: &str) -> String {
    let (before, url) = word.split_at(word.find("http").unwrap_or(0));
    before.to_owned() + &display_name(url)
}
