//! One connection to a server, with many requests in flight.
//!
//! A caller sends its own request if the socket takes it at once. Otherwise the request joins a queue,
//! which a sender thread empties. A receiver thread hands out the replies, and fails the requests
//! that have waited too long.
//!
//! A time-out never ends the connection, because a server's state may live only as long as it does.
//! It ends when the server hangs up or breaks the protocol. It is also retired when the server says
//! that it is stopping, or nobody needs it any more: it then takes no new request, and says goodbye
//! once its callers have their answers.

use std::{
    io::{self, ErrorKind},
    net::Shutdown,
    sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError, mpsc},
    thread,
    time::{Duration, Instant},
};

use socket2::Socket;

use super::{
    handshake::Export,
    in_flight::{InFlight, Outgoing, Timeouts},
    reply::Waiter,
    write_hazards::WriteHazards,
};
use crate::{
    backend::{Allocation, PendingRead},
    protocol::{
        socket,
        wire::{Request, command, export},
    },
    sync::lock,
};

/// A long write is sent in pieces of this size, and each of them counts as progress.
const PIECE: usize = 64 << 10;
/// How long a goodbye waits for the replies that are due, or for its turn.
const LINGER: Duration = Duration::from_secs(1);

/// Dropping it retires the connection.
pub struct Connection(pub Arc<Shared>);

/// What callers, the sender and the receiver share.
pub struct Shared {
    pub socket: Socket,
    pub export: Export,
    pub timeouts: Timeouts,
    pub hazards: Arc<WriteHazards>,
    /// Never held across a system call that may block, or a callback.
    pub in_flight: Mutex<InFlight>,
    /// The queue has work for the sender, or the connection has closed.
    pub changed: Condvar,
}

impl Connection {
    pub fn export(&self) -> &Export {
        &self.0.export
    }

    /// Whether it takes no further request.
    pub fn is_retired(&self) -> bool {
        self.0.in_flight().is_retired
    }

    /// Sends a read without blocking, or gives it back if the connection takes no request. `request`
    /// lies within `read`.
    pub fn start_read(&self, request: Request, read: PendingRead) -> Option<PendingRead> {
        match self.0.submit(request, &[], 0, Waiter::Read(read)) {
            Err((Waiter::Read(read), _)) => Some(read),
            _ => None,
        }
    }

    /// Reads, and waits for the bytes.
    pub fn read(&self, request: Request) -> io::Result<Vec<u8>> {
        let (answer, answered) = mpsc::sync_channel(1);
        let bytes = vec![0; request.length as usize];
        let read = PendingRead::new(request.offset, bytes, move |it| drop(answer.send(it)));
        let submitted = self.0.submit(request, &[], 0, Waiter::Read(read));
        submitted.map_err(|(_, error)| error)?;
        answered.recv().map_err(io::Error::other)?
    }

    /// Makes any other request, and waits for its reply. Only a block status has extents.
    /// `write_id` is the same for all requests of one write, however often they are sent.
    pub fn call(
        &self,
        request: Request,
        payload: &[u8],
        write_id: u64,
    ) -> io::Result<Vec<Allocation>> {
        let (answer, answered) = mpsc::sync_channel(1);
        let waiter = Waiter::Call(answer);
        let submitted = self.0.submit(request, payload, write_id, waiter);
        submitted.map_err(|(_, error)| error)?;
        answered.recv().map_err(io::Error::other)?
    }

    pub fn flush(&self) -> io::Result<()> {
        if !self.export().has(export::FLUSH) {
            return self.0.in_flight().assume_flushed();
        }
        // A server reports a loss to one flush only, and the replies to two may swap places.
        let (start, timeouts) = (Instant::now(), self.0.timeouts);
        while self.0.in_flight().awaits_late_flush() {
            if start.elapsed() >= timeouts.write {
                let message = "the server has yet to answer an earlier flush";
                return Err(io::Error::new(ErrorKind::TimedOut, message));
            }
            thread::sleep(timeouts.tick());
        }
        let request = Request {
            command: command::FLUSH,
            ..Request::default()
        };
        self.call(request, &[], 0).map(drop)
    }

    /// How many flushes the server has failed.
    pub fn failed_flushes(&self) -> u64 {
        self.0.in_flight().failed_flushes
    }

    /// Retires it, and does not return before it has tried to say goodbye.
    pub fn close(&self) {
        self.0.retire();
        let is_open = |in_flight: &mut InFlight| !in_flight.is_closed;
        let waited = (self.0.changed).wait_timeout_while(self.0.in_flight(), LINGER, is_open);
        let (in_flight, _) = waited.unwrap_or_else(PoisonError::into_inner);
        self.0.say_goodbye(in_flight);
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.0.retire();
    }
}

