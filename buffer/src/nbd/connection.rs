//! One client's requests, from the handshake to the last reply.

use std::{
    io::{self, BufRead, BufReader, ErrorKind, Read},
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Arc, atomic::Ordering::Relaxed},
};

use socket2::Socket;

use super::{
    handshake,
    lease::{Load, Share},
    peer::{Failure, Input, Peer, Reply},
    shared::Shared,
};
use crate::protocol::{
    socket::{self, Timed},
    wire::{self, Fields, Request, command, errno, flag, violation},
};

/// Each connection's own memory: for hits, and for any request when it gets no lease.
const OWN_BYTES: usize = 64 << 10;
/// One system call brings a request, a small write with it, or a whole queue of reads.
const INPUT_BYTES: usize = 4096 + Request::BYTES;

/// Serves a client until it leaves or is dropped, and until its last request has ended.
pub fn serve(shared: &Arc<Shared>, socket: &Arc<Socket>) -> io::Result<()> {
    socket::tune(socket)?;
    let mut timed = Timed::new(socket, shared.options.handshake);
    let Some(terms) = handshake::negotiate(&mut timed, &*shared.backend)? else {
        return Ok(());
    };
    socket.set_read_timeout(Some(shared.options.patience))?;
    socket.set_write_timeout(Some(shared.options.patience))?;
    let connection = Arc::new(Connection {
        shared: shared.clone(),
        peer: Peer::new(socket.clone(), terms, Share::of(shared.pool.clone())),
    });
    let result = connection.transmit();
    if result.is_err() {
        connection.peer.hang_up();
    }
    connection.peer.share.wait_until_empty();
    result
}

/// Tells why a client has lost its connection, unless it has just gone away.
pub fn report_dropped(error: &io::Error) {
    use ErrorKind::{BrokenPipe, ConnectionReset, NotConnected, UnexpectedEof};
    if ![BrokenPipe, ConnectionReset, NotConnected, UnexpectedEof].contains(&error.kind()) {
        tracing::warn!("a client is dropped: {error}");
    }
}

struct Connection {
    shared: Arc<Shared>,
    peer: Peer,
}

impl Connection {
    fn transmit(self: &Arc<Self>) -> io::Result<()> {
        let input = Input {
            peer: &self.peer,
            is_mid_request: false,
        };
        let mut input = BufReader::with_capacity(INPUT_BYTES, input);
        let mut own = vec![0; OWN_BYTES];
        loop {
            input.get_mut().is_mid_request = false;
            match input.fill_buf() {
                Ok([]) => return Ok(()),
                Ok(_) => input.get_mut().is_mid_request = true,
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                Err(error) => return Err(error),
            }
            let request = Request::decode(&input.array::<{ Request::BYTES }>()?)?;
            let is_write = request.command == command::WRITE;
            if request.command == command::DISCONNECT {
                return Ok(());
            }
            if is_write && request.length > wire::LARGEST_PAYLOAD {
                return Err(violation("a write is longer than 32 MiB"));
            }
            self.shared.requests.fetch_add(1, Relaxed);
            if let Err(failure) = self.check(&request) {
                input.pass_over(if is_write { request.length } else { 0 })?;
                self.fail(self.peer.reply(&request), &failure)?;
            } else {
                self.start(request, &mut input, &mut own)?;
            }
        }
    }

    fn check(&self, request: &Request) -> Result<(), Failure> {
        use command::{CACHE, FLUSH, READ, TRIM, WRITE, WRITE_ZEROES};

        let refuse = |code, message: &str| {
            let message = message.into();
            Err(Failure { code, message })
        };
        let backend = &self.shared.backend;
        let flags = match request.command {
            WRITE_ZEROES => flag::FUA | flag::NO_HOLE,
            READ | WRITE | FLUSH | TRIM | CACHE => flag::FUA,
            _ => return refuse(errno::EINVAL, "the command is unknown"),
        };
        let end = request.offset.checked_add(request.length.into());
        let is_outside = end.is_none_or(|end| end > backend.size());
        match request.command {
            _ if self.shared.stopping.load(Relaxed) => {
                refuse(errno::ESHUTDOWN, "the server is stopping")
            }
            _ if request.flags & !flags != 0 => {
                refuse(errno::EINVAL, "a flag does not go with the command")
            }
            FLUSH if end == Some(0) => Ok(()),
            FLUSH => refuse(errno::EINVAL, "a flush has no offset and no length"),
            WRITE | WRITE_ZEROES | TRIM if !backend.is_writable() => {
                refuse(errno::EPERM, "the export is read-only")
            }
            WRITE | WRITE_ZEROES if is_outside => {
                refuse(errno::ENOSPC, "the write goes past the end")
            }
            _ if is_outside => refuse(errno::EINVAL, "the request goes past the end"),
            _ if request.length == 0 => refuse(errno::EINVAL, "the request is empty"),
            READ if request.length > wire::LARGEST_PAYLOAD => {
                refuse(errno::EINVAL, "the read is longer than 32 MiB")
            }
            _ => Ok(()),
        }
    }

