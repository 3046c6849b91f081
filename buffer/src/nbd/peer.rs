//! A client's socket in the transmission phase: replies, and how long they wait for it.

use std::{
    io::{self, ErrorKind, Read, Write},
    net::Shutdown,
    sync::{Arc, Mutex, MutexGuard},
};

use socket2::Socket;

use super::{handshake::Terms, lease::Share};
use crate::{
    protocol::{
        socket,
        wire::{self, Request, chunk, errno},
    },
    sync::lock,
};

/// Why a request has failed, as its client is told.
pub struct Failure {
    pub code: u32,
    pub message: String,
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        let code = match error.kind() {
            ErrorKind::ReadOnlyFilesystem => errno::EPERM,
            ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge => {
                errno::ENOSPC
            }
            _ => errno::EIO,
        };
        let message = error.to_string();
        Self { code, message }
    }
}

pub struct Peer {
    socket: Arc<Socket>,
    terms: Terms,
    pub share: Arc<Share>,
    sending: Mutex<()>,
}

impl Peer {
    /// The socket's time-outs say how often a stalled client is looked at.
    pub fn new(socket: Arc<Socket>, terms: Terms, share: Arc<Share>) -> Self {
        Self {
            socket,
            terms,
            share,
            sending: Mutex::new(()),
        }
    }

    /// Waits until no other reply is being sent.
    pub fn reply<'a>(&'a self, request: &'a Request) -> Reply<'a> {
        Reply {
            peer: self,
            request,
            sent: 0,
            _turn: lock(&self.sending),
        }
    }

    pub fn hang_up(&self) {
        let _ = self.socket.shutdown(Shutdown::Both);
    }

    /// A client may pause for as long as it likes, as a suspended process does, unless it holds
    /// what another has gone without since its last time-out.
    fn patience(&self) -> impl FnMut() -> io::Result<()> {
        let mut before = None;
        move || {
            let now = self.share.pool.refusals();
            if before.replace(now).is_some_and(|before| before != now) && !self.share.is_empty() {
                let message = "it has stalled, and others need the memory that it holds";
                return Err(io::Error::new(ErrorKind::TimedOut, message));
            }
            Ok(())
        }
    }
}

/// What a client sends.
pub struct Input<'a> {
    pub peer: &'a Peer,
    /// Between requests a silent client has not stalled: it waits for its answers.
    pub is_mid_request: bool,
}

impl Read for Input<'_> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let mut stalled = self.peer.patience();
        loop {
            match (&*self.peer.socket).read(bytes) {
                Err(error) if error.kind() != ErrorKind::WouldBlock => return Err(error),
                Err(_) if self.is_mid_request => stalled()?,
                Err(_) => {}
                result => return result,
            }
        }
    }
}

/// The answer to one request.
pub struct Reply<'a> {
    peer: &'a Peer,
    request: &'a Request,
    sent: u32,
    _turn: MutexGuard<'a, ()>,
}

impl Reply<'_> {
    /// Ends a request that has no bytes to return.
    pub fn done(self) -> io::Result<()> {
        self.simple(0, &[])
    }

    /// Sends a read's next bytes. The last of them end the reply.
    pub fn bytes(&mut self, bytes: &[u8]) -> io::Result<()> {
        let before = self.sent;
        self.sent += bytes.len() as u32;
        if self.peer.terms.structured {
            let offset = (self.request.offset + u64::from(before)).to_be_bytes();
            let is_last = self.sent == self.request.length;
            self.chunk(chunk::OFFSET_DATA, is_last, &offset, bytes)
        } else if before == 0 {
            self.simple(0, bytes)
        } else {
            self.send(&[], bytes)
        }
    }

    pub fn fail(self, failure: &Failure) -> io::Result<()> {
        if self.peer.terms.structured {
            let message = failure.message.replace('\0', " ");
            let fits = |end: &usize| message.is_char_boundary(*end);
            let end = (0..=wire::LONGEST_STRING).rfind(fits).unwrap_or(0);
            let fields = [&failure.code.to_be_bytes()[..], &(end as u16).to_be_bytes()];
            self.chunk(
                chunk::ERROR,
                true,
                &fields.concat(),
                &message.as_bytes()[..end],
            )
        } else if self.sent == 0 {
            self.simple(failure.code, &[])
        } else {
            // Before the turn passes on, or the next reply would be taken for the missing bytes.
            self.peer.hang_up();
            let message = "a read has failed after its simple reply had begun";
            Err(io::Error::other(message))
        }
    }

    fn simple(&self, code: u32, payload: &[u8]) -> io::Result<()> {
        let magic = wire::SIMPLE_REPLY_MAGIC.to_be_bytes();
        let cookie = self.request.cookie.to_be_bytes();
        self.send(&[&magic, &code.to_be_bytes(), &cookie], payload)
    }

    fn chunk(&self, kind: u16, is_last: bool, fields: &[u8], payload: &[u8]) -> io::Result<()> {
        let flags = if is_last { chunk::DONE } else { 0 };
        let head = [
            &wire::CHUNK_MAGIC.to_be_bytes()[..],
            &flags.to_be_bytes(),
            &kind.to_be_bytes(),
            &self.request.cookie.to_be_bytes(),
            &((fields.len() + payload.len()) as u32).to_be_bytes(),
            fields,
        ];
        self.send(&head, payload)
    }

    fn send(&self, fields: &[&[u8]], payload: &[u8]) -> io::Result<()> {
        let mut head = io::Cursor::new([0; 32]);
        fields.iter().try_for_each(|field| head.write_all(field))?;
        let head = &head.get_ref()[..head.position() as usize];
        socket::send(&self.peer.socket, head, payload, self.peer.patience())
            .inspect_err(|_| self.peer.hang_up())
    }
}