impl Shared {
    pub fn in_flight(&self) -> MutexGuard<'_, InFlight> {
        lock(&self.in_flight)
    }

    fn submit(
        &self,
        mut request: Request,
        payload: &[u8],
        write_id: u64,
        waiter: Waiter,
    ) -> Result<(), (Waiter, io::Error)> {
        let mut in_flight = self.in_flight();
        request.cookie = in_flight.add(request, write_id, waiter)?;
        self.send(in_flight, &request, payload);
        Ok(())
    }

    /// Sends what the socket takes at once, and queues the rest.
    fn send(&self, mut in_flight: MutexGuard<'_, InFlight>, request: &Request, payload: &[u8]) {
        let has_turn = !in_flight.is_sending && in_flight.queue.is_empty();
        in_flight.is_sending |= has_turn;
        drop(in_flight);

        let head = request.encode();
        let sent = match has_turn {
            true => socket::try_send(&self.socket, &head, payload).unwrap_or_else(|_| {
                self.hang_up();
                0
            }),
            false => 0,
        };
        let rest = Outgoing {
            cookie: request.cookie,
            bytes: socket::remainder(&head, payload, sent).concat(),
            has_begun: sent != 0,
        };

        let mut in_flight = self.in_flight();
        in_flight.is_sending &= !has_turn;
        match (rest.bytes.is_empty(), has_turn) {
            (true, _) => {}
            (false, true) => in_flight.queue.push_front(rest),
            (false, false) => in_flight.queue.push_back(rest),
        }
        if !in_flight.is_sending && !in_flight.queue.is_empty() {
            drop(in_flight);
            self.changed.notify_all();
        }
    }

    /// The sender thread. A request that has begun is sent to its end, however long that takes.
    pub fn send_queued(&self) {
        loop {
            let is_idle =
                |it: &mut InFlight| !it.is_closed && (it.is_sending || it.queue.is_empty());
            let waited = self.changed.wait_while(self.in_flight(), is_idle);
            let mut in_flight = waited.unwrap_or_else(PoisonError::into_inner);
            let (false, Some(outgoing)) = (in_flight.is_closed, in_flight.queue.pop_front()) else {
                return;
            };
            in_flight.is_sending = true;
            drop(in_flight);
            for piece in outgoing.bytes.chunks(PIECE) {
                if socket::send(&self.socket, piece, &[], || Ok(())).is_err() {
                    self.hang_up();
                    break;
                }
                if piece.len() > Request::BYTES {
                    self.in_flight().note_sent(outgoing.cookie, Instant::now());
                }
            }
            self.in_flight().is_sending = false;
        }
    }

    /// The receiver then sees the end of its input, and fails what is in flight.
    fn hang_up(&self) {
        let _ = self.socket.shutdown(Shutdown::Both);
    }

    /// Ends a connection whose input is of no more use, with a goodbye if that can be sent.
    pub fn abort(&self) {
        // A server may answer a request before its sender has given up the turn.
        let start = Instant::now();
        while self.in_flight().is_sending && start.elapsed() < LINGER {
            thread::sleep(Duration::from_millis(1));
        }
        let mut in_flight = self.in_flight();
        in_flight.queue.retain(|outgoing| outgoing.has_begun);
        self.say_goodbye(in_flight);
        self.hang_up();
        self.changed.notify_all();
    }

    fn retire(&self) {
        let mut in_flight = self.in_flight();
        in_flight.retire();
        self.wind_down(in_flight);
    }

    /// Takes a retired connection a step towards its end. It stays open while the server owes the
    /// answer to a write, as nothing else would tell when that has landed.
    pub fn wind_down(&self, in_flight: MutexGuard<'_, InFlight>) {
        if !in_flight.is_retired || in_flight.has_waiters() {
            return;
        }
        self.say_goodbye(in_flight);
        let in_flight = self.in_flight();
        if !in_flight.is_sending && in_flight.queue.is_empty() && !in_flight.has_writes() {
            self.hang_up();
        }
    }

    /// Sends `NBD_CMD_DISC`, once.
    fn say_goodbye(&self, mut in_flight: MutexGuard<'_, InFlight>) {
        if !std::mem::replace(&mut in_flight.has_said_goodbye, true) {
            let goodbye = Request {
                command: command::DISCONNECT,
                ..Request::default()
            };
            self.send(in_flight, &goodbye, &[]);
        }
    }
}
