//! Sends one request and follows its redirects.
//!
//! `object_store`'s own connector cannot be used: it follows a redirect anew for each request, and tells the target
//! the first URL, query and all, in `Referer`.

use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use object_store::client::{HttpClient, HttpError, HttpErrorKind, HttpRequest, HttpResponse};
use object_store::{ClientConfigKey, ClientOptions, HeaderMap};
use reqwest::{Certificate, NoProxy, Proxy, redirect};
use url::Url;

use super::per_process::PerProcess;

type AnyError = Box<dyn std::error::Error + Send + Sync>;

/// A transfer may take any time, but must not stall for this long.
const STALL: Duration = Duration::from_secs(30);
/// An upload's progress cannot be seen, so it gets the time that it takes at this many bytes a second.
const SLOWEST_UPLOAD: u64 = 16 << 10;
const MOST_REDIRECTS: usize = 10;
/// The only headers that go to another origin than the one that was asked, since the others may be credentials.
const HARMLESS_HEADERS: [&str; 5] =
    ["range", "if-match", "if-none-match", "content-type", "content-length"];

/// An error for which the request is not repeated.
pub(super) fn failure(cause: impl Into<AnyError>) -> HttpError {
    HttpError::new_boxed(HttpErrorKind::Unknown, cause.into())
}

pub(super) fn header<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}

/// Whether a setting is on, in any of the spellings that `object_store` takes.
pub(super) fn is_on(setting: Option<String>) -> bool {
    setting.is_some_and(|text| ["1", "true", "on", "yes", "y"].contains(&&*text.to_lowercase()))
}

fn build_client(
    options: &ClientOptions,
    is_tls: bool,
    is_upload: bool,
) -> Result<HttpClient, AnyError> {
    use ClientConfigKey as Key;
    let setting = |key: Key| options.get_config_value(&key);
    let duration = |key: Key| setting(key).as_deref().map(humantime::parse_duration).transpose();
    let agent = concat!("spatial-parquet/", env!("CARGO_PKG_VERSION"));
    let mut builder = reqwest::Client::builder()
        .redirect(redirect::Policy::none())
        .user_agent(setting(Key::UserAgent).as_deref().unwrap_or(agent))
        .https_only(!is_on(setting(Key::AllowHttp)))
        .tls_danger_accept_invalid_certs(is_on(setting(Key::AllowInvalidCertificates)))
        .connect_timeout(duration(Key::ConnectTimeout)?.unwrap_or(STALL))
        .http1_only()
        // Another crate in the program may turn these on, and ranges are of the stored bytes.
        .no_gzip()
        .no_brotli()
        .no_zstd()
        .no_deflate();
    if !is_tls {
        // Loading the system's certificates takes time, and fails where there are none.
        builder = builder.tls_certs_only([]);
    }
    if let Some(url) = setting(Key::ProxyUrl) {
        let excluded = setting(Key::ProxyExcludes).and_then(|hosts| NoProxy::from_string(&hosts));
        builder = builder.proxy(Proxy::all(url)?.no_proxy(excluded));
    }
    if let Some(pem) = setting(Key::ProxyCaCertificate) {
        builder = builder.tls_certs_merge([Certificate::from_pem(pem.as_bytes())?]);
    }
    // The default limit on a whole request is too short for a slow link, so only the user's own applies.
    if setting(Key::Timeout) != ClientOptions::new().get_config_value(&Key::Timeout)
        && let Some(limit) = duration(Key::Timeout)?
    {
        builder = builder.timeout(limit);
    }
    // The limit on stalls would also run while a body is still being sent.
    if !is_upload {
        builder = builder.read_timeout(duration(Key::ReadTimeout)?.unwrap_or(STALL));
    }
    Ok(HttpClient::new(builder.build()?))
}

#[derive(Debug)]
pub(super) struct Transport {
    options: ClientOptions,
    /// By whether they use TLS, and then by whether they send a body.
    clients: [[PerProcess<HttpClient>; 2]; 2],
    /// The last URL that was redirected, and where its redirects ended.
    resolved: Mutex<Option<(Url, Url)>>,
}

impl Transport {
    pub(super) fn new(options: ClientOptions) -> Transport {
        let clients = [const { [const { PerProcess::new() }; 2] }; 2];
        Transport { options, clients, resolved: Mutex::default() }
    }

    /// Sends `request` and gives its answer, which may be a redirect.
    pub(super) async fn send_once(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let (is_tls, len) =
            (request.uri().scheme_str() == Some("https"), request.body().content_length());
        let client = &self.clients[usize::from(is_tls)][usize::from(len > 0)];
        let client =
            client.get_or_make(|| build_client(&self.options, is_tls, len > 0)).map_err(failure)?;
        if len == 0 {
            return client.execute(request).await;
        }
        let allowed = STALL + Duration::from_secs(len as u64 / SLOWEST_UPLOAD);
        let sent = tokio::time::timeout(allowed, client.execute(request)).await;
        sent.map_err(|error| HttpError::new(HttpErrorKind::Timeout, error))?
    }

    /// Sends `request`, which was made for the URL `asked`, to `target` instead.
    async fn send_to(
        &self,
        request: &HttpRequest,
        asked: &Url,
        target: &Url,
    ) -> Result<HttpResponse, HttpError> {
        let mut moved = request.clone();
        *moved.uri_mut() = target.as_str().parse().map_err(failure)?;
        if target.origin() != asked.origin() {
            let kept = request
                .headers()
                .iter()
                .filter(|(name, _)| HARMLESS_HEADERS.contains(&name.as_str()));
            *moved.headers_mut() =
                kept.map(|(name, value)| (name.clone(), value.clone())).collect();
        }
        self.send_once(moved).await
    }

    /// Sends `request` straight to where its URL led the last time, or else follows its redirects.
    pub(super) async fn send(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let asked = url_of(&request)?;
        let resolved = self.resolved.lock().unwrap_or_else(PoisonError::into_inner).clone();
        if let Some((_, target)) =
            resolved.filter(|(known, _)| *known == asked && request.method().is_safe())
        {
            let response = self.send_to(&request, &asked, &target).await?;
            // A target is often a signed URL, which is refused once it has expired.
            if !(300..=410).contains(&response.status().as_u16()) {
                return Ok(response);
            }
        }
        let response = self.send_once(request.clone()).await?;
        self.follow(&request, response).await
    }

    /// Follows the redirects that start with `response`, which is the answer to `request`.
    pub(super) async fn follow(
        &self,
        request: &HttpRequest,
        mut response: HttpResponse,
    ) -> Result<HttpResponse, HttpError> {
        let (asked, is_read) = (url_of(request)?, request.method().is_safe());
        let mut target = asked.clone();
        for _ in 0..=MOST_REDIRECTS {
            let is_followed = match response.status().as_u16() {
                301..=303 => is_read,
                status => status == 307 || status == 308,
            };
            let Some(location) = response.headers().get("location").filter(|_| is_followed) else {
                if is_read && target != asked {
                    *self.resolved.lock().unwrap_or_else(PoisonError::into_inner) =
                        Some((asked, target));
                }
                return Ok(response);
            };
            target = target.join(&String::from_utf8_lossy(location.as_bytes())).map_err(failure)?;
            response = self.send_to(request, &asked, &target).await?;
        }
        Err(failure(format!("the server redirected the request more than {MOST_REDIRECTS} times")))
    }
}

pub(super) fn url_of(request: &HttpRequest) -> Result<Url, HttpError> {
    request.uri().to_string().parse().map_err(failure)
}
