//! The flags that say how to reach an HTTP or S3 source.
//!
//! They are named as in AWS's CLI and curl, except that `--profile` is the accelerator's.

use std::{fs::File, io::Read};

use anyhow::Context;
use forefetch::{
    backend::{self, Header},
    settings::Settings,
};

use crate::WrongCall;

const HEADING: &str = "HTTP and S3";
/// Servers take far less.
const LONGEST_HEADER_FILE: u64 = 64 << 10;

#[derive(clap::Args)]
pub struct SourceArgs {
    /// Send 'Name: value' with each request, but not after a redirect to another host. @FILE reads
    /// one header from each line, which keeps them out of `ps`
    #[arg(long, value_name = "HEADER", help_heading = HEADING)]
    header: Vec<String>,

    /// Use this profile of ~/.aws/config and ~/.aws/credentials [default: AWS_PROFILE]
    #[arg(long, value_name = "NAME", help_heading = HEADING)]
    aws_profile: Option<String>,

    /// The bucket's region [default: AWS_REGION, the profile's, or what S3 answers]
    #[arg(long, value_name = "NAME", help_heading = HEADING)]
    region: Option<String>,

    /// The URL of a store other than Amazon's [default: AWS_ENDPOINT_URL, or the profile's]
    #[arg(long, value_name = "URL", help_heading = HEADING)]
    endpoint_url: Option<String>,

    /// Use no credentials, for a public bucket
    #[arg(long, conflicts_with = "instance_role", help_heading = HEADING)]
    no_sign_request: bool,

    /// Agree to pay for requests to a Requester Pays bucket
    #[arg(long, help_heading = HEADING)]
    requester_pays: bool,

    /// Take credentials from the metadata service of this EC2 instance or container
    #[arg(long, help_heading = HEADING)]
    instance_role: bool,
}

impl SourceArgs {
    pub fn options(
        &self,
        read_only: bool,
        settings: &Settings,
    ) -> anyhow::Result<backend::Options> {
        let mut options = backend::Options::default();
        options.read_only = read_only;
        options.timeout = settings.read_timeout;
        options.retries = settings.retries;
        options.headers = self.headers()?;
        options.profile = self.aws_profile.clone();
        options.region = self.region.clone();
        options.endpoint_url = self.endpoint_url.clone();
        options.no_sign_request = self.no_sign_request;
        options.requester_pays = self.requester_pays;
        options.instance_role = self.instance_role;
        Ok(options)
    }

    /// They are not parsed by clap, whose message would quote them.
    fn headers(&self) -> anyhow::Result<Vec<Header>> {
        let parse = |line: &str| {
            line.parse()
                .map_err(|error| WrongCall(format!("--header: {error}")))
        };
        let mut headers = Vec::new();
        for argument in &self.header {
            let Some(path) = argument.strip_prefix('@') else {
                headers.push(parse(argument)?);
                continue;
            };
            let mut text = String::new();
            File::open(path)
                .and_then(|file| file.take(LONGEST_HEADER_FILE).read_to_string(&mut text))
                .with_context(|| format!("--header: cannot read {path}"))?;
            if text.len() as u64 == LONGEST_HEADER_FILE {
                return Err(WrongCall(format!("--header: {path} is too long")).into());
            }
            for line in text.lines().filter(|line| !line.trim().is_empty()) {
                headers.push(parse(line)?);
            }
        }
        Ok(headers)
    }
}
