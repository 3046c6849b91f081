//! The endpoint, the region and the source of credentials, in the order of AWS's own tools: an
//! option, then a variable, then the profile.
//!
//! Unlike those tools, it never falls back on a metadata address. With no credentials at all,
//! requests are unsigned.

use std::io;

use url::Url;

use super::{
    environment::{endpoint, variable},
    keys::Keys,
    profile::{Profiles, Section},
    providers::{Metadata, Proof, Provider, Role},
};
use crate::backend::{Options, wrong};

/// What S3 assumes. It names the right one if the bucket is elsewhere.
const DEFAULT_REGION: &str = "us-east-1";
/// How many roles may be assumed one after the other. More are taken for a loop.
const LONGEST_CHAIN: usize = 8;

pub struct Config {
    pub endpoint: Option<Url>,
    pub region: String,
    pub provider: Option<Provider>,
}

struct Reader<'a> {
    options: &'a Options,
    profiles: Profiles,
    /// The name of the profile in use.
    name: String,
}

impl Config {
    pub fn read(options: &Options) -> io::Result<Self> {
        let chosen = match &options.profile {
            Some(name) => Some(name.clone()),
            None => variable(&["AWS_PROFILE", "AWS_DEFAULT_PROFILE"])?,
        };
        let is_complete =
            options.no_sign_request && options.region.is_some() && options.endpoint_url.is_some();
        let reader = Reader {
            options,
            profiles: if is_complete {
                Profiles::default()
            } else {
                Profiles::read()?
            },
            name: chosen.clone().unwrap_or("default".into()),
        };
        if chosen.is_some() && !is_complete {
            reader.profile(&reader.name)?;
        }
        Ok(Self {
            endpoint: reader.endpoint("s3", options.endpoint_url.as_deref())?,
            region: reader.region()?,
            provider: reader.provider()?,
        })
    }
}

