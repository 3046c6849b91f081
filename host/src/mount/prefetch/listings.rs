//! Lists directories ahead of a tree walk, such as `find`, `du` or `ls -R`.
//!
//! A walk shows itself by reading a directory whose parent it has read. The directories that come next
//! in depth-first order are then listed side by side, each with as much of its subtree as one request
//! brings.

use std::{collections::VecDeque, sync::Arc};

use crate::mount::{
    metadata::{Listing, Metadata, View},
    path::{self, Path},
    store::{Entry, PAGE_ENTRIES},
};

/// Directories that are remembered as read.
const RECENT: usize = 256;
/// The directories ahead for each that the walk has read, and at most.
const GROWTH: usize = 4;
const LARGEST_WINDOW: usize = 128;
/// The pages of one directory that are searched for subdirectories.
const PAGES: usize = 2;

#[derive(Default)]
pub struct ListAhead {
    /// The latest first.
    recent: VecDeque<Path>,
    /// The directory that the walk began in.
    top: Path,
    run: usize,
    /// It takes subdirectories from the last to the first, as one that keeps a stack does.
    is_backward: bool,
    /// What is listed ahead must not evict what has yet to be read.
    most_entries: usize,
}

/// One pass over the window.
struct Search<'a> {
    metadata: &'a Arc<Metadata>,
    view: View<'a>,
    is_backward: bool,
    directories_left: usize,
    entries_left: usize,
}

impl ListAhead {
    pub fn new(metadata_entries: usize) -> Self {
        Self {
            most_entries: metadata_entries / 4,
            ..Self::default()
        }
    }

    pub fn was_read(&self, directory: &[u8]) -> bool {
        self.recent.iter().any(|other| **other == *directory)
    }

    pub fn read(&mut self, directory: Path, metadata: &Arc<Metadata>) {
        let previous = self.recent.front().cloned().unwrap_or_default();
        if previous == directory && !self.recent.is_empty() {
            return;
        }
        let parent = path::parent(&directory);
        let is_inside = self.run != 0 && parent.starts_with(&self.top);
        let is_walk = self.was_read(parent) || is_inside && previous.starts_with(parent);
        if is_walk && !directory.is_empty() {
            if !is_inside {
                (self.top, self.run, self.is_backward) = (parent.into(), 0, false);
            }
            if !directory.starts_with(&previous) && !previous.starts_with(&directory) {
                self.is_backward = directory < previous;
            }
            self.run += 1;
        } else {
            self.run = 0;
        }
        self.recent.truncate(RECENT - 1);
        self.recent.push_front(directory);
        self.advance(metadata);
    }

    pub fn advance(&self, metadata: &Arc<Metadata>) {
        let Some(current) = self.recent.front().filter(|_| self.run != 0) else {
            return;
        };
        let mut search = Search {
            metadata,
            view: metadata.view_for_prefetch(),
            is_backward: self.is_backward,
            directories_left: self.run.saturating_mul(GROWTH).min(LARGEST_WINDOW),
            entries_left: self.most_entries,
        };
        // The walk lists the current directory itself.
        if search.view.page(current, b"").is_ok() {
            search.below(current, None);
        }
        let mut directory = &current[..];
        while directory.len() > self.top.len() && search.has_room() {
            let (parent, name) = path::split(directory);
            search.below(parent, Some(&search.view.directory_key(name)));
            directory = parent;
        }
    }
}

impl Search<'_> {
    fn has_room(&self) -> bool {
        self.directories_left != 0 && self.entries_left != 0
    }

    /// Visits the subdirectories of `directory` that come after the key `past`, or all of them.
    fn below(&mut self, directory: &[u8], past: Option<&[u8]>) {
        for entry in self.subdirectories(directory, past) {
            if !self.has_room() {
                return;
            }
            self.directories_left -= 1;
            self.below(&path::subdirectory(directory, entry.name()), None);
        }
    }

    fn subdirectories(&mut self, directory: &[u8], past: Option<&[u8]>) -> Vec<Arc<Entry>> {
        let mut pages: Vec<_> = self
            .page(directory, past.unwrap_or_default())
            .into_iter()
            .collect();
        while let Some(last) = pages.last().filter(|_| pages.len() < PAGES) {
            let next = match past.is_some() && self.is_backward {
                true => self.view.page_before(directory, last),
                false => (last.until.as_ref()).and_then(|until| self.page(directory, until)),
            };
            let Some(next) = next else { break };
            pages.push(next);
        }
        if past.is_none() {
            let entries = pages.iter().map(|page| page.entries.len()).sum();
            self.entries_left = self.entries_left.saturating_sub(entries);
        }
        pages.sort_by(|a, b| a.from.cmp(&b.from));
        let all = pages.iter().flat_map(|page| &page.directories);
        let count = self.directories_left;
        if self.is_backward {
            let is_ahead = |entry: &&Arc<Entry>| past.is_none_or(|past| *entry.key < *past);
            all.rev().filter(is_ahead).take(count).cloned().collect()
        } else {
            let is_ahead = |entry: &&Arc<Entry>| past.is_none_or(|past| *entry.key > *past);
            all.filter(is_ahead).take(count).cloned().collect()
        }
    }

    /// A page that is missing is asked for, and counts as a full one.
    fn page(&mut self, directory: &[u8], key: &[u8]) -> Option<Arc<Listing>> {
        let ask = |missing| {
            self.entries_left = self.entries_left.saturating_sub(PAGE_ENTRIES);
            self.metadata.prefetch(missing);
        };
        self.view.page(directory, key).map_err(ask).ok()
    }
}
