//! One connection to a server, with many requests in flight.
//!
//! Each caller sends its own request and sleeps. One thread receives every reply, and copies it to
//! its caller's memory. A link that has failed in any way takes no further request. It stays open
//! while the server owes the answer to a change, as nothing else would tell when that has landed.

use std::{
    collections::HashMap,
    io::{self, BufRead, BufReader, ErrorKind},
    net::Shutdown,
    ptr::NonNull,
    sync::{
        Arc, Mutex, MutexGuard,
        atomic::{AtomicBool, Ordering},
        mpsc::{self, SyncSender},
    },
    thread,
    time::Duration,
};

use socket2::Socket;

use super::handshake::Export;
use crate::{
    backend::no_answer,
    protocol::{
        socket,
        wire::{self, Fields, Request, command, errno, export, flag, violation},
    },
    sync::lock,
};

/// The kind of error after which a request may be sent again on a new link.
pub const LOST: ErrorKind = ErrorKind::ConnectionAborted;

/// As much as a socket holds by default.
const INPUT_BYTES: usize = 256 << 10;

pub struct Link {
    pub export: Export,
    timeout: Duration,
    sending: Mutex<()>,
    shared: Arc<Shared>,
}

struct Shared {
    socket: Socket,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    waiting: HashMap<u64, Waiter>,
    cookies: u64,
    /// The changes that the server has acknowledged without making them durable.
    written: u64,
    /// How many of them a flush has covered.
    flushed: u64,
    is_broken: bool,
    is_closed: bool,
}

impl State {
    /// Whether nothing is left to keep a broken link open for.
    fn is_spent(&self) -> bool {
        self.is_broken && !self.waiting.values().any(Waiter::is_change)
    }
}

struct Waiter {
    request: Request,
    /// `written` when it was sent.
    covers: u64,
    /// None once its caller has given up.
    destination: Option<NonNull<[u8]>>,
    answer: SyncSender<io::Result<()>>,
}

// SAFETY: `destination` stands for a `&mut [u8]`, which may go to another thread.
unsafe impl Send for Waiter {}

impl Waiter {
    fn is_change(&self) -> bool {
        !matches!(self.request.command, command::READ | command::FLUSH)
    }
}

/// However a caller leaves, it first takes its memory back from a request that has no answer.
struct Wait<'a>(&'a Shared, u64);

impl Drop for Wait<'_> {
    fn drop(&mut self) {
        let mut state = self.0.state();
        if let Some(waiter) = state.waiting.get_mut(&self.1) {
            waiter.destination = None;
            state.is_broken = true;
            self.0.close_if_spent(&state);
        }
    }
}

impl Link {
    /// Takes over a socket after its handshake. `in_doubt` is set if the link breaks while the
    /// server holds writes that no flush has covered.
    pub fn start(
        socket: Socket,
        export: Export,
        timeout: Duration,
        in_doubt: Arc<AtomicBool>,
    ) -> io::Result<Self> {
        socket.set_read_timeout(None)?;
        socket.set_write_timeout(Some(timeout))?;
        let state = Mutex::default();
        let shared = Arc::new(Shared { socket, state });
        let own = shared.clone();
        let builder = thread::Builder::new().name("nbd-source".into());
        builder.spawn(move || {
            let Err(cause) = own.receive();
            let _ = own.socket.shutdown(Shutdown::Both);
            let mut state = own.state();
            if state.written > state.flushed && export.has(export::FLUSH) {
                in_doubt.store(true, Ordering::SeqCst);
            }
            (state.is_broken, state.is_closed) = (true, true);
            for (_, waiter) in state.waiting.drain() {
                let _ = waiter.answer.send(Err(lost(&cause)));
            }
        })?;
        Ok(Self {
            export,
            timeout,
            sending: Mutex::new(()),
            shared,
        })
    }

    pub fn is_broken(&self) -> bool {
        self.shared.state().is_broken
    }

    /// Whether the server may yet carry out a change that was sent here, or has yet to be seen to go.
    pub fn is_open(&self) -> bool {
        !self.shared.state().is_closed
    }

