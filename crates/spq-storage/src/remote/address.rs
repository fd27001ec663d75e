//! From a URL to a store and a key in it.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::azure::{AzureConfigKey, MicrosoftAzureBuilder};
use object_store::gcp::GoogleCloudStorageBuilder;
use object_store::http::HttpBuilder;
use object_store::path::Path;
use object_store::{
    ClientConfigKey, ClientOptions, ObjectMeta, ObjectStore, ObjectStoreExt, PutMode, RetryConfig,
};

use super::client::Connector;
use super::keys::{to_key, to_path};
use super::runtime::wait;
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

fn s3(bucket: &str) -> object_store::Result<Arc<dyn ObjectStore>> {
    let connector = Connector::default();
    let mut builder = AmazonS3Builder::from_env()
        .with_bucket_name(bucket)
        .with_http_connector(connector.clone())
        // A bulk delete has its keys in its body, where placeholders would stay.
        .with_disable_bulk_delete(true)
        .with_retry(retries());
    let endpoints = [AmazonS3ConfigKey::Endpoint, AmazonS3ConfigKey::S3Endpoint]
        .map(|key| builder.get_config_value(&key));
    if endpoints.iter().flatten().any(|endpoint| endpoint.starts_with("http://")) {
        builder =
            builder.with_config(AmazonS3ConfigKey::Client(ClientConfigKey::AllowHttp), "true");
    }
    let store = builder.build()?;
    connector.s3.get_or_init(|| store.credentials().clone());
    Ok(Arc::new(store))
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
            "s3" | "s3a" => s3(bucket),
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
        match wait(async move { store.head(&key).await }) {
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
