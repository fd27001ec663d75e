//! HTTP and S3, through `object_store`. Its futures run on a small runtime of ours, so that callers
//! need none, and may be inside any.

mod source;
mod upload;

use std::io;
use std::sync::{Arc, LazyLock, mpsc};
use std::time::Duration;

use futures::TryStreamExt;
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::http::HttpBuilder;
use object_store::path::Path;
use object_store::{ClientConfigKey, ClientOptions, ObjectStore, RetryConfig};
pub(crate) use source::sources;
use tokio::runtime::Runtime;
pub(crate) use upload::Upload;

use crate::location::is_hidden;
use crate::{Error, Result};

fn runtime() -> io::Result<&'static Runtime> {
    static RUNTIME: LazyLock<io::Result<Runtime>> = LazyLock::new(|| {
        tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build()
    });
    RUNTIME.as_ref().map_err(|error| io::Error::new(error.kind(), error.to_string()))
}

fn wait<T: Send + 'static>(
    future: impl Future<Output = object_store::Result<T>> + Send + 'static,
) -> io::Result<T> {
    let (sender, receiver) = mpsc::sync_channel(1);
    runtime()?.spawn(async move { drop(sender.send(future.await)) });
    receiver.recv().map_err(|_| io::Error::other("the request was lost"))?.map_err(explain)
}

/// Runs blocking work where it holds up no executor.
pub async fn off_thread<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> io::Result<T> {
    runtime()?.spawn_blocking(work).await.map_err(io::Error::other)
}

const REPLACED: &str = "the object was replaced while it was being read";

fn explain(error: object_store::Error) -> io::Error {
    use object_store::Error::{
        NotFound, NotSupported, PermissionDenied, Precondition, Unauthenticated,
    };
    match error {
        NotFound { .. } => io::Error::new(io::ErrorKind::NotFound, "there is no such object"),
        NotSupported { source } => io::Error::new(io::ErrorKind::Unsupported, source),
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
            io::Error::other(text.split(' ').map(without_query).collect::<Vec<_>>().join(" "))
        }
    }
}

/// A signed URL's query is a secret, and stays out of messages.
fn without_query(text: &str) -> &str {
    text.split_once('?')
        .filter(|(start, _)| start.starts_with("http"))
        .map_or(text, |(start, _)| start)
}

/// A store, and a key in it.
#[derive(Clone)]
struct Address {
    store: Arc<dyn ObjectStore>,
    key: Path,
    /// `s3://bucket`, or `None` for HTTP, which cannot list.
    bucket: Option<String>,
}

impl Address {
    fn parse(url: &str) -> Result<Address> {
        let invalid =
            |cause: &dyn std::fmt::Display| Error::argument(cause).in_file(without_query(url));
        let retry = RetryConfig {
            max_retries: 5,
            retry_timeout: Duration::from_secs(60),
            ..RetryConfig::default()
        };
        match url.split_once("://").unwrap_or_default() {
            ("http" | "https", _) => {
                // A server without ranges sends the whole file, which may take any time but must not stall.
                let client = ClientOptions::new()
                    .with_allow_http(true)
                    .with_timeout_disabled()
                    .with_read_timeout(Duration::from_secs(30));
                let store = HttpBuilder::new()
                    .with_url(url)
                    .with_client_options(client)
                    .with_retry(retry)
                    .build();
                Ok(Address {
                    store: Arc::new(store.map_err(|error| invalid(&error))?),
                    key: Path::default(),
                    bucket: None,
                })
            }
            (scheme @ ("s3" | "s3a"), rest) => {
                let (bucket, key) = rest.split_once('/').unwrap_or((rest, ""));
                let mut builder =
                    AmazonS3Builder::from_env().with_bucket_name(bucket).with_retry(retry);
                let endpoints = [AmazonS3ConfigKey::Endpoint, AmazonS3ConfigKey::S3Endpoint]
                    .map(|key| builder.get_config_value(&key));
                if endpoints.iter().flatten().any(|endpoint| endpoint.starts_with("http://")) {
                    builder = builder
                        .with_config(AmazonS3ConfigKey::Client(ClientConfigKey::AllowHttp), "true");
                }
                let (store, key) = (
                    builder.build().map_err(|error| invalid(&error))?,
                    Path::parse(key).map_err(|error| invalid(&error))?,
                );
                Ok(Address {
                    store: Arc::new(store),
                    key,
                    bucket: Some(format!("{scheme}://{bucket}")),
                })
            }
            _ => Err(invalid(&"only http://, https:// and s3:// are supported")),
        }
    }

    /// The keys under `prefix`, in order, but for hidden ones.
    fn list(&self, prefix: &Path) -> io::Result<Vec<Path>> {
        let listing =
            self.store.list(Some(prefix)).map_ok(|object| object.location).try_collect::<Vec<_>>();
        let mut keys = wait(listing)?;
        keys.retain(|key| {
            key.prefix_match(prefix)
                .is_some_and(|mut rest| !rest.any(|part| is_hidden(part.as_ref())))
        });
        keys.sort();
        Ok(keys)
    }
}
