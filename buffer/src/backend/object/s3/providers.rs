//! Where keys come from. A [`Provider`] has them, or asks a program or a server: STS for a [`Role`],
//! or the [`Metadata`] service for that of the machine or container.

use std::{
    io,
    path::{Path, PathBuf},
    time::Duration,
};

use reqwest::{
    Method, Request,
    header::{CONTENT_TYPE, HeaderValue},
};
use url::{Host, Url};

use super::{
    credential_process,
    environment::{endpoint, variable},
    keys::{Keys, denied},
    profile::{Profiles, read_text},
    query_of,
};
use crate::backend::{
    Progress, Throttled, is_final, no_answer,
    object::{
        client::{self, Proxy},
        refusal::Refusal,
        xml::Element,
    },
    wrong,
};

const LONGEST_REPLY: usize = 64 << 10;
const INSTANCE_SERVICE: &str = "http://169.254.169.254";
const CONTAINER_SERVICE: &str = "http://169.254.170.2";
/// Where ECS and EKS answer. Like loopback, they may be asked without TLS.
const CONTAINER_HOSTS: [&str; 3] = ["169.254.170.2", "169.254.170.23", "[fd00:ec2::23]"];

pub enum Provider {
    Fixed(Keys),
    /// The keys of this profile, which another program may replace in the file.
    Profile(String),
    /// A `credential_process`.
    Process(String),
    Role(Box<Role>),
    Metadata(Metadata),
}

impl Provider {
    pub async fn fetch(&self, timeout: Duration) -> io::Result<Keys> {
        let (source, keys) = match self {
            Self::Fixed(keys) => return Ok(keys.clone()),
            Self::Profile(name) => {
                let keys = Profiles::read().and_then(|profiles| {
                    let keys = profiles.profile(name).and_then(Keys::of_profile);
                    keys.ok_or_else(|| denied("it no longer has keys"))
                });
                ("the profile", keys)
            }
            Self::Process(command) => {
                let command = command.clone();
                let keys =
                    tokio::task::spawn_blocking(move || credential_process::run(&command, timeout));
                let keys = within(timeout, async { keys.await? });
                ("the credential_process", keys.await)
            }
            Self::Role(role) => ("STS", within(timeout, Box::pin(role.assume(timeout))).await),
            Self::Metadata(service) => (
                "the metadata service",
                within(timeout, service.keys()).await,
            ),
        };
        keys.map_err(|error| reworded(&error, format!("no credentials from {source}: {error}")))
    }
}

async fn within(
    timeout: Duration,
    keys: impl Future<Output = io::Result<Keys>>,
) -> io::Result<Keys> {
    let keys = tokio::time::timeout(timeout, keys).await;
    keys.unwrap_or_else(|_| Err(no_answer(timeout)))
}

/// It is final or throttling if `error` is, and never says that an object was not found.
pub fn reworded(error: &io::Error, message: String) -> io::Error {
    match Throttled::find(error) {
        Some(throttled) => io::Error::other(Throttled::new(message, throttled.retry_after)),
        None if is_final(error) => denied(message),
        None => io::Error::other(message),
    }
}

