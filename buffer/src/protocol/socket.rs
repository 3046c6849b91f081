//! Sockets with time limits, for client and server.

use std::{
    io::{self, ErrorKind, IoSlice, Read, Write},
    time::{Duration, Instant},
};

use socket2::Socket;

/// A socket on which a whole exchange must end in time, however slowly the peer trickles.
pub struct Timed<'a> {
    socket: &'a Socket,
    start: Instant,
    limit: Duration,
}

impl<'a> Timed<'a> {
    pub fn new(socket: &'a Socket, limit: Duration) -> Self {
        Self {
            socket,
            start: Instant::now(),
            limit,
        }
    }

    fn attempt(&self, call: impl FnOnce(Duration) -> io::Result<usize>) -> io::Result<usize> {
        // To the system, a time-out that rounds to zero is none at all.
        let left = self.limit.saturating_sub(self.start.elapsed());
        if left >= Duration::from_millis(1) {
            match call(left) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                result => return result,
            }
        }
        let limit = humantime::format_duration(self.limit);
        let message = format!("the handshake took more than {limit}");
        Err(io::Error::new(ErrorKind::TimedOut, message))
    }
}

impl Read for Timed<'_> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let mut socket = self.socket;
        self.attempt(|left| {
            socket.set_read_timeout(Some(left))?;
            socket.read(bytes)
        })
    }
}

impl Write for Timed<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut socket = self.socket;
        self.attempt(|left| {
            socket.set_write_timeout(Some(left))?;
            socket.write(bytes)
        })
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Sends a head and its payload, in one system call if they fit. Each time that the socket's
/// time-out passes with nothing sent, `stalled` says whether to go on.
pub fn send(
    socket: &Socket,
    head: &[u8],
    payload: &[u8],
    mut stalled: impl FnMut() -> io::Result<()>,
) -> io::Result<()> {
    let mut parts = &mut [IoSlice::new(head), IoSlice::new(payload)][..];
    while !parts.is_empty() {
        match socket.send_vectored_with_flags(parts, libc::MSG_NOSIGNAL) {
            Ok(sent) => IoSlice::advance_slices(&mut parts, sent),
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) if error.kind() == ErrorKind::WouldBlock => stalled()?,
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

/// Sends as much of a head and its payload as the socket takes without blocking, and says how much.
pub fn try_send(socket: &Socket, head: &[u8], payload: &[u8]) -> io::Result<usize> {
    let parts = [IoSlice::new(head), IoSlice::new(payload)];
    match socket.send_vectored_with_flags(&parts, libc::MSG_DONTWAIT | libc::MSG_NOSIGNAL) {
        Err(error) if is_transient(&error) => Ok(0),
        result => result,
    }
}

/// What is left of a head and its payload once `sent` bytes have gone.
pub fn remainder<'a>(head: &'a [u8], payload: &'a [u8], sent: usize) -> [&'a [u8]; 2] {
    let of_head = sent.min(head.len());
    [&head[of_head..], &payload[sent - of_head..]]
}

/// Whether a call has only timed out or been interrupted.
pub fn is_transient(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}

/// Makes a TCP socket send at once, and notice a peer that has vanished.
pub fn tune(socket: &Socket) -> io::Result<()> {
    if socket.local_addr()?.as_socket().is_some() {
        socket.set_tcp_nodelay(true)?;
        socket.set_tcp_keepalive(&socket2::TcpKeepalive::new().with_time(KEEPALIVE))?;
    }
    Ok(())
}

/// The system's own two hours outlast the memory of most firewalls.
const KEEPALIVE: Duration = Duration::from_secs(60);
