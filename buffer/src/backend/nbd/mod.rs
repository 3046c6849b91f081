//! An NBD server's export, connected anew whenever the connection is lost.

mod blocks;
mod handshake;
mod link;
mod uri;

use std::{
    io::{self, ErrorKind},
    sync::{
        Arc, Mutex, RwLock,
        atomic::{AtomicBool, Ordering},
    },
    thread,
    time::{Duration, Instant},
};

use url::Url;

use self::{
    blocks::Blocks,
    link::{LOST, Link},
    uri::Uri,
};
use super::{Backend, Options, named};
use crate::{
    protocol::{
        socket::{self, Timed},
        wire::{export, flag},
    },
    sync::lock,
};

/// Between a write's attempts to reach a server that is away.
const PAUSE: Duration = Duration::from_millis(100);

pub struct Nbd {
    uri: Uri,
    size: u64,
    writable: bool,
    timeout: Duration,
    current: Mutex<Current>,
    patching: RwLock<()>,
    /// Whether a link has broken with writes that no flush had covered.
    in_doubt: Arc<AtomicBool>,
}

struct Current {
    link: Arc<Link>,
    /// Broken links, while they may be open.
    earlier: Vec<Arc<Link>>,
    /// When and why the last attempt to replace it has failed.
    failure: Option<(Instant, io::Error)>,
}

impl Nbd {
    pub fn open(url: &Url, options: &Options) -> io::Result<Self> {
        let uri = Uri::parse(url)?;
        let in_doubt = Arc::default();
        let link = connect(&uri, options.timeout, &in_doubt).map_err(|e| named(&uri.name, e))?;
        Ok(Self {
            uri,
            size: link.export.size,
            writable: !options.read_only && !link.export.has(export::READ_ONLY),
            timeout: options.timeout,
            current: Mutex::new(Current {
                link: Arc::new(link),
                earlier: Vec::new(),
                failure: None,
            }),
            patching: RwLock::default(),
            in_doubt,
        })
    }

    /// A link that is not known to be broken. All who waited for one attempt share its failure,
    /// or the last of them would wait for as many time-outs as there are callers.
    fn link(&self) -> io::Result<Arc<Link>> {
        let arrival = Instant::now();
        let mut current = lock(&self.current);
        if !current.link.is_broken() {
            return Ok(current.link.clone());
        }
        let (time, error) = match current.failure.take() {
            Some((time, error)) if time > arrival => (time, error),
            _ => match self.reconnect() {
                Ok(link) => {
                    let broken = std::mem::replace(&mut current.link, Arc::new(link));
                    current.earlier.retain(|link| link.is_open());
                    current.earlier.push(broken);
                    return Ok(current.link.clone());
                }
                Err(error) => (Instant::now(), error),
            },
        };
        let copy = io::Error::new(error.kind(), error.to_string());
        current.failure = Some((time, error));
        Err(copy)
    }

    fn reconnect(&self) -> io::Result<Link> {
        // Not even a missing socket or export is final, as the server may be on its way up.
        let link = connect(&self.uri, self.timeout, &self.in_doubt)
            .map_err(|error| io::Error::new(LOST, format!("the connection is lost: {error}")))?;
        let (before, now) = (self.size, link.export.size);
        if now != before {
            let message =
                format!("it has changed: it had {before} bytes, and came back with {now}");
            return Err(io::Error::new(ErrorKind::InvalidData, message));
        }
        Ok(link)
    }

    fn attempt(&self, work: impl FnOnce(&Blocks) -> io::Result<()>) -> io::Result<()> {
        work(&Blocks {
            link: &*self.link()?,
            patching: &self.patching,
        })
    }

    /// A change that an earlier link has sent could land on top of one made now.
    fn check_earlier(&self) -> io::Result<()> {
        if lock(&self.current)
            .earlier
            .iter()
            .any(|link| link.is_open())
        {
            return Err(io::Error::new(
                LOST,
                "the server has yet to answer an earlier write",
            ));
        }
        Ok(())
    }

    /// Nobody else retries a change, so it waits here for a server that restarts or is behind.
    fn persist(&self, work: impl Fn(&Blocks) -> io::Result<()>) -> io::Result<()> {
        let start = Instant::now();
        loop {
            match self.attempt(|blocks| self.check_earlier().and_then(|()| work(blocks))) {
                Err(error) if error.kind() == LOST && start.elapsed() < self.timeout => {
                    thread::sleep(PAUSE);
                }
                result => return result,
            }
        }
    }

    /// `change` is given the flags for its requests.
    fn change(
        &self,
        durable: bool,
        change: impl Fn(&Blocks, u16) -> io::Result<()>,
    ) -> io::Result<()> {
        if !self.writable {
            return Err(ErrorKind::ReadOnlyFilesystem.into());
        }
        self.persist(
            |blocks| match (durable, blocks.link.export.has(export::FUA)) {
                (false, _) => change(blocks, 0),
                (true, true) => change(blocks, flag::FUA),
                (true, false) => change(blocks, 0).and_then(|()| blocks.flush()),
            },
        )
    }
}

fn connect(uri: &Uri, timeout: Duration, in_doubt: &Arc<AtomicBool>) -> io::Result<Link> {
    let socket = uri.connect(timeout)?;
    socket::tune(&socket)?;
    let export = handshake::negotiate(&mut Timed::new(&socket, timeout), &uri.export);
    let export = export.map_err(|error| match error.kind() {
        ErrorKind::UnexpectedEof => io::Error::new(LOST, "the server hangs up in the handshake"),
        _ => error,
    })?;
    Link::start(socket, export, timeout, in_doubt.clone())
}

impl Backend for Nbd {
    fn name(&self) -> &str {
        &self.uri.name
    }

    fn size(&self) -> u64 {
        self.size
    }

    fn read_at(&self, bytes: &mut [u8], offset: u64) -> io::Result<()> {
        self.attempt(|blocks| blocks.read(bytes, offset))
    }

    fn parallel(&self) -> u32 {
        64
    }

    fn is_writable(&self) -> bool {
        self.writable
    }

    fn write_at(&self, bytes: &[u8], offset: u64, durable: bool) -> io::Result<()> {
        self.change(durable, |blocks, flags| blocks.write(bytes, offset, flags))
    }

    fn write_zeroes(
        &self,
        offset: u64,
        length: u64,
        may_trim: bool,
        durable: bool,
    ) -> io::Result<()> {
        self.change(durable, |blocks, flags| {
            blocks.write_zeroes(offset..offset + length, may_trim, flags)
        })
    }

    fn trim(&self, offset: u64, length: u64, durable: bool) -> io::Result<()> {
        self.change(durable, |blocks, flags| {
            blocks.trim(offset..offset + length, flags)
        })
    }

    /// A new connection cannot vouch for an old one's writes, so the first flush after such a loss
    /// fails, as `fsync` does after a failed write-back.
    fn flush(&self) -> io::Result<()> {
        if !self.writable {
            return Ok(());
        }
        self.persist(|blocks| blocks.flush())?;
        if self.in_doubt.swap(false, Ordering::SeqCst) {
            let message = "writes may be lost: the connection broke before they were flushed";
            return Err(io::Error::other(message));
        }
        Ok(())
    }
}
