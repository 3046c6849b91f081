//! The files of a directory or a tree, in the order of their listings.

use std::sync::Arc;

use crate::mount::{
    metadata::{Missing, View},
    path::{self, Path},
    store::Entry,
};

/// A walk ends if so many files or directories in a row give it nothing.
const LONGEST_GAP: usize = 256;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Traversal {
    /// One directory, as a shell's `*`.
    Flat,
    /// A subdirectory where it is listed, as `tar`, `find` and `cp -r`.
    DepthFirst,
    /// A directory's files and then its subdirectories, as Python's `os.walk`.
    FilesFirst,
}

#[derive(Clone)]
pub enum Filter {
    All,
    Extensions(Vec<Box<[u8]>>),
    /// Among names of one length, numbers are listed in numeric order, whatever gaps they have.
    Shape {
        extension: Box<[u8]>,
        length: usize,
    },
}

impl Filter {
    fn takes(&self, name: &[u8]) -> bool {
        let own = path::extension(name);
        match self {
            Self::All => true,
            Self::Extensions(extensions) => extensions.iter().any(|other| **other == *own),
            Self::Shape { extension, length } => name.len() == *length && **extension == *own,
        }
    }
}

pub struct Walk {
    /// It never leaves this directory.
    pub top: Path,
    pub traversal: Traversal,
    pub filter: Filter,
    pub stride: usize,
}

impl Walk {
    pub fn next(&self, last: &[u8], view: View<'_>) -> Result<Option<Path>, Missing> {
        let (mut path, mut taken, mut gap) = (Path::from(last), 0, 0);
        while taken < self.stride {
            match self.step(&path, view)? {
                Some(next) if gap < LONGEST_GAP => path = next,
                _ => return Ok(None),
            }
            gap += 1;
            if self.filter.takes(path::split(&path).1) {
                (taken, gap) = (taken + 1, 0);
            }
        }
        Ok(Some(path))
    }

    /// The next regular file, whatever the filter says.
    fn step(&self, last: &[u8], view: View<'_>) -> Result<Option<Path>, Missing> {
        let (directory, name) = path::split(last);
        let (mut directory, mut from) = (directory.to_vec(), path::successor(name));
        let mut has_files_left = true;
        for _ in 0..LONGEST_GAP {
            let found = match self.traversal {
                Traversal::Flat => first(view, &directory, &from, Entry::is_file)?,
                Traversal::DepthFirst => first(view, &directory, &from, |it| {
                    it.is_file() || it.is_directory()
                })?,
                Traversal::FilesFirst if has_files_left => {
                    match first(view, &directory, &from, Entry::is_file)? {
                        None => view.subdirectory(&directory, b"")?,
                        file => file,
                    }
                }
                Traversal::FilesFirst => view.subdirectory(&directory, &from)?,
            };
            match found {
                Some(entry) if entry.is_file() => {
                    return Ok(Some(path::file(&directory, entry.name())));
                }
                Some(entry) => {
                    directory.extend([entry.name(), b"/"].concat());
                    (from, has_files_left) = (Box::default(), true);
                }
                None if directory.len() <= self.top.len() => break,
                None => {
                    let (parent, name) = path::split(&directory);
                    (from, has_files_left) = (path::successor(&view.directory_key(name)), false);
                    directory.truncate(parent.len());
                }
            }
        }
        Ok(None)
    }
}

pub fn first(
    view: View<'_>,
    directory: &[u8],
    from: &[u8],
    is_wanted: impl Fn(&Entry) -> bool,
) -> Result<Option<Arc<Entry>>, Missing> {
    let mut entries = view
        .entries(directory, from)
        .map(|listed| listed.map(|it| it.entry));
    entries
        .find(|entry| entry.as_ref().map_or(true, |it| is_wanted(it)))
        .transpose()
}
