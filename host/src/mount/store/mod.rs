//! Where a mount's files come from: a bucket, a local directory or a single source.
//!
//! A [`Store`] lists one directory a [`Page`] at a time, and makes a backend for a listed file. Both
//! the listing and the reads may be slow, so everything above this module caches them.

mod bucket;
mod local;
mod single;

use std::{
    ffi::OsStr,
    io::{self, ErrorKind},
    sync::Arc,
    time::SystemTime,
};

use rustix::fs::FileType;

use self::{bucket::Prefix, local::Local, single::Single};
use super::path::{self, Path};
use crate::backend::{self, Backend};

/// The most entries in a page, which is also S3's limit.
pub const PAGE_ENTRIES: usize = 1000;

/// A file, a directory or a link, as it was listed.
#[derive(Debug, PartialEq, Eq)]
pub struct Entry {
    /// What the store sorts by: the name, and a slash after it for a directory of a bucket.
    pub key: Box<[u8]>,
    /// The type and the permissions, as in `stat`.
    pub mode: u32,
    pub uid: u32,
    pub gid: u32,
    pub size: u64,
    pub modified: SystemTime,
    /// Differs whenever a file's content does. Of a symbolic link, it is the target.
    pub version: Box<[u8]>,
}

impl Entry {
    /// An object has no owner or permissions, so it is the user's, and may be run.
    fn remote(key: &[u8], kind: FileType, size: u64, modified: SystemTime, version: &str) -> Self {
        Self {
            key: key.into(),
            mode: kind.as_raw_mode() | 0o755,
            uid: rustix::process::geteuid().as_raw(),
            gid: rustix::process::getegid().as_raw(),
            size,
            modified,
            version: version.as_bytes().into(),
        }
    }

    fn remote_directory(key: &[u8], modified: SystemTime) -> Self {
        Self::remote(key, FileType::Directory, 0, modified, "")
    }

    pub fn name(&self) -> &[u8] {
        self.key.strip_suffix(b"/").unwrap_or(&self.key)
    }

    pub fn kind(&self) -> FileType {
        FileType::from_raw_mode(self.mode)
    }

    pub fn is_directory(&self) -> bool {
        self.kind() == FileType::Directory
    }

    pub fn is_file(&self) -> bool {
        self.kind() == FileType::RegularFile
    }

    /// Whether both can be one inode. A file that has changed cannot.
    pub fn is_same_version(&self, other: &Self) -> bool {
        self.kind() == other.kind()
            && (self.is_directory() || (self.size, &self.version) == (other.size, &other.version))
    }
}

/// All entries of a directory whose keys lie in a range, in the order of the keys.
#[derive(Debug, Default)]
pub struct Page {
    pub from: Box<[u8]>,
    /// The first key that it does not cover. Without one, it reaches the directory's end.
    pub until: Option<Box<[u8]>>,
    pub entries: Vec<Arc<Entry>>,
}

impl Page {
    /// A page that says whether one name exists.
    fn of_one(name: &[u8], entry: Option<Entry>) -> Self {
        Self {
            from: name.into(),
            until: Some(path::successor(name)),
            entries: entry.map(Arc::new).into_iter().collect(),
        }
    }
}

/// A read-only tree of files. Its listing calls block, and many threads make them at once.
pub trait Store: Send + Sync {
    /// A page that begins at `from`, with about `limit` entries if there are so many.
    fn list(&self, directory: &[u8], from: &[u8], limit: usize) -> io::Result<Page>;

    /// A page that covers `key`, for a look-up.
    fn find(&self, directory: &[u8], key: &[u8], limit: usize) -> io::Result<Page> {
        self.list(directory, key, limit)
    }

    /// The first page of a directory, and of as many below it as one request brings.
    fn list_tree(&self, directory: &[u8]) -> io::Result<Vec<(Path, Page)>> {
        let page = self.list(directory, b"", PAGE_ENTRIES)?;
        Ok(vec![(directory.into(), page)])
    }

    /// Whether the keys of directories end with a slash, so that a file may have the same name.
    fn has_slashed_keys(&self) -> bool {
        false
    }

    /// A backend for that version of a file. This makes no request.
    fn open(&self, path: &[u8], entry: &Entry) -> io::Result<Arc<dyn Backend>>;

    /// See [`Backend::close`].
    fn close(&self) {}
}

/// A source that has been found to exist, and is ready to be mounted.
pub struct Tree {
    pub(super) store: Arc<dyn Store>,
    pub(super) root: Entry,
    /// What was listed to check the source.
    pub(super) listed: Vec<(Path, Page)>,
    name: String,
    is_single: bool,
}

impl Tree {
    /// Opens `s3://BUCKET[/PREFIX]`, a local directory, or any source of [`backend::open`]. A source
    /// that is spelt wrongly is an error of kind [`ErrorKind::InvalidInput`].
    pub fn open(source: &OsStr, options: &backend::Options) -> io::Result<Self> {
        let place = source.to_str().and_then(|text| {
            let (scheme, place) = text.split_at_checked("s3://".len())?;
            scheme.eq_ignore_ascii_case("s3://").then_some(place)
        });
        if let Some(place) = place {
            return Self::s3(source, place, options);
        }
        let path = std::path::Path::new(source);
        if path.is_dir() {
            Local::tree(path)
        } else if path.is_file() {
            Single::local(path)
        } else {
            Single::tree(source, options)
        }
    }

    /// Like a name in the mount, a key that is both a prefix and an object is the prefix.
    fn s3(source: &OsStr, place: &str, options: &backend::Options) -> io::Result<Self> {
        let (bucket, key) = place.split_once('/').unwrap_or((place, ""));
        match Prefix::tree(bucket, key, options) {
            Err(error)
                if !(key.is_empty() || key.ends_with('/'))
                    && matches!(
                        error.kind(),
                        ErrorKind::NotFound | ErrorKind::PermissionDenied
                    ) =>
            {
                Single::tree(source, options).map_err(|_| error)
            }
            tree => tree,
        }
    }

    /// What messages call it. It holds no credential.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether it is one file, and not a directory of them.
    pub fn is_single(&self) -> bool {
        self.is_single
    }
}

impl std::fmt::Debug for Tree {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut tree = f.debug_struct("Tree");
        tree.field("name", &self.name).finish_non_exhaustive()
    }
}

/// Whether a read failed because its file is no longer the version that was opened.
pub fn is_stale(error: &io::Error) -> bool {
    backend::is_changed(error) || error.kind() == ErrorKind::NotFound
}
