//! A cache on a local disk, so that what one process has fetched serves the next.
//!
//! [`DiskCache::wrap`] puts it in front of a backend. Fetched bytes are appended to a few large
//! files (`segment`) by one thread (`writer`), and found through a map in memory (`index`). Every
//! read checks a checksum, so nothing needs to be synced, and any damage is only a miss.
//! `docs/disk-cache.md` has the format.

mod cached_backend;
mod history_files;
mod index;
mod segment;
mod writer;

use std::{
    fmt, fs, io,
    ops::Range,
    os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt},
    path::{Path, PathBuf},
    sync::Arc,
    thread::JoinHandle,
};

use rustix::fs::{FlockOperation, flock};

use self::{
    cached_backend::CachedBackend, history_files::HistoryFiles, index::Index, writer::WriteQueue,
};
use super::{Backend, with_context, wrong};
use crate::size::ByteSize;

/// Another version of the format has another folder, so that both can share a directory.
const FOLDER: &str = "forefetch-v1";

/// A digest of what identifies a source's bytes, or of a history's name.
type Digest = [u8; 16];

/// A size-limited cache in a directory, for read-only backends that have a [`Backend::version`].
///
/// Dropping it writes what is still queued, and frees the directory for another process. Once it is
/// open, no fault of its own fails a read: each is logged as a warning, and the source is asked.
pub struct DiskCache {
    folder: PathBuf,
    index: Arc<Index>,
    queue: Arc<WriteQueue>,
    writer: Option<JoinHandle<()>>,
    histories: HistoryFiles,
    lock: fs::File,
}

impl DiskCache {
    /// The smallest size of a cache.
    pub const MIN_SIZE: ByteSize = ByteSize(1 << 20);

    /// Opens the cache in `directory`, or creates both. Its files take at most `size`. If another
    /// process has it open, the error is of kind [`io::ErrorKind::ResourceBusy`].
    pub fn open(directory: &Path, size: ByteSize) -> io::Result<Self> {
        let open = || {
            if size < Self::MIN_SIZE {
                return Err(wrong(format!("a cache is at least {}", Self::MIN_SIZE)));
            }
            // The process may change its working directory.
            let folder = std::path::absolute(directory)?.join(FOLDER);
            let lock = claim(&folder)?;
            let histories = HistoryFiles::open(&folder, size.0 / 16)?;
            let (index, queue, writer) = writer::start(&folder, size.0 - size.0 / 16)?;
            Ok(Self {
                folder,
                index,
                queue,
                writer: Some(writer),
                histories,
                lock,
            })
        };
        open().map_err(|error| with_context(directory.display().to_string(), error))
    }

    /// `backend` behind the cache, or as it is if it is writable or has no version. This does no I/O.
    pub fn wrap(&self, backend: Arc<dyn Backend>) -> Arc<dyn Backend> {
        match key(&*backend) {
            Some(key) => Arc::new(CachedBackend {
                source: backend,
                key,
                index: self.index.clone(),
                queue: self.queue.clone(),
            }),
            None => backend,
        }
    }

    /// The parts of a range of `backend` that the cache lacks, in order.
    pub fn missing(&self, backend: &dyn Backend, range: Range<u64>) -> Vec<Range<u64>> {
        match key(backend) {
            Some(key) => self.index.gaps(key, range),
            None => vec![range],
        }
    }

    /// Waits until all that has been fetched so far is in the cache's files.
    pub fn flush(&self) {
        self.queue.flush();
    }

    /// What was last saved under `name`, unless it has been evicted or damaged.
    pub fn load_history(&self, name: &str) -> Option<Vec<u8>> {
        let warn = |error| self.warn("a history is ignored", error);
        self.histories.load(name).map_err(warn).ok()?
    }

    /// Replaces what is saved under `name`. Histories share a sixteenth of the cache's size, and the
    /// oldest are evicted first.
    pub fn save_history(&self, name: &str, bytes: &[u8]) {
        if let Err(error) = self.histories.save(name, bytes) {
            self.warn("a history is not saved", error);
        }
    }

    fn warn(&self, what: &str, error: io::Error) {
        tracing::warn!("{}: {what}: {error}", self.folder.display());
    }
}

impl Drop for DiskCache {
    fn drop(&mut self) {
        self.queue.stop();
        let _ = self.writer.take().map(JoinHandle::join);
        // Closing would not do while a child that is being started has a copy of the descriptor.
        let _ = flock(&self.lock, FlockOperation::Unlock);
    }
}

impl fmt::Debug for DiskCache {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("DiskCache").field(&self.folder).finish()
    }
}

/// Makes the folder this user's alone, and locks it. The lock ends with the process, however that ends.
fn claim(folder: &Path) -> io::Result<fs::File> {
    create_folder(folder)?;
    let found = folder.symlink_metadata()?;
    // SAFETY: the call has no argument, and cannot fail.
    if !found.is_dir() || found.uid() != unsafe { libc::geteuid() } {
        let message = format!("{FOLDER} is a link, or belongs to another user");
        return Err(io::Error::new(io::ErrorKind::PermissionDenied, message));
    }
    if found.mode() & 0o077 != 0 {
        fs::set_permissions(folder, fs::Permissions::from_mode(0o700))?;
    }
    let lock = private_file().create(true).open(folder.join("lock"))?;
    match flock(&lock, FlockOperation::NonBlockingLockExclusive) {
        Err(rustix::io::Errno::WOULDBLOCK) => Err(io::Error::new(
            io::ErrorKind::ResourceBusy,
            "another process is using it",
        )),
        locked => Ok(locked.map(|()| lock)?),
    }
}

fn create_folder(folder: &Path) -> io::Result<()> {
    fs::DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(folder)
}

fn private_file() -> fs::OpenOptions {
    let mut options = fs::File::options();
    options
        .read(true)
        .write(true)
        .mode(0o600)
        .custom_flags(libc::O_NOFOLLOW);
    options
}

fn key(backend: &dyn Backend) -> Option<Digest> {
    let version = backend.version().filter(|_| !backend.is_writable())?;
    let (name, size) = (backend.name(), backend.size());
    Some(digest(&format!("{size} {} {name}{version}", name.len())))
}

fn digest(text: &str) -> Digest {
    siphasher::sip128::SipHasher24::new()
        .hash(text.as_bytes())
        .as_bytes()
}
