//! Files that have been prefetched and not yet opened, and the limits on their bytes.

use std::{
    cell::{Cell, RefCell},
    rc::{Rc, Weak},
    sync::{Arc, atomic::Ordering::Relaxed},
};

use hashbrown::HashMap;

use super::planner::Planner;
use crate::mount::{files::Files, path::Path, store::Entry};

/// Streams that predict the same file share this. Dropping the last cancels what is still queued.
pub struct Expected {
    pub path: Path,
    /// The bytes that its reader will probably take, which says how long it will be busy.
    pub reading: u64,
    /// The bytes that were asked for. Zero once the file has been opened.
    unused: Cell<u64>,
    fetcher: Rc<Fetcher>,
}

impl Drop for Expected {
    fn drop(&mut self) {
        let (fetcher, unused) = (&self.fetcher, self.unused.get());
        fetcher.expected.borrow_mut().remove(&self.path);
        fetcher.held.set(fetcher.held.get() - unused);
        fetcher.planner.count_waste(unused);
        fetcher.files.unpark(&self.path);
    }
}

pub struct Fetcher {
    files: Arc<Files>,
    planner: Arc<Planner>,
    expected: RefCell<HashMap<Path, Weak<Expected>>>,
    /// The bytes of the files that are expected.
    held: Cell<u64>,
}

impl Fetcher {
    pub fn new(files: Arc<Files>, planner: Arc<Planner>) -> Rc<Self> {
        Rc::new(Self {
            files,
            planner,
            expected: RefCell::default(),
            held: Cell::new(0),
        })
    }

    /// How far one stream may run ahead.
    pub fn window_bytes(&self) -> u64 {
        self.planner.limits.window_bytes
    }

    /// Whether `--budget` is a number.
    pub fn has_budget(&self) -> bool {
        self.planner.limits.waste_ratio.is_some()
    }

    /// Whether these files can be held at once.
    pub fn fits<'a>(&self, files: impl Iterator<Item = &'a Arc<Entry>>) -> bool {
        let bytes = files.map(|file| self.planner.plan(file.name(), file.size).reading);
        bytes.fold(0, u64::saturating_add) <= self.planner.limits.held_bytes
    }

    /// Prefetches a file, unless the buffer or the budget has no room for it yet, or files are not
    /// being read at present.
    pub fn expect(self: &Rc<Self>, path: &Path, entry: &Arc<Entry>) -> Option<Rc<Expected>> {
        if let Some(expected) = self.expected.borrow().get(path).and_then(Weak::upgrade) {
            return Some(expected);
        }
        if !self.planner.expects_reads() {
            return None;
        }
        let plan = self.planner.plan_for(path, entry.size);
        let (bytes, held) = (plan.bytes(), self.held.get() + plan.bytes());
        if held > self.planner.limits.held_bytes || !self.planner.may_risk(held) {
            return None;
        }
        // If it cannot be attached, its reader will be told why.
        if bytes != 0
            && let Ok(reader) = self.files.open(path, entry)
        {
            // Parked first, so that an open in between takes over the reader that owns the prefetch.
            self.files.park(path, entry, reader.clone());
            reader.prefetch(plan.ranges);
            self.planner.files_prefetched.fetch_add(1, Relaxed);
        }
        self.held.set(held);
        let expected = Rc::new(Expected {
            path: path.clone(),
            reading: plan.reading,
            unused: Cell::new(bytes),
            fetcher: self.clone(),
        });
        (self.expected.borrow_mut()).insert(path.clone(), Rc::downgrade(&expected));
        Some(expected)
    }

    pub fn opened(&self, path: &[u8]) {
        let expected = self.expected.borrow().get(path).and_then(Weak::upgrade);
        let bytes = expected.map_or(0, |expected| expected.unused.take());
        self.held.set(self.held.get() - bytes);
        (self.planner.opens_predicted).fetch_add(u64::from(bytes != 0), Relaxed);
    }
}