pub struct Role {
    pub endpoint: Url,
    pub region: String,
    pub parameters: Vec<(&'static str, String)>,
    pub proof: Proof,
}

/// What entitles to a role.
pub enum Proof {
    /// A web identity. The file is read each time, as Kubernetes replaces it.
    TokenFile(PathBuf),
    Keys(Provider),
}

impl Role {
    /// AssumeRole or AssumeRoleWithWebIdentity.
    pub async fn assume(&self, timeout: Duration) -> io::Result<Keys> {
        let (action, token, keys) = match &self.proof {
            Proof::TokenFile(path) => ("AssumeRoleWithWebIdentity", Some(read_token(path)?), None),
            Proof::Keys(provider) => ("AssumeRole", None, Some(provider.fetch(timeout).await?)),
        };
        let mut pairs = vec![("Action", action), ("Version", "2011-06-15")];
        pairs.extend(
            self.parameters
                .iter()
                .map(|(name, value)| (*name, value.as_str())),
        );
        pairs.extend(token.as_deref().map(|token| ("WebIdentityToken", token)));
        let mut request = Request::new(Method::POST, self.endpoint.clone());
        let form = HeaderValue::from_static("application/x-www-form-urlencoded");
        request.headers_mut().insert(CONTENT_TYPE, form);
        *request.body_mut() = Some(query_of(pairs).into());
        if let Some(keys) = keys {
            keys.sign(&mut request, "sts", &self.region)?;
        }
        let root = Element::parse(&ask(request, Proxy::FromEnvironment).await?)?;
        let result = root.child(&format!("{action}Result"));
        let fields = result.and_then(|result| result.child("Credentials"));
        Keys::of_fields(|name| Some(fields?.text_of(name)?.trim()))
    }
}

pub enum Metadata {
    /// EC2's, version 2.
    Instance(Url),
    Container(Url),
}

impl Metadata {
    /// By the variables that AWS's SDKs take. Only for a user who has asked for the role.
    pub fn from_environment() -> io::Result<Self> {
        const RELATIVE: &str = "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI";
        const FULL: &str = "AWS_CONTAINER_CREDENTIALS_FULL_URI";
        const INSTANCE: &str = "AWS_EC2_METADATA_SERVICE_ENDPOINT";
        if let Some(path) = variable(&[RELATIVE])? {
            let url = Url::parse(&format!(
                "{CONTAINER_SERVICE}/{}",
                path.trim_start_matches('/')
            ));
            return url
                .map(Self::Container)
                .map_err(|_| wrong(format!("{RELATIVE} is not a path")));
        }
        if let Some(text) = variable(&[FULL])? {
            let url = Url::parse(&text).ok().filter(may_carry_token);
            let unsafe_url = || {
                wrong(format!(
                    "{FULL} must be https, on loopback or the container's service"
                ))
            };
            return url.map(Self::Container).ok_or_else(unsafe_url);
        }
        if variable(&["AWS_EC2_METADATA_DISABLED"])?
            .is_some_and(|it| it.eq_ignore_ascii_case("true"))
        {
            return Err(wrong(
                "the instance's role is asked for, but AWS_EC2_METADATA_DISABLED is true",
            ));
        }
        let text = variable(&[INSTANCE])?.unwrap_or(INSTANCE_SERVICE.into());
        endpoint(&text, INSTANCE).map(Self::Instance)
    }

    pub async fn keys(&self) -> io::Result<Keys> {
        let request = match self {
            Self::Container(url) => {
                let token = match variable(&["AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE"])? {
                    Some(path) => Some(read_token(Path::new(&path))?),
                    None => variable(&["AWS_CONTAINER_AUTHORIZATION_TOKEN"])?,
                };
                let request = Request::new(Method::GET, url.clone());
                match token {
                    Some(token) => with_header(request, "authorization", token.as_bytes())?,
                    None => request,
                }
            }
            Self::Instance(base) => {
                let request = |method, path: &str| {
                    let (mut url, root) = (base.clone(), base.path().trim_end_matches('/'));
                    url.set_path(&format!("{root}/latest/{path}"));
                    Request::new(method, url)
                };
                let session = request(Method::PUT, "api/token");
                let session = with_header(session, "x-aws-ec2-metadata-token-ttl-seconds", b"300")?;
                let token = ask(session, Proxy::Never).await?;
                let get = |role: &str| {
                    let path = format!("meta-data/iam/security-credentials/{role}");
                    let request = request(Method::GET, &path);
                    with_header(request, "x-aws-ec2-metadata-token", token.trim_ascii())
                };
                let roles = ask(get("")?, Proxy::Never).await;
                let roles = roles.map_err(|error| match error.kind() {
                    io::ErrorKind::NotFound => denied("the instance has no role"),
                    _ => error,
                })?;
                let roles = String::from_utf8_lossy(&roles);
                get(roles.lines().next().unwrap_or_default().trim())?
            }
        };
        Keys::of_json(&ask(request, Proxy::Never).await?)
    }
}

fn may_carry_token(url: &Url) -> bool {
    let is_local = match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        host => host == Some(Host::Domain("localhost")),
    };
    let is_service = url
        .host_str()
        .is_some_and(|host| CONTAINER_HOSTS.contains(&host));
    url.scheme() == "https" || (url.scheme() == "http" && (is_local || is_service))
}

fn with_header(mut request: Request, name: &'static str, value: &[u8]) -> io::Result<Request> {
    let value = HeaderValue::from_bytes(value).map_err(|_| denied("its token is not text"))?;
    request.headers_mut().insert(name, value);
    Ok(request)
}

fn read_token(path: &Path) -> io::Result<String> {
    let text = read_text(path).map_err(|error| denied(format!("{}: {error}", path.display())))?;
    Ok(text.trim().into())
}

async fn ask(request: Request, proxy: Proxy) -> io::Result<Vec<u8>> {
    let mut reply = client::send(request, proxy).await?;
    if reply.status() != 200 {
        return Err(Refusal::of(reply).await.into());
    }
    client::body(&mut reply, LONGEST_REPLY, &Progress::default()).await
}
