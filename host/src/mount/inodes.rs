//! The files and directories that the kernel knows by number.
//!
//! An inode is one version of a file, so the kernel's page cache never mixes two versions and can be
//! kept between opens. Numbers rise in the order of listing, because `cp -r` and `du` sort by them.
//! The kernel forgets inodes only when it is short of memory, so the [`Evictor`] asks it to.

use std::{
    collections::BTreeMap,
    ffi::OsStr,
    hash::BuildHasher,
    io,
    os::unix::ffi::OsStrExt,
    sync::{
        Arc, Mutex, Weak,
        mpsc::{self, Receiver, SyncSender},
    },
    thread,
    time::{Duration, Instant},
};

use fuser::{FileAttr, FileType, INodeNo, Notifier};
use hashbrown::{DefaultHashBuilder, HashTable};

use super::{
    lock,
    metadata::Listed,
    path::{self, Path},
    spawn,
    store::Entry,
};

pub const ROOT: u64 = INodeNo::ROOT.0;
/// Inodes that the evictor looks at under one lock.
const BATCH: usize = 256;

#[derive(Clone)]
pub struct Inode {
    pub parent: u64,
    /// A directory's own path, and for anything else its parent's.
    pub directory: Path,
    pub entry: Arc<Entry>,
    pub listed: Instant,
    /// The kernel's count of references.
    look_ups: u64,
    pub open_count: u32,
    /// If so, the kernel may have its bytes.
    pub was_read: bool,
    pub is_stale: bool,
}

impl Inode {
    fn new(parent: u64, directory: Path, entry: Arc<Entry>, listed: Instant) -> Self {
        Self {
            parent,
            directory,
            entry,
            listed,
            look_ups: 1,
            open_count: 0,
            was_read: false,
            is_stale: false,
        }
    }

