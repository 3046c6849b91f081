//! From replies to bytes: [`probe`] finds an object's version, and [`fill`] reads a range of it.
//!
//! A server may answer with less than the range, break off, or send the whole object. `fill` keeps
//! what is provably the right bytes of the right version, and asks for the rest.

use std::{
    io::{self, ErrorKind},
    ops::Range,
};

use reqwest::{Response, header::TRANSFER_ENCODING};

use super::{
    client::failure,
    reply::{Content, malformed, refuse_content_encoding, refuse_transfer_encoding},
    version::Version,
};
use crate::backend::{Progress, error::changed, invalid_data};

/// How often a range is asked for again when the whole object comes, as from a cold CDN.
const WHOLE_REPLIES: u32 = 3;
/// How much of a whole object is discarded to reach the range: at once, and when asking again has
/// not helped.
const SKIP: (u64, u64) = (1 << 20, 64 << 20);
/// A read takes at most so many requests, and one more for each KiB.
const REQUESTS: usize = 16;

/// Where requests for one object go.
pub trait Resource: Send {
    /// A reply of status 200, 206 or 416. Any other is an error.
    fn get(
        &mut self,
        range: Option<Range<u64>>,
    ) -> impl Future<Output = io::Result<Response>> + Send;
}

/// The version and the first byte. It does not use HEAD, for which a signed URL is not signed, and
/// which proves nothing about ranges.
pub async fn probe(resource: &mut impl Resource, progress: &Progress) -> io::Result<(Version, u8)> {
    let unsupported = |message| io::Error::new(ErrorKind::Unsupported, message);
    for _ in 0..=WHOLE_REPLIES {
        let mut reply = resource.get(Some(0..1)).await?;
        if !reply.status().is_client_error() {
            refuse_transfer_encoding(reply.headers())?;
            refuse_content_encoding(reply.headers())?;
        }
        let size = match Content::of(&reply)? {
            Content::Part(range, size) => check_range(&range, &(0..1)).map(|()| size)?,
            Content::Whole(Some(0)) | Content::Nothing(None | Some(0)) => {
                return Err(invalid_data("the object is empty"));
            }
            Content::Whole(Some(1)) => Some(1),
            Content::Whole(_) | Content::Nothing(_) => continue,
        };
        let mut first = [0];
        let body = Body::exactly(1)
            .copy(&mut reply, &mut first, progress)
            .await;
        body.map_err(|broken| broken.error)?;
        let mut version = Version::of_reply(size.unwrap_or(0), reply.headers());
        if !version.has_validator() {
            let message = "the server sends no ETag and no date, so a change would go unnoticed";
            return Err(unsupported(message));
        }
        if size.is_none() {
            // Only the head of this reply is read.
            let whole = resource.get(None).await?;
            refuse_content_encoding(whole.headers())?;
            let Content::Whole(Some(size @ 1..)) = Content::of(&whole)? else {
                return Err(unsupported("the server does not tell the object's size"));
            };
            version.size = size;
            version.check(&Version::of_reply(size, whole.headers()))?;
        }
        return Ok((version, first[0]));
    }
    Err(unsupported("the server ignores ranges"))
}

/// Fills all of `bytes` with those of `version` from `offset` on.
pub async fn fill(
    resource: &mut impl Resource,
    version: &Version,
    mut bytes: &mut [u8],
    mut offset: u64,
    progress: &Progress,
) -> io::Result<()> {
    let (mut requests, mut whole_replies) = (REQUESTS + bytes.len() / 1024, 0);
    while !bytes.is_empty() {
        if requests == 0 {
            return Err(io::Error::other(
                "the server sends only a few bytes of each range",
            ));
        }
        requests -= 1;
        let asked = offset..offset + bytes.len() as u64;
        let mut reply = resource.get(Some(asked.clone())).await?;
        let body = Body::of(&reply, &asked, version)?;
        let limit = if whole_replies < WHOLE_REPLIES {
            SKIP.0
        } else {
            SKIP.1
        };
        if body.discarded(&asked) > limit {
            whole_replies += 1;
            if whole_replies > WHOLE_REPLIES {
                return Err(io::Error::other(
                    "the server ignores the range, and sends the whole object",
                ));
            }
            continue;
        }
        let count = match body.copy(&mut reply, bytes, progress).await {
            Ok(count) => count,
            Err(Broken { kept: 0, error }) => return Err(error),
            Err(Broken { kept, .. }) => kept,
        };
        (bytes, offset) = (&mut bytes[count..], offset + count as u64);
    }
    Ok(())
}

