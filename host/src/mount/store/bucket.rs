//! The keys under a prefix of an S3 bucket, as a tree in which `/` separates names.

use std::{
    collections::BTreeMap,
    io::{self, ErrorKind},
    sync::Arc,
    time::SystemTime,
};

use rustix::fs::FileType;

use super::{Entry, PAGE_ENTRIES, Page, Store, Tree};
use crate::{
    backend::{self, Backend, Bucket, ListQuery, ObjectInfo},
    mount::path::{self, Path},
};

/// The longest key that S3 has.
const LONGEST_KEY: usize = 1024;

pub struct Prefix {
    bucket: Bucket,
    /// Empty, or it ends with a slash.
    prefix: String,
    /// The time of every directory, as a bucket keeps none.
    mounted: SystemTime,
}

/// Keys without the prefix that was asked for, in order. A common prefix has no object.
struct Keys {
    keys: Vec<(String, Option<ObjectInfo>)>,
    is_truncated: bool,
}

impl Prefix {
    /// Lists the start of the tree, which checks the bucket and the credentials.
    pub fn tree(bucket: &str, key: &str, options: &backend::Options) -> io::Result<Tree> {
        let slash = if key.is_empty() || key.ends_with('/') {
            ""
        } else {
            "/"
        };
        let store = Self {
            bucket: Bucket::open(bucket, options)?,
            prefix: format!("{key}{slash}"),
            mounted: SystemTime::now(),
        };
        let name = path::printable(format!("s3://{bucket}/{key}").as_bytes());
        let keys = store.keys(b"", b"", false, PAGE_ENTRIES)?;
        if keys.keys.is_empty() && !key.is_empty() {
            let message = format!(
                "{name}: there is no such object or prefix; check the spelling, or mount s3://{bucket} to see what there is"
            );
            return Err(io::Error::new(ErrorKind::NotFound, message));
        }
        Ok(Tree {
            root: Entry::remote_directory(b"", store.mounted),
            listed: store.pages_of_tree(b"", keys),
            name,
            is_single: false,
            store: Arc::new(store),
        })
    }

    /// The keys from `from` on: at least one, unless there are none.
    fn keys(
        &self,
        directory: &[u8],
        from: &[u8],
        delimiter: bool,
        limit: usize,
    ) -> io::Result<Keys> {
        let prefix = format!("{}{}", self.prefix, String::from_utf8_lossy(directory));
        let start_after = start_after(from).map(|key| {
            let mut key = format!("{prefix}{key}");
            while key.len() > LONGEST_KEY {
                key.pop();
            }
            key
        });
        let mut query = ListQuery {
            prefix: prefix.clone(),
            delimiter,
            start_after,
            token: None,
            max_keys: Some(limit as u32),
        };
        loop {
            let page = self.bucket.list(&query)?;
            let objects =
                (page.objects.into_iter()).map(|object| (object.key.clone(), Some(object)));
            let prefixes = page.prefixes.into_iter().map(|key| (key, None));
            let mut keys: Vec<_> = (objects.chain(prefixes))
                .filter_map(|(key, object)| Some((key.strip_prefix(&prefix)?.to_owned(), object)))
                .filter(|(key, _)| key.as_bytes() >= from)
                .collect();
            keys.sort_by(|a, b| a.0.cmp(&b.0));
            keys.dedup_by(|a, b| a.0 == b.0);
            if !keys.is_empty() || page.next.is_none() {
                let is_truncated = page.next.is_some();
                return Ok(Keys { keys, is_truncated });
            }
            if page.next == query.token {
                let message = "the server's listing does not advance";
                return Err(io::Error::new(ErrorKind::InvalidData, message));
            }
            query.token = page.next;
        }
    }