    pub fn file_path(&self) -> Path {
        path::file(&self.directory, self.entry.name())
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

/// A parent and a name, for the kernel to drop.
type Name = (u64, Arc<Entry>);

pub struct Inodes {
    by_number: BTreeMap<u64, Inode>,
    /// The hash of the parent and the name, and the latest number for them.
    by_name: HashTable<(u64, u64)>,
    hasher: DefaultHashBuilder,
    last: u64,
    limit: usize,
    stale: Vec<Name>,
    wake_evictor: SyncSender<()>,
}

impl Inodes {
    pub fn new(root: Entry, limit: usize) -> (Arc<Mutex<Self>>, Evictor) {
        let root = Inode::new(ROOT, Path::default(), Arc::new(root), Instant::now());
        let (wake_evictor, woken) = mpsc::sync_channel(1);
        let inodes = Arc::new(Mutex::new(Self {
            by_number: BTreeMap::from([(ROOT, root)]),
            by_name: HashTable::new(),
            hasher: DefaultHashBuilder::default(),
            last: ROOT,
            limit,
            stale: Vec::new(),
            wake_evictor,
        }));
        let evictor = Evictor {
            inodes: Arc::downgrade(&inodes),
            woken,
        };
        (inodes, evictor)
    }

    pub fn count(&self) -> usize {
        self.by_number.len()
    }

    pub fn get(&mut self, number: u64) -> Option<&mut Inode> {
        self.by_number.get_mut(&number)
    }

    pub fn find(&self, parent: u64, name: &[u8]) -> Option<u64> {
        let is_it = |(_, number): &(u64, u64)| {
            (self.by_number.get(number))
                .is_some_and(|inode| inode.parent == parent && inode.entry.name() == name)
        };
        let found = self
            .by_name
            .find(self.hasher.hash_one((parent, name)), is_it);
        found.map(|&(_, number)| number)
    }

    /// The number for an entry of `directory`, with one more reference.
    pub fn look_up(&mut self, parent: u64, directory: &Path, listed: &Listed) -> u64 {
        let Listed { entry, at } = listed;
        if let Some(number) = self.find(parent, entry.name()) {
            match self.get(number) {
                Some(inode) if inode.entry.is_same_version(entry) => {
                    (inode.entry, inode.listed) = (entry.clone(), *at);
                    inode.look_ups += 1;
                    return number;
                }
                // An open directory may still be reading an older page.
                Some(inode) if inode.listed > *at => {
                    inode.look_ups += 1;
                    return number;
                }
                _ => self.unlink(number),
            }
        }
        self.last += 1;
        let directory = match entry.is_directory() {
            true => path::subdirectory(directory, entry.name()),
            false => directory.clone(),
        };
        let inode = Inode::new(parent, directory, entry.clone(), *at);
        self.by_number.insert(self.last, inode);
        let hash = self.hasher.hash_one((parent, entry.name()));
        (self.by_name).insert_unique(hash, (hash, self.last), |&(hash, _)| hash);
        if self.count() > self.limit {
            let _ = self.wake_evictor.try_send(());
        }
        self.last
    }

    pub fn forget(&mut self, number: u64, look_ups: u64) {
        let Some(inode) = self.get(number).filter(|_| number != ROOT) else {
            return;
        };
        inode.look_ups = inode.look_ups.saturating_sub(look_ups);
        if inode.look_ups == 0 {
            self.unlink(number);
            self.by_number.remove(&number);
        }
    }

    /// The file has changed. Returns its inode the first time.
    pub fn mark_stale(&mut self, number: u64) -> Option<Inode> {
        let inode = self.get(number).filter(|inode| !inode.is_stale)?;
        inode.is_stale = true;
        let inode = inode.clone();
        self.unlink(number);
        self.stale.push((inode.parent, inode.entry.clone()));
        let _ = self.wake_evictor.try_send(());
        Some(inode)
    }

    /// Its name gets a new number from now on.
    fn unlink(&mut self, number: u64) {
        let Some(inode) = self.by_number.get(&number) else {
            return;
        };
        let hash = self.hasher.hash_one((inode.parent, inode.entry.name()));
        if let Ok(found) = self.by_name.find_entry(hash, |&(_, other)| other == number) {
            found.remove();
        }
    }

    /// Closed files after `cursor`, while there are too many inodes. A directory is never dropped, as
    /// it may be a process's working directory.
    fn excess(&self, cursor: &mut u64) -> Option<Vec<Name>> {
        let mut names = Vec::new();
        let mut batch = self.by_number.range(*cursor..).take(BATCH).peekable();
        batch.peek().filter(|_| self.count() > self.limit)?;
        for (&number, inode) in batch {
            *cursor = number + 1;
            if !inode.entry.is_directory() && inode.open_count == 0 {
                names.push((inode.parent, inode.entry.clone()));
            }
        }
        Some(names)
    }
}

/// Has the kernel drop names. It needs a thread, as the kernel may first wait for a look-up.
pub struct Evictor {
    inodes: Weak<Mutex<Inodes>>,
    woken: Receiver<()>,
}

impl Evictor {
    pub fn start(self, kernel: Notifier) -> io::Result<()> {
        let run = move || {
            let drop_all = |names: Vec<Name>| {
                for (parent, entry) in names {
                    // It fails if the kernel has dropped the name by itself.
                    let _ = kernel.inval_entry(INodeNo(parent), OsStr::from_bytes(entry.name()));
                }
            };
            while let Some(inodes) = self.woken.recv().ok().and_then(|()| self.inodes.upgrade()) {
                let stale = std::mem::take(&mut lock(&inodes).stale);
                drop_all(stale);
                let (mut cursor, began) = (ROOT, Instant::now());
                let mut next = || lock(&inodes).excess(&mut cursor);
                while let Some(names) = next() {
                    drop_all(names);
                }
                // If what is left cannot be dropped, this must not take a whole core.
                if lock(&inodes).excess(&mut { ROOT }).is_some() {
                    thread::sleep(began.elapsed().min(Duration::from_secs(1)));
                }
            }
        };
        spawn("evict", run).map(drop)
    }
}
