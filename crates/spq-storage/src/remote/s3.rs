//! An S3 bucket: its settings, and sending its requests to the region that it is really in.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use object_store::StaticCredentialProvider;
use object_store::aws::{
    AmazonS3Builder, AmazonS3ConfigKey as Key, AwsAuthorizer, AwsCredential, AwsCredentialProvider,
};
use object_store::client::{HttpError, HttpRequest, HttpRequestBody, HttpResponse};
use reqwest::Method;

use super::runtime::wait;
use super::transport::{Transport, failure, header, is_on, url_of};
use super::{aws, keys};

/// The regions that buckets have told us, by their endpoints and names.
fn regions() -> MutexGuard<'static, BTreeMap<(Option<String>, String), String>> {
    static REGIONS: Mutex<BTreeMap<(Option<String>, String), String>> = Mutex::new(BTreeMap::new());
    REGIONS.lock().unwrap_or_else(PoisonError::into_inner)
}

#[derive(Debug)]
pub(super) struct Bucket {
    /// Its endpoint, unless that is Amazon's, and its name.
    id: (Option<String>, String),
    /// The region for which `object_store` addresses and signs requests.
    assumed_region: String,
    /// `None` if requests go unsigned.
    credentials: Option<AwsCredentialProvider>,
    /// Whether they go unsigned although the user did not ask for that.
    pub lacks_credentials: bool,
}

fn credentials(builder: &AmazonS3Builder) -> io::Result<Option<AwsCredentialProvider>> {
    let setting = |key| builder.get_config_value(&key).filter(|text| !text.is_empty());
    Ok(match (setting(Key::AccessKeyId), setting(Key::SecretAccessKey)) {
        (Some(key_id), Some(secret_key)) => {
            let credential = AwsCredential { key_id, secret_key, token: setting(Key::Token) };
            Some(Arc::new(StaticCredentialProvider::new(credential)))
        }
        (None, None) => wait(aws::credential())?.map(|_| Arc::new(aws::Renewing) as _),
        _ => {
            return Err(io::Error::other(
                "set both AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or neither",
            ));
        }
    })
}

impl Bucket {
    /// The bucket of this name, and a builder for its store that only lacks a connector.
    pub(super) fn configure(name: &str) -> io::Result<(Bucket, AmazonS3Builder)> {
        // A bulk delete has its keys in its body, where placeholders would stay.
        let mut builder =
            AmazonS3Builder::from_env().with_bucket_name(name).with_disable_bulk_delete(true);
        let (region, endpoint) = wait(async { Ok(aws::region_and_endpoint().await) })?;
        let setting = |key| builder.get_config_value(&key);
        let endpoint = setting(Key::S3Endpoint).or(setting(Key::Endpoint)).or(endpoint);
        let skips_signature = is_on(setting(Key::SkipSignature));
        let credentials = if skips_signature { None } else { credentials(&builder)? };
        let id = (endpoint, name.to_owned());
        let assumed_region = regions().get(&id).cloned().unwrap_or(region);

        builder = builder.with_region(&assumed_region).with_skip_signature(credentials.is_none());
        let none = || {
            let (key_id, secret_key) = Default::default();
            Arc::new(StaticCredentialProvider::new(AwsCredential {
                key_id,
                secret_key,
                token: None,
            })) as _
        };
        // With no provider of ours, `object_store` would set up its own.
        builder = builder.with_credentials(credentials.clone().unwrap_or_else(none));
        if let Some(endpoint) = &id.0 {
            builder = builder.with_endpoint(endpoint);
            if endpoint.starts_with("http://") {
                builder = builder.with_allow_http(true);
            }
        }
        let lacks_credentials = credentials.is_none() && !skips_signature;
        Ok((Bucket { id, assumed_region, credentials, lacks_credentials }, builder))
    }

    /// The request for the real key in `region`, which is signed again if either differs.
    async fn aim(&self, request: &HttpRequest, region: &str) -> Result<HttpRequest, HttpError> {
        let (mut request, url) = (request.clone(), request.uri().to_string());
        let host = request.uri().host().unwrap_or_default();
        let amazon = |region: &str| format!(".{region}.amazonaws.com");
        let moved = host.replace(&amazon(&self.assumed_region), &amazon(region));
        let real = keys::unescape_url(&url.replacen(host, &moved, 1));
        if real == url && region == self.assumed_region {
            return Ok(request);
        }
        *request.uri_mut() = real.parse().map_err(failure)?;
        if let Some(credentials) = &self.credentials {
            let credential = credentials.get_credential().await.map_err(failure)?;
            request.headers_mut().remove("authorization");
            let authorizer = AwsAuthorizer::new(&credential, "s3", region).with_sign_payload(false);
            authorizer.try_authorize(&mut request, None).map_err(failure)?;
        }
        Ok(request)
    }

    /// Asks the bucket for its region, which S3 tells to anyone. `request` is one for something in it.
    async fn ask_region(&self, transport: &Transport, request: &HttpRequest) -> Option<String> {
        let mut url = url_of(request).ok()?;
        let is_in_path = url.path_segments()?.next() == Some(&self.id.1);
        url.set_path(if is_in_path { &self.id.1 } else { "" });
        url.set_query(None);
        let mut head = HttpRequest::new(HttpRequestBody::empty());
        (*head.method_mut(), *head.uri_mut()) = (Method::HEAD, url.as_str().parse().ok()?);
        stated_region(&transport.send_once(head).await.ok()?)
    }

    pub(super) async fn send(
        &self,
        transport: &Transport,
        request: HttpRequest,
    ) -> Result<HttpResponse, HttpError> {
        let region = regions().get(&self.id).unwrap_or(&self.assumed_region).clone();
        let mut aimed = self.aim(&request, &region).await?;
        let mut response = transport.send_once(aimed.clone()).await?;
        // The wrong region's endpoint redirects, and the right one refuses a signature for another region.
        if [301, 307, 400].contains(&response.status().as_u16()) {
            let real = match stated_region(&response) {
                None => self.ask_region(transport, &aimed).await,
                stated => stated,
            };
            if let Some(real) = real.filter(|real| *real != region) {
                aimed = self.aim(&request, &real).await?;
                regions().insert(self.id.clone(), real);
                response = transport.send_once(aimed.clone()).await?;
            }
        }
        transport.follow(&aimed, response).await
    }
}

/// The region becomes part of a host's name, so nothing else may pass for one.
fn stated_region(response: &HttpResponse) -> Option<String> {
    let region = header(response.headers(), "x-amz-bucket-region")?;
    let is_name =
        !region.is_empty() && region.chars().all(|c| c.is_ascii_alphanumeric() || c == '-');
    is_name.then(|| region.to_owned())
}

#[test]
fn a_request_to_amazon_moves_to_the_buckets_region() {
    let bucket = Bucket {
        id: (None, "maps".to_owned()),
        assumed_region: "us-east-1".to_owned(),
        credentials: None,
        lacks_credentials: true,
    };
    for start in ["https://s3.REGION.amazonaws.com/maps", "https://maps.s3.REGION.amazonaws.com"] {
        let url = |region| start.replace("REGION", region) + "/s3.us-east-1.amazonaws.com";
        let mut request = HttpRequest::new(HttpRequestBody::empty());
        *request.uri_mut() = url("us-east-1").parse().unwrap();
        let aimed = futures::FutureExt::now_or_never(bucket.aim(&request, "us-west-2"));
        assert_eq!(aimed.unwrap().unwrap().uri().to_string(), url("us-west-2"));
    }
}
