//! Keeps sources' access histories beside their bytes. To [`HistoryFiles`] each is a named run of
//! bytes: one file, which ends in a checksum and is replaced by a rename.

use std::{
    fs,
    io::{self, Read, Write},
    path::{Path, PathBuf},
    sync::Mutex,
};

use super::{create_folder, digest, private_file, segment::checksum};
use crate::{backend::invalid_data, size::ByteSize, sync::lock};

const CHECKSUM_BYTES: u64 = 4;

pub struct HistoryFiles {
    folder: PathBuf,
    /// Of all of them together.
    size: u64,
    saving: Mutex<()>,
}

impl HistoryFiles {
    pub fn open(cache: &Path, size: u64) -> io::Result<Self> {
        let folder = cache.join("history");
        create_folder(&folder)?;
        let files = Self {
            folder,
            size,
            saving: Mutex::new(()),
        };
        files.make_room(0)?;
        Ok(files)
    }

    fn path(&self, name: &str) -> PathBuf {
        (self.folder).join(format!("{:032x}", u128::from_be_bytes(digest(name))))
    }

    pub fn load(&self, name: &str) -> io::Result<Option<Vec<u8>>> {
        let mut bytes = Vec::new();
        match private_file().open(self.path(name)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            file => file?.take(self.size).read_to_end(&mut bytes)?,
        };
        match bytes.split_last_chunk() {
            Some((history, &sum))
                if checksum(digest(name), 0, history) == u32::from_le_bytes(sum) =>
            {
                Ok(Some(history.into()))
            }
            _ => Err(invalid_data("its checksum is wrong")),
        }
    }

    pub fn save(&self, name: &str, bytes: &[u8]) -> io::Result<()> {
        let length = bytes.len() as u64 + CHECKSUM_BYTES;
        if length > self.size {
            let message = format!(
                "its {} are over a sixteenth of the cache's size",
                ByteSize(length)
            );
            return Err(io::Error::other(message));
        }
        let (_saving, draft) = (lock(&self.saving), self.folder.join("draft"));
        self.make_room(length)?;
        let write = || {
            let mut file = private_file().create(true).truncate(true).open(&draft)?;
            file.write_all(bytes)?;
            file.write_all(&checksum(digest(name), 0, bytes).to_le_bytes())?;
            fs::rename(&draft, self.path(name))
        };
        write().inspect_err(|_| drop(fs::remove_file(&draft)))
    }

    /// Deletes the oldest files until `needed` more bytes fit.
    fn make_room(&self, needed: u64) -> io::Result<()> {
        let mut files = Vec::new();
        for file in fs::read_dir(&self.folder)? {
            let (path, found) = file.and_then(|file| Ok((file.path(), file.metadata()?)))?;
            files.push((found.modified()?, found.len(), path));
        }
        files.sort();
        let mut total = needed;
        for (_, length, path) in files.iter().rev() {
            total += length;
            if total > self.size {
                fs::remove_file(path)?;
            }
        }
        Ok(())
    }
}
