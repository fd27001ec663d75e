//! What lies between `object_store` and the network, for servers and links that it would give up on.

use std::fs::File;
use std::io::Write;
use std::sync::atomic::{AtomicU16, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Duration;

use futures::TryStreamExt;
use object_store::aws::AwsCredentialProvider;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpService,
    ReqwestConnector,
};
use object_store::{ClientConfigKey, ClientOptions, HeaderMap, HeaderValue};

use super::keys;

/// A transfer may take any time, but must not stall for this long.
const STALL: Duration = Duration::from_secs(30);
/// An upload's progress cannot be seen, so it gets the time that it takes at this many bytes a second.
const SLOWEST_UPLOAD: u64 = 16 << 10;

tokio::task_local! {
    /// Whether the upload that is being completed must not replace an object. `object_store` has no option for it.
    pub(super) static EXCLUSIVE: bool;
}

/// Goes along with a request for a range, and learns what the server made of it.
#[derive(Debug, Default)]
pub(super) struct Probe {
    /// If the server sends the whole file instead, it is kept up to this size.
    pub most_kept: u64,
    pub status: AtomicU16,
    pub whole: Mutex<Option<File>>,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Connector {
    /// Set once the store is built, if it is S3.
    pub s3: Arc<OnceLock<AwsCredentialProvider>>,
}

impl HttpConnector for Connector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        let timeout = |options: &ClientOptions| options.get_config_value(&ClientConfigKey::Timeout);
        let has_own_timeout = timeout(options) != timeout(&ClientOptions::new());
        let options =
            if has_own_timeout { options.clone() } else { options.clone().with_timeout_disabled() };
        let watched = match options.get_config_value(&ClientConfigKey::ReadTimeout) {
            Some(_) => options.clone(),
            None => options.clone().with_read_timeout(STALL),
        };
        let downloads = ReqwestConnector::default().connect(&watched)?;
        Ok(HttpClient::new(Client {
            downloads,
            uploads: OnceLock::new(),
            options,
            s3: self.s3.clone(),
        }))
    }
}

#[derive(Debug)]
struct Client {
    downloads: HttpClient,
    /// The limit on stalls would also run while a body is still being sent.
    uploads: OnceLock<HttpClient>,
    options: ClientOptions,
    s3: Arc<OnceLock<AwsCredentialProvider>>,
}

fn failure(error: impl std::error::Error + Send + Sync + 'static) -> HttpError {
    HttpError::new(HttpErrorKind::Unknown, error)
}

impl Client {
    async fn send(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        if request.body().is_empty() {
            return self.downloads.execute(request).await;
        }
        if self.uploads.get().is_none() {
            let _ = self
                .uploads
                .set(ReqwestConnector::default().connect(&self.options).map_err(failure)?);
        }
        let allowed =
            STALL + Duration::from_secs(request.body().content_length() as u64 / SLOWEST_UPLOAD);
        let sent = self.uploads.wait().execute(request);
        tokio::time::timeout(allowed, sent)
            .await
            .map_err(|error| HttpError::new(HttpErrorKind::Timeout, error))?
    }
}

#[async_trait::async_trait]
impl HttpService for Client {
    async fn call(&self, mut request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let probe = request.extensions().get::<Arc<Probe>>().cloned();
        let query = request.uri().query().unwrap_or_default().to_owned();
        if let Some(credentials) = self.s3.get() {
            if EXCLUSIVE.try_get().unwrap_or(false) && query.starts_with("uploadId=") {
                request.headers_mut().insert("if-none-match", HeaderValue::from_static("*"));
            }
            let unescaped = keys::unescape_request(&mut request, credentials).await;
            unescaped.map_err(|error| HttpError::new_boxed(HttpErrorKind::Unknown, error))?;
        }
        let (mut head, mut body) = self.send(request).await?.into_parts();
        let stated_len = header(&head.headers, "content-length").and_then(|len| len.parse().ok());
        if let Some(probe) = probe {
            probe.status.store(head.status.as_u16(), Relaxed);
            if head.status == 200 && stated_len.unwrap_or(u64::MAX) <= probe.most_kept {
                let mut file = crate::Temporary::new().map_err(failure)?;
                let mut pieces = std::mem::replace(&mut body, Vec::new().into()).bytes_stream();
                while let Some(piece) = pieces.try_next().await? {
                    file.write_all(&piece).map_err(failure)?;
                }
                *probe.whole.lock().unwrap_or_else(PoisonError::into_inner) =
                    Some(file.into_file());
            }
        }
        match self.s3.get() {
            Some(_) if head.status == 200 && query.contains("list-type=2") => {
                body = keys::escape_listing(&String::from_utf8_lossy(&body.bytes().await?)).into();
            }
            // An error page may repeat the query, and that may be a signature.
            None if !head.status.is_success() && !query.is_empty() => body = Vec::new().into(),
            _ => {}
        }
        mend(&mut head.headers);
        Ok(HttpResponse::from_parts(head, body))
    }
}

fn header<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}

/// Puts right the headers that `object_store` insists on parsing, though we need few of them.
fn mend(headers: &mut HeaderMap) {
    for (name, value) in headers.iter_mut().filter(|(_, value)| value.to_str().is_err()) {
        let ascii = percent_encoding::percent_encode(value.as_bytes(), percent_encoding::CONTROLS);
        // A weak tag is still compared, but never sent back.
        let text = if name == "etag" { format!("W/{ascii}") } else { ascii.to_string() };
        *value = HeaderValue::try_from(text).unwrap_or(HeaderValue::from_static(""));
    }
    headers.insert("last-modified", HeaderValue::from_static("Thu, 01 Jan 1970 00:00:00 GMT"));
    // A chunked reply has no length. A file's size is taken from `Content-Range` anyway.
    headers.entry("content-length").or_insert(HeaderValue::from_static("0"));
}
