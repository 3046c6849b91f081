//! The kernel's state that gives a `read` its file and its offset, rebuilt from a log.
//!
//! Each task (a process or a thread) has a table of descriptors, which threads share and children
//! copy. A descriptor leads to an [`OpenFile`], which holds the position, and which `dup` and
//! `fork` share. A log may lack the calls that made a descriptor or a task, so there are fallbacks.

use std::collections::HashMap;
use std::ops::RangeInclusive;
use std::sync::{Arc, Mutex, MutexGuard};

use super::syntax::Descriptor;

/// Shared ownership that can move to the thread that reads the trace.
#[derive(Clone, Default)]
pub struct Shared<T>(Arc<Mutex<T>>);

impl<T> Shared<T> {
    pub fn new(value: T) -> Self {
        Self(Arc::new(Mutex::new(value)))
    }

    pub fn get(&self) -> MutexGuard<'_, T> {
        forefetch_buffer::sync::lock(&self.0)
    }
}

/// An open file description.
#[derive(Clone, Default)]
pub struct OpenFile {
    pub path: Option<Vec<u8>>,
    pub position: Option<u64>,
    pub append: bool,
    /// A pipe, a socket, a terminal, or a file that the kernel makes up.
    pub not_storage: bool,
    /// Its `open` is in the log.
    pub opened: bool,
}

impl OpenFile {
    fn is_at(&self, path: Option<&[u8]>) -> bool {
        path.is_none() || self.path.is_none() || self.path.as_deref() == path
    }
}

/// Whether a path leads to stored bytes. `/dev` also has disks, under names of the user's choice.
pub fn is_storage(path: &[u8]) -> bool {
    const NOT_DISKS: &[&str] = &[
        "null", "zero", "full", "random", "urandom", "tty", "pts/", "ptmx", "console", "stdin",
        "stdout", "stderr", "fd/", "kmsg", "fuse", "kvm", "dri/", "nvidia", "input/", "snd/",
        "net/",
    ];
    let starts = |path: &[u8], starts: &[&str]| {
        starts
            .iter()
            .any(|start| path.starts_with(start.as_bytes()))
    };
    !starts(path, &["/proc/", "/sys/", "/memfd:"])
        && !path
            .strip_prefix(b"/dev/")
            .is_some_and(|name| starts(name, NOT_DISKS))
}

#[derive(Clone)]
struct Entry {
    file: Shared<OpenFile>,
    close_on_exec: bool,
}

#[derive(Clone, Default)]
struct Table {
    /// `None` is known to be closed. An absent descriptor may have been inherited.
    entries: HashMap<u64, Option<Entry>>,
    /// Empty for the directory in which the program started.
    directory: Vec<u8>,
}

#[derive(Default)]
pub struct Tasks {
    tables: HashMap<u64, Shared<Table>>,
    /// What was open before the log began.
    inherited: HashMap<u64, Shared<OpenFile>>,
    /// What each number was last opened as, by any task.
    latest: HashMap<u64, Shared<OpenFile>>,
    /// A task has appeared without its `clone`, so it is not known who shares a table.
    pub has_orphans: bool,
    /// A descriptor has been taken from another task, on its number alone.
    pub has_guessed: bool,
}

impl Tasks {
    pub fn contains(&self, task: u64) -> bool {
        self.tables.contains_key(&task)
    }

    /// The task, if there is only one.
    pub fn only(&self) -> Option<u64> {
        self.tables
            .keys()
            .next()
            .copied()
            .filter(|_| self.tables.len() == 1)
    }

    /// Adds a task whose parent is not known.
    pub fn add(&mut self, task: u64) {
        self.has_orphans |= !self.tables.is_empty();
        self.tables.insert(task, Shared::default());
    }

    pub fn fork(&mut self, parent: u64, child: u64, shares_table: bool) {
        // With `strace -z`, a child's lines come before the call that made it.
        if self.has_orphans && self.contains(child) {
            return;
        }
        let table = self.table(parent);
        let table = if shares_table {
            table
        } else {
            Shared::new(table.get().clone())
        };
        self.tables.insert(child, table);
    }