fn check_range(sent: &Range<u64>, asked: &Range<u64>) -> io::Result<()> {
    if sent.start == asked.start && sent.end <= asked.end {
        return Ok(());
    }
    let show = |range: &Range<u64>| format!("{}-{}", range.start, range.end - 1);
    let (sent, asked) = (show(sent), show(asked));
    Err(io::Error::other(format!(
        "the server sends the range {sent} for {asked}"
    )))
}

/// What a reply's body must be.
struct Body {
    length: u64,
    /// The bytes before the wanted ones.
    skip: u64,
    /// Whether its head proves which bytes these are. If not, only its length does, at its end.
    is_labelled: bool,
}

/// A body that failed, after `kept` good bytes.
struct Broken {
    kept: usize,
    error: io::Error,
}

impl Body {
    fn exactly(length: u64) -> Self {
        Self {
            length,
            skip: 0,
            is_labelled: true,
        }
    }

    fn of(reply: &Response, asked: &Range<u64>, version: &Version) -> io::Result<Self> {
        let headers = reply.headers();
        if !reply.status().is_client_error() {
            refuse_transfer_encoding(headers)?;
            // S3 repeats the `Content-Encoding` that an object was stored with. The listed size, which
            // is checked below, shows that these are the stored bytes.
            if !(version.is_listed && reply.content_length().is_some()) {
                refuse_content_encoding(headers)?;
            }
        }
        match Content::of(reply)? {
            Content::Part(range, size) => {
                if size.is_none() {
                    refuse_content_encoding(headers)?;
                }
                version.check(&Version::of_reply(size.unwrap_or(version.size), headers))?;
                check_range(&range, asked)?;
                Ok(Self::exactly(range.end - range.start))
            }
            Content::Whole(length) => {
                version.check(&Version::of_reply(version.size, headers))?;
                if length.is_some_and(|length| length != version.size) {
                    return Err(malformed(
                        "it has the status 200, and not the object's size",
                    ));
                }
                Ok(Self {
                    length: version.size,
                    skip: asked.start,
                    is_labelled: length.is_some(),
                })
            }
            Content::Nothing(size) if size == Some(version.size) => Err(io::Error::other(
                "the server refuses a range within the object (HTTP 416)",
            )),
            Content::Nothing(_) => Err(changed()),
        }
    }

    /// How many bytes would be received for nothing.
    fn discarded(&self, asked: &Range<u64>) -> u64 {
        match self.is_labelled {
            true => self.skip,
            false => self.length.saturating_sub(asked.end - asked.start),
        }
    }

    /// Copies the wanted bytes to the start of `bytes`, and returns their number. A body that ends
    /// with them is read to its end, so that its connection can be used again.
    async fn copy(
        &self,
        reply: &mut Response,
        bytes: &mut [u8],
        progress: &Progress,
    ) -> Result<usize, Broken> {
        let end = self.length.min(self.skip + bytes.len() as u64);
        let wrong = |how| Broken {
            kept: 0,
            error: malformed(how),
        };
        let (mut position, mut copied) = (0, 0);
        let error = loop {
            let piece = match reply.chunk().await {
                Ok(Some(piece)) => piece,
                Ok(None) if position == self.length => return Ok(copied),
                Ok(None) if reply.headers().contains_key(TRANSFER_ENCODING) => {
                    return Err(wrong("it has fewer bytes than it announces"));
                }
                Ok(None) => break io::Error::other("the connection was closed"),
                Err(error) => break failure(&error),
            };
            let next = position + piece.len() as u64;
            if next > self.length {
                return Err(wrong("it has more bytes than were asked for"));
            }
            let within = |at: u64| (at.clamp(position, next) - position) as usize;
            let wanted = &piece[within(self.skip.min(end))..within(end)];
            bytes[copied..][..wanted.len()].copy_from_slice(wanted);
            (position, copied) = (next, copied + wanted.len());
            progress.advance(piece.len());
            if self.is_labelled && position >= end && position < self.length {
                return Ok(copied);
            }
        };
        Err(Broken {
            kept: if self.is_labelled { copied } else { 0 },
            error: io::Error::new(error.kind(), format!("the reply breaks off: {error}")),
        })
    }
}
