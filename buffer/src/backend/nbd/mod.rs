//! An NBD server's export as a backend.
//!
//! [`Nbd`] has one [`Connection`], and replaces it when it is lost. A read then fails, and the buffer
//! tries it again. A write is sent again here. Writes that the old connection had acknowledged and
//! not flushed fail the next flush, as a new connection cannot vouch for them.

mod blocks;
mod connection;
mod dialer;
mod handshake;
mod in_flight;
mod known_zeros;
mod receiver;
mod reply;
mod uri;
mod write_hazards;

use std::{
    io::{self, ErrorKind},
    sync::{
        Arc, Mutex, RwLock,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    thread,
    time::{Duration, Instant},
};

use url::Url;

use self::{
    blocks::Blocks,
    connection::Connection,
    dialer::Dialer,
    in_flight::{Timeouts, lost},
    known_zeros::KnownZeros,
    uri::Uri,
};
use super::{Allocation, Backend, Options, PendingRead, Watcher, duplicate, with_context};
use crate::{
    protocol::{
        errno::LOST,
        wire::{export, flag},
    },
    sync::lock,
};

/// Between attempts to reach a server that is away.
const PAUSE: Duration = Duration::from_millis(50);
/// The default time-out of writes, in those of reads: a flush may have gigabytes to write.
const WRITE_TIMEOUT_FACTOR: u32 = 10;

pub struct Nbd {
    dialer: Dialer,
    size: u64,
    writable: bool,
    current: Mutex<Arc<Connection>>,
    /// Held while connecting anew. It has when and why the last attempt failed.
    reconnecting: Mutex<Option<(Instant, io::Error)>>,
    is_closed: AtomicBool,
    patching: RwLock<()>,
    write_ids: AtomicU64,
    zeros: KnownZeros,
}

/// Tries again for as long as `limit`, while the connection is what fails.
fn retry<T>(limit: Duration, attempt: impl Fn() -> io::Result<T>) -> io::Result<T> {
    let start = Instant::now();
    loop {
        match attempt() {
            Err(error) if is_lost(&error) && start.elapsed() < limit => thread::sleep(PAUSE),
            result => return result,
        }
    }
}

impl Nbd {
    pub fn open(url: &Url, options: &Options) -> io::Result<Self> {
        let longer = options.timeout.saturating_mul(WRITE_TIMEOUT_FACTOR);
        let dialer = Dialer {
            uri: Uri::parse(url)?,
            timeouts: Timeouts {
                read: options.timeout,
                write: options.write_timeout.unwrap_or(longer),
            },
            hazards: Arc::default(),
        };
        let connection = (dialer.connect_first(options.retries))
            .map_err(|it| with_context(&dialer.uri.name, it))?;
        Ok(Self {
            dialer,
            size: connection.export().size,
            writable: !options.read_only && !connection.export().has(export::READ_ONLY),
            current: Mutex::new(Arc::new(connection)),
            reconnecting: Mutex::default(),
            is_closed: AtomicBool::new(false),
            patching: RwLock::default(),
            write_ids: AtomicU64::new(1),
            zeros: KnownZeros::new(),
        })
    }

    fn current(&self) -> Arc<Connection> {
        lock(&self.current).clone()
    }

    /// A connection that is not known to be lost. All who waited for one attempt share its failure,
    /// or the last of them would wait for as many time-outs as there are callers.
    fn connected(&self) -> io::Result<Arc<Connection>> {
        let arrival = Instant::now();
        let mut last_failure = lock(&self.reconnecting);
        let current = self.current();
        if !current.is_retired() {
            return Ok(current);
        }
        let (time, error) = match last_failure.take() {
            Some((time, error)) if time > arrival => (time, error),
            _ => match self.reconnect() {
                Ok(connection) => {
                    *lock(&self.current) = Arc::new(connection);
                    return Ok(self.current());
                }
                Err(error) => (Instant::now(), error),
            },
        };
        Err(duplicate(&last_failure.insert((time, error)).1))
    }

    fn reconnect(&self) -> io::Result<Connection> {
        if self.is_closed.load(Relaxed) {
            return Err(io::Error::new(ErrorKind::NotFound, "it is closed"));
        }
        // Not even a missing socket or export is final, as the server may be on its way up.
        let connection = (self.dialer.connect())
            .map_err(|error| io::Error::new(LOST, format!("{}: {error}", lost())))?;
        let (before, now) = (self.size, connection.export().size);
        if now != before {
            let message =
                format!("it has changed: it had {before} bytes, and came back with {now}");
            return Err(io::Error::new(ErrorKind::InvalidData, message));
        }
        Ok(connection)
    }

    fn attempt<T>(
        &self,
        write_id: u64,
        work: impl FnOnce(&Blocks) -> io::Result<T>,
    ) -> io::Result<T> {
        work(&Blocks {
            connection: &*self.connected()?,
            patching: &self.patching,
            hazards: &self.dialer.hazards,
            write_id,
        })
    }

    /// Nobody else retries a write, so it waits here for a server that restarts or is behind.
    /// `write` is given the flags for its requests.
    fn write(
        &self,
        durable: bool,
        write: impl Fn(&Blocks, u16) -> io::Result<()>,
    ) -> io::Result<()> {
        if !self.writable {
            return Err(ErrorKind::ReadOnlyFilesystem.into());
        }
        self.zeros.disable();
        let write_id = self.write_ids.fetch_add(1, Relaxed);
        let once = |blocks: &Blocks| {
            let connection = blocks.connection;
            if !durable || connection.export().has(export::FUA) {
                return write(blocks, if durable { flag::FUA } else { 0 });
            }
            let failed = connection.failed_flushes();
            write(blocks, 0)?;
            connection.flush()?;
            match connection.failed_flushes() == failed {
                true => Ok(()),
                false => Err(io::Error::other("a flush has failed during the write")),
            }
        };
        retry(self.dialer.timeouts.write, || self.attempt(write_id, once))
    }
}

fn is_lost(error: &io::Error) -> bool {
    error.kind() == LOST
}

impl Backend for Nbd {
    fn name(&self) -> &str {
        &self.dialer.uri.name
    }

    fn size(&self) -> u64 {
        self.size
    }

    fn read_at(&self, bytes: &mut [u8], offset: u64) -> io::Result<()> {
        let unknown = self.zeros.fill_ends(bytes, offset);
        if unknown.is_empty() {
            return Ok(());
        }
        let offset = offset + unknown.start as u64;
        self.attempt(0, |blocks| blocks.read(&mut bytes[unknown], offset))
    }

    /// Takes a read that is one request on a connection that stands.
    fn start_read(&self, mut read: PendingRead) -> Option<PendingRead> {
        let (connection, offset) = (self.current(), read.offset());
        let unknown = self.zeros.fill_ends(read.bytes(), offset);
        let offset = offset + unknown.start as u64;
        match blocks::as_one_read(connection.export(), offset, unknown.len()) {
            Some(request) => connection.start_read(request, read),
            None => Some(read),
        }
    }

    fn parallel(&self) -> u32 {
        64
    }

    fn is_writable(&self) -> bool {
        self.writable
    }

    fn write_at(&self, bytes: &[u8], offset: u64, durable: bool) -> io::Result<()> {
        self.write(durable, |blocks, flags| blocks.write(bytes, offset, flags))
    }

    fn write_zeroes(
        &self,
        offset: u64,
        length: u64,
        may_trim: bool,
        durable: bool,
    ) -> io::Result<()> {
        self.write(durable, |blocks, flags| {
            blocks.write_zeroes(offset..offset + length, may_trim, flags)
        })
    }

    fn trim(&self, offset: u64, length: u64, durable: bool) -> io::Result<()> {
        self.write(durable, |blocks, flags| {
            blocks.trim(offset..offset + length, flags)
        })
    }

    /// It does not connect anew: what a lost connection left unflushed is a loss either way.
    fn flush(&self) -> io::Result<()> {
        if !self.writable {
            return Ok(());
        }
        let flushed = self.current().flush();
        self.dialer.hazards.tell_watchers();
        match (flushed, self.dialer.hazards.take_loss()) {
            (Err(error), _) if !is_lost(&error) => Err(error),
            (_, Some(loss)) => Err(loss),
            (_, None) => Ok(()),
        }
    }

    fn watch(&self, watcher: Watcher) {
        self.dialer.hazards.watch(watcher);
    }

    fn block_status(&self, offset: u64, length: u64) -> io::Result<Vec<Allocation>> {
        let extents = retry(self.dialer.timeouts.read, || {
            self.attempt(0, |blocks| blocks.status(offset..offset + length))
        })?;
        self.zeros.learn(offset, &extents);
        Ok(extents)
    }

    fn close(&self) {
        self.is_closed.store(true, Relaxed);
        self.current().close();
    }
}
