//! The HTTP server of `/metrics`. It has a thread of its own, and limits what a client can hold.

use std::{convert::Infallible, io, net::TcpListener, sync::Arc, time::Duration};

use hyper::{
    Method, Request, Response, StatusCode,
    body::Incoming,
    header::{self, HeaderValue},
    server::conn::http1,
    service::service_fn,
};
use hyper_util::rt::TokioIo;
use tokio::{
    runtime::{self, Runtime},
    sync::Semaphore,
    time,
};

use super::Page;

const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";
/// Further ones wait in the listener's backlog.
const CONNECTIONS: usize = 16;
/// For a connection's one request and its answer.
const LIFETIME: Duration = Duration::from_secs(5);
const LONGEST_REQUEST: usize = 16 << 10;
/// A failed `accept`, as for want of descriptors, would fail again at once.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

type Scrape = Arc<dyn Fn() -> Page + Send + Sync>;

/// Serves until it is dropped.
pub struct Endpoint {
    _runtime: Runtime,
}

impl Endpoint {
    pub fn start(
        listener: TcpListener,
        page: impl Fn() -> Page + Send + Sync + 'static,
    ) -> io::Result<Self> {
        let mut builder = runtime::Builder::new_multi_thread();
        builder.worker_threads(1).thread_name("metrics");
        let runtime = builder.enable_all().build()?;
        listener.set_nonblocking(true)?;
        let listener = runtime.block_on(async { tokio::net::TcpListener::from_std(listener) })?;
        runtime.spawn(accept(listener, Arc::new(page)));
        Ok(Self { _runtime: runtime })
    }
}

async fn accept(listener: tokio::net::TcpListener, page: Scrape) {
    let permits = Arc::new(Semaphore::new(CONNECTIONS));
    while let Ok(permit) = permits.clone().acquire_owned().await {
        let Ok((stream, _)) = listener.accept().await else {
            time::sleep(ACCEPT_PAUSE).await;
            continue;
        };
        let page = page.clone();
        let service = service_fn(move |request| {
            std::future::ready(Ok::<_, Infallible>(answer(&request, &page)))
        });
        let connection = http1::Builder::new()
            .keep_alive(false)
            .half_close(true)
            .max_buf_size(LONGEST_REQUEST)
            .serve_connection(TokioIo::new(stream), service);
        tokio::spawn(async move {
            // A client that is slow or wrong loses its connection, and that is all.
            let _ = time::timeout(LIFETIME, connection).await;
            drop(permit);
        });
    }
}

fn answer(request: &Request<Incoming>, page: &Scrape) -> Response<String> {
    let (status, text) = match (request.method(), request.uri().path()) {
        (&Method::GET | &Method::HEAD, "/metrics") => (StatusCode::OK, page().text()),
        (_, "/metrics") => (StatusCode::METHOD_NOT_ALLOWED, "use GET\n".into()),
        _ => (StatusCode::NOT_FOUND, "the only page is /metrics\n".into()),
    };
    let mut response = Response::new(text);
    *response.status_mut() = status;
    let headers = response.headers_mut();
    headers.insert(header::CONTENT_TYPE, HeaderValue::from_static(CONTENT_TYPE));
    headers.insert(header::ALLOW, HeaderValue::from_static("GET, HEAD"));
    response
}