    /// Sends a request with the bytes of a write, and waits for its reply with those of a read.
    pub fn call(&self, mut request: Request, from: &[u8], into: &mut [u8]) -> io::Result<()> {
        let (answer, answered) = mpsc::sync_channel(1);
        let mut state = self.shared.state();
        if state.is_broken {
            return Err(lost(&ErrorKind::UnexpectedEof.into()));
        }
        state.cookies += 1;
        request.cookie = state.cookies;
        let waiter = Waiter {
            request,
            covers: state.written,
            destination: Some(into.into()),
            answer,
        };
        state.waiting.insert(request.cookie, waiter);
        drop(state);

        let _wait = Wait(&self.shared, request.cookie);
        self.send(&request, from)?;
        answered
            .recv_timeout(self.timeout)
            .map_err(|_| no_answer(self.timeout))?
    }

    fn send(&self, request: &Request, payload: &[u8]) -> io::Result<()> {
        let socket = &self.shared.socket;
        let _turn = self.sending.lock();
        let stalled = || Err(no_answer(self.timeout));
        socket::send(socket, &request.encode(), payload, stalled).map_err(|error| {
            // Before the turn passes on, or the next request would be taken for the missing bytes.
            let _ = socket.shutdown(Shutdown::Write);
            match error.kind() {
                ErrorKind::TimedOut => error,
                _ => lost(&error),
            }
        })
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        let goodbye = Request {
            command: command::DISCONNECT,
            ..Request::default()
        };
        let _ = self.send(&goodbye, &[]);
        let _ = self.shared.socket.shutdown(Shutdown::Both);
    }
}

impl Shared {
    fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    fn close_if_spent(&self, state: &State) {
        if state.is_spent() {
            let _ = self.socket.shutdown(Shutdown::Both);
        }
    }

    /// Hands out replies until the link is closed.
    fn receive(&self) -> io::Result<std::convert::Infallible> {
        let mut input = BufReader::with_capacity(INPUT_BYTES, &self.socket);
        loop {
            if input.u32()? != wire::SIMPLE_REPLY_MAGIC {
                return Err(violation("a reply has the wrong magic number"));
            }
            let (code, cookie) = (input.u32()?, input.u64()?);
            let request = self
                .state()
                .waiting
                .get(&cookie)
                .map(|waiter| waiter.request);
            let request = request.ok_or_else(|| violation("a reply answers no request"))?;
            if code == 0 && request.command == command::READ {
                self.receive_bytes(&mut input, &request)?;
            }
            let mut state = self.state();
            let waiter = state
                .waiting
                .remove(&cookie)
                .expect("only this thread removes one");
            match (code, request.command) {
                (errno::ESHUTDOWN, _) => state.is_broken = true,
                (0, command::FLUSH) => state.flushed = state.flushed.max(waiter.covers),
                (0, _) if waiter.is_change() => {
                    state.written += u64::from(request.flags & flag::FUA == 0)
                }
                _ => {}
            }
            self.close_if_spent(&state);
            drop(state);
            let _ = waiter.answer.send(if code == 0 {
                Ok(())
            } else {
                Err(failure(code))
            });
        }
    }

    fn receive_bytes(&self, input: &mut impl BufRead, request: &Request) -> io::Result<()> {
        let (mut done, length) = (0, request.length as usize);
        while done < length {
            let bytes = match input.fill_buf() {
                Ok([]) => return Err(ErrorKind::UnexpectedEof.into()),
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                result => result?,
            };
            let (count, state) = (bytes.len().min(length - done), self.state());
            if let Some(mut destination) = state.waiting[&request.cookie].destination {
                // SAFETY: this is the `&mut [u8]` of a caller that cannot return, and so use or free
                // the bytes, before its `Wait` has had the lock that is held here.
                let destination = unsafe { destination.as_mut() };
                destination[done..][..count].copy_from_slice(&bytes[..count]);
            }
            input.consume(count);
            done += count;
        }
        Ok(())
    }
}

fn lost(cause: &io::Error) -> io::Error {
    match cause.kind() {
        ErrorKind::UnexpectedEof => io::Error::new(LOST, "the connection is lost"),
        _ => io::Error::new(LOST, format!("the connection is lost: {cause}")),
    }
}

fn failure(code: u32) -> io::Error {
    let (kind, what) = match code {
        errno::EPERM => (ErrorKind::PermissionDenied, "that this is not permitted"),
        errno::EIO => (ErrorKind::Other, "an I/O error"),
        errno::ENOSPC => (ErrorKind::StorageFull, "that it has no space"),
        errno::EINVAL => (ErrorKind::Other, "an invalid request"),
        errno::ESHUTDOWN => (LOST, "that it is stopping"),
        _ => return io::Error::other(format!("the server reports error {code}")),
    };
    io::Error::new(kind, format!("the server reports {what}"))
}
