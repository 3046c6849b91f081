//! Accepts clients, and stops in good order.

use std::{
    collections::HashMap,
    fmt,
    io::{self, ErrorKind},
    net::Shutdown,
    os::{fd::OwnedFd, unix::net::UnixStream},
    sync::{Arc, Condvar, Mutex, atomic::Ordering::Relaxed},
    thread::{self, JoinHandle},
    time::Duration,
};

use rustix::event::{PollFd, PollFlags, poll};
use socket2::Socket;

use super::{
    connection,
    shared::{Options, Shared},
};
use crate::{backend::Backend, flush_tracker::Writer, sync::lock};

/// A failed `accept`, as for want of descriptors, would fail again at once.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// What a server has done, and is doing.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Stats {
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
/// When a flush fails, each connection with unflushed writes gets the error at its own next flush.
///
/// Each failure of the backend, and each client that is dropped, is a warning to [`tracing`].
pub struct Server {
    clients: Arc<Clients>,
    /// For the last flush.
    writer: Writer,
    /// Closing the stream ends the thread.
    acceptor: Mutex<Option<(UnixStream, JoinHandle<()>)>>,
}

struct Clients {
    shared: Arc<Shared>,
    sockets: Mutex<HashMap<u64, Arc<Socket>>>,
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
        let clients = Arc::new(Clients {
            shared: Arc::new(Shared::new(backend, options)),
            sockets: Mutex::default(),
            left: Condvar::new(),
        });
        let (stop, stopped) = UnixStream::pair()?;
        let own = clients.clone();
        let builder = thread::Builder::new().name("nbd-accept".into());
        let thread = builder.spawn(move || own.accept(&listener, &stopped))?;
        let acceptor = Mutex::new(Some((stop, thread)));
        Ok(Self {
            writer: clients.shared.flushes.writer(),
            clients,
            acceptor,
        })
    }

    /// The counts as they stand.
    pub fn stats(&self) -> Stats {
        let shared = &self.clients.shared;
        Stats {
            connections: lock(&self.clients.sockets).len() as u64,
            requests: shared.requests.load(Relaxed),
            failures: shared.failures.load(Relaxed),
            bytes_in_flight: shared.pool.load().bytes as u64,
        }
    }

    /// Takes no further request, answers those that have begun, and flushes the backend. That
    /// fails too if a client has left without hearing that its writes may be lost.
    pub fn stop(&self) -> io::Result<()> {
        self.drain();
        self.writer.flush(|| self.clients.shared.backend.flush())
    }

    fn drain(&self) {
        let mut acceptor = lock(&self.acceptor);
        let Some((stop, thread)) = acceptor.take() else {
            return;
        };
        let Clients {
            shared,
            sockets,
            left,
        } = &*self.clients;
        shared.stopping.store(true, Relaxed);
        drop(stop);
        let _ = thread.join();
        let shut = |how| {
            let clients = lock(sockets);
            clients
                .values()
                .for_each(|client| drop(client.shutdown(how)));
            clients
        };
        let any = |clients: &mut HashMap<_, _>| !clients.is_empty();
        let timeout = shared.options.patience;
        drop(left.wait_timeout_while(shut(Shutdown::Read), timeout, any));
        // What remains waits for the backend alone, which has its own time-out.
        drop(left.wait_while(shut(Shutdown::Both), any));
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server")
            .field("backend", &self.clients.shared.backend.name())
            .field("stats", &self.stats())
            .finish_non_exhaustive()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.drain();
    }
}

impl Clients {
    fn accept(self: Arc<Self>, listener: &Socket, stopped: &UnixStream) {
        for number in 0.. {
            let mut events = [
                PollFd::new(listener, PollFlags::IN),
                PollFd::new(stopped, PollFlags::IN),
            ];
            // Whatever has ended the wait, the two checks below find out.
            let _ = poll(&mut events, None);
            if self.shared.stopping.load(Relaxed) || !events[1].revents().is_empty() {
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
        let most = self.shared.options.connections;
        if lock(&self.sockets).len() >= most {
            tracing::warn!("a client is refused: there are {most} already");
            return Ok(());
        }
        socket.set_nonblocking(false)?;
        let socket = Arc::new(socket);
        lock(&self.sockets).insert(number, socket.clone());
        let registration = Registration(self.clone(), number);
        let builder = thread::Builder::new().name("nbd-client".into());
        builder.spawn(move || {
            let Registration(clients, _) = &registration;
            if let Err(error) = connection::serve(&clients.shared, &socket) {
                connection::report_dropped(&error);
            }
        })?;
        Ok(())
    }
}

/// A client's place among the connections, which it gives up however its thread ends.
struct Registration(Arc<Clients>, u64);

impl Drop for Registration {
    fn drop(&mut self) {
        if let Some(socket) = lock(&self.0.sockets).remove(&self.1) {
            let _ = socket.shutdown(Shutdown::Both);
        }
        self.0.left.notify_all();
    }
}
