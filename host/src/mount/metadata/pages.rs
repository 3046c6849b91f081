//! The cache of listings: for each directory, pages that do not overlap.
//!
//! A page answers for every key in its range, so it also says which names do not exist. The oldest
//! pages are evicted when there are too many entries.

use std::{
    collections::BTreeMap,
    ops::Bound::{Excluded, Included, Unbounded},
    sync::Arc,
    time::Instant,
};

use hashbrown::HashMap;

use crate::mount::{
    path::Path,
    store::{Entry, Page},
};

/// A page with no entries takes about the memory of so many.
const PAGE_OVERHEAD: usize = 4;

/// A page in the cache.
pub struct Listing {
    pub from: Box<[u8]>,
    pub until: Option<Box<[u8]>>,
    pub entries: Vec<Arc<Entry>>,
    /// The entries that are directories, so that a walk need not pass over the files.
    pub directories: Vec<Arc<Entry>>,
    /// What it says was true then or later.
    pub requested: Instant,
    serial: u64,
}

impl Listing {
    pub fn covers(&self, key: &[u8]) -> bool {
        *self.from <= *key && self.until.as_deref().is_none_or(|until| key < until)
    }

    /// The index of the first entry that is not below `key`.
    pub fn position(&self, key: &[u8]) -> usize {
        self.entries.partition_point(|entry| *entry.key < *key)
    }

    pub fn get(&self, key: &[u8]) -> Option<&Arc<Entry>> {
        let entry = self.entries.get(self.position(key));
        entry.filter(|entry| *entry.key == *key)
    }
}

#[derive(Default)]
struct Directory {
    /// By their first keys.
    pages: BTreeMap<Box<[u8]>, Arc<Listing>>,
    /// Listings that were made to find one name.
    look_ups: usize,
}

#[derive(Default)]
pub struct Pages {
    directories: HashMap<Path, Directory>,
    /// Each page's directory and first key, oldest first.
    by_age: BTreeMap<u64, (Path, Box<[u8]>)>,
    serial: u64,
    entries: usize,
    limit: usize,
}

impl Pages {
    pub fn new(limit: usize) -> Self {
        Self {
            limit,
            ..Self::default()
        }
    }

    pub fn entries(&self) -> usize {
        self.entries
    }

    pub fn covering(&self, directory: &[u8], key: &[u8]) -> Option<&Arc<Listing>> {
        let pages = &self.directories.get(directory)?.pages;
        let (_, page) = pages
            .range::<[u8], _>((Unbounded, Included(key)))
            .next_back()?;
        page.covers(key).then_some(page)
    }

    /// The page that ends where `key` begins.
    pub fn ending_at(&self, directory: &[u8], key: &[u8]) -> Option<&Arc<Listing>> {
        let pages = &self.directories.get(directory)?.pages;
        let (_, page) = pages
            .range::<[u8], _>((Unbounded, Excluded(key)))
            .next_back()?;
        (page.until.as_deref() == Some(key)).then_some(page)
    }

    /// Counts a listing for one name, and says how many the directory has had.
    pub fn count_look_up(&mut self, directory: &[u8]) -> usize {
        self.directories.get_mut(directory).map_or(0, |directory| {
            directory.look_ups += 1;
            directory.look_ups
        })
    }

    /// The page replaces what older ones say of its range.
    pub fn insert(&mut self, directory: &Path, page: Page, requested: Instant) {
        self.cut(directory, &page.from, page.until.as_deref());
        self.add(directory, page, requested);
        while self.entries + PAGE_OVERHEAD * self.by_age.len() > self.limit
            && let Some((directory, from)) = self.by_age.values().next().cloned()
        {
            self.remove(&directory, &from);
            self.prune(&directory);
        }
    }

    /// Forgets a range of keys.
    pub fn invalidate(&mut self, directory: &Path, from: &[u8], until: &[u8]) {
        self.cut(directory, from, Some(until));
        self.prune(directory);
    }

    fn cut(&mut self, directory: &Path, from: &[u8], until: Option<&[u8]>) {
        let Some(Directory { pages, .. }) = self.directories.get(directory) else {
            return;
        };
        let overlapping: Vec<_> = pages
            .range::<[u8], _>((Unbounded, until.map_or(Unbounded, Excluded)))
            .rev()
            .map(|(_, page)| page.clone())
            .take_while(|page| page.until.as_deref().is_none_or(|end| from < end))
            .collect();
        for old in overlapping {
            self.remove(directory, &old.from);
            if *old.from < *from {
                let before = Page {
                    from: old.from.clone(),
                    until: Some(from.into()),
                    entries: old.entries[..old.position(from)].to_vec(),
                };
                self.add(directory, before, old.requested);
            }
            if let Some(until) = until.filter(|until| old.covers(until)) {
                let after = Page {
                    from: until.into(),
                    until: old.until.clone(),
                    entries: old.entries[old.position(until)..].to_vec(),
                };
                self.add(directory, after, old.requested);
            }
        }
    }

    fn add(&mut self, directory: &Path, mut page: Page, requested: Instant) {
        page.entries.shrink_to_fit();
        self.serial += 1;
        self.entries += page.entries.len();
        (self.by_age).insert(self.serial, (directory.clone(), page.from.clone()));
        let directories = page.entries.iter().filter(|entry| entry.is_directory());
        let listing = Listing {
            directories: directories.cloned().collect(),
            from: page.from.clone(),
            until: page.until,
            entries: page.entries,
            requested,
            serial: self.serial,
        };
        let directory = self.directories.entry(directory.clone()).or_default();
        directory.pages.insert(page.from, Arc::new(listing));
    }

    fn remove(&mut self, directory: &[u8], from: &[u8]) {
        let directory = self.directories.get_mut(directory);
        if let Some(page) = directory.and_then(|directory| directory.pages.remove(from)) {
            self.entries -= page.entries.len();
            self.by_age.remove(&page.serial);
        }
    }

    fn prune(&mut self, directory: &[u8]) {
        if (self.directories.get(directory)).is_some_and(|directory| directory.pages.is_empty()) {
            self.directories.remove(directory);
        }
    }
}
