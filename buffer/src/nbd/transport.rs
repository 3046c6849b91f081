//! A client's socket in the transmission phase, and how long it is waited for.
//!
//! Replies take turns on the socket. A thread that may block waits for a [`Turn`]. One that may not,
//! such as a backend's, calls [`Transport::try_send`], and leaves what does not fit to a worker.

use std::{
    io::{self, ErrorKind, Read},
    net::Shutdown,
    sync::{Arc, Mutex, MutexGuard},
};

use socket2::Socket;

use super::{
    admission::Quota,
    reply::{Header, Reply},
};
use crate::{protocol::socket, sync::lock};

pub struct Transport {
    socket: Arc<Socket>,
    pub quota: Arc<Quota>,
    /// Held while sending. It has a reply that has gone out in part, and how many bytes of it.
    unfinished: Mutex<Option<(Reply, usize)>>,
}

/// How far [`Transport::try_send`] has come.
pub enum Sent {
    /// Nothing is left to do, be it that the client has gone.
    All,
    /// The next turn sends the rest, so somebody has to take one.
    Part,
    Nothing(Reply),
}

impl Transport {
    /// The socket's time-outs say how often a stalled client is looked at.
    pub fn new(socket: Arc<Socket>, quota: Arc<Quota>) -> Self {
        Self {
            socket,
            quota,
            unfinished: Mutex::default(),
        }
    }

    /// Waits until no other reply is being sent.
    pub fn turn(&self) -> io::Result<Turn<'_>> {
        let mut turn = Turn {
            transport: self,
            unfinished: lock(&self.unfinished),
        };
        if let Some((reply, sent)) = turn.unfinished.take() {
            let [header, payload] = socket::remainder(reply.header.bytes(), &reply.payload, sent);
            self.send_bytes(header, payload)?;
        }
        Ok(turn)
    }

    pub fn send(&self, reply: &Reply) -> io::Result<()> {
        self.turn()?.send(reply.header, &reply.payload)
    }

    /// Never blocks.
    pub fn try_send(&self, reply: Reply) -> Sent {
        let Some(mut unfinished) = self.unfinished.try_lock().ok().filter(|it| it.is_none()) else {
            return Sent::Nothing(reply);
        };
        let (header, payload) = (reply.header.bytes(), &reply.payload);
        match socket::try_send(&self.socket, header, payload) {
            Ok(sent) if sent == header.len() + payload.len() => Sent::All,
            Ok(sent) => {
                *unfinished = Some((reply, sent));
                Sent::Part
            }
            Err(_) => {
                self.hang_up();
                Sent::All
            }
        }
    }

    pub fn hang_up(&self) {
        let _ = self.socket.shutdown(Shutdown::Both);
    }

    fn send_bytes(&self, header: &[u8], payload: &[u8]) -> io::Result<()> {
        socket::send(&self.socket, header, payload, self.stall_check())
            .inspect_err(|_| self.hang_up())
    }

    /// A client may pause for as long as it likes, as a suspended process does, unless it holds
    /// what another has gone without since its last time-out.
    fn stall_check(&self) -> impl FnMut() -> io::Result<()> {
        let mut before = None;
        move || {
            let now = self.quota.pool.refusals();
            if before.replace(now).is_some_and(|before| before != now) && !self.quota.is_unused() {
                let message = "it has stalled, and others need the memory that it holds";
                return Err(io::Error::new(ErrorKind::TimedOut, message));
            }
            Ok(())
        }
    }
}

/// The right to send, for one reply.
pub struct Turn<'a> {
    transport: &'a Transport,
    unfinished: MutexGuard<'a, Option<(Reply, usize)>>,
}

impl Turn<'_> {
    pub fn send(&self, header: Header, payload: &[u8]) -> io::Result<()> {
        self.transport.send_bytes(header.bytes(), payload)
    }
}

/// What a client sends.
pub struct Input<'a> {
    pub transport: &'a Transport,
    /// Between requests a silent client has not stalled: it waits for its answers.
    pub is_mid_request: bool,
}

impl Read for Input<'_> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let mut stalled = self.transport.stall_check();
        loop {
            match (&*self.transport.socket).read(bytes) {
                Err(error) if error.kind() != ErrorKind::WouldBlock => return Err(error),
                Err(_) if self.is_mid_request => stalled()?,
                Err(_) => {}
                result => return result,
            }
        }
    }
}
