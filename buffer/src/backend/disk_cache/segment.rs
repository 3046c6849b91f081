//! The cache's files. A [`Segment`] is `N.data`, which holds chunks of any sources end to end, and
//! `N.index`, which has an [`Entry`] for each chunk. Both are only appended to, and deleted whole.

use std::{
    fs,
    io::{self, BufReader, Read},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::{Duration, SystemTime},
};

use super::{Digest, private_file};
use crate::backend::invalid_data;

/// A chunk does not cross a multiple of this in its source. A hit reads and checks whole chunks, so
/// larger ones would slow small reads, and smaller ones would take more memory.
pub const CHUNK_BYTES: u64 = 64 << 10;
pub const ENTRY_BYTES: usize = 40;

/// Which bytes a chunk holds, and where in the data file.
#[derive(Clone, Copy)]
pub struct Entry {
    pub key: Digest,
    pub offset: u64,
    pub position: u32,
    pub length: u32,
    pub checksum: u32,
}

impl Entry {
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = [&self.key[..], &self.offset.to_le_bytes()].concat();
        bytes.extend(
            [self.position, self.length, self.checksum]
                .map(u32::to_le_bytes)
                .as_flattened(),
        );
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        bytes
    }

    fn decode(bytes: &[u8; ENTRY_BYTES]) -> Option<Self> {
        let (key, rest) = bytes.split_first_chunk()?;
        let (offset, rest) = rest.split_first_chunk()?;
        let words = <[[u8; 4]; 4]>::try_from(rest.as_chunks().0).ok()?;
        let [position, length, checksum, own] = words.map(u32::from_le_bytes);
        let offset = u64::from_le_bytes(*offset);
        let is_valid = own == crc32fast::hash(&bytes[..ENTRY_BYTES - 4])
            && (1..=CHUNK_BYTES).contains(&length.into())
            && offset.checked_add(length.into()).is_some();
        is_valid.then_some(Self {
            key: *key,
            offset,
            position,
            length,
            checksum,
        })
    }
}

/// Covers where the bytes belong too, so that another chunk's never pass for them.
pub fn checksum(key: Digest, offset: u64, bytes: &[u8]) -> u32 {
    let mut crc = crc32fast::Hasher::new();
    for part in [&key[..], &offset.to_le_bytes(), bytes] {
        crc.update(part);
    }
    crc.finalize()
}

pub struct Segment {
    pub number: u32,
    pub data: fs::File,
    /// The latest hit or write, in nanoseconds since 1970. Between runs it is the data file's time.
    used_at: AtomicU64,
}

fn nanoseconds(time: SystemTime) -> u64 {
    (time.duration_since(SystemTime::UNIX_EPOCH)).map_or(0, |time| time.as_nanos() as u64)
}

fn paths(folder: &Path, number: u32) -> [PathBuf; 2] {
    ["index", "data"].map(|ending| folder.join(format!("{number}.{ending}")))
}

/// The number of the segment that a file belongs to.
pub fn number(name: &str) -> Option<u32> {
    let stem = name.strip_suffix(".index").or(name.strip_suffix(".data"))?;
    stem.parse().ok()
}

pub fn delete(folder: &Path, number: u32) -> io::Result<()> {
    paths(folder, number)
        .iter()
        .try_for_each(|path| match fs::remove_file(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            result => result,
        })
}

/// Passes on each entry of an index file: `None` for a damaged one. An entry that is cut off, as
/// by a kill, is left out.
pub fn read_entries(index: &fs::File, mut each: impl FnMut(Option<Entry>)) -> io::Result<()> {
    let (mut reader, mut bytes) = (BufReader::with_capacity(1 << 16, index), [0; ENTRY_BYTES]);
    for _ in 0..index.metadata()?.len() / ENTRY_BYTES as u64 {
        reader.read_exact(&mut bytes)?;
        each(Entry::decode(&bytes));
    }
    Ok(())
}

impl Segment {
    /// The segment and its index file.
    pub fn open(folder: &Path, number: u32, is_new: bool) -> io::Result<(Self, fs::File)> {
        let open = |path| private_file().create(is_new).truncate(is_new).open(path);
        let [index, data] = paths(folder, number).map(open);
        let (index, data) = (index?, data?);
        // A time in the future would keep it from ever being evicted.
        let used_at = nanoseconds(data.metadata()?.modified()?.min(SystemTime::now())).into();
        Ok((
            Self {
                number,
                data,
                used_at,
            },
            index,
        ))
    }

    pub fn used_at(&self) -> u64 {
        self.used_at.load(Relaxed)
    }

    pub fn touch(&self) {
        self.used_at.store(nanoseconds(SystemTime::now()), Relaxed);
    }

    /// Keeps the order of eviction for the next run.
    pub fn save_time(&self) {
        let time = SystemTime::UNIX_EPOCH + Duration::from_nanos(self.used_at());
        let _ = self.data.set_modified(time);
    }

    /// Reads and checks a chunk. Unless it `may_wait`, it says `false` if the disk would be needed.
    pub fn read(&self, entry: &Entry, bytes: &mut [u8], may_wait: bool) -> io::Result<bool> {
        let position = entry.position.into();
        match (!may_wait)
            .then(|| self.read_from_memory(bytes, position))
            .flatten()
        {
            Some(false) => return Ok(false),
            Some(true) => {}
            None => self.data.read_exact_at(bytes, position)?,
        }
        if checksum(entry.key, entry.offset, bytes) != entry.checksum {
            return Err(invalid_data("a checksum is wrong"));
        }
        self.touch();
        Ok(true)
    }

    /// Whether the page cache had it all. `None` if the file system cannot be asked that, as tmpfs
    /// cannot: a read of a local disk is then taken to be short enough.
    #[cfg(target_os = "linux")]
    fn read_from_memory(&self, bytes: &mut [u8], position: u64) -> Option<bool> {
        use rustix::io::{Errno, ReadWriteFlags, preadv2};

        let (length, bytes) = (bytes.len(), &mut [io::IoSliceMut::new(bytes)]);
        match preadv2(&self.data, bytes, position, ReadWriteFlags::NOWAIT) {
            Err(Errno::OPNOTSUPP) => None,
            result => Some(result == Ok(length)),
        }
    }

    #[cfg(not(target_os = "linux"))]
    fn read_from_memory(&self, _: &mut [u8], _: u64) -> Option<bool> {
        None
    }

    /// Has the system start to read a chunk into its page cache.
    pub fn prefetch(&self, entry: &Entry) {
        let (position, length) = (
            entry.position.into(),
            std::num::NonZero::new(u64::from(entry.length)),
        );
        #[cfg(target_os = "linux")]
        let _ = rustix::fs::fadvise(&self.data, position, length, rustix::fs::Advice::WillNeed);
        let _: (u64, _) = (position, length);
    }
}
