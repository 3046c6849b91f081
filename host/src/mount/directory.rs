//! Looking a name up, and reading a directory.

use std::{
    ffi::OsStr,
    io::{self, ErrorKind},
    os::unix::ffi::OsStrExt,
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use fuser::{Errno, Generation, INodeNo, ReplyDirectoryPlus, ReplyEntry};
use hashbrown::HashMap;

use super::{
    inodes::{Inode, attributes},
    lock,
    metadata::{Listed, Missing, View},
    path,
    prefetch::Event,
    shared::{RETRY_WINDOW, Shared},
    store::Entry,
};

/// `.` and `..`.
const DOTS: u64 = 2;
/// The least that an entry takes in a reply: `struct fuse_direntplus` and a short name.
const ENTRY_BYTES: usize = 160;

/// An open directory. The kernel resumes by offset, and the store by key.
struct Cursor {
    /// Pages that were fresh then serve to the end of the directory.
    began: Instant,
    /// The offset of the last reply's first entry, the key that it was read from, and its entries.
    offset: u64,
    from: Box<[u8]>,
    entries: Vec<Arc<Entry>>,
}

impl Cursor {
    fn new() -> Self {
        Self {
            began: Instant::now(),
            offset: DOTS,
            from: Box::default(),
            entries: Vec::new(),
        }
    }

    /// The key to read from, and how many entries to pass over after a `seekdir`.
    fn resume(&self, offset: u64) -> (Box<[u8]>, usize) {
        match offset.checked_sub(self.offset).map(|taken| taken as usize) {
            Some(0) => (self.from.clone(), 0),
            Some(taken) if taken <= self.entries.len() => {
                (path::successor(&self.entries[taken - 1].key), 0)
            }
            _ => (Box::default(), (offset - DOTS) as usize),
        }
    }
}

/// A look-up that failed while the kernel was checking a name that it knew. The kernel then asks
/// again, which would double the time-out.
struct FailedLookUp {
    parent: u64,
    name: Box<[u8]>,
    at: Instant,
    errno: Errno,
}

pub struct Directories {
    shared: Arc<Shared>,
    cursors: Mutex<HashMap<u64, Cursor>>,
    failed_look_ups: Mutex<Vec<FailedLookUp>>,
}

impl Directories {
    pub fn new(shared: Arc<Shared>) -> Self {
        Self {
            shared,
            cursors: Mutex::default(),
            failed_look_ups: Mutex::default(),
        }
    }

    /// Gives the handle.
    pub fn open(&self) -> u64 {
        let handle = self.shared.next_handle();
        lock(&self.cursors).insert(handle, Cursor::new());
        handle
    }

    pub fn release(&self, handle: u64) {
        lock(&self.cursors).remove(&handle);
    }

    pub fn look_up(self: &Arc<Self>, parent: u64, name: &[u8], reply: ReplyEntry) {
        let Some(inode) = lock(&self.shared.inodes).get(parent).cloned() else {
            return reply.error(Errno::ESTALE);
        };
        if !path::is_valid_name(name) {
            return reply.error(Errno::ENAMETOOLONG);
        }
        let mut failed = lock(&self.failed_look_ups);
        failed.retain(|failure| failure.at.elapsed() < RETRY_WINDOW);
        if let Some(index) = (failed.iter()).position(|it| it.parent == parent && *it.name == *name)
        {
            return reply.error(failed.swap_remove(index).errno);
        }
        drop(failed);

        let (this, name) = (self.clone(), Box::<[u8]>::from(name));
        let (directory, wanted) = (inode.directory.clone(), name.clone());
        let question = move |view: View<'_>| view.find(&directory, &wanted);
        let done = move |answer: Result<_, &io::Error>| match answer {
            Ok((found, at)) => {
                let (number, entry) = match found {
                    Some(entry) => this.reference(parent, &inode, &Listed { entry, at }),
                    // Inode 0 lets the kernel remember that there is no such name.
                    None => (0, inode.entry),
                };
                let attributes = attributes(number, &entry);
                reply.entry(&this.time_left(at), &attributes, Generation(0));
            }
            Err(error) => {
                let (errno, at) = (errno(error), Instant::now());
                if lock(&this.shared.inodes).find(parent, &name).is_some() {
                    lock(&this.failed_look_ups).push(FailedLookUp {
                        parent,
                        name,
                        at,
                        errno,
                    });
                }
                reply.error(errno);
            }
        };
        self.shared.metadata.ask(Instant::now(), question, done);
    }

    pub fn read(
        self: &Arc<Self>,
        number: u64,
        handle: u64,
        offset: u64,
        reply: ReplyDirectoryPlus,
    ) {
        let inode = lock(&self.shared.inodes).get(number).cloned();
        let mut cursors = lock(&self.cursors);
        let (Some(inode), Some(cursor)) = (inode, cursors.get_mut(&handle)) else {
            return reply.error(Errno::EBADF);
        };
        if offset == 0 {
            *cursor = Cursor::new();
            self.shared
                .notify(Event::DirectoryRead(inode.directory.clone()));
        }
        let ((from, skip), began) = (cursor.resume(offset.max(DOTS)), cursor.began);
        drop(cursors);

        let room = reply.remaining_capacity() / ENTRY_BYTES + 1;
        let (this, directory, start) = (self.clone(), inode.directory.clone(), from.clone());
        let question = move |view: View<'_>| batch(view, &directory, &start, skip, room);
        let done = move |answer: Result<_, &io::Error>| match answer {
            Ok(Batch { entries, next_page }) => {
                if let Some(cursor) = lock(&this.cursors).get_mut(&handle) {
                    cursor.offset = offset.max(DOTS);
                    cursor.from = entries
                        .first()
                        .map_or(from, |first| first.entry.key.clone());
                    cursor.entries = entries.iter().map(|listed| listed.entry.clone()).collect();
                    if entries.is_empty() && skip != 0 {
                        *cursor = Cursor::new();
                    }
                }
                this.send_entries(number, &inode, offset, &entries, reply);
                next_page
                    .into_iter()
                    .for_each(|page| this.shared.metadata.prefetch(page));
            }
            Err(error) => reply.error(errno(error)),
        };
        self.shared.metadata.ask(began, question, done);
    }

    fn send_entries(
        &self,
        number: u64,
        inode: &Inode,
        offset: u64,
        entries: &[Listed],
        mut reply: ReplyDirectoryPlus,
    ) {
        let mut add = |child, next, name: &[u8], entry: &Entry, ttl: Duration| {
            let (name, attributes) = (OsStr::from_bytes(name), attributes(child, entry));
            !reply.add(INodeNo(child), next, name, &ttl, &attributes, Generation(0))
        };
        // The kernel takes no attributes and no reference from these two.
        for (next, name, child) in [(1, ".", number), (2, "..", inode.parent)] {
            if offset < next {
                add(child, next, name.as_bytes(), &inode.entry, Duration::ZERO);
            }
        }
        for (listed, next) in entries.iter().zip(offset.max(DOTS) + 1..) {
            let (child, entry) = self.reference(number, inode, listed);
            if !add(child, next, entry.name(), &entry, self.time_left(listed.at)) {
                lock(&self.shared.inodes).forget(child, 1);
                break;
            }
        }
        reply.ok();
    }

    /// The inode for an entry, which the kernel is about to be given.
    fn reference(&self, number: u64, parent: &Inode, listed: &Listed) -> (u64, Arc<Entry>) {
        let mut inodes = lock(&self.shared.inodes);
        let child = inodes.look_up(number, &parent.directory, listed);
        let entry = inodes
            .get(child)
            .map_or(&listed.entry, |inode| &inode.entry);
        (child, entry.clone())
    }

    fn time_left(&self, listed: Instant) -> Duration {
        self.shared.metadata.ttl.saturating_sub(listed.elapsed())
    }
}

struct Batch {
    entries: Vec<Listed>,
    next_page: Option<Missing>,
}

/// Up to `room` entries. There is at least one, unless the directory ends.
fn batch(
    view: View<'_>,
    directory: &[u8],
    from: &[u8],
    skip: usize,
    room: usize,
) -> Result<Batch, Missing> {
    let mut entries = Vec::new();
    for (index, listed) in view
        .entries(directory, from)
        .take(skip.saturating_add(room))
        .enumerate()
    {
        match listed {
            Ok(listed) if index >= skip => entries.push(listed),
            Ok(_) => {}
            Err(missing) if entries.is_empty() => return Err(missing),
            Err(_) => break,
        }
    }
    let next_page = || {
        let page = view.page(directory, &entries.last()?.entry.key).ok()?;
        view.page(directory, page.until.as_deref()?).err()
    };
    Ok(Batch {
        next_page: next_page(),
        entries,
    })
}

/// Only a local directory can say that it has gone. A missing bucket is an outage.
fn errno(error: &io::Error) -> Errno {
    match (error.kind(), error.raw_os_error()) {
        (ErrorKind::PermissionDenied, _) => Errno::EACCES,
        (ErrorKind::NotFound | ErrorKind::NotADirectory, Some(_)) => Errno::ENOENT,
        _ => Errno::EIO,
    }
}
