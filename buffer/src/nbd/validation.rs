//! Which requests are refused, and with which of the protocol's errors.

use std::sync::atomic::Ordering::Relaxed;

use super::{handshake::Negotiated, reply::Failure, shared::Shared};
use crate::protocol::{
    errno,
    wire::{self, Request, command, flag},
};

pub fn check(request: &Request, shared: &Shared, negotiated: Negotiated) -> Result<(), Failure> {
    use command::{BLOCK_STATUS, CACHE, FLUSH, READ, TRIM, WRITE, WRITE_ZEROES};

    let refuse = |value, message: &str| {
        let message = message.into();
        Err(Failure { value, message })
    };
    let backend = &shared.backend;
    let flags = match request.command {
        WRITE_ZEROES => flag::FUA | flag::NO_HOLE,
        BLOCK_STATUS => flag::FUA | flag::REQ_ONE,
        READ | WRITE | FLUSH | TRIM | CACHE => flag::FUA,
        _ => return refuse(errno::EINVAL, "the command is unknown"),
    };
    let end = request.offset.checked_add(request.length.into());
    let is_outside = end.is_none_or(|end| end > backend.size());
    match request.command {
        _ if shared.stopping.load(Relaxed) => refuse(errno::ESHUTDOWN, "the server is stopping"),
        _ if request.flags & !flags != 0 => {
            refuse(errno::EINVAL, "a flag does not go with the command")
        }
        FLUSH if end == Some(0) => Ok(()),
        FLUSH => refuse(errno::EINVAL, "a flush has no offset and no length"),
        BLOCK_STATUS if !negotiated.has_allocation => {
            refuse(errno::EINVAL, "no metadata context has been selected")
        }
        WRITE | WRITE_ZEROES | TRIM if !backend.is_writable() => {
            refuse(errno::EPERM, "the export is read-only")
        }
        WRITE | WRITE_ZEROES if is_outside => refuse(errno::ENOSPC, "the write goes past the end"),
        _ if is_outside => refuse(errno::EINVAL, "the request goes past the end"),
        _ if request.length == 0 => refuse(errno::EINVAL, "the request is empty"),
        READ if request.length > wire::LARGEST_PAYLOAD => {
            refuse(errno::EINVAL, "the read is longer than 32 MiB")
        }
        _ => Ok(()),
    }
}
