//! One connection to a server, with many requests in flight.
//!
//! Each caller sends its own request and sleeps. One thread receives every reply, straight into
//! its caller's memory. A link that has failed in any way is never used again.

use std::{
    collections::HashMap,
    io::{self, BufReader, ErrorKind, Read},
    net::Shutdown,
    ptr::NonNull,
    sync::{
        Arc, Mutex, MutexGuard,
        atomic::{AtomicBool, Ordering},
        mpsc::{self, Receiver, SyncSender},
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
}

struct Waiter {
    request: Request,
    /// `written` when it was sent.
    covers: u64,
    destination: NonNull<[u8]>,
    /// Its caller sleeps until this is used or dropped.
    answer: SyncSender<io::Result<()>>,
}

// SAFETY: `destination` stands for a `&mut [u8]`, which may go to another thread.
unsafe impl Send for Waiter {}

/// Holds a caller, even one that panics, until its `Waiter` is gone.
struct Wait<'a>(&'a Shared, Receiver<io::Result<()>>, bool);

impl Drop for Wait<'_> {
    fn drop(&mut self) {
        let Self(shared, answer, is_answered) = self;
        if !*is_answered {
            let _ = shared.socket.shutdown(Shutdown::Both);
            let _ = answer.recv();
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
            state.is_broken = true;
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
            destination: into.into(),
            answer,
        };
        state.waiting.insert(request.cookie, waiter);
        drop(state);

        let mut wait = Wait(&self.shared, answered, false);
        self.send(&request, from)?;
        let result = wait.1.recv_timeout(self.timeout);
        wait.2 = result.is_ok();
        result.map_err(|_| no_answer(self.timeout))?
    }

    fn send(&self, request: &Request, payload: &[u8]) -> io::Result<()> {
        let socket = &self.shared.socket;
        let _turn = self.sending.lock();
        let stalled = || Err(no_answer(self.timeout));
        socket::send(socket, &request.encode(), payload, stalled).map_err(|error| {
            // Before the turn passes on, or the next request would be taken for the missing bytes.
            let _ = socket.shutdown(Shutdown::Both);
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

    /// Hands out replies until the link breaks.
    fn receive(&self) -> io::Result<std::convert::Infallible> {
        let mut input = BufReader::new(&self.socket);
        loop {
            if input.u32()? != wire::SIMPLE_REPLY_MAGIC {
                return Err(violation("a reply has the wrong magic number"));
            }
            let (code, cookie) = (input.u32()?, input.u64()?);
            if code == errno::ESHUTDOWN {
                return Err(io::Error::other("the server is stopping"));
            }
            let waiter = self.state().waiting.remove(&cookie);
            let mut waiter = waiter.ok_or_else(|| violation("a reply answers no request"))?;
            if code != 0 {
                let _ = waiter.answer.send(Err(failure(code)));
                continue;
            }
            // SAFETY: this is the `&mut [u8]` of a caller whose `Wait` keeps it from returning, and
            // so from using or freeing the bytes, until `waiter.answer` is used or dropped.
            if let Err(error) = input.read_exact(unsafe { waiter.destination.as_mut() }) {
                self.state().waiting.insert(cookie, waiter);
                return Err(error);
            }
            match waiter.request.command {
                command::READ => {}
                command::FLUSH => {
                    let mut state = self.state();
                    state.flushed = state.flushed.max(waiter.covers);
                }
                _ => self.state().written += u64::from(waiter.request.flags & flag::FUA == 0),
            }
            let _ = waiter.answer.send(Ok(()));
        }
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
        _ => return io::Error::other(format!("the server reports error {code}")),
    };
    io::Error::new(kind, format!("the server reports {what}"))
}
