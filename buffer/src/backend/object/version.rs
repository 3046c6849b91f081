//! What tells one version of an object from another: its size, its ETag and its date.
//!
//! Every reply is checked against the version that was opened, and requests carry no `If-Match` or
//! `If-Range`. Servers ignore or mishandle those, so the check would be needed anyway, and a reply
//! with bytes must repeat the ETag (RFC 9110, 15.3.7).

use std::{io, time::SystemTime};

use reqwest::header::{ETAG, HeaderMap, LAST_MODIFIED};
use ring::digest;

use crate::backend::{error::changed, is_changed};

#[derive(Clone, Debug)]
pub struct Version {
    pub size: u64,
    tag: Option<Tag>,
    /// In the preferred form if it is in any of the three (RFC 9110, 5.6.7), and else as it came.
    date: Option<Vec<u8>>,
    /// Whether it is from a listing, which describes the bytes as they are stored.
    pub is_listed: bool,
}

#[derive(Clone, Debug)]
struct Tag {
    /// Without the quotes, which some servers leave out.
    text: Vec<u8>,
    is_weak: bool,
}

impl Tag {
    fn parse(value: &[u8]) -> Option<Self> {
        let value = value.trim_ascii();
        let weak = value.strip_prefix(b"W/");
        let text = match weak.unwrap_or(value) {
            [b'"', text @ .., b'"'] | text => text,
        };
        (!text.is_empty()).then(|| Self {
            text: text.into(),
            is_weak: weak.is_some(),
        })
    }
}

impl Version {
    pub fn of_reply(size: u64, headers: &HeaderMap) -> Self {
        let date = headers.get(LAST_MODIFIED).filter(|date| !date.is_empty());
        let date = date.map(|date| {
            let time = date.to_str().ok().map(httpdate::parse_http_date);
            match time {
                Some(Ok(time)) => httpdate::fmt_http_date(time).into(),
                _ => date.as_bytes().into(),
            }
        });
        Self {
            size,
            tag: headers.get(ETAG).and_then(|tag| Tag::parse(tag.as_bytes())),
            date,
            is_listed: false,
        }
    }

    pub fn of_listing(size: u64, tag: Option<&str>, modified: SystemTime) -> Self {
        // `httpdate` panics outside the years 1970 to 9999.
        const YEAR_10000: u64 = 253_402_300_800;
        let age = modified.duration_since(SystemTime::UNIX_EPOCH);
        let is_date = age.is_ok_and(|age| age.as_secs() < YEAR_10000);
        Self {
            size,
            tag: tag.and_then(|tag| Tag::parse(tag.as_bytes())),
            date: is_date.then(|| httpdate::fmt_http_date(modified).into()),
            is_listed: true,
        }
    }

    /// Whether a change of the bytes would show.
    pub fn has_validator(&self) -> bool {
        self.tag.is_some() || self.date.is_some()
    }

    /// Succeeds if a reply is of this version. Tags are compared weakly (RFC 9110, 8.8.3.2). The date
    /// counts unless both tags are strong, as the servers behind one name may differ in it.
    pub fn check(&self, reply: &Self) -> io::Result<()> {
        let dates = self.date.as_ref().zip(reply.date.as_ref());
        let has_same_date = dates.map(|(own, other)| own == other);
        let is_same = match (&self.tag, &reply.tag, has_same_date) {
            (Some(own), Some(other), _) => {
                let are_strong = !own.is_weak && !other.is_weak;
                own.text == other.text && (are_strong || has_same_date != Some(false))
            }
            (None, _, Some(has_same_date)) => has_same_date,
            // This may be a proxy's page, which says nothing about the object.
            (Some(_), None, _) => return Err(io::Error::other(Unknown("ETag"))),
            (None, _, None) => return Err(io::Error::other(Unknown("date"))),
        };
        match is_same && self.size == reply.size {
            true => Ok(()),
            false => Err(changed()),
        }
    }

    /// A digest of this version at `place`, which may hold secrets.
    pub fn identity(&self, place: &[&str]) -> String {
        let (tag, is_strong) = match &self.tag {
            Some(tag) => (&tag.text[..], !tag.is_weak),
            None => (&[][..], false),
        };
        let date = self.date.as_deref().filter(|_| !is_strong);
        let own = [&self.size.to_le_bytes(), tag, date.unwrap_or_default()];
        let mut hash = digest::Context::new(&digest::SHA256);
        for part in place.iter().map(|part| part.as_bytes()).chain(own) {
            hash.update(&(part.len() as u64).to_le_bytes());
            hash.update(part);
        }
        let hex = |byte: &u8| format!("{byte:02x}");
        hash.finish().as_ref().iter().map(hex).collect()
    }
}

#[derive(Debug, thiserror::Error)]
#[error("the reply has no {0}, so it may be of another version")]
struct Unknown(&'static str);

/// Whether `error` is a failure of [`Version::check`].
pub fn is_other_version(error: &io::Error) -> bool {
    is_changed(error) || error.get_ref().is_some_and(|inner| inner.is::<Unknown>())
}
