//! The files that are attached to the buffer.
//!
//! Blocks belong to a [`Source`], so the most recently used files stay attached after they are
//! closed. An expected file also has the [`Reader`] that prefetches it, which its open takes over.
//! The buffer may call back into the mount, so it is never called under a lock from here.

use std::{
    collections::BTreeMap,
    io,
    ops::Range,
    sync::{Arc, Mutex},
};

use hashbrown::HashMap;

use super::{
    lock,
    path::Path,
    store::{Entry, Store},
};
use crate::{
    backend::{Backend, DiskCache},
    buffer::{Buffer, Handle, Source},
};

/// A quarter of the devices that the engine keeps apart, which leaves numbers to recycle.
pub const ATTACHED_FILES: usize = 16_384;

#[derive(Clone)]
struct File {
    source: Source,
    /// The disk cache, and the file's backend behind it.
    cached: Option<(Arc<DiskCache>, Arc<dyn Backend>)>,
}

/// One open file's way to the buffer.
pub struct Reader {
    pub handle: Handle,
    file: File,
}

impl Reader {
    /// What the disk cache has goes to the page cache and not into the buffer, where hits on it would
    /// set off the predictors and so fetch from the source.
    pub fn prefetch(&self, ranges: impl IntoIterator<Item = Range<u64>>) {
        for range in ranges {
            let range = range.start..range.end.min(self.handle.size());
            let Some((cache, backend)) = self.file.cached.as_ref().filter(|_| !range.is_empty())
            else {
                self.handle
                    .advise(range.start, range.end.saturating_sub(range.start));
                continue;
            };
            backend.advise(range.start, range.end - range.start);
            for gap in cache.missing(&**backend, range) {
                self.handle.advise(gap.start, gap.end - gap.start);
            }
        }
    }
}

struct Attached {
    entry: Arc<Entry>,
    file: File,
    parked: Option<Arc<Reader>>,
    used: u64,
}

#[derive(Default)]
struct Table {
    by_path: HashMap<Path, Attached>,
    by_use: BTreeMap<u64, Path>,
    clock: u64,
}

impl Table {
    fn take(&mut self, path: &[u8], entry: &Entry) -> Option<(File, Option<Arc<Reader>>)> {
        let attached = (self.by_path.get_mut(path)).filter(|it| it.entry.is_same_version(entry))?;
        self.clock += 1;
        let path = self.by_use.remove(&attached.used)?;
        attached.used = self.clock;
        self.by_use.insert(self.clock, path);
        Some((attached.file.clone(), attached.parked.take()))
    }

    fn remove(&mut self, path: &[u8]) -> Option<Attached> {
        let attached = self.by_path.remove(path)?;
        self.by_use.remove(&attached.used);
        Some(attached)
    }

    fn shrink_to(&mut self, count: usize) -> Vec<Attached> {
        let mut evicted = Vec::new();
        while self.by_path.len() > count
            && let Some((_, path)) = self.by_use.pop_first()
        {
            evicted.extend(self.by_path.remove(&path));
        }
        evicted
    }
}

pub struct Files {
    buffer: Buffer,
    store: Arc<dyn Store>,
    cache: Option<Arc<DiskCache>>,
    table: Mutex<Table>,
}

impl Files {
    pub fn new(buffer: Buffer, store: Arc<dyn Store>, cache: Option<Arc<DiskCache>>) -> Self {
        Self {
            buffer,
            store,
            cache,
            table: Mutex::default(),
        }
    }

    /// The parked reader, or else a new one.
    pub fn open(&self, path: &Path, entry: &Arc<Entry>) -> io::Result<Arc<Reader>> {
        let known = lock(&self.table).take(path, entry);
        let (file, parked) = match known {
            Some(known) => known,
            None => self.attach(path, entry)?,
        };
        Ok(parked.unwrap_or_else(|| {
            Arc::new(Reader {
                handle: file.source.open(),
                file,
            })
        }))
    }

    /// Keeps a reader, and so its prefetch, for the file's next open.
    pub fn park(&self, path: &[u8], entry: &Entry, reader: Arc<Reader>) {
        let mut reader = Some(reader);
        let mut table = lock(&self.table);
        if let Some(attached) = table.by_path.get_mut(path)
            && attached.entry.is_same_version(entry)
        {
            std::mem::swap(&mut attached.parked, &mut reader);
        }
        drop((table, reader));
    }

    /// Cancels the prefetch of a file that no open has taken over.
    pub fn unpark(&self, path: &[u8]) {
        let mut table = lock(&self.table);
        let parked = (table.by_path.get_mut(path)).and_then(|attached| attached.parked.take());
        drop((table, parked));
    }

    pub fn close(&self) {
        self.store.close();
    }

    pub fn detach(&self, path: &[u8]) {
        let attached = lock(&self.table).remove(path);
        drop(attached);
    }

    fn attach(&self, path: &Path, entry: &Arc<Entry>) -> io::Result<(File, Option<Arc<Reader>>)> {
        let mut backend = self.store.open(path, entry)?;
        if let Some(cache) = &self.cache {
            backend = cache.wrap(backend);
        }
        let source = loop {
            match self.buffer.attach(backend.clone()) {
                // A small accelerator keeps only a few devices apart.
                Err(error) if error.kind() == io::ErrorKind::QuotaExceeded => {
                    let mut table = lock(&self.table);
                    let half = table.by_path.len() / 2;
                    let evicted = table.shrink_to(half);
                    drop(table);
                    if evicted.is_empty() {
                        return Err(error);
                    }
                }
                source => break source?,
            }
        };
        let cached = self.cache.clone().map(|cache| (cache, backend));
        let file = File { source, cached };
        let mut table = lock(&self.table);
        // The reader and the prefetch may have come for it at the same time.
        if let Some(known) = table.take(path, entry) {
            drop(table);
            return Ok(known);
        }
        let evicted = (table.remove(path), table.shrink_to(ATTACHED_FILES - 1));
        table.clock += 1;
        let attached = Attached {
            entry: entry.clone(),
            file: file.clone(),
            parked: None,
            used: table.clock,
        };
        table.by_use.insert(attached.used, path.clone());
        table.by_path.insert(path.clone(), attached);
        drop((table, evicted));
        Ok((file, None))
    }
}
