//! The URL that the user gave, and the way from it through redirects.

use std::{io, ops::Range};

use percent_encoding::{CONTROLS, percent_encode};
use reqwest::{
    Method, Request, Response,
    header::{AUTHORIZATION, HeaderMap, HeaderValue, LOCATION},
};
use url::{Position, Url};

use crate::backend::{
    Options, invalid_data,
    object::{
        client::{self, Proxy},
        refusal::{Refusal, has_content},
        transfer::Resource,
    },
    wrong,
};

/// As many as browsers follow.
const REDIRECTS: usize = 20;

pub struct Site {
    pub url: Url,
    /// The password and the user's own headers. No other origin is sent them.
    headers: HeaderMap,
}

impl Site {
    pub fn new(mut url: Url, options: &Options) -> io::Result<Self> {
        let mut headers = client::header_map(&options.headers)?;
        if let Some(password) = take_password(&mut url) {
            headers.entry(AUTHORIZATION).or_insert(password);
        }
        url.set_fragment(None);
        if url.as_str().parse::<hyper::Uri>().is_err() {
            return Err(wrong(
                "the source's URL is too long, or has a forbidden character",
            ));
        }
        Ok(Self { url, headers })
    }

    pub fn route<'a>(&'a self, start: &'a Url) -> Route<'a> {
        Route {
            site: self,
            start,
            ends: Vec::new(),
        }
    }
}

/// Moves `USER:PASSWORD@` from a URL to the value of an `Authorization` header (RFC 7617).
fn take_password(url: &mut Url) -> Option<HeaderValue> {
    use base64::{Engine, engine::general_purpose::STANDARD};
    if url.username().is_empty() && url.password().is_none() {
        return None;
    }
    let pair = format!("{}:{}", url.username(), url.password().unwrap_or_default());
    let pair: Vec<_> = percent_encoding::percent_decode_str(&pair).collect();
    let _ = (url.set_username(""), url.set_password(None));
    let mut value = HeaderValue::try_from(format!("Basic {}", STANDARD.encode(pair))).ok()?;
    value.set_sensitive(true);
    Some(value)
}

/// A URL without its query, which changes each time that the URL is signed.
pub fn place(url: &Url) -> &str {
    &url[..Position::AfterPath]
}

/// Requests that all start at one URL.
pub struct Route<'a> {
    site: &'a Site,
    start: &'a Url,
    /// The URLs that have answered, without repeats in a row.
    pub ends: Vec<Url>,
}

impl Resource for Route<'_> {
    async fn get(&mut self, range: Option<Range<u64>>) -> io::Result<Response> {
        let mut url = self.start.clone();
        for _ in 0..=REDIRECTS {
            let mut request = Request::new(Method::GET, url.clone());
            if url.origin() == self.site.url.origin() {
                *request.headers_mut() = self.site.headers.clone();
            }
            // A redirect may bring a password of its own.
            if let Some(password) = take_password(request.url_mut()) {
                request.headers_mut().insert(AUTHORIZATION, password);
            }
            client::ask_for(range.clone(), request.headers_mut());
            let reply = client::send(request, Proxy::FromEnvironment).await?;
            if has_content(&reply) {
                if self.ends.last() != Some(&url) {
                    self.ends.push(url);
                }
                return Ok(reply);
            }
            match (reply.status().as_u16(), reply.headers().get(LOCATION)) {
                (301 | 302 | 303 | 307 | 308, Some(location)) => url = follow(&url, location)?,
                _ => return Err(Refusal::of(reply).await.into()),
            }
        }
        Err(invalid_data("there are too many redirects"))
    }
}

fn follow(from: &Url, location: &HeaderValue) -> io::Result<Url> {
    let location = percent_encode(location.as_bytes(), CONTROLS).to_string();
    let url = from.join(&location);
    let mut url =
        url.map_err(|_| invalid_data("the server redirects to something that is not a URL"))?;
    url.set_fragment(None);
    match (from.scheme(), url.scheme()) {
        (_, "https") | ("http", "http") => Ok(url),
        (_, "http") => Err(invalid_data(
            "the server redirects from https to http, which is not encrypted",
        )),
        _ => Err(invalid_data(
            "the server redirects to a URL that is not HTTP",
        )),
    }
}
