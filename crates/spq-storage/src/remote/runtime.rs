//! Requests run on a small runtime of ours, so that callers need none, and may be inside any.

use std::io;
use std::sync::mpsc;

use tokio::runtime::Runtime;

use super::explain::explain;
use super::per_process::PerProcess;

fn runtime() -> io::Result<&'static Runtime> {
    static RUNTIME: PerProcess<&Runtime> = PerProcess::new();
    RUNTIME.get_or_make(|| {
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        Ok(&*Box::leak(Box::new(builder.worker_threads(2).enable_all().build()?)))
    })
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
