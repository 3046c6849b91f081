//! A server of the Network Block Device protocol, for any [`Backend`](crate::backend::Backend).
//!
//! ```
//! use std::os::unix::net::UnixListener;
//!
//! use forefetch_buffer::{backend, nbd};
//!
//! let folder = tempfile::tempdir()?;
//! let (image, socket) = (folder.path().join("image"), folder.path().join("socket"));
//! std::fs::write(&image, b"some bytes")?;
//!
//! let file = backend::open(&image, &Default::default())?;
//! let server = nbd::Server::start(UnixListener::bind(&socket)?, file, Default::default())?;
//!
//! let url = format!("nbd+unix:///?socket={}", socket.display());
//! let mut bytes = [0; 5];
//! backend::open(url, &Default::default())?.read_at(&mut bytes, 5)?;
//! assert_eq!(&bytes, b"bytes");
//! server.stop()?;
//! # Ok::<(), std::io::Error>(())
//! ```

mod admission;
mod connection;
mod handshake;
mod reply;
mod server;
mod shared;
mod transport;
mod validation;

pub use self::{
    server::{Server, Stats},
    shared::Options,
};
