//! The library's way of serving: a backend, a buffer and the NBD server, in this process.

use std::{os::unix::net::UnixListener, path::PathBuf, sync::Arc, time::Duration};

use forefetch::{
    backend::{self, Backend},
    buffer::Buffer,
    nbd::Server,
    settings::Settings,
};

use super::{Scene, client::Client, until};

/// Opens an NBD source with these time-outs for reads and writes. On a busy machine even a server
/// that answers may miss a short one, so it tries until it succeeds.
pub fn open_with_timeouts(url: &str, read: Duration, write: Duration) -> Arc<dyn Backend> {
    let mut options = backend::Options::default();
    (options.timeout, options.write_timeout) = (read, Some(write));
    let mut source = None;
    until("it is open", || {
        source = backend::open(url, &options).ok();
        source.is_some()
    });
    source.unwrap()
}

/// A server on the socket `export.sock`.
pub struct Proxy {
    #[allow(missing_docs)]
    pub server: Server,
    socket: PathBuf,
}

impl Proxy {
    /// With the default settings, but for one retry of a read.
    pub fn start(scene: &Scene, source: Arc<dyn Backend>) -> Self {
        let mut settings = Settings::default();
        settings.retries = 1;
        let handle = Buffer::new(&settings)
            .unwrap()
            .attach(source)
            .unwrap()
            .open();
        let socket = scene.path("export.sock");
        let listener = UnixListener::bind(&socket).unwrap();
        let server = Server::start(listener, Arc::new(handle), Default::default()).unwrap();
        Self { server, socket }
    }

    /// A new connection, with structured replies.
    pub fn client(&self) -> Client {
        Client::connect(&self.socket, true)
    }
}
