//! A file or a block device as a backend.
//!
//! The system reports a failed write-back to one `fsync` only. A durable write makes one too, so all
//! of them go through a [`FlushTracker`], and the next flush still hears of it.

mod locking;
mod version;

use std::{
    fs,
    io::{self, ErrorKind, Seek, SeekFrom},
    os::unix::fs::{FileExt, FileTypeExt},
    path::Path,
    sync::Arc,
};

use super::{Allocation, Backend, Options, spell_out_zeros, with_context, without_secrets, wrong};
use crate::flush_tracker::{FlushTracker, Writer};

/// Bounds the system calls of one block status. The caller asks again for the rest.
#[cfg(target_os = "linux")]
const MOST_EXTENTS: usize = 4096;

pub struct File {
    file: fs::File,
    name: String,
    size: u64,
    version: Option<String>,
    writable: bool,
    syncs: Arc<FlushTracker>,
    /// For the writes that are not durable.
    writer: Writer,
    #[cfg(target_os = "linux")]
    in_memory: bool,
}

impl File {
    pub fn open(path: &Path, options: &Options) -> io::Result<Self> {
        let name = path.display().to_string();
        let open = || {
            // Before it is opened, which would wait for the other end of a pipe.
            let kind = path.metadata()?.file_type();
            if !kind.is_file() && !kind.is_block_device() {
                return Err(wrong("it is neither a file nor a block device"));
            }
            let (mut file, writable) =
                locking::open(path, kind.is_block_device(), !options.read_only)?;
            let syncs = Arc::<FlushTracker>::default();
            // A block device's metadata has no length.
            let size = file.seek(SeekFrom::End(0))?;
            Ok(Self {
                // A device's node lies in such a file system too.
                #[cfg(target_os = "linux")]
                in_memory: kind.is_file()
                    && rustix::fs::fstatfs(&file).is_ok_and(|system| {
                        system.f_type == libc::TMPFS_MAGIC as rustix::fs::FsWord
                    }),
                version: version::of(&file.metadata()?).filter(|_| !writable),
                file,
                name: name.clone(),
                size,
                writable,
                writer: syncs.writer(),
                syncs,
            })
        };
        // What is not there may be a URL that lacks its scheme.
        open().map_err(|error| match error.kind() {
            ErrorKind::NotFound => with_context(without_secrets(&name), error),
            _ => with_context(&name, error),
        })
    }

    fn change(&self, durable: bool, change: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
        if !self.writable {
            return Err(ErrorKind::ReadOnlyFilesystem.into());
        }
        if !durable {
            return self.writer.write(false, change);
        }
        let own = self.syncs.writer();
        own.write(false, change)?;
        own.flush(|| self.sync())
    }

    fn sync(&self) -> io::Result<()> {
        self.file.sync_data().inspect_err(|_| {
            // Linux keeps the pages that it has failed to write, as if the disk had them.
            #[cfg(target_os = "linux")]
            let _ = rustix::fs::fadvise(&self.file, 0, None, rustix::fs::Advice::DontNeed);
        })
    }

    /// The extent that starts at `offset`. What the system cannot tell is data, and so is what the
    /// file has lost by shrinking: that must be an error to read, and not zeros.
    #[cfg(target_os = "linux")]
    fn extent_at(&self, offset: u64) -> Allocation {
        use rustix::fs::SeekFrom::{Data, End, Hole};

        let seek = |to| rustix::fs::seek(&self.file, to);
        let next_data = match seek(Data(offset)) {
            Err(rustix::io::Errno::NXIO) => seek(End(0)),
            found => found,
        };
        match next_data {
            Ok(data) if data > offset => Allocation::hole(data - offset),
            _ => {
                let end = seek(Hole(offset)).ok().filter(|&hole| hole > offset);
                Allocation::data(end.unwrap_or(u64::MAX) - offset)
            }
        }
    }

    /// Says whether the system has zeroed the range. Not every file system can, and a block device
    /// takes only whole sectors.
    #[cfg(target_os = "linux")]
    fn zero_in_place(&self, offset: u64, length: u64, may_trim: bool) -> bool {
        use rustix::fs::{FallocateFlags as Flags, fallocate};

        let how = if may_trim {
            Flags::PUNCH_HOLE
        } else {
            Flags::ZERO_RANGE
        };
        fallocate(&self.file, how | Flags::KEEP_SIZE, offset, length).is_ok()
    }

    #[cfg(not(target_os = "linux"))]
    fn zero_in_place(&self, _: u64, _: u64, _: bool) -> bool {
        false
    }
}

impl Backend for File {
    fn name(&self) -> &str {
        &self.name
    }

    fn size(&self) -> u64 {
        self.size
    }

    fn read_at(&self, bytes: &mut [u8], offset: u64) -> io::Result<()> {
        self.file
            .read_exact_at(bytes, offset)
            .map_err(|error| match error.kind() {
                ErrorKind::UnexpectedEof => {
                    io::Error::new(error.kind(), "it is shorter than when it was opened")
                }
                _ => error,
            })
    }

    /// Linux can be asked for what is in the page cache alone. Its file system in memory may not
    /// know the flag, and has no need of it.
    #[cfg(target_os = "linux")]
    fn read_at_once(&self, bytes: &mut [u8], offset: u64) -> bool {
        use rustix::io::{ReadWriteFlags as Flags, preadv2};

        let (length, bytes) = (bytes.len(), &mut [io::IoSliceMut::new(bytes)]);
        let flags = if self.in_memory {
            Flags::empty()
        } else {
            Flags::NOWAIT
        };
        preadv2(&self.file, bytes, offset, flags) == Ok(length)
    }

    fn version(&self) -> Option<&str> {
        self.version.as_deref()
    }

    fn is_writable(&self) -> bool {
        self.writable
    }

    fn write_at(&self, bytes: &[u8], offset: u64, durable: bool) -> io::Result<()> {
        self.change(durable, || self.file.write_all_at(bytes, offset))
    }

    fn write_zeroes(
        &self,
        offset: u64,
        length: u64,
        may_trim: bool,
        durable: bool,
    ) -> io::Result<()> {
        self.change(durable, || {
            if self.zero_in_place(offset, length, may_trim) {
                return Ok(());
            }
            spell_out_zeros(offset, length, |zeros, offset| {
                self.file.write_all_at(zeros, offset)
            })
        })
    }

    fn trim(&self, offset: u64, length: u64, durable: bool) -> io::Result<()> {
        self.change(durable, || {
            self.zero_in_place(offset, length, true);
            Ok(())
        })
    }

    fn flush(&self) -> io::Result<()> {
        match self.writable {
            true => self.writer.flush(|| self.sync()),
            false => Ok(()),
        }
    }

    #[cfg(target_os = "linux")]
    fn block_status(&self, mut offset: u64, length: u64) -> io::Result<Vec<Allocation>> {
        let (end, mut extents) = (offset.saturating_add(length), Vec::new());
        while offset < end && extents.len() < MOST_EXTENTS {
            let mut extent = self.extent_at(offset);
            extent.length = extent.length.min(end - offset);
            offset += extent.length;
            extents.push(extent);
        }
        Ok(extents)
    }
}