    /// Nothing for a key that cannot be a name.
    fn entry(&self, directory: &[u8], key: &str, object: Option<&ObjectInfo>) -> Option<Entry> {
        let name = key.strip_suffix('/').unwrap_or(key);
        if !path::is_valid_name(name.as_bytes()) {
            // The empty key is the marker that consoles create for a directory.
            if !key.is_empty() {
                let key =
                    path::printable(&[self.prefix.as_bytes(), directory, key.as_bytes()].concat());
                tracing::warn!("the key `{key}` is not a valid path, and is left out");
            }
            return None;
        }
        let file = |object: &ObjectInfo| {
            let version = object.etag.as_deref().unwrap_or_default();
            let (size, modified) = (object.size, object.modified);
            Entry::remote(
                key.as_bytes(),
                FileType::RegularFile,
                size,
                modified,
                version,
            )
        };
        let directory = || Entry::remote_directory(key.as_bytes(), self.mounted);
        Some(object.filter(|_| name == key).map_or_else(directory, file))
    }

    /// Sorts a listing without a delimiter into its directories.
    fn pages_of_tree(&self, top: &[u8], listing: Keys) -> Vec<(Path, Page)> {
        let mut pages = BTreeMap::from([(Path::from(top), Page::default())]);
        for (index, (key, object)) in listing.keys.iter().enumerate() {
            let is_cut_here = listing.is_truncated && index + 1 == listing.keys.len();
            let mut directory = top.to_vec();
            let marker = (key.is_empty() || key.ends_with('/')).then_some("");
            for part in key.split_inclusive('/').chain(marker) {
                let page = pages.entry(directory[..].into()).or_default();
                if is_cut_here {
                    page.until = Some(path::successor(part.as_bytes()));
                }
                if (page.entries.last()).is_none_or(|last| *last.key != *part.as_bytes()) {
                    let Some(entry) = self.entry(&directory, part, object.as_ref()) else {
                        break;
                    };
                    page.entries.push(Arc::new(entry));
                }
                directory.extend(part.as_bytes());
            }
        }
        pages.into_iter().collect()
    }
}

impl Store for Prefix {
    fn list(&self, directory: &[u8], from: &[u8], limit: usize) -> io::Result<Page> {
        let Keys { keys, is_truncated } = self.keys(directory, from, true, limit)?;
        let last = keys.last().filter(|_| is_truncated);
        Ok(Page {
            from: from.into(),
            until: last.map(|(key, _)| path::successor(key.as_bytes())),
            entries: (keys.iter())
                .filter_map(|(key, object)| self.entry(directory, key, object.as_ref()))
                .map(Arc::new)
                .collect(),
        })
    }

    fn list_tree(&self, directory: &[u8]) -> io::Result<Vec<(Path, Page)>> {
        let keys = self.keys(directory, b"", false, PAGE_ENTRIES)?;
        Ok(self.pages_of_tree(directory, keys))
    }

    fn has_slashed_keys(&self) -> bool {
        true
    }

    fn open(&self, path: &[u8], entry: &Entry) -> io::Result<Arc<dyn Backend>> {
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        Ok(self.bucket.object(&ObjectInfo {
            key: format!("{}{}", self.prefix, text(path)),
            size: entry.size,
            etag: (!entry.version.is_empty()).then(|| text(&entry.version)),
            modified: entry.modified,
        }))
    }
}

/// A key just below `from`, as S3 lists what comes after a key. It must be text that XML can hold.
fn start_after(from: &[u8]) -> Option<String> {
    let text = from.utf8_chunks().next()?.valid();
    if text.len() < from.len() || text.contains(char::is_control) {
        let clean = text.split(char::is_control).next().unwrap_or_default();
        return (!clean.is_empty()).then(|| clean.into());
    }
    let mut key = text.to_owned();
    let lower = char::from_u32(u32::from(key.pop()?) - 1);
    if let Some(lower) = lower.filter(|lower| !lower.is_control()) {
        key.extend([lower, '\u{FFFD}']);
    }
    (!key.is_empty()).then_some(key)
}
