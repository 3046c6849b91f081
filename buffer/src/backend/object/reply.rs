//! What the head of a successful reply says about its body: which bytes, and in which encoding.
//!
//! No message quotes a header, as a server may echo a credential in any of them.

use std::{
    io::{self, ErrorKind},
    ops::Range,
};

use reqwest::{
    Response, StatusCode,
    header::{
        CONTENT_ENCODING, CONTENT_RANGE, CONTENT_TYPE, HeaderMap, HeaderName, TRANSFER_ENCODING,
    },
};

#[derive(Debug, PartialEq)]
pub enum Content {
    /// A range, and the size of the object unless the server does not know it.
    Part(Range<u64>, Option<u64>),
    /// The object from its start, and its size if the reply has a length.
    Whole(Option<u64>),
    /// The range is past the object's end.
    Nothing(Option<u64>),
}

impl Content {
    /// The status is 200, 206 or 416.
    pub fn of(reply: &Response) -> io::Result<Self> {
        let mut values = reply.headers().get_all(CONTENT_RANGE).iter();
        let (value, length) = (values.next(), reply.content_length());
        let parsed = value
            .filter(|&value| values.all(|other| other == value))
            .and_then(|value| Self::parse(value.to_str().ok()?));
        match (reply.status(), parsed) {
            (StatusCode::RANGE_NOT_SATISFIABLE, Some(Self::Nothing(size))) => {
                Ok(Self::Nothing(size))
            }
            (StatusCode::RANGE_NOT_SATISFIABLE, _) => Ok(Self::Nothing(None)),
            // Some servers send a range with the status 200, and some the whole with a `Content-Range`.
            (StatusCode::OK, Some(Self::Part(range, size)))
                if length == Some(range.end - range.start) =>
            {
                Ok(Self::Part(range, size))
            }
            (StatusCode::OK, _) => Ok(Self::Whole(length)),
            (_, Some(Self::Part(range, size))) => match length {
                Some(length) if length != range.end - range.start => Err(malformed(
                    "its Content-Length is not that of its Content-Range",
                )),
                _ => Ok(Self::Part(range, size)),
            },
            _ if value.is_some() => Err(malformed("its Content-Range is not a range of bytes")),
            _ if is_multipart(reply.headers()) => Err(malformed(
                "it is multipart, although one range was asked for",
            )),
            _ => Err(malformed("it has no Content-Range")),
        }
    }

    /// RFC 9110, 14.4.
    fn parse(text: &str) -> Option<Self> {
        let number = |text: &str| {
            let is_digits = text.bytes().all(|byte| byte.is_ascii_digit());
            // Offsets are signed in NBD and in the kernel.
            text.parse::<i64>()
                .ok()
                .filter(|_| is_digits)
                .map(|number| number as u64)
        };
        let (unit, rest) = text.trim().split_once([' ', '='])?;
        if !unit.eq_ignore_ascii_case("bytes") {
            return None;
        }
        let (range, size) = rest.trim_start().split_once('/')?;
        let size = match size {
            "*" => None,
            size => Some(number(size)?),
        };
        if range == "*" {
            return Some(Self::Nothing(size));
        }
        let (first, last) = range.split_once('-')?;
        let (first, last) = (number(first)?, number(last)?);
        (first <= last && size.is_none_or(|size| last < size))
            .then_some(Self::Part(first..last + 1, size))
    }
}

pub fn malformed(how: &str) -> io::Error {
    io::Error::other(format!("the reply is malformed: {how}"))
}

fn is_multipart(headers: &HeaderMap) -> bool {
    let kind = headers
        .get(CONTENT_TYPE)
        .map(|kind| kind.as_bytes().to_ascii_lowercase());
    kind.is_some_and(|kind| kind.starts_with(b"multipart/"))
}

/// Ranges of an encoded reply count the encoded bytes (RFC 9110, 14.1.2), so they are not the
/// object's. S3 may repeat `aws-chunked` from an upload, and then sends the plain bytes.
pub fn refuse_content_encoding(headers: &HeaderMap) -> io::Result<()> {
    refuse_codings(headers, CONTENT_ENCODING, "aws-chunked")
}

/// `chunked` is the only transfer coding that the client removes.
pub fn refuse_transfer_encoding(headers: &HeaderMap) -> io::Result<()> {
    let last = headers.get_all(TRANSFER_ENCODING).iter().next_back();
    let last = last.and_then(|value| value.as_bytes().rsplit(|&byte| byte == b',').next());
    // It is removed only as the last one (RFC 9112, 6.3).
    let is_chunked = last.is_some_and(|last| last.trim_ascii().eq_ignore_ascii_case(b"chunked"));
    refuse_codings(
        headers,
        TRANSFER_ENCODING,
        if is_chunked { "chunked" } else { "" },
    )
}

fn refuse_codings(headers: &HeaderMap, name: HeaderName, harmless: &str) -> io::Result<()> {
    const KNOWN: [&str; 6] = ["gzip", "x-gzip", "deflate", "br", "zstd", "compress"];
    let is = |coding: &[u8], name: &str| coding.trim_ascii().eq_ignore_ascii_case(name.as_bytes());
    let values = headers.get_all(&name).iter();
    let mut codings = values.flat_map(|value| value.as_bytes().split(|&byte| byte == b','));
    let is_plain = |coding: &[u8]| {
        ["", "identity", harmless]
            .iter()
            .any(|name| is(coding, name))
    };
    let Some(coding) = codings.find(|coding| !is_plain(coding)) else {
        return Ok(());
    };
    let coding = KNOWN
        .into_iter()
        .find(|name| is(coding, name))
        .unwrap_or("unknown");
    let message =
        format!("the server sends encoded bytes ({name}: {coding}), and not the object's own");
    Err(io::Error::new(ErrorKind::Unsupported, message))
}

#[cfg(test)]
mod tests {
    use super::Content;

    /// The examples and the rules of RFC 9110, 14.4.
    #[test]
    fn content_range_follows_the_grammar() {
        for (text, content) in [
            ("bytes 42-1233/1234", Content::Part(42..1234, Some(1234))),
            ("bytes 42-1233/*", Content::Part(42..1234, None)),
            ("Bytes 0-0/1", Content::Part(0..1, Some(1))),
            ("bytes */1234", Content::Nothing(Some(1234))),
        ] {
            assert_eq!(Content::parse(text), Some(content), "{text}");
        }
        for text in [
            "bytes 5-4/10",
            "bytes 0-10/10",
            "bytes +0-1/10",
            "bytes -1/10",
            "bytes 0-1",
            "items 0-1/10",
            "bytes 0-18446744073709551615/*",
            "bytes 0-1/10, 3-4/10",
            "",
        ] {
            assert_eq!(Content::parse(text), None, "{text}");
        }
    }
}
