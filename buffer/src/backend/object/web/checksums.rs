//! Checksums of what has been read of an object, by which another mirror is compared with it.

use std::io;

use crate::backend::{
    Progress,
    error::changed,
    object::{
        transfer::{Resource, fill},
        version::Version,
    },
};

/// The most reads, and the most bytes, that are worth reading again to change mirrors.
const LIMITS: (usize, usize) = (1024, 64 << 20);

#[derive(Default)]
pub struct ChecksumLog {
    pub entries: Vec<Entry>,
    bytes: usize,
    /// Whether more has been read than it holds.
    pub has_overflowed: bool,
}

#[derive(Clone, Copy)]
pub struct Entry {
    offset: u64,
    length: usize,
    checksum: u32,
}

impl ChecksumLog {
    pub fn add(&mut self, offset: u64, bytes: &[u8]) {
        self.has_overflowed |=
            self.entries.len() == LIMITS.0 || self.bytes + bytes.len() > LIMITS.1;
        if !self.has_overflowed {
            self.bytes += bytes.len();
            self.entries.push(Entry {
                offset,
                length: bytes.len(),
                checksum: crc32fast::hash(bytes),
            });
        }
    }
}

/// Succeeds if `version` at `resource` has the same bytes in all of `entries`.
pub async fn compare(
    entries: &[Entry],
    resource: &mut impl Resource,
    version: &Version,
    progress: &Progress,
) -> io::Result<()> {
    let mut bytes = Vec::new();
    for entry in entries {
        bytes.resize(entry.length, 0);
        fill(resource, version, &mut bytes, entry.offset, progress).await?;
        if crc32fast::hash(&bytes) != entry.checksum {
            return Err(changed());
        }
    }
    Ok(())
}
