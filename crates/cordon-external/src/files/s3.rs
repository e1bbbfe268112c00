//! Buckets. A store's URL holds all its settings but the keys, so a plan that names it can run on any machine.

use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use cordon_guard::{Error, Result, SqlState};
use datafusion::common::Result as DataFusionResult;
use datafusion::execution::object_store::{ObjectStoreRegistry, ObjectStoreUrl};
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey as Key};
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpRequest, HttpResponse, HttpService, ReqwestConnector,
};
use object_store::local::LocalFileSystem;
use object_store::{BackoffConfig, ClientConfigKey, ClientOptions, ObjectStore, RetryConfig};
use parking_lot::Mutex;
use url::{Url, form_urlencoded};

use crate::failure::bad_argument;
use crate::{is_loopback, root_cause};

/// The options of `CREATE EXTERNAL TABLE` that concern the bucket.
pub(crate) const S3_OPTIONS: [&str; 4] = ["endpoint", "region", "allow_http", "skip_signature"];
/// One of these must be in the environment. Without, the library would ask the machine's metadata service.
const CREDENTIALS: [&[Key]; 5] = [
    &[Key::AccessKeyId],
    &[Key::WebIdentityTokenFile, Key::RoleArn],
    &[Key::ContainerCredentialsRelativeUri],
    &[Key::ContainerCredentialsFullUri, Key::ContainerAuthorizationTokenFile],
    &[Key::MetadataEndpoint],
];
const KEYS_HINT: &str = "give Cordon AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY in its environment";

/// This machine's files, and a client for each bucket that has been read.
#[derive(Default)]
pub(crate) struct Stores(Mutex<HashMap<Url, Arc<dyn ObjectStore>>>);

pub(super) fn store_url(bucket: &str, options: &BTreeMap<String, String>) -> Result<ObjectStoreUrl> {
    if bucket.is_empty() || !bucket.chars().all(|c| c.is_ascii_alphanumeric() || ".-_".contains(c)) {
        return Err(bad_argument(
            "that is no name of a bucket",
            &format!("write s3://bucket/path, and {KEYS_HINT}"),
        ));
    }
    if options.get("endpoint").is_some_and(|endpoint| endpoint.contains('@')) {
        return Err(bad_argument("an endpoint cannot hold credentials", KEYS_HINT));
    }
    let settings = options.iter().filter(|(name, _)| S3_OPTIONS.contains(&name.as_str()));
    let settings = form_urlencoded::Serializer::new(String::new()).extend_pairs(settings).finish();
    Ok(ObjectStoreUrl::parse(format!("s3://{}@{bucket}", hex::encode(settings)))?)
}

impl ObjectStoreRegistry for Stores {
    fn register_store(&self, url: &Url, store: Arc<dyn ObjectStore>) -> Option<Arc<dyn ObjectStore>> {
        self.0.lock().insert(url.clone(), store)
    }

    fn get_store(&self, url: &Url) -> DataFusionResult<Arc<dyn ObjectStore>> {
        let known = self.0.lock().get(url).cloned();
        let store = match known {
            Some(store) => return Ok(store),
            None if url.scheme() == "file" => Arc::new(LocalFileSystem::new()),
            None => bucket(url)?,
        };
        self.register_store(url, store.clone());
        Ok(store)
    }
}

impl fmt::Debug for Stores {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Stores")
    }
}

fn bucket(url: &Url) -> Result<Arc<dyn ObjectStore>> {
    let invalid =
        |cause: &dyn fmt::Display| bad_argument(cause, "check the table's OPTIONS and the AWS_ variables");
    let retry = RetryConfig {
        backoff: BackoffConfig::default(),
        max_retries: 3,
        retry_timeout: Duration::from_secs(4),
    };
    let mut builder = AmazonS3Builder::from_env()
        .with_bucket_name(url.host_str().unwrap_or_default())
        .with_retry(retry)
        .with_http_connector(Terse(()))
        .with_config(Key::Client(ClientConfigKey::ConnectTimeout), "3s");
    for (name, value) in
        form_urlencoded::parse(&hex::decode(url.username()).map_err(|cause| invalid(&cause))?)
    {
        let key = if name == "endpoint" { Ok(Key::S3Endpoint) } else { name.parse() };
        builder = builder.with_config(key.map_err(|cause| invalid(&cause))?, value);
    }
    let is_on =
        |builder: &AmazonS3Builder, key| builder.get_config_value(&key).is_some_and(|value| value == "true");
    let has = |keys: &&[Key]| keys.iter().all(|key| builder.get_config_value(key).is_some());
    if !CREDENTIALS.iter().any(has) && !is_on(&builder, Key::SkipSignature) {
        return Err(Error::new(SqlState::LoginRefused, "there are no credentials for the bucket")
            .with_hint(format!("{KEYS_HINT}, or for a public bucket write OPTIONS (skip_signature true)")));
    }
    if let Some(endpoint) =
        builder.get_config_value(&Key::S3Endpoint).or(builder.get_config_value(&Key::Endpoint))
    {
        let endpoint = Url::parse(&endpoint).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        let endpoint =
            endpoint.ok_or_else(|| invalid(&"the endpoint is no URL such as https://host:9000"))?;
        if endpoint.host_str().is_some_and(is_loopback) {
            builder = builder.with_allow_http(true);
        } else if endpoint.scheme() == "http" && !is_on(&builder, Key::Client(ClientConfigKey::AllowHttp)) {
            return Err(bad_argument(
                "the rows would cross the network in the clear",
                "use https, or write OPTIONS (allow_http true)",
            ));
        }
    }
    Ok(Arc::new(builder.build().map_err(|cause| invalid(&cause))?))
}

/// Why `what` could not be listed or read.
pub(super) fn store_error(error: &object_store::Error, what: impl fmt::Display) -> Error {
    let cause = root_cause(error);
    let message = format!("{what}: {cause}");
    let mut chain = std::iter::successors(Some(error as &dyn std::error::Error), |error| error.source());
    match error {
        object_store::Error::NotFound { .. } => {
            Error::new(SqlState::UnknownFile, format!("{what} does not exist"))
        }
        object_store::Error::Precondition { .. } => {
            Error::new(SqlState::Io, format!("{what} was replaced while it was read"))
                .with_hint("run the query again")
        }
        _ if chain.any(|error| error.is::<HttpError>()) => {
            Error::new(SqlState::Unreachable, message).with_hint("check the endpoint and the network")
        }
        _ if message.contains("NoSuchBucket") => Error::new(SqlState::UnknownFile, message),
        _ if cause.is::<std::io::Error>() => Error::new(SqlState::Io, message),
        _ => {
            Error::new(SqlState::Io, message).with_hint("check the keys, the region and the bucket's policy")
        }
    }
}

/// Keeps only the code of each refusal, since S3 quotes the key's id and the session's token in the rest.
#[derive(Debug)]
struct Terse<T>(T);

impl HttpConnector for Terse<()> {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(Terse(ReqwestConnector::default().connect(options)?)))
    }
}

#[async_trait]
impl HttpService for Terse<HttpClient> {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let response = self.0.execute(request).await?;
        if response.status().is_success() {
            return Ok(response);
        }
        let (head, body) = response.into_parts();
        let body = body.bytes().await?;
        let code = str::from_utf8(&body).ok().and_then(|text| text.split_once("<Code>")?.1.split_once('<'));
        Ok(HttpResponse::from_parts(head, code.map_or("", |(code, _)| code).to_owned().into()))
    }
}
