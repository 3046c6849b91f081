//! Opens a file or a block device so that nobody else writes behind the buffer.
//!
//! There are three conventions, and all are kept: `flock` as earlier releases take it, QEMU's locks on
//! single bytes, and `O_EXCL` on a block device, which a mount holds too. A file system without locks
//! is served all the same.

use std::{
    fs::File,
    io::{self, ErrorKind},
    os::unix::fs::OpenOptionsExt,
    path::Path,
};

use rustix::{fs::FlockOperation, io::Errno};

/// Opens it for writing if that is wanted and possible, and says whether it has.
pub fn open(path: &Path, is_device: bool, wants_writes: bool) -> io::Result<(File, bool)> {
    let open = |write, exclusive| {
        let flags = if exclusive { libc::O_EXCL } else { 0 };
        let mut options = File::options();
        options.read(true).write(write).custom_flags(flags);
        options.open(path)
    };
    let writable = wants_writes && !(is_device && is_read_only_device(&open(false, false)?));
    let forbidden = [ErrorKind::PermissionDenied, ErrorKind::ReadOnlyFilesystem];
    let (opened, writable) = match open(writable, is_device) {
        Err(error) if forbidden.contains(&error.kind()) => (open(false, is_device), false),
        opened => (opened, writable),
    };
    let file = match opened {
        Err(error) if error.kind() == ErrorKind::ResourceBusy && writable => {
            return Err(in_use("it is mounted, or in use by another program"));
        }
        // The claim does not tell a reader from a writer, and readers may share.
        Err(error) if error.kind() == ErrorKind::ResourceBusy => {
            let name = path.display();
            tracing::warn!("{name} is mounted or in use: if it is written, old bytes are served");
            open(false, false)?
        }
        opened => opened?,
    };
    let operation = match writable {
        true => FlockOperation::NonBlockingLockExclusive,
        false => FlockOperation::NonBlockingLockShared,
    };
    if rustix::fs::flock(&file, operation) == Err(Errno::WOULDBLOCK) || !lock_bytes(&file, writable)
    {
        return Err(in_use(
            "it is in use, and can be shared only if everyone opens it read-only",
        ));
    }
    Ok((file, writable))
}

fn in_use(message: &str) -> io::Error {
    io::Error::new(ErrorKind::ResourceBusy, message)
}

#[cfg(target_os = "linux")]
use linux::{is_read_only_device, lock_bytes};

#[cfg(not(target_os = "linux"))]
fn is_read_only_device(_: &File) -> bool {
    false
}

#[cfg(not(target_os = "linux"))]
fn lock_bytes(_: &File, _: bool) -> bool {
    true
}

#[cfg(target_os = "linux")]
mod linux {
    use std::{fs::File, io, os::fd::AsRawFd};

    use libc::{F_OFD_GETLK, F_OFD_SETLK, F_RDLCK, F_UNLCK, F_WRLCK, c_int, off_t};
    use rustix::ioctl::{Getter, Opcode, ioctl, opcode};

    /// From QEMU's `block/file-posix.c`: a read lock on the byte `USES + permission` says that its
    /// holder uses the permission, and one on `FORBIDS + permission` that nobody else may.
    const USES: off_t = 100;
    const FORBIDS: off_t = 200;
    const READ: off_t = 0;
    const WRITE: off_t = 1;
    const RESIZE: off_t = 3;

    /// Linux lets such a device be opened for writing, and then fails each write.
    pub fn is_read_only_device(device: &File) -> bool {
        const BLKROGET: Opcode = opcode::none(0x12, 94);
        // SAFETY: on a block device, `BLKROGET` writes one `int` and does nothing else.
        unsafe { ioctl(device, Getter::<BLKROGET, c_int>::new()) }.is_ok_and(|flag| flag != 0)
    }

    /// Says whether it has the locks. Like QEMU, it takes its own before it looks for others', so that
    /// of two who start at once at least one sees the other.
    pub fn lock_bytes(file: &File, writable: bool) -> bool {
        let used: &[_] = if writable { &[READ, WRITE] } else { &[READ] };
        let ours = used.iter().map(|used| (USES + used, FORBIDS + used));
        let ours = ours.chain([WRITE, RESIZE].map(|other| (FORBIDS + other, USES + other)));
        let is_taken = |byte| {
            let error = fcntl(file, F_OFD_SETLK, F_RDLCK, byte).err();
            let errno = error.and_then(|error| error.raw_os_error());
            !matches!(errno, Some(libc::EAGAIN | libc::EACCES))
        };
        // A read lock from the start of the file is not QEMU's, but a plain reader's.
        let is_free = |byte| match fcntl(file, F_OFD_GETLK, F_WRLCK, byte) {
            Ok(held) => c_int::from(held.l_type) == F_UNLCK || !writable && held.l_start == 0,
            Err(_) => true,
        };
        ours.clone().all(|(own, _)| is_taken(own)) && { ours }.all(|(_, other)| is_free(other))
    }

    fn fcntl(file: &File, command: c_int, kind: c_int, byte: off_t) -> io::Result<libc::flock> {
        // SAFETY: `flock` is a C struct of integers, for which zeros are valid.
        let mut lock: libc::flock = unsafe { std::mem::zeroed() };
        (lock.l_type, lock.l_whence) = (kind as _, libc::SEEK_SET as _);
        (lock.l_start, lock.l_len) = (byte, 1);
        // SAFETY: both commands take a pointer to one `flock`, which outlives the call.
        match unsafe { libc::fcntl(file.as_raw_fd(), command, &raw mut lock) } {
            -1 => Err(io::Error::last_os_error()),
            _ => Ok(lock),
        }
    }
}
