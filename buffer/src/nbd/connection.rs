//! One client's requests, from the handshake to the last reply.
//!
//! The connection's thread reads each request, and answers a hit itself. It starts a miss without
//! blocking, and the backend's thread sends that reply. Whatever has to block goes to a worker.

use std::{
    io::{self, BufRead, BufReader, ErrorKind, Read},
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Arc, atomic::Ordering::Relaxed},
};

use socket2::Socket;

use super::{
    admission::{Load, Permit, Quota},
    handshake::{self, Negotiated},
    reply::{Failure, Header, Reply},
    shared::Shared,
    transport::{Input, Sent, Transport},
    validation,
};
use crate::{
    backend::{Allocation, PendingRead},
    flush_tracker::Writer,
    protocol::{
        socket::{self, Timed},
        wire::{self, Fields, Request, command, flag, violation},
    },
};

/// Each connection's own memory: for hits, and for any request that is not admitted.
const OWN_BYTES: usize = 64 << 10;
/// One system call brings a request, a small write with it, or a whole queue of reads.
const INPUT_BYTES: usize = 4096 + Request::BYTES;
/// Keeps the reply to a block status as small as a hit's. The client asks again for the rest.
const MOST_EXTENTS: usize = OWN_BYTES / 8;

/// Serves a client until it leaves or is dropped, and until its last request has ended.
pub fn serve(shared: &Arc<Shared>, socket: &Arc<Socket>) -> io::Result<()> {
    socket::tune(socket)?;
    let writer = shared.flushes.writer();
    let mut timed = Timed::new(socket, shared.options.handshake);
    let Some(negotiated) = handshake::negotiate(&mut timed, &*shared.backend)? else {
        return Ok(());
    };
    socket.set_read_timeout(Some(shared.options.patience))?;
    socket.set_write_timeout(Some(shared.options.patience))?;
    let connection = Arc::new(Connection {
        shared: shared.clone(),
        transport: Transport::new(socket.clone(), Quota::of(shared.pool.clone())),
        negotiated,
        writer,
    });
    let result = connection.transmit();
    if result.is_err() {
        connection.transport.hang_up();
    }
    connection.transport.quota.wait_until_unused();
    result
}

/// Tells why a client has lost its connection, unless it has just gone away.
pub fn report_dropped(error: &io::Error) {
    use ErrorKind::{BrokenPipe, ConnectionReset, NotConnected, UnexpectedEof};
    if ![BrokenPipe, ConnectionReset, NotConnected, UnexpectedEof].contains(&error.kind()) {
        tracing::warn!("a client is dropped: {error}");
    }
}

/// A client would wait for ever for the answer of a thread that has panicked.
fn guarded<T>(call: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
    catch_unwind(AssertUnwindSafe(call))
        .unwrap_or_else(|_| Err(io::Error::other("the backend has panicked")))
}

struct Connection {
    shared: Arc<Shared>,
    transport: Transport,
    negotiated: Negotiated,
    writer: Writer,
}

impl Connection {
    fn transmit(self: &Arc<Self>) -> io::Result<()> {
        let input = Input {
            transport: &self.transport,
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
            let has_payload = request.command == command::WRITE;
            if request.command == command::DISCONNECT {
                return Ok(());
            }
            if has_payload && request.length > wire::LARGEST_PAYLOAD {
                return Err(violation("a write is longer than 32 MiB"));
            }
            self.shared.requests.fetch_add(1, Relaxed);
            if let Err(failure) = validation::check(&request, &self.shared, self.negotiated) {
                input.discard(if has_payload { request.length } else { 0 })?;
                self.transport.send(&self.refusal(&request, &failure))?;
            } else {
                self.start(request, &mut input, &mut own)?;
            }
        }
    }

