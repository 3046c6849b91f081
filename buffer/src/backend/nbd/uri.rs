//! NBD URIs, after `doc/uri.md` in the NetworkBlockDevice/nbd repository.

use std::{
    ffi::OsStr,
    io,
    net::{SocketAddr, ToSocketAddrs},
    os::unix::ffi::OsStrExt,
    time::Duration,
};

use percent_encoding::percent_decode_str;
use socket2::{SockAddr, Socket, Type};
use url::Url;

use crate::{backend::wrong, protocol::wire::LONGEST_STRING};

const DEFAULT_PORT: u16 = 10809;

enum Server {
    /// `HOST:PORT`, which is looked up anew for each connection.
    Tcp(String),
    Unix(SockAddr),
}

/// Where an export is.
pub struct Uri {
    server: Server,
    pub export: String,
    /// The URI without a user's name and password.
    pub name: String,
}

impl Uri {
    pub fn parse(url: &Url) -> io::Result<Self> {
        let path = url.path();
        let export = percent_decode_str(path.strip_prefix('/').unwrap_or(path)).decode_utf8();
        let export = export
            .ok()
            .filter(|export| export.len() <= LONGEST_STRING && !export.contains('\0'))
            .ok_or_else(|| wrong("an export's name is at most 4096 bytes of UTF-8, without NUL"))?;

        let is_unix = url.scheme() == "nbd+unix";
        let mut socket = None;
        // Not `query_pairs`, which would take the plus in a path for a space.
        for parameter in url.query().unwrap_or("").split('&') {
            match parameter.strip_prefix("socket=") {
                Some(path) if is_unix && socket.is_none() => socket = Some(path),
                _ if parameter.is_empty() => {}
                _ => {
                    return Err(wrong(
                        "an NBD URI's only parameter is nbd+unix's one `socket`",
                    ));
                }
            }
        }
        let host = url.host_str().filter(|host| !host.is_empty());
        let (server, name) = match (host, socket) {
            (None, Some(socket)) if !socket.is_empty() => {
                let bytes: Vec<_> = percent_decode_str(socket).collect();
                let address = SockAddr::unix(OsStr::from_bytes(&bytes))
                    .map_err(|_| wrong("the path of the source's socket is too long"))?;
                let name = format!("nbd+unix://{path}?socket={socket}");
                (Server::Unix(address), name)
            }
            _ if is_unix => return Err(wrong("write it as nbd+unix:///EXPORT?socket=PATH")),
            (None, _) => return Err(wrong("write it as nbd://HOST:PORT/EXPORT")),
            (Some(host), _) => {
                let server = format!("{host}:{}", url.port().unwrap_or(DEFAULT_PORT));
                let name = format!("nbd://{server}{path}");
                (Server::Tcp(server), name)
            }
        };
        Ok(Self {
            server,
            export: export.into(),
            name,
        })
    }

    pub fn connect(&self, timeout: Duration) -> io::Result<Socket> {
        match &self.server {
            Server::Unix(address) => {
                let socket = Socket::new(address.domain(), Type::STREAM, None)?;
                // This one bounds the wait for a place in the server's backlog.
                socket.set_write_timeout(Some(timeout))?;
                socket.connect(address).map(|()| socket)
            }
            Server::Tcp(server) => {
                let addresses: Vec<SocketAddr> = server.to_socket_addrs()?.collect();
                let each = timeout / addresses.len().max(1) as u32;
                let mut result = Err(io::Error::other("the host has no address"));
                for address in &addresses {
                    result =
                        result.or_else(|_| std::net::TcpStream::connect_timeout(address, each));
                }
                result.map(Socket::from)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> io::Result<Uri> {
        Uri::parse(&Url::parse(text).unwrap())
    }

    #[test]
    fn the_export_is_the_path_without_its_first_slash() {
        for (text, export) in [
            ("nbd://localhost", ""),
            ("nbd://localhost/", ""),
            ("nbd://localhost/disk", "disk"),
            ("nbd://localhost//disk", "/disk"),
            ("nbd://[::1]:7/two%20words", "two words"),
            ("nbd+unix:///disk?socket=s", "disk"),
            ("nbd+unix://?socket=s", ""),
        ] {
            assert_eq!(parse(text).unwrap().export, export, "{text}");
        }
    }

    #[test]
    fn the_name_has_the_port_and_no_password() {
        let name = parse("nbd://me:secret@localhost/disk").unwrap().name;
        assert_eq!(name, "nbd://localhost:10809/disk");
    }

    #[test]
    fn a_plus_in_a_sockets_path_stays() {
        let Server::Unix(address) = parse("nbd+unix:///?socket=a+b%20c").unwrap().server else {
            panic!("it is not a Unix socket");
        };
        assert_eq!(address.as_pathname(), Some("a+b c".as_ref()));
    }

    #[test]
    fn what_the_specification_forbids_is_refused() {
        for text in [
            "nbd+unix:///disk",
            "nbd+unix://host/?socket=s",
            "nbd+unix:///?socket=s&socket=t",
            "nbd+unix:///?socket=s&tls-type=psk",
            "nbd://localhost/?socket=s",
            "nbd://localhost/a%00b",
            "nbd:///disk",
        ] {
            let kind = parse(text).err().map(|error| error.kind());
            assert_eq!(kind, Some(io::ErrorKind::InvalidInput), "{text}");
        }
    }
}
