//! Where the bytes come from. [`open`] has a backend for files, NBD servers, HTTP and S3.

mod allocation;
mod disk_cache;
mod error;
mod file;
mod header;
#[cfg(feature = "nbd")]
mod nbd;
#[cfg(feature = "http")]
mod object;
mod open;
mod options;
mod pending_read;

use std::{io, ops::Range};

pub(crate) use self::error::{duplicate, invalid_data, is_final, retry_pause};
#[doc(hidden)]
pub use self::error::{no_answer, with_context};
#[cfg(feature = "http")]
pub use self::object::{Bucket, ListPage, ListQuery, ObjectInfo};
pub use self::{
    allocation::Allocation,
    disk_cache::DiskCache,
    error::{Throttled, is_changed, root_cause},
    header::Header,
    open::open,
    options::Options,
    pending_read::{PendingRead, Progress},
};

/// What [`Backend::watch`] calls with a range of bytes.
pub type Watcher = Box<dyn Fn(Range<u64>) + Send + Sync>;

/// Storage that is addressed in bytes. Many threads call it at once, each for one request.
///
/// An error of kind [`io::ErrorKind::InvalidData`], [`io::ErrorKind::PermissionDenied`],
/// [`io::ErrorKind::NotFound`] or [`io::ErrorKind::Unsupported`] is final. After any other, a read is
/// tried again. No message may hold a credential.
pub trait Backend: Send + Sync + 'static {
    /// What logs and errors call it: a path, or a URL without credentials and query.
    fn name(&self) -> &str;

    /// Its length in bytes, which never changes. Nothing is asked past it.
    fn size(&self) -> u64;

    /// Fills all of `bytes` from `offset` on, or fails. It must return within a time of its own.
    fn read_at(&self, bytes: &mut [u8], offset: u64) -> io::Result<()>;

    /// Starts a read without blocking, or gives it back, and it is then made with
    /// [`Backend::read_at`] on another thread. A read that is taken must be finished, with an error if
    /// it makes no progress for a time of the backend's own.
    fn start_read(&self, read: PendingRead) -> Option<PendingRead> {
        Some(read)
    }

    /// Backends that give the same text, such as the objects of one bucket, are on one server. They
    /// share a request queue, a limit on parallel requests and an estimate of latency.
    fn server(&self) -> Option<&str> {
        None
    }

    /// Text that identifies the bytes: two backends that give the same text, in any process, have the
    /// same bytes. It is a key for a cache, and holds no credential.
    fn version(&self) -> Option<&str> {
        None
    }

    /// How many requests it works on at once.
    fn parallel(&self) -> u32 {
        32
    }

    /// Whether it takes writes.
    fn is_writable(&self) -> bool {
        false
    }

    /// Writes all of `bytes`. Once it returns, every later read sees them. If `durable`, they also
    /// survive a loss of power.
    fn write_at(&self, bytes: &[u8], offset: u64, durable: bool) -> io::Result<()> {
        let _ = (bytes, offset, durable);
        Err(io::ErrorKind::ReadOnlyFilesystem.into())
    }

    /// Makes a range read as zeros. If `may_trim`, its space may be given back.
    fn write_zeroes(
        &self,
        offset: u64,
        length: u64,
        may_trim: bool,
        durable: bool,
    ) -> io::Result<()> {
        let _ = may_trim;
        spell_out_zeros(offset, length, |zeros, offset| {
            self.write_at(zeros, offset, durable)
        })
    }

    /// Says that a range is no longer needed. It may then read as anything.
    fn trim(&self, offset: u64, length: u64, durable: bool) -> io::Result<()> {
        let _ = (offset, length, durable);
        Ok(())
    }

    /// Makes the writes that have returned survive a loss of power. If any of them may have been
    /// lost since the last flush, it fails. The next flush need not fail for the same loss.
    fn flush(&self) -> io::Result<()> {
        Ok(())
    }

    /// Asks to be told of ranges that may have changed after a write to them had returned: the write
    /// has failed and landed later, or has succeeded and been lost. `watcher` may start reads, so
    /// call it with no lock held that [`Backend::start_read`] takes.
    fn watch(&self, watcher: Watcher) {
        let _ = watcher;
    }

    /// Says where the holes are, in consecutive extents from `offset` on. They cover at least one
    /// byte and at most `length`, which is not zero. By default all is data.
    fn block_status(&self, offset: u64, length: u64) -> io::Result<Vec<Allocation>> {
        let _ = offset;
        Ok(vec![Allocation::data(length)])
    }

    /// Ends its connections in good order, as dropping it does. It is for a process that is about to
    /// exit while other threads still hold the backend. Later requests may fail.
    fn close(&self) {}

    /// Like [`Backend::read_at`], but only if that needs no waiting, as when the bytes are in
    /// memory. Says whether it has read them all.
    fn read_at_once(&self, bytes: &mut [u8], offset: u64) -> bool {
        let _ = (bytes, offset);
        false
    }

    /// Says that a range will be read soon.
    fn advise(&self, offset: u64, length: u64) {
        let _ = (offset, length);
    }
}

/// Zeroes a range with plain writes.
fn spell_out_zeros(
    offset: u64,
    length: u64,
    mut write: impl FnMut(&[u8], u64) -> io::Result<()>,
) -> io::Result<()> {
    const PIECE: u64 = 1 << 20;
    let zeros = vec![0; length.min(PIECE) as usize];
    (0..length).step_by(PIECE as usize).try_for_each(|done| {
        let piece = &zeros[..(length - done).min(PIECE) as usize];
        write(piece, offset + done)
    })
}

/// Text that may be a URL, without what would be its credentials and its query.
#[doc(hidden)]
pub fn without_secrets(text: &str) -> String {
    let (text, query) = text
        .split_once('?')
        .map_or((text, ""), |(text, _)| (text, "?..."));
    let start = text.find("://").map_or(0, |at| at + 3);
    match text[start..].rsplit_once('@') {
        Some((user, host)) if user.contains(':') => format!("{}...@{host}{query}", &text[..start]),
        _ => format!("{text}{query}"),
    }
}

/// The source cannot be what the user meant.
fn wrong(message: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, message.into())
}
