//! A local directory, such as an NFS or SSHFS mount.
//!
//! Every path is opened below the root without following a link, so nothing outside it can be
//! reached. A file's version is its size and its times, which are checked after each read.

use std::{
    collections::VecDeque,
    fs::File,
    io::{self, ErrorKind},
    os::{fd::OwnedFd, unix::fs::FileExt},
    sync::{Arc, Mutex},
    time::{Duration, SystemTime},
};

use rustix::{
    fs::{AtFlags, Dir, FileType, Mode, OFlags, ResolveFlags, Stat},
    io::Errno,
};

use super::{Entry, Page, Store, Tree};
use crate::{
    backend::{Backend, with_context},
    mount::{
        lock,
        path::{self, Path},
    },
};

/// Files kept open between reads: well under the usual limit of 1024 descriptors.
const OPEN_FILES: usize = 128;
/// Large directories whose sorted names are kept, so that each page does not read them all again.
const PAGED_DIRECTORIES: usize = 4;

type Names = Arc<[Box<[u8]>]>;
/// A few things, each with the path and the version that it is of.
type ByVersion<T> = Mutex<VecDeque<(Path, Box<[u8]>, T)>>;

#[derive(Clone)]
pub struct Local(Arc<Root>);

struct Root {
    name: String,
    descriptor: OwnedFd,
    /// The latest last.
    open_files: ByVersion<Arc<File>>,
    paged: ByVersion<Names>,
}

impl Local {
    pub fn new(root: &std::path::Path) -> io::Result<Self> {
        let flags = OFlags::PATH | OFlags::DIRECTORY | OFlags::CLOEXEC;
        Ok(Self(Arc::new(Root {
            name: root.canonicalize()?.display().to_string(),
            descriptor: rustix::fs::open(root, flags, Mode::empty())?,
            open_files: Mutex::default(),
            paged: Mutex::default(),
        })))
    }

    pub fn tree(root: &std::path::Path) -> io::Result<Tree> {
        let open = || {
            let local = Self::new(root)?;
            let readable = local.0.open(b"", OFlags::DIRECTORY)?;
            Ok(Tree {
                root: entry(b"", &rustix::fs::fstat(readable)?),
                listed: Vec::new(),
                name: local.0.name.clone(),
                is_single: false,
                store: Arc::new(local),
            })
        };
        open().map_err(|error| with_context(root.display().to_string(), error))
    }

    fn names(&self, directory: &[u8], open: &OwnedFd, from: &[u8]) -> io::Result<Names> {
        let version = version(&rustix::fs::fstat(open)?);
        let mut paged = lock(&self.0.paged);
        // A listing that starts again reads them anew: NFS may not yet show the directory's new times.
        paged.retain(|(path, old, _)| **path != *directory || !from.is_empty() && *old == version);
        if let Some((.., names)) = paged.iter().find(|(path, ..)| **path == *directory) {
            return Ok(names.clone());
        }
        drop(paged);
        let mut names: Vec<Box<[u8]>> = Vec::new();
        for entry in Dir::read_from(open)? {
            let entry = entry?;
            let name = entry.file_name().to_bytes();
            if path::is_valid_name(name) {
                names.push(name.into());
            }
        }
        names.sort_unstable();
        names.dedup();
        let names = Names::from(names);
        if names.len() > super::PAGE_ENTRIES {
            let mut paged = lock(&self.0.paged);
            paged.truncate(PAGED_DIRECTORIES - 1);
            paged.push_front((directory.into(), version, names.clone()));
        }
        Ok(names)
    }
}

impl Root {
    fn open(&self, path: &[u8], flags: OFlags) -> rustix::io::Result<OwnedFd> {
        let path = path.strip_suffix(b"/").unwrap_or(path);
        let path = if path.is_empty() { b"." } else { path };
        let (flags, mode) = (flags | OFlags::CLOEXEC | OFlags::NOFOLLOW, Mode::empty());
        let resolve = ResolveFlags::BENEATH | ResolveFlags::NO_SYMLINKS;
        match rustix::fs::openat2(&self.descriptor, path, flags, mode, resolve) {
            // Before Linux 5.6, in some containers, and past PATH_MAX: a name at a time.
            Err(Errno::NOSYS | Errno::PERM | Errno::NAMETOOLONG) => match path::split(path) {
                (b"", name) => rustix::fs::openat(&self.descriptor, name, flags, mode),
                (parent, name) => {
                    let parent = self.open(parent, OFlags::PATH | OFlags::DIRECTORY)?;
                    rustix::fs::openat(parent, name, flags, mode)
                }
            },
            result => result,
        }
    }
}

impl Store for Local {
    fn list(&self, directory: &[u8], from: &[u8], limit: usize) -> io::Result<Page> {
        let open = self.0.open(directory, OFlags::DIRECTORY)?;
        let names = self.names(directory, &open, from)?;
        let names = &names[names.partition_point(|name| **name < *from)..];
        let mut entries = Vec::new();
        for name in names.iter().take(limit) {
            entries.extend(describe(&open, name)?.map(Arc::new));
        }
        Ok(Page {
            from: from.into(),
            until: names.get(limit).cloned(),
            entries,
        })
    }

    fn find(&self, directory: &[u8], name: &[u8], _: usize) -> io::Result<Page> {
        let open = self.0.open(directory, OFlags::PATH | OFlags::DIRECTORY)?;
        Ok(Page::of_one(name, describe(&open, name)?))
    }

