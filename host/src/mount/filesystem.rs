//! The kernel's requests, each passed to the part that answers it.
//!
//! The mount is read-only, so the kernel itself refuses every write with `EROFS`.

use std::{
    ffi::OsStr,
    io,
    os::unix::ffi::OsStrExt,
    sync::{Arc, atomic::Ordering::Relaxed},
};

use fuser::{
    Errno, FileHandle, FopenFlags, INodeNo, InitFlags, KernelConfig, LockOwner, OpenFlags,
    ReplyAttr, ReplyData, ReplyDirectoryPlus, ReplyEmpty, ReplyEntry, ReplyOpen, Request,
};

use super::{
    Options, Stats, Tree,
    directory::Directories,
    inodes::{Evictor, attributes},
    lock,
    open_file::OpenFiles,
    shared::Shared,
    store::Entry,
};
use crate::buffer::Buffer;

/// Readahead requests that may wait at once. The default of 16 would stall a few threads' misses
/// behind one another.
const MAX_BACKGROUND: u16 = 512;

#[derive(Clone)]
pub struct Filesystem {
    pub shared: Arc<Shared>,
    directories: Arc<Directories>,
    pub open_files: Arc<OpenFiles>,
}

impl Filesystem {
    pub fn start(tree: Tree, buffer: Buffer, mut options: Options) -> io::Result<(Self, Evictor)> {
        let (shared, evictor) = Shared::start(tree, buffer, &mut options)?;
        let filesystem = Self {
            directories: Arc::new(Directories::new(shared.clone())),
            open_files: Arc::new(OpenFiles::new(shared.clone(), options)),
            shared,
        };
        Ok((filesystem, evictor))
    }

    pub fn stats(&self) -> Stats {
        let (cached_entries, listings) = self.shared.metadata.counts();
        Stats {
            opens: self.open_files.opens.load(Relaxed),
            opens_predicted: self.shared.planner.opens_predicted.load(Relaxed),
            files_prefetched: self.shared.planner.files_prefetched.load(Relaxed),
            listings,
            cached_entries: cached_entries as u64,
            inodes: lock(&self.shared.inodes).count() as u64,
        }
    }

    fn entry(&self, number: INodeNo) -> Option<Arc<Entry>> {
        lock(&self.shared.inodes)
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
        self.directories.look_up(parent.0, name.as_bytes(), reply);
    }

    fn forget(&self, _: &Request, number: INodeNo, look_ups: u64) {
        lock(&self.shared.inodes).forget(number.0, look_ups);
    }

    fn getattr(&self, _: &Request, number: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        match self.entry(number) {
            Some(entry) => reply.attr(&self.shared.metadata.ttl, &attributes(number.0, &entry)),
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
        self.open_files.open(number.0, request.pid(), reply);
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
        self.open_files.read(handle.0, offset, length, reply);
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
        self.open_files.release(handle.0);
    }

    fn opendir(&self, _: &Request, _: INodeNo, _: OpenFlags, reply: ReplyOpen) {
        reply.opened(FileHandle(self.directories.open()), FopenFlags::empty());
    }

    fn readdirplus(
        &self,
        _: &Request,
        number: INodeNo,
        handle: FileHandle,
        offset: u64,
        reply: ReplyDirectoryPlus,
    ) {
        self.directories.read(number.0, handle.0, offset, reply);
    }

    fn releasedir(
        &self,
        _: &Request,
        _: INodeNo,
        handle: FileHandle,
        _: OpenFlags,
        reply: ReplyEmpty,
    ) {
        self.directories.release(handle.0);
        reply.ok();
    }
}
