//! Why a directory cannot be mounted on, and what to do about it.

use std::{
    ffi::OsStr,
    io::{self, ErrorKind},
    os::unix::fs::MetadataExt,
    path::Path,
};

use rustix::{fs::Access, io::Errno};

const DEVICE: &str = "/dev/fuse";
/// What `statfs` says of any FUSE file system.
const FUSE_MAGIC: rustix::fs::FsWord = 0x6573_5546;

/// Refuses a directory that is missing, stale or mounted already, or that would hide a local source.
pub fn check_mount_point(directory: &Path, source: &OsStr) -> io::Result<()> {
    let (name, quoted) = (directory.display(), crate::shell::quote(directory));
    let refuse = |cause: String| Err(io::Error::other(format!("{name}: {cause}")));
    // Unlike `stat`, this is never answered from the kernel's cache.
    let system = match rustix::fs::statfs(directory) {
        Ok(system) => system,
        Err(Errno::NOENT) if name.to_string().contains("://") => {
            return refuse("the source comes first, and then the mount point".into());
        }
        Err(Errno::NOENT) => {
            return refuse(format!(
                "the mount point does not exist; create it with `mkdir -p {quoted}`"
            ));
        }
        Err(Errno::NOTCONN | Errno::CONNABORTED) => {
            return refuse(format!(
                "a stale mount is left here, whose process has ended; remove it with `fusermount3 -uz {quoted}`"
            ));
        }
        Err(error) => return refuse(io::Error::from(error).to_string()),
    };
    if !directory.is_dir() {
        return refuse("the mount point is not a directory".into());
    }
    let directory = directory.canonicalize()?;
    let device = |path: &Path| path.metadata().map(|metadata| metadata.dev()).ok();
    if system.f_type == FUSE_MAGIC && directory.parent().and_then(device) != device(&directory) {
        return refuse(format!(
            "it is mounted already; unmount it with `fusermount3 -u {quoted}`"
        ));
    }
    match Path::new(source).canonicalize() {
        Ok(source) if directory.starts_with(&source) || source.starts_with(&directory) => {
            refuse("the mount point and the source must not be inside one another".into())
        }
        _ => Ok(()),
    }
}

/// An error of mounting, with its remedy.
pub(super) fn explain(directory: &Path, error: &io::Error) -> io::Error {
    let cause = error
        .to_string()
        .split_whitespace()
        .collect::<Vec<_>>()
        .join(" ");
    let may_use = |path: &Path| rustix::fs::access(path, Access::WRITE_OK);
    let remedy = match may_use(Path::new(DEVICE)) {
        Err(Errno::NOENT) => "; run `modprobe fuse`, or give the container `--device /dev/fuse`",
        Err(_) => "; this user needs read and write access to /dev/fuse",
        _ if cause.contains("user_allow_other") => "; --allow-other needs that line",
        _ if error.kind() == ErrorKind::NotFound => "; install the package fuse3",
        _ if may_use(directory).is_err() => "; choose a directory that this user can write to",
        _ if cause.contains("not permitted") => "; a container needs `--cap-add SYS_ADMIN`",
        _ => "",
    };
    io::Error::other(format!(
        "{}: cannot mount: {cause}{remedy}",
        directory.display()
    ))
}
