//! The kernel's requests, and the state that answers them.
//!
//! The mount is read-only, so the kernel itself refuses every write with `EROFS`.

use std::{
    ffi::OsStr,
    io,
    os::unix::ffi::OsStrExt,
    sync::{
        Arc, Mutex,
        atomic::{AtomicU64, Ordering::Relaxed},
        mpsc::{self, SyncSender},
    },
    time::Duration,
};

use fuser::{
    Errno, FileAttr, FileHandle, FileType, FopenFlags, INodeNo, InitFlags, KernelConfig, LockOwner,
    OpenFlags, ReplyAttr, ReplyData, ReplyDirectoryPlus, ReplyEmpty, ReplyEntry, ReplyOpen,
    Request,
};
use hashbrown::HashMap;

use super::{
    Observer, Options, Stats, Tree,
    directory::{Cursor, FailedLookUp},
    files::Files,
    inodes::{Evictor, Inodes},
    lock,
    metadata::Metadata,
    open_file::OpenFile,
    prefetch::{self, Event, Planner},
    store::Entry,
};
use crate::{buffer::Buffer, model::Recording};

/// The kernel repeats a failed request within so long, however busy it is.
pub const RETRY_WINDOW: Duration = Duration::from_secs(1);
/// Readahead requests that may wait at once. The default of 16 would stall a few threads' misses
/// behind one another.
const MAX_BACKGROUND: u16 = 512;
/// Events that the prefetch thread may lag by. Further ones are dropped.
const EVENTS: usize = 4096;

pub struct Shared {
    pub metadata: Arc<Metadata>,
    pub inodes: Arc<Mutex<Inodes>>,
    pub files: Arc<Files>,
    pub planner: Arc<Planner>,
    pub open_files: Mutex<HashMap<u64, Arc<OpenFile>>>,
    pub cursors: Mutex<HashMap<u64, Cursor>>,
    pub failed_look_ups: Mutex<Vec<FailedLookUp>>,
    /// What was read of the files that have been closed.
    pub recorded: Option<Mutex<Recording>>,
    pub observer: Option<Arc<dyn Observer>>,
    pub opens: AtomicU64,
    handles: AtomicU64,
    events: SyncSender<Event>,
}

impl Shared {
    pub fn start(
        tree: Tree,
        buffer: Buffer,
        mut options: Options,
    ) -> io::Result<(Arc<Self>, Evictor)> {
        let (events, inbox) = mpsc::sync_channel(EVENTS);
        let arrivals = events.clone();
        let on_arrival = move || drop(arrivals.try_send(Event::PageArrived));
        let metadata = Metadata::start(tree.store.clone(), tree.listed, &options, on_arrival)?;
        let files = Arc::new(Files::new(buffer, tree.store, options.cache.clone()));
        let planner = Arc::new(Planner::new(
            std::mem::take(&mut options.recording),
            &options.settings,
        ));
        prefetch::start(
            inbox,
            metadata.clone(),
            files.clone(),
            planner.clone(),
            &options,
        )?;
        let (inodes, evictor) = Inodes::new(tree.root, options.metadata_entries);
        let shared = Self {
            metadata,
            inodes,
            files,
            planner,
            open_files: Mutex::default(),
            cursors: Mutex::default(),
            failed_look_ups: Mutex::default(),
            recorded: options.cache.is_some().then(Mutex::default),
            observer: options.observer,
            opens: AtomicU64::new(0),
            handles: AtomicU64::new(0),
            events,
        };
        Ok((Arc::new(shared), evictor))
    }

    pub fn notify(&self, event: Event) {
        let _ = self.events.try_send(event);
    }

    pub fn next_handle(&self) -> u64 {
        self.handles.fetch_add(1, Relaxed)
    }

    pub fn stats(&self) -> Stats {
        let (cached_entries, listings) = self.metadata.counts();
        Stats {
            opens: self.opens.load(Relaxed),
            opens_predicted: self.planner.opens_predicted.load(Relaxed),
            files_prefetched: self.planner.files_prefetched.load(Relaxed),
            listings,
            cached_entries: cached_entries as u64,
            inodes: lock(&self.inodes).count() as u64,
        }
    }

    pub fn recording(&self) -> Recording {
        let mut recording =
            (self.recorded.as_ref()).map_or_else(Recording::default, |it| lock(it).clone());
        let open: Vec<_> = lock(&self.open_files).values().cloned().collect();
        for file in open {
            recording.extend(&file.path, lock(&file.state).footprint.ranges());
        }
        recording.after(&self.planner.earlier)
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        let _ = self.events.send(Event::Unmounted);
    }
}

