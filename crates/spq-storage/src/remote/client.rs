//! What lies between `object_store` and the network, for servers and links that it would give up on.

use std::fs::File;
use std::io::Write;
use std::sync::atomic::{AtomicU16, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use futures::TryStreamExt;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse,
    HttpResponseBody, HttpService,
};
use object_store::{ClientOptions, HeaderMap, HeaderValue};

use super::explain::reason_for_refusal;
use super::keys;
use super::s3::Bucket;
use super::transport::{Transport, failure, header};

/// A server whose `Retry-After` asks for a longer pause than this gets an error instead.
const LONGEST_PAUSE: Duration = Duration::from_secs(120);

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

impl Probe {
    async fn keep(&self, body: HttpResponseBody) -> Result<(), HttpError> {
        let (mut file, mut pieces) =
            (crate::TempStore::default().file().map_err(failure)?, body.bytes_stream());
        while let Some(piece) = pieces.try_next().await.map_err(cut_off)? {
            file.write_all(&piece).map_err(failure)?;
        }
        *self.whole.lock().unwrap_or_else(PoisonError::into_inner) = Some(file.into_file());
        Ok(())
    }
}

#[derive(Debug, Default)]
pub(super) struct Connector {
    pub s3: Option<Arc<Bucket>>,
}

impl HttpConnector for Connector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        let (transport, s3) = (Transport::new(options.clone()), self.s3.clone());
        Ok(HttpClient::new(Client { transport, s3, resumes: Mutex::new(Instant::now()) }))
    }
}

#[derive(Debug)]
struct Client {
    transport: Transport,
    s3: Option<Arc<Bucket>>,
    /// No request is sent before this time, which a `Retry-After` sets.
    resumes: Mutex<Instant>,
}

/// `object_store` repeats a read that fails with this kind of error.
fn cut_off(cause: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> HttpError {
    HttpError::new_boxed(HttpErrorKind::Interrupted, cause.into())
}

/// The pause that a busy server asks for, which it gives in seconds or as a date.
fn retry_after(response: &HttpResponse) -> Option<Duration> {
    let is_busy = response.status() == 429 || response.status().is_server_error();
    let text = header(response.headers(), "retry-after").filter(|_| is_busy)?;
    let until_date =
        || httpdate::parse_http_date(text).ok()?.duration_since(SystemTime::now()).ok();
    text.parse().ok().map(Duration::from_secs).or_else(until_date)
}

/// The length in bytes of the range that `Content-Range: bytes FIRST-LAST/SIZE` announces.
fn range_len(headers: &HeaderMap) -> Option<u64> {
    let (range, _) = header(headers, "content-range")?.strip_prefix("bytes ")?.split_once('/')?;
    let (first, last) = range.split_once('-')?;
    last.parse::<u64>().ok()?.checked_sub(first.parse().ok()?)?.checked_add(1)
}

impl Client {
    /// `object_store` repeats a request that finds the server busy, and this makes it wait long enough.
    async fn send(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let resumes = || self.resumes.lock().unwrap_or_else(PoisonError::into_inner);
        let pause = resumes().checked_duration_since(Instant::now());
        if let Some(pause) = pause {
            tokio::time::sleep(pause).await;
        }
        let response = match &self.s3 {
            Some(bucket) => bucket.send(&self.transport, request).await?,
            None => self.transport.send(request).await?,
        };
        match retry_after(&response) {
            Some(pause) if pause > LONGEST_PAUSE => Err(failure(format!(
                "the server answered {}, and asks to be tried again in {} seconds",
                response.status(),
                pause.as_secs()
            ))),
            Some(pause) => {
                let mut time = resumes();
                *time = (*time).max(Instant::now() + pause);
                Ok(response)
            }
            None => Ok(response),
        }
    }
}

#[async_trait::async_trait]
impl HttpService for Client {
    async fn call(&self, mut request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let probe = request.extensions().get::<Arc<Probe>>().cloned();
        let query = request.uri().query().unwrap_or_default().to_owned();
        let asks_for_range = request.headers().contains_key("range");
        if self.s3.is_some()
            && EXCLUSIVE.try_get().unwrap_or(false)
            && query.starts_with("uploadId=")
        {
            request.headers_mut().insert("if-none-match", HeaderValue::from_static("*"));
        }
        let (mut head, body) = self.send(request).await?.into_parts();
        if let Some(probe) = &probe {
            probe.status.store(head.status.as_u16(), Relaxed);
        }
        let body = if asks_for_range && head.status == 200 {
            // The server is sending the whole file, which may be huge.
            let len = header(&head.headers, "content-length").and_then(|len| len.parse().ok());
            if let Some(probe) = probe.filter(|probe| len.unwrap_or(u64::MAX) <= probe.most_kept) {
                probe.keep(body).await?;
            }
            Vec::new().into()
        } else {
            // The body is read here, so that a request whose answer is cut off is repeated.
            let bytes = body.bytes().await.map_err(cut_off)?;
            if head.status == 206 && range_len(&head.headers) > Some(bytes.len() as u64) {
                return Err(cut_off("the server's answer was cut off"));
            }
            let text = || String::from_utf8_lossy(&bytes);
            if !head.status.is_success() {
                let lacks_keys = self.s3.as_ref().is_some_and(|bucket| bucket.lacks_credentials);
                reason_for_refusal(&text(), !query.is_empty(), lacks_keys && head.status == 403)
                    .into()
            } else if self.s3.is_some() && query.contains("list-type=2") {
                keys::escape_listing(&text()).into()
            } else {
                bytes.into()
            }
        };
        mend(&mut head.headers);
        Ok(HttpResponse::from_parts(head, body))
    }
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