    /// Answers what needs no waiting, and starts the rest if it is admitted.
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
                return self.transport.send(&Reply::success(&request));
            }
            _ => 0,
        };
        let send_hit = |bytes: &[u8]| {
            let header = Header::data(&request, self.negotiated.is_structured, 0, length);
            self.transport.turn()?.send(header, bytes)
        };
        let is_read = request.command == command::READ;
        let is_small = length <= own.len();
        if is_read && is_small && backend.read_at_once(&mut own[..length], request.offset) {
            return send_hit(&own[..length]);
        }

        let admitted = length.min(Load::MOST_FOR_ONE.bytes);
        let Some(permit) = self.transport.quota.admit(admitted) else {
            return self.in_pieces(&request, input, own);
        };
        let mut bytes = vec![0; admitted];
        if admitted < length {
            self.in_pieces(&request, input, &mut bytes)
        } else if !is_read {
            input.read_exact(&mut bytes)?;
            self.on_worker(permit, move |it| {
                it.transport.send(&it.execute(&request, &bytes))
            });
            Ok(())
        } else if !is_small && backend.read_at_once(&mut bytes, request.offset) {
            send_hit(&bytes)
        } else {
            self.start_read(request, bytes, permit);
            Ok(())
        }
    }

    fn start_read(self: &Arc<Self>, request: Request, bytes: Vec<u8>, permit: Permit) {
        let connection = self.clone();
        let read = PendingRead::new(request.offset, bytes, move |result| {
            connection.finish_read(&request, result, permit);
        });
        // A panic drops the read, which fails it.
        if let Ok(Some(mut read)) = guarded(|| Ok(self.shared.backend.start_read(read))) {
            let backend = self.shared.backend.clone();
            self.shared.workers.run(move || {
                let result = guarded(|| backend.read_at(read.bytes(), request.offset));
                read.finish(result);
            });
        }
    }

    /// Runs on the backend's thread, so it must not block.
    fn finish_read(self: &Arc<Self>, request: &Request, read: io::Result<Vec<u8>>, permit: Permit) {
        let reply = match read {
            Ok(bytes) => Reply::data(request, self.negotiated.is_structured, bytes),
            Err(error) => self.failure(request, error),
        };
        match self.transport.try_send(reply) {
            Sent::All => {}
            Sent::Part => self.on_worker(permit, |it| it.transport.turn().map(drop)),
            Sent::Nothing(reply) => self.on_worker(permit, move |it| it.transport.send(&reply)),
        }
    }

    fn on_worker(
        self: &Arc<Self>,
        permit: Permit,
        job: impl FnOnce(&Self) -> io::Result<()> + Send + 'static,
    ) {
        let connection = self.clone();
        self.shared.workers.run(move || {
            if let Err(error) = job(&connection) {
                report_dropped(&error);
            }
            drop(permit);
        });
    }

    /// Serves a request on the connection's own thread, through a buffer of any size.
    fn in_pieces(
        &self,
        request: &Request,
        input: &mut impl Read,
        buffer: &mut [u8],
    ) -> io::Result<()> {
        let (length, step) = (request.length as usize, buffer.len());
        let pieces = (0..length).step_by(step);
        let pieces =
            pieces.map(|done| (done, request.offset + done as u64, step.min(length - done)));
        match request.command {
            command::READ => {
                let (turn, is_structured) = (self.transport.turn()?, self.negotiated.is_structured);
                for (done, offset, length) in pieces {
                    let piece = &mut buffer[..length];
                    if let Err(error) = guarded(|| self.shared.backend.read_at(piece, offset)) {
                        let reply = self.failure(request, error);
                        if is_structured || done == 0 {
                            return turn.send(reply.header, &reply.payload);
                        }
                        // Within the turn, or the next reply would be taken for the missing bytes.
                        self.transport.hang_up();
                        let message = "a read has failed after its simple reply had begun";
                        return Err(io::Error::other(message));
                    }
                    turn.send(Header::data(request, is_structured, done, length), piece)?;
                }
                Ok(())
            }
            command::WRITE => {
                let mut result = Ok(Reply::success(request));
                for (_, offset, length) in pieces {
                    input.read_exact(&mut buffer[..length])?;
                    let piece = Request { offset, ..*request };
                    result = result.and_then(|_| guarded(|| self.call(&piece, &buffer[..length])));
                }
                let reply = result.unwrap_or_else(|error| self.failure(request, error));
                self.transport.send(&reply)
            }
            _ => self.transport.send(&self.execute(request, &[])),
        }
    }

    /// Carries out any request but a read, and blocks meanwhile.
    fn execute(&self, request: &Request, payload: &[u8]) -> Reply {
        guarded(|| self.call(request, payload)).unwrap_or_else(|error| self.failure(request, error))
    }

    fn call(&self, request: &Request, payload: &[u8]) -> io::Result<Reply> {
        let backend = &self.shared.backend;
        let (offset, length) = (request.offset, request.length.into());
        let (durable, may_trim) = (request.is_durable(), request.flags & flag::NO_HOLE == 0);
        match request.command {
            command::BLOCK_STATUS => return self.block_status(request),
            command::FLUSH => self.writer.flush(|| backend.flush())?,
            _ => self.writer.write(durable, || match request.command {
                command::WRITE => backend.write_at(payload, offset, durable),
                command::WRITE_ZEROES => backend.write_zeroes(offset, length, may_trim, durable),
                _ => backend.trim(offset, length, durable),
            })?,
        }
        Ok(Reply::success(request))
    }

    fn block_status(&self, request: &Request) -> io::Result<Reply> {
        let length = request.length.into();
        let extents = self.shared.backend.block_status(request.offset, length)?;
        let mut extents = Allocation::clip(extents, 0, length);
        let wants_one = request.flags & flag::REQ_ONE != 0;
        extents.truncate(if wants_one { 1 } else { MOST_EXTENTS });
        match extents.is_empty() {
            true => Err(io::Error::other("the backend's block status is empty")),
            false => Ok(Reply::block_status(request, &extents)),
        }
    }

    /// The reply to a request that the backend has failed.
    fn failure(&self, request: &Request, error: io::Error) -> Reply {
        tracing::warn!("a request has failed: {error}");
        self.refusal(request, &error.into())
    }

    fn refusal(&self, request: &Request, failure: &Failure) -> Reply {
        self.shared.failures.fetch_add(1, Relaxed);
        Reply::failure(request, self.negotiated.is_structured, failure)
    }
}
