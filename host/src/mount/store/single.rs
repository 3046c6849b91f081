//! One source of `serve`, as the only file of a directory.

use std::{
    ffi::{OsStr, OsString},
    io,
    os::unix::ffi::OsStrExt,
    sync::{Arc, Mutex},
    time::SystemTime,
};

use rustix::fs::FileType;

use super::{Entry, Local, Page, Store, Tree};
use crate::{
    backend::{self, Backend, with_context},
    mount::{lock, path},
};

/// The file's name where the source's URL ends in none.
const UNNAMED: &[u8] = b"data";

pub struct Single {
    name: Box<[u8]>,
    origin: Origin,
}

enum Origin {
    /// The directory that holds a regular file, whose changes can be noticed.
    Directory(Local),
    Source {
        source: OsString,
        options: backend::Options,
        latest: Mutex<(Arc<Entry>, Arc<dyn Backend>)>,
    },
}

impl Single {
    pub fn local(file: &std::path::Path) -> io::Result<Tree> {
        let open = || {
            std::fs::File::open(file)?;
            let file = file.canonicalize()?;
            let single = Self {
                name: file.file_name().unwrap_or_default().as_bytes().into(),
                origin: Origin::Directory(Local::new(file.parent().unwrap_or(&file))?),
            };
            let page = single.list(b"", b"", 1)?;
            Ok(single.into_tree(file.display().to_string(), page))
        };
        open().map_err(|error| with_context(file.display().to_string(), error))
    }

    pub fn tree(source: &OsStr, options: &backend::Options) -> io::Result<Tree> {
        let backend = backend::open(source, options)?;
        let (name, title) = (file_name(source.as_bytes()), backend.name().to_owned());
        let entry = describe(&name, &*backend);
        let page = Page {
            entries: vec![entry.clone()],
            ..Page::default()
        };
        let origin = Origin::Source {
            source: source.into(),
            options: options.clone(),
            latest: Mutex::new((entry, backend)),
        };
        Ok(Self { name, origin }.into_tree(title, page))
    }

    fn into_tree(self, name: String, page: Page) -> Tree {
        Tree {
            store: Arc::new(self),
            root: Entry::remote_directory(b"", SystemTime::now()),
            listed: vec![(Arc::default(), page)],
            name,
            is_single: true,
        }
    }
}

impl Store for Single {
    fn list(&self, _: &[u8], _: &[u8], _: usize) -> io::Result<Page> {
        let entries = match &self.origin {
            Origin::Directory(local) => {
                let mut entries = local.find(b"", &self.name, 1)?.entries;
                entries.retain(|entry| entry.is_file());
                entries
            }
            // Without a version, as over NBD, a change cannot be seen.
            Origin::Source { latest, .. } if lock(latest).1.version().is_none() => {
                vec![lock(latest).0.clone()]
            }
            Origin::Source {
                source,
                options,
                latest,
            } => match backend::open(source, options) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
                backend => {
                    let (backend, mut latest) = (backend?, lock(latest));
                    let entry = describe(&self.name, &*backend);
                    if !entry.is_same_version(&latest.0) {
                        *latest = (entry, backend);
                    }
                    vec![latest.0.clone()]
                }
            },
        };
        Ok(Page {
            entries,
            ..Page::default()
        })
    }

    fn close(&self) {
        if let Origin::Source { latest, .. } = &self.origin {
            let backend = lock(latest).1.clone();
            backend.close();
        }
    }

    fn open(&self, path: &[u8], entry: &Entry) -> io::Result<Arc<dyn Backend>> {
        match &self.origin {
            Origin::Directory(local) => local.open(path, entry),
            Origin::Source { latest, .. } => match &*lock(latest) {
                (listed, backend) if listed.is_same_version(entry) => Ok(backend.clone()),
                _ => Err(io::Error::new(io::ErrorKind::NotFound, "it has changed")),
            },
        }
    }
}

fn describe(name: &[u8], backend: &dyn Backend) -> Arc<Entry> {
    let (size, version) = (backend.size(), backend.version().unwrap_or_default());
    let kind = FileType::RegularFile;
    Arc::new(Entry::remote(name, kind, size, SystemTime::now(), version))
}

/// The last part of the source's path. An S3 key is taken as it is, and other URLs are decoded.
fn file_name(source: &[u8]) -> Box<[u8]> {
    let name = match memchr::memmem::find(source, b"://") {
        Some(end) if !source[..end].eq_ignore_ascii_case(b"s3") => {
            let mut parts = source[end + 3..].split(|byte| b"?#".contains(byte));
            match path::split(parts.next().unwrap_or_default()) {
                (b"", _host) => Vec::new(),
                (_, name) => percent_encoding::percent_decode(name).collect(),
            }
        }
        _ => path::split(source).1.to_vec(),
    };
    match path::is_valid_name(&name) {
        true => name.into(),
        false => UNNAMED.into(),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_file_is_named_after_the_end_of_the_path() {
        for (source, name) in [
            ("/dev/sdb", "sdb"),
            ("s3://bucket/images/a%20b.img", "a%20b.img"),
            ("https://host/a%20b.img?signature=x/y", "a b.img"),
            ("https://user:secret@host", "data"),
            ("https://host/..%2Fup", "data"),
            ("nbd://host/export", "export"),
            ("nbd+unix:///?socket=/run/disk.sock", "data"),
        ] {
            assert_eq!(*super::file_name(source.as_bytes()), *name.as_bytes());
        }
    }
}