    /// Answers what needs no waiting, and hands the rest to a worker if there is one.
    fn start(
        self: &Arc<Self>,
        request: Request,
        input: &mut impl Read,
        own: &mut [u8],
    ) -> io::Result<()> {
        let backend = &self.shared.backend;
        let length = match request.command {
            command::READ | command::WRITE => request.length as usize,
            command::CACHE => {
                backend.advise(request.offset, request.length.into());
                return self.peer.reply(&request).done();
            }
            _ => 0,
        };
        let is_read = request.command == command::READ;
        let is_small = length <= own.len();
        if is_read && is_small && backend.read_at_once(&mut own[..length], request.offset) {
            return self.peer.reply(&request).bytes(&own[..length]);
        }

        let Some(mut lease) = self.peer.share.lease(length.min(Load::MOST_FOR_ONE.bytes)) else {
            return self.in_pieces(&request, input, own);
        };
        if lease.bytes.len() < length {
            return self.in_pieces(&request, input, &mut lease.bytes);
        }
        if !is_read {
            input.read_exact(&mut lease.bytes)?;
        } else if !is_small && backend.read_at_once(&mut lease.bytes, request.offset) {
            return self.peer.reply(&request).bytes(&lease.bytes);
        }
        let connection = self.clone();
        self.shared.workers.run(move || {
            // Taken whole, so that the lease ends after the reply.
            let mut lease = lease;
            if let Err(error) = connection.whole(&request, &mut lease.bytes) {
                report_dropped(&error);
            }
        });
        Ok(())
    }

    fn whole(&self, request: &Request, bytes: &mut [u8]) -> io::Result<()> {
        let result = self.call(request, bytes, request.offset);
        let mut reply = self.peer.reply(request);
        match result {
            Ok(()) if request.command == command::READ => reply.bytes(bytes),
            Ok(()) => reply.done(),
            Err(failure) => self.fail(reply, &failure),
        }
    }

    /// Serves a request on the connection's own thread, through a buffer of any size.
    fn in_pieces(
        &self,
        request: &Request,
        input: &mut impl Read,
        buffer: &mut [u8],
    ) -> io::Result<()> {
        let (length, step) = (request.length as usize, buffer.len());
        let pieces = (0..length)
            .step_by(step)
            .map(|done| (request.offset + done as u64, step.min(length - done)));
        match request.command {
            command::READ => {
                let mut reply = self.peer.reply(request);
                for (offset, length) in pieces {
                    match self.call(request, &mut buffer[..length], offset) {
                        Ok(()) => reply.bytes(&buffer[..length])?,
                        Err(failure) => return self.fail(reply, &failure),
                    }
                }
                Ok(())
            }
            command::WRITE => {
                let mut result = Ok(());
                for (offset, length) in pieces {
                    input.read_exact(&mut buffer[..length])?;
                    result =
                        result.and_then(|()| self.call(request, &mut buffer[..length], offset));
                }
                match result {
                    Ok(()) => self.peer.reply(request).done(),
                    Err(failure) => self.fail(self.peer.reply(request), &failure),
                }
            }
            _ => self.whole(request, &mut []),
        }
    }

    /// Asks the backend. `bytes` and `offset` are those of a read or a write, or of a piece of one.
    fn call(&self, request: &Request, bytes: &mut [u8], offset: u64) -> Result<(), Failure> {
        let backend = &self.shared.backend;
        let durable = request.flags & flag::FUA != 0;
        let may_trim = request.flags & flag::NO_HOLE == 0;
        let length = request.length.into();
        let call = || match request.command {
            command::READ => backend.read_at(bytes, offset),
            command::WRITE => backend.write_at(bytes, offset, durable),
            command::WRITE_ZEROES => backend.write_zeroes(offset, length, may_trim, durable),
            command::TRIM => backend.trim(offset, length, durable),
            _ => backend.flush(),
        };
        // A client would wait for ever for the answer of a worker that has panicked.
        let result = catch_unwind(AssertUnwindSafe(call))
            .unwrap_or_else(|_| Err(io::Error::other("the backend has panicked")));
        result.map_err(|error| {
            tracing::warn!("a request has failed: {error}");
            error.into()
        })
    }

    fn fail(&self, reply: Reply<'_>, failure: &Failure) -> io::Result<()> {
        self.shared.failures.fetch_add(1, Relaxed);
        reply.fail(failure)
    }
}
