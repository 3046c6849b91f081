//! Opening, reading and closing a file.

use std::{
    cell::RefCell,
    io::{self, ErrorKind},
    ops::Range,
    sync::{
        Arc, Mutex,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    thread,
    time::{Duration, Instant},
};

use fuser::{Errno, FileHandle, FopenFlags, ReplyData, ReplyOpen};
use hashbrown::HashMap;

use super::{
    Observer, Options,
    files::Reader,
    lock,
    path::{self, Path},
    prefetch::{Event, Footprint, Plan},
    shared::{RETRY_WINDOW, Shared},
    store::is_stale,
};
use crate::{
    backend::{Backend, PendingRead},
    model::Recording,
    playback::Playback,
};

/// A listing so fresh is not checked when a file is opened.
const FRESH: Duration = Duration::from_secs(1);

struct OpenFile {
    inode: u64,
    path: Path,
    reader: Arc<Reader>,
    state: Mutex<State>,
}

struct State {
    footprint: Footprint,
    playback: Option<Playback>,
    /// Reads that have failed since the last success.
    failures: Vec<Failure>,
}

/// When its readahead fails, the kernel asks for the page again, which would double the time-out.
struct Failure {
    range: Range<u64>,
    /// Taken by that second read.
    repeat: Option<(Instant, Errno)>,
}

impl OpenFile {
    /// `done` may be called on any thread.
    fn start_read(
        self: &Arc<Self>,
        range: Range<u64>,
        done: impl FnOnce(io::Result<Vec<u8>>) + Send + 'static,
    ) {
        let read = PendingRead::new(
            range.start,
            vec![0; (range.end - range.start) as usize],
            done,
        );
        let Some(mut read) = self.reader.handle.start_read(read) else {
            return;
        };
        let this = self.clone();
        // If there is no thread, dropping the read fails it.
        let _ = thread::Builder::new().spawn(move || {
            let result = Backend::read_at(&this.reader.handle, read.bytes(), range.start);
            read.finish(result);
        });
    }
}

pub struct OpenFiles {
    shared: Arc<Shared>,
    by_handle: Mutex<HashMap<u64, Arc<OpenFile>>>,
    /// What was read of the files that have been closed.
    recorded: Option<Mutex<Recording>>,
    observer: Option<Arc<dyn Observer>>,
    pub opens: AtomicU64,
}

impl OpenFiles {
    pub fn new(shared: Arc<Shared>, options: Options) -> Self {
        Self {
            shared,
            by_handle: Mutex::default(),
            recorded: options.cache.is_some().then(Mutex::default),
            observer: options.observer,
            opens: AtomicU64::new(0),
        }
    }

    pub fn recording(&self) -> Recording {
        let mut recording =
            (self.recorded.as_ref()).map_or_else(Recording::default, |it| lock(it).clone());
        let open: Vec<_> = lock(&self.by_handle).values().cloned().collect();
        for file in open {
            recording.extend(&file.path, lock(&file.state).footprint.ranges());
        }
        recording.after(&self.shared.planner.earlier)
    }

    pub fn open(self: &Arc<Self>, number: u64, thread: u32, reply: ReplyOpen) {
        let inode = lock(&self.shared.inodes).get(number).cloned();
        // The kernel answers ESTALE by looking the name up again.
        let Some(inode) = inode.filter(|inode| !inode.is_stale) else {
            return reply.error(Errno::ESTALE);
        };
        let (path, size) = (inode.file_path(), inode.entry.size);
        let reader = match self.shared.files.open(&path, &inode.entry) {
            Ok(reader) => reader,
            Err(error) => return reply.error(self.failure(number, &path, &error)),
        };
        let mut playback = self.shared.planner.playback(&path, size);
        let plan = match &mut playback {
            _ if inode.was_read => Plan::default(),
            Some(playback) => Plan::of(playback),
            None => self.shared.planner.plan_at_open(&path, size),
        };
        let file = Arc::new(OpenFile {
            inode: number,
            path: path.clone(),
            reader,
            state: Mutex::new(State {
                footprint: Footprint::new(&path, size, plan.bytes(), self.recorded.is_some()),
                playback,
                failures: Vec::new(),
            }),
        });
        let has_first_block = size != 0 && plan.ranges.first().is_some_and(|it| it.start == 0);
        file.reader.prefetch(plan.ranges);
        self.opens.fetch_add(1, Relaxed);
        self.shared.notify(Event::Opened { path, thread });

        // If the file has changed since it was listed, its first block shows that while the open can
        // still be repeated. The reader would have waited for that block anyway.
        let is_checked = has_first_block && inode.listed.elapsed() > FRESH;
        if !is_checked || file.reader.handle.read_at_once(&mut [0], 0) {
            return self.opened(file, reply);
        }
        let this = self.clone();
        file.clone().start_read(0..1, move |result| match result {
            Ok(_) => this.opened(file, reply),
            Err(error) => reply.error(this.failure(number, &file.path, &error)),
        });
    }

    fn opened(&self, file: Arc<OpenFile>, reply: ReplyOpen) {
        if let Some(inode) = lock(&self.shared.inodes).get(file.inode) {
            inode.open_count += 1;
        }
        let number = self.shared.next_handle();
        lock(&self.by_handle).insert(number, file);
        reply.opened(
            FileHandle(number),
            FopenFlags::FOPEN_KEEP_CACHE | FopenFlags::FOPEN_NOFLUSH,
        );
    }

    /// The answer is whole or an error: the kernel takes a short one for the end of the file.
    pub fn read(self: &Arc<Self>, handle: u64, offset: u64, length: u32, reply: ReplyData) {
        thread_local!(static SCRATCH: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) });

        let Some(file) = lock(&self.by_handle).get(&handle).cloned() else {
            return reply.error(Errno::EBADF);
        };
        let range = offset
            ..offset
                .saturating_add(length.into())
                .min(file.reader.handle.size());
        if range.is_empty() {
            return reply.data(&[]);
        }
        let (began, length) = (Instant::now(), range.end - offset);
        let mut state = lock(&file.state);
        let failure = (state.failures.iter_mut()).find(|failure| failure.range.contains(&offset));
        if let Some((at, errno)) = failure.and_then(|failure| failure.repeat.take())
            && at.elapsed() < RETRY_WINDOW
        {
            return reply.error(errno);
        }
        let is_first = state.footprint.bytes == 0;
        state.footprint.add(range.clone());
        let ahead =
            (state.playback.as_mut()).map_or(Vec::new(), |playback| playback.follow(&range));
        drop(state);
        if is_first && let Some(inode) = lock(&self.shared.inodes).get(file.inode) {
            inode.was_read = true;
        }
        self.shared.planner.count_read(length);
        if let Some(observer) = &self.observer {
            observer.read(file.inode, is_first.then_some(&*file.path), offset, length);
        }

        let missed = SCRATCH.with_borrow_mut(|scratch| {
            scratch.resize(scratch.len().max(length as usize), 0);
            let bytes = &mut scratch[..length as usize];
            if !file.reader.handle.read_at_once(bytes, offset) {
                return Some(reply);
            }
            reply.data(bytes);
            self.answered(began);
            None
        });
        if let Some(reply) = missed {
            let (this, open) = (self.clone(), file.clone());
            file.start_read(range.clone(), move |result| {
                match result {
                    Ok(bytes) => {
                        lock(&open.state).failures.clear();
                        reply.data(&bytes);
                    }
                    Err(error) => reply.error(this.read_failure(&open, range, &error)),
                }
                this.answered(began);
            });
        }
        file.reader.prefetch(ahead);
    }

    pub fn release(&self, handle: u64) {
        let Some(file) = lock(&self.by_handle).remove(&handle) else {
            return;
        };
        if let Some(inode) = lock(&self.shared.inodes).get(file.inode) {
            inode.open_count -= 1;
        }
        let footprint = &lock(&file.state).footprint;
        self.shared.planner.learn(footprint);
        if let Some(recorded) = &self.recorded {
            lock(recorded).extend(&file.path, footprint.ranges());
        }
    }

    fn answered(&self, began: Instant) {
        if let Some(observer) = &self.observer {
            observer.answered(began.elapsed());
        }
    }

    fn read_failure(&self, file: &OpenFile, range: Range<u64>, error: &io::Error) -> Errno {
        const REMEMBERED: usize = 16;
        let errno = self.failure(file.inode, &file.path, error);
        let failures = &mut lock(&file.state).failures;
        if !(failures.iter()).any(|failure| failure.range.contains(&range.start)) {
            let repeat = Some((Instant::now(), errno));
            failures.truncate(REMEMBERED - 1);
            failures.insert(0, Failure { range, repeat });
        }
        errno
    }

    /// If the file has changed, everything about it is forgotten, so the next open finds it anew.
    fn failure(&self, number: u64, path: &[u8], error: &io::Error) -> Errno {
        if !is_stale(error) {
            tracing::warn!("cannot read /{}: {error}", path::printable(path));
            return match error.kind() {
                ErrorKind::PermissionDenied => Errno::EACCES,
                ErrorKind::QuotaExceeded => Errno::ENFILE,
                ErrorKind::FileTooLarge => Errno::EFBIG,
                _ => Errno::EIO,
            };
        }
        // The listing first, or a look-up in between would find the old version again.
        let (directory, name) = path::split(path);
        self.shared.metadata.invalidate(&directory.into(), name);
        let stale = lock(&self.shared.inodes).mark_stale(number);
        if let Some(inode) = stale {
            self.shared.files.detach(path);
            if inode.open_count != 0 {
                tracing::warn!("/{} has changed while it was open", path::printable(path));
            }
        }
        Errno::ESTALE
    }
}
