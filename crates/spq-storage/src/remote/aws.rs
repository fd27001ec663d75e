//! The user's AWS profile and credentials, found as the AWS tools find them.

use std::convert::Infallible;
use std::ffi::OsString;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use aws_config::Region;
use aws_config::ecs::EcsCredentialsProvider;
use aws_config::environment::EnvironmentVariableRegionProvider;
use aws_config::imds::{self, credentials::ImdsCredentialsProvider};
use aws_config::meta::credentials::CredentialsProviderChain;
use aws_config::meta::region::RegionProviderChain;
use aws_config::profile::{ProfileFileCredentialsProvider, ProfileFileRegionProvider};
use aws_config::provider_config::ProviderConfig;
use aws_config::web_identity_token::WebIdentityTokenCredentialsProvider;
use aws_credential_types::Credentials;
use aws_credential_types::provider::{ProvideCredentials, error::CredentialsError};
use aws_types::service_config::ServiceConfigKey;
use futures::lock::Mutex;
use object_store::CredentialProvider;
use object_store::aws::AwsCredential;

use super::per_process::PerProcess;

/// EC2's metadata service answers within milliseconds. Elsewhere its address often never answers.
const METADATA_WAIT: Duration = Duration::from_millis(700);
/// Credentials are renewed this long before they expire.
const RENEWAL_MARGIN: Duration = Duration::from_secs(120);
/// How long credentials with no expiry are kept, and how long their absence is believed.
const KEPT: Duration = Duration::from_secs(900);
const ABSENCE_KEPT: Duration = Duration::from_secs(60);

/// The default chain would also ask the metadata service, and wait long for it.
async fn region() -> Region {
    let chain = RegionProviderChain::first_try(EnvironmentVariableRegionProvider::new())
        .or_else(ProfileFileRegionProvider::new());
    chain.region().await.unwrap_or(Region::from_static("us-east-1"))
}

/// The region and the endpoint for S3 that the environment or the profile sets.
pub(super) async fn region_and_endpoint() -> (String, Option<String>) {
    let region = region().await;
    let config = aws_config::from_env().region(region.clone()).no_credentials().load().await;
    let key = ServiceConfigKey::builder()
        .service_id("S3")
        .env("AWS_ENDPOINT_URL")
        .profile("endpoint_url");
    let for_s3 =
        config.service_config().zip(key.build().ok()).and_then(|(all, key)| all.load_config(key));
    (region.to_string(), for_s3.or(config.endpoint_url().map(str::to_owned)))
}

/// The role of the EC2 instance. Any failure means that there is none, since other clouds answer at this address too.
async fn from_instance(config: &ProviderConfig) -> Result<Option<Credentials>, CredentialsError> {
    let mut client =
        imds::Client::builder().configure(config).max_attempts(1).operation_timeout(METADATA_WAIT);
    if let Ok(endpoint) = std::env::var("AWS_METADATA_ENDPOINT") {
        client = client.endpoint(endpoint).map_err(CredentialsError::invalid_configuration)?;
    }
    let provider = ImdsCredentialsProvider::builder().configure(config).imds_client(client.build());
    Ok(provider.build().provide_credentials().await.ok())
}

/// Credentials that are set up but do not work are an error, and not a reason to go without.
async fn search() -> Result<Option<Credentials>, CredentialsError> {
    let config = ProviderConfig::without_region().with_region(Some(region().await));
    let profile = ProfileFileCredentialsProvider::builder().configure(&config).build();
    let chain = CredentialsProviderChain::first_try("profile", profile)
        .or_else(
            "web identity",
            WebIdentityTokenCredentialsProvider::builder().configure(&config).build(),
        )
        .or_else("container", EcsCredentialsProvider::builder().configure(&config).build());
    match chain.provide_credentials().await {
        Err(CredentialsError::CredentialsNotLoaded(_)) => from_instance(&config).await,
        found => found.map(Some),
    }
}

/// The result of a search, which holds until a time and while the environment stays the same.
struct Cached {
    credential: Option<Arc<AwsCredential>>,
    until: SystemTime,
    environment: Vec<(OsString, OsString)>,
}

fn error(cause: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> object_store::Error {
    object_store::Error::Generic { store: "S3", source: cause.into() }
}

/// The credentials of the profile, the web identity, the container or the instance, if there are any.
pub(super) async fn credential() -> object_store::Result<Option<Arc<AwsCredential>>> {
    static CACHE: PerProcess<Arc<Mutex<Option<Cached>>>> = PerProcess::new();
    let Ok(cache) = CACHE.get_or_make(|| Ok::<_, Infallible>(Arc::default()));
    let mut cache = cache.lock().await;
    let is_setting =
        |name: &OsString| name == "HOME" || name.as_encoded_bytes().starts_with(b"AWS_");
    let environment: Vec<_> = std::env::vars_os().filter(|(name, _)| is_setting(name)).collect();
    let now = SystemTime::now();
    if let Some(cached) =
        cache.as_ref().filter(|own| own.environment == environment && now < own.until)
    {
        return Ok(cached.credential.clone());
    }
    let found = search().await.map_err(error)?;
    let until = match found.as_ref().map(Credentials::expiry) {
        Some(Some(expiry)) => expiry - RENEWAL_MARGIN,
        Some(None) => now + KEPT,
        None => now + ABSENCE_KEPT,
    };
    let credential = found.map(|found| {
        Arc::new(AwsCredential {
            key_id: found.access_key_id().to_owned(),
            secret_key: found.secret_access_key().to_owned(),
            token: found.session_token().map(str::to_owned),
        })
    });
    *cache = Some(Cached { credential: credential.clone(), until, environment });
    Ok(credential)
}

/// Gives `object_store` the current [`credential`].
#[derive(Debug)]
pub(super) struct Renewing;

#[async_trait::async_trait]
impl CredentialProvider for Renewing {
    type Credential = AwsCredential;

    async fn get_credential(&self) -> object_store::Result<Arc<AwsCredential>> {
        credential().await?.ok_or_else(|| error("the AWS credentials could not be renewed"))
    }
}
