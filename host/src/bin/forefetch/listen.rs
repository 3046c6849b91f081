//! Where the server listens.

use std::{
    fs,
    io::{self, ErrorKind},
    net::{Ipv4Addr, SocketAddr, TcpListener, ToSocketAddrs},
    os::{
        fd::OwnedFd,
        unix::{
            ffi::OsStrExt,
            fs::{FileTypeExt, MetadataExt},
            net::UnixListener,
        },
    },
    path::{Path, PathBuf},
};

use anyhow::Context;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};
use socket2::{Domain, SockAddr, Socket, Type};

const ESCAPED: &AsciiSet = &(NON_ALPHANUMERIC.remove(b'/').remove(b'.'))
    .remove(b'-')
    .remove(b'_');

pub struct Place {
    pub listener: OwnedFd,
    /// What a client is given.
    pub url: String,
    _file: Option<SocketFile>,
}

/// `HOST:PORT`, or a port of loopback.
pub fn address(text: &str) -> Result<SocketAddr, String> {
    if let Ok(port) = text.parse::<u16>() {
        return Ok((Ipv4Addr::LOCALHOST, port).into());
    }
    let advice = "write it as 10809, 127.0.0.1:10809 or [::1]:10809";
    let mut found = (text.to_socket_addrs()).map_err(|error| format!("{error}; {advice}"))?;
    found.next().ok_or_else(|| advice.into())
}

pub fn bind(address: SocketAddr) -> anyhow::Result<TcpListener> {
    let listener =
        TcpListener::bind(address).with_context(|| format!("{address}: cannot listen"))?;
    if !address.ip().is_loopback() {
        tracing::warn!("{address} is open to other machines, and there is no authentication");
    }
    Ok(listener)
}

pub fn tcp(address: SocketAddr) -> anyhow::Result<Place> {
    let listener = bind(address)?;
    Ok(Place {
        url: format!("nbd://{}", listener.local_addr()?),
        listener: listener.into(),
        _file: None,
    })
}

pub fn unix(path: &Path) -> anyhow::Result<Place> {
    let listen = || -> io::Result<Place> {
        let listener = match UnixListener::bind(path) {
            Err(error) if error.kind() == ErrorKind::AddrInUse => {
                remove_if_stale(path).and_then(|()| UnixListener::bind(path))
            }
            result => result,
        }?;
        let escaped = percent_encode(path.as_os_str().as_bytes(), ESCAPED);
        Ok(Place {
            listener: listener.into(),
            url: format!("nbd+unix:///?socket={escaped}"),
            _file: Some(SocketFile(path.into(), identity(path)?)),
        })
    };
    listen().with_context(|| format!("{}: cannot listen", path.display()))
}

/// Removes a socket that a killed server has left, and nothing else.
fn remove_if_stale(path: &Path) -> io::Result<()> {
    if !path.symlink_metadata()?.file_type().is_socket() {
        return Err(io::Error::other("it exists, and is not a socket"));
    }
    let probe = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    // A server whose backlog is full would keep it waiting.
    probe.set_nonblocking(true)?;
    match probe.connect(&SockAddr::unix(path)?) {
        Err(error) if error.kind() == ErrorKind::ConnectionRefused => fs::remove_file(path),
        Err(error) if error.kind() != ErrorKind::WouldBlock => Err(error),
        _ => Err(io::Error::other("another server listens there")),
    }
}

/// With the time, as the number of a removed file is soon given to another.
type Identity = (u64, u64, std::time::SystemTime);

fn identity(path: &Path) -> io::Result<Identity> {
    let file = path.symlink_metadata()?;
    Ok((file.dev(), file.ino(), file.modified()?))
}

/// Is removed when dropped, unless a successor has taken the path.
struct SocketFile(PathBuf, Identity);

impl Drop for SocketFile {
    fn drop(&mut self) {
        if identity(&self.0).is_ok_and(|now| now == self.1) {
            let _ = fs::remove_file(&self.0);
        }
    }
}
