//! From a URL to a store and a key in it.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use object_store::azure::{AzureConfigKey, MicrosoftAzureBuilder};
use object_store::gcp::GoogleCloudStorageBuilder;
use object_store::http::HttpBuilder;
use object_store::path::Path;
use object_store::{ClientOptions, ObjectMeta, ObjectStore, ObjectStoreExt, PutMode, RetryConfig};

use super::client::Connector;
use super::keys::{to_key, to_path};
use super::runtime::wait;
use super::s3::Bucket;
use crate::error::already_exists;
use crate::{Error, Result, display_name};

#[derive(Clone)]
pub(super) struct Address {
    pub store: Arc<dyn ObjectStore>,
    pub key: Path,
    /// Such as `s3://bucket`, or `None` for HTTP, which cannot list.
    pub bucket: Option<String>,
}

fn retries() -> RetryConfig {
    // One slow part of an upload takes minutes, and S3 honours a signature for fifteen.
    RetryConfig {
        max_retries: 5,
        retry_timeout: Duration::from_secs(600),
        ..RetryConfig::default()
    }
}

fn http(url: &str) -> object_store::Result<Arc<dyn ObjectStore>> {
    let builder = HttpBuilder::new()
        .with_url(url)
        .with_client_options(ClientOptions::new().with_allow_http(true))
        .with_http_connector(Connector::default())
        .with_retry(retries());
    Ok(Arc::new(builder.build()?))
}

fn google(bucket: &str) -> object_store::Result<Arc<dyn ObjectStore>> {
    let builder = GoogleCloudStorageBuilder::from_env().with_bucket_name(bucket);
    Ok(Arc::new(builder.with_http_connector(Connector::default()).with_retry(retries()).build()?))
}

/// `container` is a URL, which may name the account too.
fn azure(container: &str) -> object_store::Result<Arc<dyn ObjectStore>> {
    let mut builder = MicrosoftAzureBuilder::from_env().with_url(container);
    if builder
        .get_config_value(&AzureConfigKey::Endpoint)
        .is_some_and(|endpoint| endpoint.starts_with("http://"))
    {
        builder = builder.with_allow_http(true);
    }
    Ok(Arc::new(builder.with_http_connector(Connector::default()).with_retry(retries()).build()?))
}

impl Address {
    pub(super) fn parse(url: &str) -> Result<Address> {
        let name = display_name(url);
        let invalid = |cause: &dyn std::fmt::Display| {
            Error::argument(cause.to_string().replace(url, &name)).in_file(&name)
        };
        let (scheme, rest) = url.split_once("://").unwrap_or_default();
        let (bucket, key) = rest.split_once('/').unwrap_or((rest, ""));
        let store = match scheme.to_ascii_lowercase().as_str() {
            "http" | "https" => {
                let store = http(url).map_err(|error| invalid(&error))?;
                return Ok(Address { store, key: Path::default(), bucket: None });
            }
            "s3" | "s3a" => {
                let configured = Bucket::configure(bucket);
                let (bucket, builder) =
                    configured.map_err(|error| Error::from(error).in_file(&name))?;
                let builder = builder.with_http_connector(Connector { s3: Some(Arc::new(bucket)) });
                builder.with_retry(retries()).build().map(|store| Arc::new(store) as _)
            }
            "gs" | "gcs" => google(bucket),
            own @ ("az" | "azure" | "abfs" | "abfss") => azure(&format!("{own}://{bucket}")),
            _ => {
                return Err(invalid(
                    &"only http://, https://, s3://, gs:// and az:// are supported",
                ));
            }
        };
        Ok(Address {
            store: store.map_err(|error| invalid(&error))?,
            key: to_path(key.trim_end_matches('/')).map_err(|error| invalid(&error))?,
            bucket: Some(format!("{scheme}://{bucket}")),
        })
    }

    pub(super) fn url_of(&self, key: &Path) -> String {
        format!("{}/{}", self.bucket.as_deref().unwrap_or_default(), to_key(key))
    }

    pub(super) fn writable(url: &str) -> Result<Address> {
        let address = Some(Address::parse(url)?).filter(|address| address.bucket.is_some());
        address.ok_or_else(|| {
            Error::argument("only s3://, gs:// and az:// can be written to")
                .in_file(display_name(url))
        })
    }

    /// `None` if there is no such object.
    pub(super) fn head(&self) -> io::Result<Option<ObjectMeta>> {
        let Address { store, key, .. } = self.clone();
        if key.is_root() {
            return Ok(None);
        }
        let head = async move {
            match store.head(&key).await {
                // The answer to a HEAD has no body, so a GET fetches the reason for a refusal.
                Err(error @ object_store::Error::PermissionDenied { .. }) => {
                    Err(store.get_range(&key, 0..1).await.err().unwrap_or(error))
                }
                answer => answer,
            }
        };
        match wait(head) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            found => found.map(Some),
        }
    }

    pub(super) fn check_absent(&self) -> io::Result<()> {
        self.head()?.map_or(Ok(()), |_| Err(already_exists()))
    }

    /// Writes the object in one request. Unless it may `overwrite`, the store refuses if there is one.
    pub(super) fn put(&self, bytes: Vec<u8>, overwrite: bool) -> io::Result<()> {
        let payload = object_store::PutPayload::from(bytes);
        let put = |mode: PutMode| {
            let (Address { store, key, .. }, payload) = (self.clone(), payload.clone());
            wait(async move { store.put_opts(&key, payload, mode.into()).await.map(drop) })
        };
        match put(if overwrite { PutMode::Overwrite } else { PutMode::Create }) {
            // The user has set `AWS_CONDITIONAL_PUT=disabled`, for a store that has no such request.
            Err(error) if error.kind() == io::ErrorKind::Unsupported => {
                self.check_absent().and_then(|()| put(PutMode::Overwrite))
            }
            done => done,
        }
    }
}
