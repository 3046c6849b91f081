//! Accepts clients, and stops in good order.

use std::{
    collections::HashMap,
    io::{self, ErrorKind},
    net::Shutdown,
    os::{fd::OwnedFd, unix::net::UnixStream},
    sync::{
        Arc, Condvar, Mutex,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    thread::{self, JoinHandle},
    time::Duration,
};

use rustix::event::{PollFd, PollFlags, poll};
use socket2::Socket;

use super::{
    connection,
    lease::{Pool, lock},
    workers::Workers,
};
use crate::backend::Backend;

/// A failed `accept`, as for want of descriptors, would fail again at once.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// A server's limits.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The most clients at once: 512. Each has a thread, and 64 KiB for requests.
    pub connections: usize,
    /// How long a handshake may take: 10 s.
    pub handshake: Duration,
    /// How long a client may stall while others lack the memory that it holds, and how long a
    /// stop waits for replies to be taken: 5 s.
    pub patience: Duration,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            connections: 512,
            handshake: Duration::from_secs(10),
            patience: Duration::from_secs(5),
        }
    }
}

/// What a server has done, and is doing.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Statistics {
    /// The clients now.
    pub connections: u64,
    /// The requests so far, of every kind.
    pub requests: u64,
    /// Those of them that were answered with an error.
    pub failures: u64,
    /// The shared memory that requests hold now.
    pub bytes_in_flight: u64,
}

/// Serves one export on threads of its own, until it is stopped or dropped.
///
/// A read or a write has at most 32 MiB. Requests in flight share 32 MiB and 256 threads, of which a
/// connection may hold a quarter. No connection ever waits for what another holds.
///
/// Each failure of the backend, and each client that is dropped, is a warning to [`tracing`].
pub struct Server {
    shared: Arc<Shared>,
    /// Closing the stream ends the thread.
    acceptor: Mutex<Option<(UnixStream, JoinHandle<()>)>>,
}

pub(super) struct Shared {
    pub backend: Arc<dyn Backend>,
    pub options: Options,
    pub pool: Arc<Pool>,
    pub workers: Arc<Workers>,
    pub stopping: AtomicBool,
    pub requests: AtomicU64,
    pub failures: AtomicU64,
    clients: Mutex<HashMap<u64, Arc<Socket>>>,
    left: Condvar,
}

impl Server {
    /// Starts to accept clients on a `TcpListener` or a `UnixListener`.
    pub fn start(
        listener: impl Into<OwnedFd>,
        backend: Arc<dyn Backend>,
        options: Options,
    ) -> io::Result<Self> {
        let listener = Socket::from(listener.into());
        listener.set_nonblocking(true)?;
        let shared = Arc::new(Shared {
            backend,
            options,
            pool: Arc::default(),
            workers: Arc::default(),
            stopping: AtomicBool::new(false),
            requests: AtomicU64::new(0),
            failures: AtomicU64::new(0),
            clients: Mutex::default(),
            left: Condvar::new(),
        });
        let (stop, stopped) = UnixStream::pair()?;
        let own = shared.clone();
        let builder = thread::Builder::new().name("nbd-accept".into());
        let thread = builder.spawn(move || own.accept(&listener, &stopped))?;
        let acceptor = Mutex::new(Some((stop, thread)));
        Ok(Self { shared, acceptor })
    }

    /// The counts as they stand.
    pub fn statistics(&self) -> Statistics {
        Statistics {
            connections: lock(&self.shared.clients).len() as u64,
            requests: self.shared.requests.load(Relaxed),
            failures: self.shared.failures.load(Relaxed),
            bytes_in_flight: self.shared.pool.load().bytes as u64,
        }
    }

    /// Takes no further request, answers those that have begun, and flushes the backend.
    pub fn stop(&self) -> io::Result<()> {
        self.drain();
        self.shared.backend.flush()
    }

    fn drain(&self) {
        let mut acceptor = lock(&self.acceptor);
        let Some((stop, thread)) = acceptor.take() else {
            return;
        };
        let shared = &self.shared;
        shared.stopping.store(true, Relaxed);
        drop(stop);
        let _ = thread.join();
        let shut = |how| {
            let clients = lock(&shared.clients);
            clients
                .values()
                .for_each(|client| drop(client.shutdown(how)));
            clients
        };
        let any = |clients: &mut HashMap<_, _>| !clients.is_empty();
        let patience = shared.options.patience;
        drop((shared.left).wait_timeout_while(shut(Shutdown::Read), patience, any));
        // What remains waits for the backend alone, which has its own time-out.
        drop(shared.left.wait_while(shut(Shutdown::Both), any));
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.drain();
    }
}

impl Shared {
    fn accept(self: Arc<Self>, listener: &Socket, stopped: &UnixStream) {
        for number in 0.. {
            let mut events = [
                PollFd::new(listener, PollFlags::IN),
                PollFd::new(stopped, PollFlags::IN),
            ];
            // Whatever has ended the wait, the two checks below find out.
            let _ = poll(&mut events, None);
            if self.stopping.load(Relaxed) || !events[1].revents().is_empty() {
                return;
            }
            match listener
                .accept()
                .and_then(|(socket, _)| self.admit(number, socket))
            {
                Err(error) if error.kind() != ErrorKind::WouldBlock => {
                    tracing::warn!("cannot accept a client: {error}");
                    thread::sleep(ACCEPT_PAUSE);
                }
                _ => {}
            }
        }
    }

    fn admit(self: &Arc<Self>, number: u64, socket: Socket) -> io::Result<()> {
        let most = self.options.connections;
        if lock(&self.clients).len() >= most {
            tracing::warn!("a client is refused: there are {most} already");
            return Ok(());
        }
        socket.set_nonblocking(false)?;
        let socket = Arc::new(socket);
        lock(&self.clients).insert(number, socket.clone());
        let seat = Seat(self.clone(), number);
        let builder = thread::Builder::new().name("nbd-client".into());
        builder.spawn(move || {
            let Seat(shared, _) = &seat;
            if let Err(error) = connection::serve(shared, &socket) {
                shared.dropped(&error);
            }
        })?;
        Ok(())
    }

    /// Tells why a client has lost its connection, unless it has just gone away.
    pub fn dropped(&self, error: &io::Error) {
        use ErrorKind::{BrokenPipe, ConnectionReset, NotConnected, UnexpectedEof};
        if ![BrokenPipe, ConnectionReset, NotConnected, UnexpectedEof].contains(&error.kind()) {
            tracing::warn!("a client is dropped: {error}");
        }
    }
}

/// A client's place among the connections, which it gives up however its thread ends.
struct Seat(Arc<Shared>, u64);

impl Drop for Seat {
    fn drop(&mut self) {
        if let Some(socket) = lock(&self.0.clients).remove(&self.1) {
            let _ = socket.shutdown(Shutdown::Both);
        }
        self.0.left.notify_all();
    }
}