    pub fn exec(&mut self, task: u64) {
        let mut table = self.table(task).get().clone();
        for entry in table.entries.values_mut() {
            entry.take_if(|entry| entry.close_on_exec);
        }
        self.tables.insert(task, Shared::new(table));
    }

    pub fn exit(&mut self, task: u64) {
        self.tables.remove(&task);
    }

    fn table(&mut self, task: u64) -> Shared<Table> {
        self.tables.entry(task).or_default().clone()
    }

    pub fn directory(&mut self, task: u64) -> Vec<u8> {
        self.table(task).get().directory.clone()
    }

    pub fn change_directory(&mut self, task: u64, directory: Vec<u8>) {
        self.table(task).get().directory = directory;
    }

    pub fn install(&mut self, task: u64, number: u64, file: Shared<OpenFile>, close_on_exec: bool) {
        self.latest.insert(number, file.clone());
        let entry = Entry {
            file,
            close_on_exec,
        };
        self.table(task).get().entries.insert(number, Some(entry));
    }

    pub fn close(&mut self, task: u64, number: u64) {
        let closed = self
            .table(task)
            .get()
            .entries
            .insert(number, None)
            .flatten();
        let is_latest = |entry: Entry| {
            self.latest
                .get(&number)
                .is_some_and(|file| Arc::ptr_eq(&file.0, &entry.file.0))
        };
        if closed.is_some_and(is_latest) {
            self.latest.remove(&number);
        }
    }

    pub fn close_range(&mut self, task: u64, numbers: RangeInclusive<u64>) {
        for (number, entry) in &mut self.table(task).get().entries {
            entry.take_if(|_| numbers.contains(number));
        }
    }

    pub fn set_close_on_exec(&mut self, task: u64, number: u64, close_on_exec: bool) {
        if let Some(Some(entry)) = self.table(task).get().entries.get_mut(&number) {
            entry.close_on_exec = close_on_exec;
        }
    }

    /// What a descriptor leads to, which is something new if the log has not shown it yet.
    pub fn file(&mut self, task: u64, descriptor: &Descriptor) -> Shared<OpenFile> {
        let file = self.find(task, descriptor);
        if let Some(path) = &descriptor.path {
            let mut file = file.get();
            if file.path.as_ref() != Some(path) {
                // What `-y` prints for anything but a file is no path: `pipe:[4711]`.
                file.not_storage |= !path.starts_with(b"/") || !is_storage(path);
                file.path = Some(path.clone());
            }
        }
        file
    }

    fn find(&mut self, task: u64, descriptor: &Descriptor) -> Shared<OpenFile> {
        let (number, path) = (descriptor.number, descriptor.path.as_deref());
        let table = self.table(task);
        let own = table.get().entries.get(&number).cloned();
        if let Some(Some(Entry { file, .. })) = &own {
            let open = file.get();
            let is_renamed =
                open.opened && !self.has_orphans && path.is_some_and(|path| path.starts_with(b"/"));
            if open.is_at(path) || is_renamed {
                return file.clone();
            }
        }
        let matches = |file: &&Shared<OpenFile>| file.get().is_at(path);
        if let Some(file) = self
            .latest
            .get(&number)
            .filter(|_| self.has_orphans)
            .filter(matches)
        {
            self.has_guessed |= path.is_none();
            return file.clone();
        }
        if own.is_none() {
            let file = self.inherited.entry(number).or_default();
            if file.get().is_at(path) {
                return file.clone();
            }
        }
        let file = Shared::<OpenFile>::default();
        self.install(task, number, file.clone(), false);
        file
    }
}

/// `path` as seen from `directory`, without `.`, `..` and doubled slashes.
pub fn join(directory: &[u8], path: &[u8]) -> Vec<u8> {
    let directory = if path.starts_with(b"/") {
        b"/"
    } else {
        directory
    };
    let mut parts: Vec<&[u8]> = Vec::new();
    for part in [directory, path]
        .into_iter()
        .flat_map(|path| path.split(|&byte| byte == b'/'))
    {
        match part {
            b"" | b"." => {}
            b".." if parts.last().is_some_and(|last| *last != b"..") => drop(parts.pop()),
            _ => parts.push(part),
        }
    }
    let root = &directory[..usize::from(directory.starts_with(b"/"))];
    [root, &parts.join(&b'/')].concat()
}