pub fn attributes(number: u64, entry: &Entry) -> FileAttr {
    use rustix::fs::FileType as Kind;
    FileAttr {
        ino: INodeNo(number),
        // The kernel takes a larger size for a fault of the whole directory.
        size: entry.size.min(i64::MAX as u64),
        blocks: entry.size.div_ceil(512),
        atime: entry.modified,
        mtime: entry.modified,
        ctime: entry.modified,
        crtime: entry.modified,
        kind: match entry.kind() {
            Kind::Directory => FileType::Directory,
            Kind::Symlink => FileType::Symlink,
            Kind::Fifo => FileType::NamedPipe,
            Kind::Socket => FileType::Socket,
            Kind::CharacterDevice => FileType::CharDevice,
            Kind::BlockDevice => FileType::BlockDevice,
            Kind::RegularFile | Kind::Unknown => FileType::RegularFile,
        },
        perm: (entry.mode & 0o7777) as u16,
        // For a directory, 1 tells `find` that the number of subdirectories is unknown.
        nlink: 1,
        uid: entry.uid,
        gid: entry.gid,
        rdev: 0,
        // Python and stdio read so much at a time, so more would blur small reads.
        blksize: 4096,
        flags: 0,
    }
}

pub struct Filesystem(pub Arc<Shared>);

impl Filesystem {
    fn entry(&self, number: INodeNo) -> Option<Arc<Entry>> {
        lock(&self.0.inodes)
            .get(number.0)
            .map(|inode| inode.entry.clone())
    }
}

impl fuser::Filesystem for Filesystem {
    /// The kernel's readahead stays at its 128 KiB. It cannot be raised from here, and with less,
    /// each page of a mapped file would be a request.
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> io::Result<()> {
        let _ = config.set_max_background(MAX_BACKGROUND);
        let _ = config.add_capabilities(InitFlags::FUSE_PARALLEL_DIROPS);
        let _ = config.add_capabilities(InitFlags::FUSE_CACHE_SYMLINKS);
        let _ = config.add_capabilities(InitFlags::FUSE_ASYNC_DIO);
        (config.add_capabilities(InitFlags::FUSE_DO_READDIRPLUS)).map_err(|_| {
            io::Error::other("this kernel's FUSE has no READDIRPLUS, which came with Linux 3.9")
        })
    }

    fn lookup(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        self.0.look_up(parent.0, name.as_bytes(), reply);
    }

    fn forget(&self, _: &Request, number: INodeNo, look_ups: u64) {
        lock(&self.0.inodes).forget(number.0, look_ups);
    }

    fn getattr(&self, _: &Request, number: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        match self.entry(number) {
            Some(entry) => reply.attr(&self.0.metadata.ttl, &attributes(number.0, &entry)),
            None => reply.error(Errno::ESTALE),
        }
    }

    fn readlink(&self, _: &Request, number: INodeNo, reply: ReplyData) {
        match self.entry(number) {
            Some(link) => reply.data(&link.version),
            None => reply.error(Errno::ESTALE),
        }
    }

    fn open(&self, request: &Request, number: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        self.0.open(number.0, request.pid(), reply);
    }

    fn read(
        &self,
        _: &Request,
        _: INodeNo,
        handle: FileHandle,
        offset: u64,
        length: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        self.0.read(handle.0, offset, length, reply);
    }

    fn release(
        &self,
        _: &Request,
        _: INodeNo,
        handle: FileHandle,
        _: OpenFlags,
        _: Option<LockOwner>,
        _: bool,
        reply: ReplyEmpty,
    ) {
        reply.ok();
        self.0.release(handle.0);
    }

    fn opendir(&self, _: &Request, _: INodeNo, _: OpenFlags, reply: ReplyOpen) {
        let handle = self.0.next_handle();
        lock(&self.0.cursors).insert(handle, Cursor::new());
        reply.opened(FileHandle(handle), FopenFlags::empty());
    }

    fn readdirplus(
        &self,
        _: &Request,
        number: INodeNo,
        handle: FileHandle,
        offset: u64,
        reply: ReplyDirectoryPlus,
    ) {
        self.0.read_directory(number.0, handle.0, offset, reply);
    }

    fn releasedir(
        &self,
        _: &Request,
        _: INodeNo,
        handle: FileHandle,
        _: OpenFlags,
        reply: ReplyEmpty,
    ) {
        lock(&self.0.cursors).remove(&handle.0);
        reply.ok();
    }
}
