//! The HTTP clients, whose connections all objects share.
//!
//! They follow no redirect and decode nothing. The errors of `reqwest` quote the URL, which may be
//! signed, so only their innermost cause leaves this module.

use std::{
    env,
    error::Error,
    io::{self, ErrorKind},
    ops::Range,
    sync::OnceLock,
    time::Duration,
};

use reqwest::{
    Client, Request, Response,
    header::{ACCEPT_ENCODING, HeaderMap, HeaderName, HeaderValue, RANGE},
    redirect::Policy,
};

use crate::backend::{Header, Progress, invalid_data, wrong};

/// Below the 20 seconds after which S3 closes an idle connection.
const IDLE: Duration = Duration::from_secs(15);

#[derive(Clone, Copy, PartialEq)]
pub enum Proxy {
    /// As `HTTPS_PROXY`, `HTTP_PROXY` and `NO_PROXY` say.
    FromEnvironment,
    Never,
}

/// Loading the system's certificates takes a while, so plain HTTP has clients without them.
fn client(is_https: bool, proxy: Proxy) -> io::Result<&'static Client> {
    static CLIENTS: [OnceLock<Result<Client, String>>; 4] = [const { OnceLock::new() }; 4];
    let build = || {
        // It fails if the program has chosen another provider, which then serves.
        #[allow(deprecated, reason = "the alternative, aws-lc, is a large C build")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let identity = [(ACCEPT_ENCODING, HeaderValue::from_static("identity"))];
        let mut builder = Client::builder()
            .user_agent(concat!("forefetch/", env!("CARGO_PKG_VERSION")))
            .default_headers(identity.into_iter().collect())
            .redirect(Policy::none())
            // Another crate of the program may have turned these features on.
            .no_gzip()
            .no_deflate()
            .no_brotli()
            .no_zstd()
            // Parallel ranges are faster on connections of their own.
            .http1_only()
            .http1_allow_obsolete_multiline_headers_in_responses(true)
            .http1_allow_spaces_after_header_name_in_responses(true)
            .pool_idle_timeout(IDLE);
        if proxy == Proxy::Never {
            builder = builder.no_proxy();
        }
        if !is_https && !is_proxy_behind_tls() {
            builder = builder.tls_certs_only([]);
        }
        builder.build().map_err(|error| innermost(&error))
    };
    let slot = &CLIENTS[2 * usize::from(is_https) + usize::from(proxy == Proxy::Never)];
    let failed = |cause| {
        io::Error::new(
            ErrorKind::Unsupported,
            format!("cannot set up TLS: {cause}"),
        )
    };
    slot.get_or_init(build).as_ref().map_err(failed)
}

fn is_proxy_behind_tls() -> bool {
    ["HTTP_PROXY", "http_proxy", "ALL_PROXY", "all_proxy"]
        .iter()
        .any(|name| env::var(name).is_ok_and(|proxy| proxy.starts_with("https:")))
}

/// Returns once the head of the reply is there, whatever its status.
pub async fn send(request: Request, proxy: Proxy) -> io::Result<Response> {
    let client = client(request.url().scheme() == "https", proxy)?;
    let again = request.try_clone();
    match (client.execute(request).await, again) {
        // The server may have closed an idle connection just as it was used (RFC 9112, 9.3.1).
        (Err(error), Some(again)) if was_closed(&error) => client.execute(again).await,
        (result, _) => result,
    }
    .map_err(|error| failure(&error))
}

/// A whole body of at most `limit` bytes.
pub async fn body(reply: &mut Response, limit: usize, progress: &Progress) -> io::Result<Vec<u8>> {
    let mut body = Vec::new();
    while let Some(piece) = reply.chunk().await.map_err(|error| failure(&error))? {
        if body.len() + piece.len() > limit {
            let message = format!("the reply is longer than {limit} bytes");
            return Err(invalid_data(message));
        }
        body.extend_from_slice(&piece);
        progress.advance(piece.len());
    }
    Ok(body)
}

pub fn ask_for(range: Option<Range<u64>>, headers: &mut HeaderMap) {
    if let Some(range) = range {
        let value = format!("bytes={}-{}", range.start, range.end - 1);
        headers.insert(RANGE, value.try_into().expect("digits are text"));
    }
}

/// The user's own headers.
pub fn header_map(headers: &[Header]) -> io::Result<HeaderMap> {
    let convert = |header: &Header| {
        let name = HeaderName::try_from(header.name()).ok()?;
        let mut value = HeaderValue::from_bytes(header.value().as_bytes()).ok()?;
        value.set_sensitive(true);
        Some((name, value))
    };
    let map: Option<_> = headers.iter().map(convert).collect();
    map.ok_or_else(|| wrong("a header cannot be sent as it is written"))
}

/// Each cause in turn. `io::Error::source` would skip the error that it wraps.
fn causes<'a>(error: &'a (dyn Error + 'static)) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    std::iter::successors(Some(error), |&error| {
        match error.downcast_ref().and_then(io::Error::get_ref) {
            Some(inner) => Some(inner as _),
            None => error.source(),
        }
    })
}

/// It comes from a socket, TLS or a parser, which know of no URL.
fn innermost(error: &reqwest::Error) -> String {
    let cause = causes(error).skip(1).last();
    let text = cause.map_or("the request has failed".into(), ToString::to_string);
    text.replace(char::is_control, " ")
}

fn socket_error(error: &reqwest::Error) -> Option<ErrorKind> {
    let last = causes(error).filter_map(|cause| cause.downcast_ref::<io::Error>());
    last.last().map(io::Error::kind)
}

fn was_closed(error: &reqwest::Error) -> bool {
    use ErrorKind::{BrokenPipe, ConnectionReset, UnexpectedEof};
    let mut of_hyper = causes(error).filter_map(|cause| cause.downcast_ref::<hyper::Error>());
    !error.is_connect()
        && (of_hyper.any(hyper::Error::is_incomplete_message)
            || matches!(
                socket_error(error),
                Some(BrokenPipe | ConnectionReset | UnexpectedEof)
            ))
}

/// A request that got no reply, or a body that broke off.
pub fn failure(error: &reqwest::Error) -> io::Error {
    use rustls::Error::{InvalidCertificate, InvalidMessage, PeerIncompatible};
    let tls = causes(error).find_map(|cause| cause.downcast_ref::<rustls::Error>());
    let is_unfit = matches!(
        tls,
        Some(InvalidCertificate(_) | InvalidMessage(_) | PeerIncompatible(_))
    );
    let kind = match socket_error(error) {
        _ if error.is_builder() || (error.is_connect() && is_unfit) => ErrorKind::InvalidData,
        Some(kind @ (ErrorKind::ConnectionRefused | ErrorKind::ConnectionReset)) => kind,
        _ => ErrorKind::Other,
    };
    let step = match tls {
        Some(InvalidMessage(_)) => "TLS has failed (is this an http:// server?): ".into(),
        Some(_) => "TLS has failed: ".into(),
        None if error.is_connect() => {
            // An origin has no password, path or query.
            let server = error.url().map(|url| url.origin().ascii_serialization());
            format!(
                "cannot connect to {}: ",
                server.as_deref().unwrap_or("the server")
            )
        }
        None => String::new(),
    };
    io::Error::new(kind, format!("{step}{}", innermost(error)))
}