    fn open(&self, path: &[u8], entry: &Entry) -> io::Result<Arc<dyn Backend>> {
        Ok(Arc::new(LocalFile {
            name: format!("{}/{}", self.0.name, path::printable(path)),
            path: path.into(),
            size: entry.size,
            label: is_settled(entry.modified)
                .then(|| format!("{} {}", path.escape_ascii(), entry.version.escape_ascii())),
            version: entry.version.clone(),
            root: self.0.clone(),
        }))
    }
}

/// Nothing, if the name has gone.
fn describe(directory: &OwnedFd, name: &[u8]) -> io::Result<Option<Entry>> {
    let described = || {
        let stat = rustix::fs::statat(directory, name, AtFlags::SYMLINK_NOFOLLOW)?;
        let mut entry = entry(name, &stat);
        if entry.kind() == FileType::Symlink {
            let target = rustix::fs::readlinkat(directory, name, Vec::new())?;
            entry.version = target.into_bytes().into();
        }
        Ok(entry)
    };
    match described() {
        Err(Errno::NOENT) => Ok(None),
        entry => Ok(Some(entry?)),
    }
}

// The widths of `Stat`'s fields differ between architectures.
#[allow(clippy::unnecessary_cast)]
fn entry(name: &[u8], stat: &Stat) -> Entry {
    let seconds = Duration::from_secs((stat.st_mtime as i64).unsigned_abs());
    let whole = match stat.st_mtime as i64 {
        0.. => SystemTime::UNIX_EPOCH.checked_add(seconds),
        _ => SystemTime::UNIX_EPOCH.checked_sub(seconds),
    };
    let fraction = Duration::from_nanos(stat.st_mtime_nsec as u64);
    let modified = whole.and_then(|whole| whole.checked_add(fraction));
    Entry {
        key: name.into(),
        mode: stat.st_mode as u32,
        uid: stat.st_uid,
        gid: stat.st_gid,
        size: stat.st_size as u64,
        modified: modified.unwrap_or(SystemTime::UNIX_EPOCH),
        version: version(stat),
    }
}

/// It leaves out the inode number, which SSHFS does not keep stable.
fn version(stat: &Stat) -> Box<[u8]> {
    let (size, modified, changed) = (stat.st_size, stat.st_mtime, stat.st_ctime);
    let (modified_ns, changed_ns) = (stat.st_mtime_nsec, stat.st_ctime_nsec);
    let text = format!("{size:x}-{modified:x}.{modified_ns:x}-{changed:x}.{changed_ns:x}");
    text.into_bytes().into()
}

/// Whether another change would give a file another time. Until then its bytes are not cached on disk.
fn is_settled(modified: SystemTime) -> bool {
    let has_fraction =
        (modified.duration_since(SystemTime::UNIX_EPOCH)).is_ok_and(|age| age.subsec_nanos() != 0);
    let tick = Duration::from_millis(if has_fraction { 20 } else { 2000 });
    modified.elapsed().unwrap_or_else(|ahead| ahead.duration()) > tick
}

/// One version of a file. It holds no descriptor, as thousands of them stay attached to the buffer.
struct LocalFile {
    root: Arc<Root>,
    name: String,
    path: Path,
    size: u64,
    version: Box<[u8]>,
    /// The version with the exact path, as `name` may be the same for two paths that are not text.
    label: Option<String>,
}

impl LocalFile {
    fn descriptor(&self) -> io::Result<Arc<File>> {
        let mut open_files = lock(&self.root.open_files);
        let found = (open_files.iter())
            .rposition(|(path, version, _)| *path == self.path && *version == self.version);
        if let Some(open) = found.and_then(|index| open_files.remove(index)) {
            let file = open.2.clone();
            open_files.push_back(open);
            return Ok(file);
        }
        drop(open_files);
        // Without waiting, in case a pipe has taken the file's place.
        let file = match self.root.open(&self.path, OFlags::NONBLOCK) {
            Err(Errno::NOENT | Errno::LOOP | Errno::NOTDIR) => return Err(changed()),
            file => Arc::new(File::from(file?)),
        };
        let mut open_files = lock(&self.root.open_files);
        open_files.push_back((self.path.clone(), self.version.clone(), file.clone()));
        let evicted = (open_files.len() > OPEN_FILES).then(|| open_files.pop_front());
        // Closing may wait for the server, so not under the lock.
        drop((open_files, evicted));
        Ok(file)
    }

    fn read_and_check(&self, bytes: &mut [u8], offset: u64) -> io::Result<()> {
        let file = self.descriptor()?;
        let read = file.read_exact_at(bytes, offset);
        match rustix::fs::fstat(&file) {
            Ok(stat) if version(&stat) != self.version => Err(changed()),
            Err(Errno::STALE | Errno::NOENT) => Err(changed()),
            stat => read.and(stat.map(drop).map_err(io::Error::from)),
        }
    }
}

impl Backend for LocalFile {
    fn name(&self) -> &str {
        &self.name
    }

    fn size(&self) -> u64 {
        self.size
    }

    fn read_at(&self, bytes: &mut [u8], offset: u64) -> io::Result<()> {
        self.read_and_check(bytes, offset).inspect_err(|_| {
            // A descriptor may not survive an outage, so the next try opens the file again.
            lock(&self.root.open_files).retain(|(path, ..)| *path != self.path);
        })
    }

    fn server(&self) -> Option<&str> {
        Some(&self.root.name)
    }

    fn version(&self) -> Option<&str> {
        self.label.as_deref()
    }
}

fn changed() -> io::Error {
    io::Error::new(
        ErrorKind::NotFound,
        "the version that was opened has been changed or removed",
    )
}
