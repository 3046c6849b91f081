//! A header of the user's own, for HTTP and S3 sources. Its value is treated as a secret.

use std::{fmt, io, str::FromStr};

use super::wrong;

/// These decide which bytes come, and how.
const RESERVED: [&str; 8] = [
    "accept-encoding",
    "connection",
    "content-length",
    "if-range",
    "range",
    "te",
    "transfer-encoding",
    "upgrade",
];

/// A header for [`Options::headers`](super::Options::headers), parsed from `Name: value`.
#[derive(Clone, PartialEq, Eq)]
pub struct Header {
    name: String,
    value: String,
}

impl Header {
    /// Its name, in lower case.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its value, which may be a credential.
    pub fn value(&self) -> &str {
        &self.value
    }
}

impl FromStr for Header {
    type Err = io::Error;

    /// RFC 9110, 5.1 and 5.5. No error quotes the text.
    fn from_str(text: &str) -> io::Result<Self> {
        let is_token = |c: char| c.is_ascii_alphanumeric() || "!#$%&'*+-.^_`|~".contains(c);
        let (name, value) = text
            .split_once(':')
            .filter(|(name, _)| !name.is_empty() && name.chars().all(is_token))
            .ok_or_else(|| wrong("write a header as `Name: value`"))?;
        let (name, value) = (
            name.to_ascii_lowercase(),
            value.trim_matches([' ', '\t']).to_owned(),
        );
        if value.contains(|c: char| c.is_control() && c != '\t') {
            return Err(wrong(
                "a header's value has a line break or another control character",
            ));
        }
        if RESERVED.contains(&name.as_str()) {
            return Err(wrong(format!("the header `{name}` cannot be set")));
        }
        Ok(Self { name, value })
    }
}

impl fmt::Debug for Header {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: ...", self.name)
    }
}
