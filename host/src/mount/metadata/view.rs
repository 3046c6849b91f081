//! Questions that the cached listings answer at once, or else name the page that they lack.

use std::{
    sync::{Arc, Mutex},
    time::Instant,
};

use super::pages::{Listing, Pages};
use crate::mount::{
    lock,
    path::{self, Path},
    store::Entry,
};

/// Distances are counted over at most so many pages.
const FURTHEST_PAGES: usize = 64;

/// No fresh page covers this key.
#[derive(Clone, Debug)]
pub struct Missing {
    pub directory: Path,
    pub key: Box<[u8]>,
    /// One name is wanted, and not the entries from there on.
    pub is_look_up: bool,
}

/// An entry, and when the store said so.
#[derive(Clone)]
pub struct Listed {
    pub entry: Arc<Entry>,
    pub at: Instant,
}

/// The cache, without the pages that are too old for the asker.
#[derive(Clone, Copy)]
pub struct View<'a> {
    pub(super) pages: &'a Mutex<Pages>,
    pub(super) oldest: Option<Instant>,
    pub(super) has_slashed_keys: bool,
}

impl<'a> View<'a> {
    pub fn page(&self, directory: &[u8], key: &[u8]) -> Result<Arc<Listing>, Missing> {
        let page = lock(self.pages).covering(directory, key).cloned();
        let missing = || Missing {
            directory: directory.into(),
            key: key.into(),
            is_look_up: false,
        };
        (page.filter(|page| Some(page.requested) >= self.oldest)).ok_or_else(missing)
    }

    pub fn page_before(&self, directory: &[u8], page: &Listing) -> Option<Arc<Listing>> {
        lock(self.pages).ending_at(directory, &page.from).cloned()
    }

    /// The entry of a name, if it has one, and when that was listed. A directory hides a file.
    pub fn find(
        &self,
        directory: &[u8],
        name: &[u8],
    ) -> Result<(Option<Arc<Entry>>, Instant), Missing> {
        let get = |key: &[u8]| match self.page(directory, key) {
            Ok(page) => Ok((page.get(key).cloned(), page.requested)),
            Err(missing) => Err(Missing {
                is_look_up: true,
                ..missing
            }),
        };
        let (plain, at) = get(name)?;
        if !self.has_slashed_keys {
            return Ok((plain, at));
        }
        let (slashed, slashed_at) = get(&[name, b"/"].concat())?;
        Ok((slashed.or(plain), at.min(slashed_at)))
    }

    /// The regular file at a path, if there is one.
    pub fn file(&self, path: &[u8]) -> Result<Option<Arc<Entry>>, Missing> {
        let mut start = 0;
        for slash in memchr::memchr_iter(b'/', path) {
            let name = &path[start..slash];
            if !path::is_valid_name(name) {
                return Ok(None);
            }
            if !(self.find(&path[..start], name)?.0).is_some_and(|entry| entry.is_directory()) {
                return Ok(None);
            }
            start = slash + 1;
        }
        let (directory, name) = path.split_at(start);
        if !path::is_valid_name(name) {
            return Ok(None);
        }
        Ok(self
            .find(directory, name)?
            .0
            .filter(|entry| entry.is_file()))
    }

    /// The key of a subdirectory in its parent.
    pub fn directory_key(&self, name: &[u8]) -> Vec<u8> {
        [name, if self.has_slashed_keys { b"/" } else { b"" }].concat()
    }

    /// A directory's entries from a key on. It ends after the first error.
    pub fn entries(&self, directory: &'a [u8], from: &[u8]) -> Entries<'a> {
        Entries {
            view: *self,
            directory,
            next: Some(
                self.page(directory, from)
                    .map(|page| (page.position(from), page)),
            ),
        }
    }

    /// The first subdirectory whose key is not below `from`.
    pub fn subdirectory(
        &self,
        directory: &[u8],
        from: &[u8],
    ) -> Result<Option<Arc<Entry>>, Missing> {
        let mut page = self.page(directory, from)?;
        loop {
            let index = page.directories.partition_point(|entry| *entry.key < *from);
            match (page.directories.get(index), &page.until) {
                (None, Some(until)) => page = self.page(directory, until)?,
                (found, _) => return Ok(found.cloned()),
            }
        }
    }

    /// How many entries `to` lies after `from`, if the pages between them are here.
    pub fn distance(&self, directory: &[u8], from: &[u8], to: &[u8]) -> Option<isize> {
        if to < from {
            return self.distance(directory, to, from).map(|distance| -distance);
        }
        let mut page = self.page(directory, from).ok()?;
        let mut distance = -(page.position(from) as isize);
        for _ in 0..FURTHEST_PAGES {
            if page.covers(to) {
                return Some(distance + page.position(to) as isize);
            }
            distance += page.entries.len() as isize;
            page = self.page(directory, page.until.as_deref()?).ok()?;
        }
        None
    }

    /// The entry at a distance from a key.
    pub fn at_distance(
        &self,
        directory: &[u8],
        from: &[u8],
        distance: isize,
    ) -> Result<Option<Arc<Entry>>, Missing> {
        let mut page = self.page(directory, from)?;
        let mut index = page.position(from) as isize + distance;
        while index < 0 {
            let Some(before) = self.page_before(directory, &page) else {
                return Ok(None);
            };
            index += before.entries.len() as isize;
            page = before;
        }
        while let Some(until) =
            (page.until.as_ref()).filter(|_| index as usize >= page.entries.len())
        {
            index -= page.entries.len() as isize;
            page = self.page(directory, until)?;
        }
        Ok(page.entries.get(index as usize).cloned())
    }

    /// Whether a directory has the name of the file at `index`.
    fn is_hidden(&self, directory: &[u8], page: &Listing, index: usize) -> Result<bool, Missing> {
        let file = &page.entries[index];
        let is_alone = |next: &Arc<Entry>| !next.key.starts_with(&file.key);
        if !self.has_slashed_keys
            || file.is_directory()
            || page.entries.get(index + 1).is_some_and(is_alone)
        {
            return Ok(false);
        }
        let key = self.directory_key(&file.key);
        // The next page most likely covers the key, and will be needed anyway.
        if let Some(until) = page.until.as_ref().filter(|_| !page.covers(&key)) {
            self.page(directory, until)?;
        }
        Ok(self.page(directory, &key)?.get(&key).is_some())
    }
}

/// See [`View::entries`].
pub struct Entries<'a> {
    view: View<'a>,
    directory: &'a [u8],
    next: Option<Result<(usize, Arc<Listing>), Missing>>,
}

impl Entries<'_> {
    fn advance(&mut self) -> Result<Option<Listed>, Missing> {
        while let Some((index, page)) = self.next.take().transpose()? {
            let Some(entry) = page.entries.get(index).cloned() else {
                let next = |until| {
                    self.view
                        .page(self.directory, until)
                        .map(|page| (page.position(until), page))
                };
                self.next = page.until.as_deref().map(next);
                continue;
            };
            let (is_hidden, at) = (
                self.view.is_hidden(self.directory, &page, index)?,
                page.requested,
            );
            self.next = Some(Ok((index + 1, page)));
            if !is_hidden {
                return Ok(Some(Listed { entry, at }));
            }
            let path = path::printable(&path::file(self.directory, &entry.key));
            tracing::warn!("`{path}` is both an object and a prefix, and the object is left out");
        }
        Ok(None)
    }
}

impl Iterator for Entries<'_> {
    type Item = Result<Listed, Missing>;

    fn next(&mut self) -> Option<Self::Item> {
        self.advance().transpose()
    }
}
