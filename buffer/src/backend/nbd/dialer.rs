//! Makes connections: the socket, the handshake, the two threads, and the retries of the first one.

use std::{
    io::{self, ErrorKind},
    sync::{Arc, Condvar, Mutex},
    thread,
    time::{Duration, Instant},
};

use super::{
    connection::{Connection, Shared},
    handshake,
    in_flight::{InFlight, Timeouts},
    receiver,
    uri::Uri,
    write_hazards::WriteHazards,
};
use crate::{
    backend::retry_pause,
    protocol::{
        errno::LOST,
        socket::{self, Timed},
    },
    sync::spawn,
};

/// How long the start waits for a server that does not listen. It is short, as a mistyped address
/// looks the same.
const ABSENT_AT_START: Duration = Duration::from_secs(3);

/// All that it takes to make a connection.
pub struct Dialer {
    pub uri: Uri,
    pub timeouts: Timeouts,
    pub hazards: Arc<WriteHazards>,
}

impl Dialer {
    pub fn connect(&self) -> io::Result<Connection> {
        let Self { uri, timeouts, .. } = self;
        let socket = uri.connect(timeouts.read)?;
        socket::tune(&socket)?;
        let export = handshake::negotiate(&mut Timed::new(&socket, timeouts.read), &uri.export);
        let export = export.map_err(|error| match error.kind() {
            ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset | ErrorKind::BrokenPipe => {
                io::Error::new(LOST, "the server hangs up in the handshake")
            }
            _ => error,
        })?;
        socket.set_read_timeout(Some(timeouts.tick()))?;
        socket.set_write_timeout(None)?;
        let connection = Connection(Arc::new(Shared {
            socket,
            export,
            timeouts: *timeouts,
            hazards: self.hazards.clone(),
            in_flight: Mutex::new(InFlight::new(self.hazards.clone())),
            changed: Condvar::new(),
        }));
        let (receiving, sending) = (connection.0.clone(), connection.0.clone());
        spawn("nbd-receive", move || receiver::run(&receiving))?;
        spawn("nbd-send", move || sending.send_queued())?;
        Ok(connection)
    }

    /// Tries again while the server may be starting or restarting.
    pub fn connect_first(&self, retries: u32) -> io::Result<Connection> {
        let start = Instant::now();
        for failures in 1..=retries {
            let error = match self.connect() {
                Ok(connection) => return Ok(connection),
                Err(error) => error,
            };
            let limit = match error.raw_os_error() {
                Some(libc::ENOENT | libc::ECONNREFUSED) => ABSENT_AT_START,
                _ if error.kind() == LOST => Duration::MAX,
                _ => Duration::ZERO,
            };
            if start.elapsed() >= limit.min(self.timeouts.read) {
                return Err(error);
            }
            thread::sleep(retry_pause(failures));
        }
        self.connect()
    }
}
