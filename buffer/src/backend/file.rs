//! A file or a block device.

use std::{
    fs,
    io::{self, ErrorKind, Seek, SeekFrom},
    os::unix::fs::{FileExt, FileTypeExt},
    path::Path,
};

use rustix::{fs::FlockOperation, io::Errno};

use super::{Backend, Options, named, spell_out_zeros, without_secrets, wrong};

pub struct File {
    file: fs::File,
    name: String,
    size: u64,
    writable: bool,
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
            let open = |write| fs::File::options().read(true).write(write).open(path);
            let forbidden = [ErrorKind::PermissionDenied, ErrorKind::ReadOnlyFilesystem];
            let (mut file, writable) = match open(!options.read_only) {
                Err(error) if forbidden.contains(&error.kind()) => (open(false)?, false),
                result => (result?, !options.read_only),
            };
            claim(&file, writable)?;
            // A block device's metadata has no length.
            let size = file.seek(SeekFrom::End(0))?;
            Ok(Self {
                // A device's node lies in such a file system too.
                #[cfg(target_os = "linux")]
                in_memory: kind.is_file()
                    && rustix::fs::fstatfs(&file).is_ok_and(|system| {
                        system.f_type == libc::TMPFS_MAGIC as rustix::fs::FsWord
                    }),
                file,
                name: name.clone(),
                size,
                writable,
            })
        };
        // What is not there may be a URL that lacks its scheme.
        open().map_err(|error| match error.kind() {
            ErrorKind::NotFound => named(&without_secrets(&name), error),
            _ => named(&name, error),
        })
    }

    fn change(&self, durable: bool, change: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
        if !self.writable {
            return Err(ErrorKind::ReadOnlyFilesystem.into());
        }
        change()?;
        if durable {
            self.file.sync_data()
        } else {
            Ok(())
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

/// Keeps a second forefetch from writing behind this one's buffer. A file system without locks is
/// served all the same.
fn claim(file: &fs::File, writable: bool) -> io::Result<()> {
    let lock = if writable {
        FlockOperation::NonBlockingLockExclusive
    } else {
        FlockOperation::NonBlockingLockShared
    };
    if rustix::fs::flock(file, lock) == Err(Errno::WOULDBLOCK) {
        let message = "it is in use, and can be shared only if everyone opens it read-only";
        return Err(io::Error::new(ErrorKind::ResourceBusy, message));
    }
    Ok(())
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
            true => self.change(true, || Ok(())),
            false => Ok(()),
        }
    }
}
