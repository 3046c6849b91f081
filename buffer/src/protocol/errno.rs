//! NBD's error values, and their translation to and from [`io::Error`].
//!
//! The values are the protocol's own, whatever the system's are. An error from a server becomes one
//! with the system's `errno`, so that it has the same value when it is passed on to a client.

use std::io::{self, ErrorKind};

use crate::backend::{root_cause, with_context};

pub const EPERM: u32 = 1;
pub const EIO: u32 = 5;
pub const ENOMEM: u32 = 12;
pub const EINVAL: u32 = 22;
pub const ENOSPC: u32 = 28;
pub const EOVERFLOW: u32 = 75;
pub const ENOTSUP: u32 = 95;
pub const ESHUTDOWN: u32 = 108;

/// The kind of error after which a request may be sent again on a new connection.
pub const LOST: ErrorKind = ErrorKind::ConnectionAborted;

/// Each value, the system's `errno`, and what a server means by it. `ESHUTDOWN` is left out: it is
/// about one connection, and a client that was passed it would leave a server that is not stopping.
const VALUES: [(u32, i32, &str); 7] = [
    (EPERM, libc::EPERM, "that this is not permitted"),
    (EIO, libc::EIO, "an I/O error"),
    (ENOMEM, libc::ENOMEM, "that it has no memory"),
    (EINVAL, libc::EINVAL, "an invalid request"),
    (ENOSPC, libc::ENOSPC, "that it has no space"),
    (EOVERFLOW, libc::EOVERFLOW, "that the request is too large"),
    (ENOTSUP, libc::ENOTSUP, "that this is not supported"),
];

/// The value that tells a client of `error`.
pub fn encode(error: &io::Error) -> u32 {
    use ErrorKind::{FileTooLarge, QuotaExceeded, ReadOnlyFilesystem, StorageFull};

    let errno = root_cause(error).raw_os_error();
    let same = VALUES.iter().find(|(_, own, _)| Some(*own) == errno);
    match (same, error.kind()) {
        (Some(&(value, ..)), _) => value,
        (_, ReadOnlyFilesystem) => EPERM,
        (_, StorageFull | QuotaExceeded | FileTooLarge) => ENOSPC,
        _ if errno == Some(libc::EACCES) => EPERM,
        _ => EIO,
    }
}

/// A server's error, with the message that came with it. The protocol says to take an unknown value
/// for `EINVAL`.
pub fn decode(value: u32, message: &[u8]) -> io::Error {
    let quote = match String::from_utf8_lossy(message) {
        message if message.is_empty() => String::new(),
        message => format!(" ({message:?})"),
    };
    let (errno, what) = match VALUES.iter().find(|(known, ..)| *known == value) {
        Some(&(_, errno, what)) => (errno, what.into()),
        None if value == ESHUTDOWN => {
            let message = format!("the server reports that it is stopping{quote}");
            return io::Error::new(LOST, message);
        }
        None => (libc::EINVAL, format!("error {value}")),
    };
    let context = format!("the server reports {what}{quote}");
    with_context(context, io::Error::from_raw_os_error(errno))
}