impl Reader<'_> {
    fn profile(&self, name: &str) -> io::Result<&Section> {
        let missing = || {
            wrong(format!(
                "there is no profile {name:?} in AWS's config or credentials file"
            ))
        };
        self.profiles.profile(name).ok_or_else(missing)
    }

    fn setting(&self, name: &str) -> Option<String> {
        self.profiles.profile(&self.name)?.get(name).cloned()
    }

    fn region(&self) -> io::Result<String> {
        let region = (self.options.region.clone())
            .or(variable(&["AWS_REGION", "AWS_DEFAULT_REGION"])?)
            .or_else(|| self.setting("region"))
            .unwrap_or(DEFAULT_REGION.into());
        match is_label(&region) {
            true => Ok(region),
            false => Err(wrong(
                "the region (--region, AWS_REGION or the profile's) is not a name such as eu-west-1",
            )),
        }
    }

    /// "Service-specific endpoints" in the reference guide of AWS's SDKs.
    fn endpoint(&self, service: &str, given: Option<&str>) -> io::Result<Option<Url>> {
        let own = format!("AWS_ENDPOINT_URL_{}", service.to_ascii_uppercase());
        let key = format!("{service}.endpoint_url");
        let of_services = || {
            self.profiles
                .services(&self.setting("services")?)?
                .get(&key)
                .cloned()
        };
        let text = (given.map(String::from))
            .or(variable(&[&own, "AWS_ENDPOINT_URL"])?)
            .or_else(of_services)
            .or_else(|| self.setting(&key))
            .or_else(|| self.setting("endpoint_url"));
        let what = "the endpoint (--endpoint-url, AWS_ENDPOINT_URL or the profile's)";
        text.map(|text| endpoint(&text, what)).transpose()
    }

    fn provider(&self) -> io::Result<Option<Provider>> {
        if self.options.no_sign_request {
            return Ok(None);
        }
        if self.options.profile.is_none() {
            let uses_role = self.setting("credential_source").is_some();
            if self.options.instance_role && !uses_role {
                return Ok(Some(Provider::Metadata(Metadata::from_environment()?)));
            }
            if let Some(keys) = keys_of_environment()?.filter(|_| !uses_role) {
                return Ok(Some(Provider::Fixed(keys)));
            }
            if let Some(file) = variable(&["AWS_WEB_IDENTITY_TOKEN_FILE"])? {
                let arn = variable(&["AWS_ROLE_ARN"])?;
                let arn =
                    arn.ok_or_else(|| wrong("AWS_WEB_IDENTITY_TOKEN_FILE needs AWS_ROLE_ARN"))?;
                let session = variable(&["AWS_ROLE_SESSION_NAME"])?;
                let settings = session.map(|name| ("role_session_name".into(), name));
                let proof = Proof::TokenFile(file.into());
                return self.role(arn, &settings.into_iter().collect(), proof);
            }
        }
        let provider = match self.profiles.profile(&self.name) {
            Some(_) => self.provider_of(&self.name, 0)?,
            None => None,
        };
        match provider {
            None if self.options.instance_role => {
                Ok(Some(Provider::Metadata(Metadata::from_environment()?)))
            }
            provider => Ok(provider),
        }
    }

    /// `depth` counts the roles that lead to this profile.
    fn provider_of(&self, name: &str, depth: usize) -> io::Result<Option<Provider>> {
        let profile = self.profile(name)?;
        let blame = |cause: &str| wrong(format!("the profile {name:?} {cause}"));
        let has_keys = profile.contains_key("aws_access_key_id")
            || profile.contains_key("aws_secret_access_key");
        // As the source of a role, a profile's keys come before its own role.
        if let Some(arn) = profile.get("role_arn").filter(|_| depth == 0 || !has_keys) {
            if depth == LONGEST_CHAIN {
                return Err(blame("is part of a loop of source_profile settings"));
            }
            if profile.contains_key("mfa_serial") {
                return Err(blame(&format!("needs a one-time code; {THROUGH_THE_CLI}")));
            }
            let setting = |name| profile.get(name).map(String::as_str);
            if let Some(file) = setting("web_identity_token_file") {
                return self.role(arn.clone(), profile, Proof::TokenFile(file.into()));
            }
            let source = match (setting("source_profile"), setting("credential_source")) {
                (Some(source), _) => self.provider_of(source, depth + 1)?,
                (_, Some("Environment")) => keys_of_environment()?.map(Provider::Fixed),
                (_, Some("Ec2InstanceMetadata" | "EcsContainer")) if self.options.instance_role => {
                    Some(Provider::Metadata(Metadata::from_environment()?))
                }
                (_, Some("Ec2InstanceMetadata" | "EcsContainer")) => {
                    return Err(blame(
                        "uses this machine's role, which needs --instance-role",
                    ));
                }
                _ => None,
            };
            let source = source
                .ok_or_else(|| blame("has a role_arn, and no credentials to assume it with"))?;
            return self.role(arn.clone(), profile, Proof::Keys(source));
        }
        if has_keys {
            Keys::of_profile(profile).ok_or_else(|| {
                blame("needs both aws_access_key_id and aws_secret_access_key, as plain text")
            })?;
            return Ok(Some(Provider::Profile(name.into())));
        }
        if let Some(command) = profile.get("credential_process") {
            return Ok(Some(Provider::Process(command.clone())));
        }
        if ["sso_session", "sso_start_url", "login_session"]
            .iter()
            .any(|name| profile.contains_key(*name))
        {
            return Err(blame(&format!(
                "signs in through a browser; {THROUGH_THE_CLI}"
            )));
        }
        Ok(None)
    }

    fn role(&self, arn: String, settings: &Section, proof: Proof) -> io::Result<Option<Provider>> {
        let region = self.region()?;
        let endpoint = match self.endpoint("sts", None)? {
            Some(endpoint) => endpoint,
            None => endpoint(
                &format!("https://{}", amazon_host("sts", &region)),
                "STS's address",
            )?,
        };
        let session = settings.get("role_session_name").cloned();
        let mut parameters = vec![
            ("RoleArn", arn),
            ("RoleSessionName", session.unwrap_or("forefetch".into())),
        ];
        for (parameter, setting) in [
            ("DurationSeconds", "duration_seconds"),
            ("ExternalId", "external_id"),
        ] {
            parameters.extend(
                settings
                    .get(setting)
                    .map(|value| (parameter, value.clone())),
            );
        }
        Ok(Some(Provider::Role(Box::new(Role {
            endpoint,
            region,
            parameters,
            proof,
        }))))
    }
}

const THROUGH_THE_CLI: &str = "use another profile with `credential_process = aws configure export-credentials --profile NAME`";

fn keys_of_environment() -> io::Result<Option<Keys>> {
    let token = variable(&["AWS_SESSION_TOKEN", "AWS_SECURITY_TOKEN"])?;
    match (
        variable(&["AWS_ACCESS_KEY_ID"])?,
        variable(&["AWS_SECRET_ACCESS_KEY"])?,
    ) {
        (Some(id), Some(secret)) => Keys::new(&id, &secret, token.as_deref(), None)
            .map(Some)
            .ok_or_else(|| wrong("AWS_ACCESS_KEY_ID or AWS_SESSION_TOKEN is not ASCII")),
        (None, None) => Ok(None),
        _ => Err(wrong(
            "set both AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or neither",
        )),
    }
}

pub fn amazon_host(service: &str, region: &str) -> String {
    let country = if region.starts_with("cn-") { ".cn" } else { "" };
    format!("{service}.{region}.amazonaws.com{country}")
}

/// Whether it can stand in a host's name.
pub fn is_label(text: &str) -> bool {
    let fits = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
    text.len() <= 255 && text.starts_with(char::is_alphanumeric) && text.chars().all(fits)
}
