//! A bucket, a directory or a single source as a read-only file system, through FUSE.
//!
//! ```text
//! kernel -> filesystem -> inodes
//!              |    \---> metadata (cached listings) -> store
//!              v              ^
//!            files  <----  prefetch (the next files and directories)
//!              |
//!            buffer -> a backend for each file
//! ```
//!
//! Open a [`Tree`], and give it to [`Mount::start`] with a buffer. One thread takes the kernel's
//! requests and never waits for the source: what is not in memory is answered from a callback.

mod directory;
mod files;
mod filesystem;
mod inodes;
mod metadata;
mod mount_point;
mod open_file;
mod path;
mod prefetch;
mod shared;
mod store;

use std::{
    fmt, io,
    path::Path,
    sync::{Arc, Mutex},
    time::Duration,
};

use forefetch_buffer::sync::{lock, spawn};
use fuser::{Config, MountOption, Session, SessionACL, SessionUnmounter};

use self::filesystem::Filesystem;
pub use self::{mount_point::check_mount_point, store::Tree};
use crate::{
    backend::DiskCache, buffer::Buffer, model::Recording, policy::Policy, settings::Settings,
};

/// Is told of the kernel's reads. Its calls must not block.
pub trait Observer: Send + Sync {
    /// A read arrives. The first read after each open has the file's path.
    fn read(&self, inode: u64, path: Option<&[u8]>, offset: u64, length: u64);

    /// A read has been answered.
    fn answered(&self, latency: Duration);
}

/// How a tree is mounted.
#[non_exhaustive]
pub struct Options {
    /// Those that the buffer was built with.
    pub settings: Settings,
    /// Whether other users may enter, as far as the files' permissions allow.
    pub allow_other: bool,
    /// How long a listing is believed.
    pub metadata_ttl: Duration,
    /// The most entries that are cached, and the most files that the kernel keeps.
    pub metadata_entries: usize,
    /// An earlier run, whose files and ranges are prefetched while this one follows it.
    pub recording: Recording,
    /// Is put in front of each file. With it, this run is kept for [`Mount::recording`].
    pub cache: Option<Arc<DiskCache>>,
    /// See [`Observer`].
    pub observer: Option<Arc<dyn Observer>>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            settings: Settings::default(),
            allow_other: false,
            metadata_ttl: Duration::from_secs(60),
            metadata_entries: 500_000,
            recording: Recording::default(),
            cache: None,
            observer: None,
        }
    }
}

impl Options {
    /// Listings are not bytes of files, so only `--prefetch off` and the policy `none` stop them.
    fn parallel_listings(&self) -> usize {
        const PARALLEL: usize = 16;
        match self.settings.prefetch && self.settings.policy != Policy::None {
            true => {
                (self.settings.max_requests).map_or(PARALLEL, |most| PARALLEL.min(most as usize))
            }
            false => 0,
        }
    }
}

impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Options")
            .field("allow_other", &self.allow_other)
            .field("metadata_ttl", &self.metadata_ttl)
            .field("metadata_entries", &self.metadata_entries)
            .finish_non_exhaustive()
    }
}

/// What a mount counts, beside its buffer.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Stats {
    /// Files that were opened.
    pub opens: u64,
    /// Those that were prefetched before.
    pub opens_predicted: u64,
    /// Files that were prefetched before any open.
    pub files_prefetched: u64,
    /// Pages that were asked of the source since the mount began.
    pub listings: u64,
    /// Entries in the cached listings now.
    pub cached_entries: u64,
    /// Files and directories that the kernel knows now.
    pub inodes: u64,
}

/// A mounted tree.
pub struct Mount {
    filesystem: Filesystem,
    unmounter: Mutex<SessionUnmounter>,
}

impl Mount {
    /// Returns once `directory` is a mount point. `on_end` is called when the kernel ends the
    /// connection: after an unmount by anyone, once no file is in use.
    pub fn start(
        tree: Tree,
        buffer: Buffer,
        directory: &Path,
        options: Options,
        on_end: impl FnOnce(io::Result<()>) + Send + 'static,
    ) -> io::Result<Self> {
        let mut config = Config::default();
        config.mount_options = vec![
            MountOption::RO,
            MountOption::NoDev,
            MountOption::NoSuid,
            MountOption::NoAtime,
            MountOption::FSName(tree.name().into()),
            MountOption::Subtype("forefetch".into()),
        ];
        // Without other users, the source's own check of our credentials is the right one.
        if options.allow_other {
            config.acl = SessionACL::All;
            config.mount_options.push(MountOption::DefaultPermissions);
        }
        let (filesystem, evictor) = Filesystem::start(tree, buffer, options)?;
        let mut session = Session::new(filesystem.clone(), directory, &config)
            .map_err(|error| mount_point::explain(directory, &error))?;
        evictor.start(session.notifier())?;
        let unmounter = Mutex::new(session.unmount_callable());
        spawn("fuse", move || on_end(session.run()))?;
        Ok(Self {
            filesystem,
            unmounter,
        })
    }

    /// Detaches the mount at once. Files that are open stay readable while this process lives.
    pub fn unmount(&self) -> io::Result<()> {
        lock(&self.unmounter).unmount()
    }

    /// Ends a single source's connection in good order, for a process that is about to exit.
    pub fn close(&self) {
        self.filesystem.shared.files.close();
    }

    /// The counts so far.
    pub fn stats(&self) -> Stats {
        self.filesystem.stats()
    }

    /// The files that have been read, after those of the earlier run that have not.
    pub fn recording(&self) -> Recording {
        self.filesystem.open_files.recording()
    }
}

impl Drop for Mount {
    fn drop(&mut self) {
        let _ = self.unmount();
    }
}

impl fmt::Debug for Mount {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Mount").finish_non_exhaustive()
    }
}
