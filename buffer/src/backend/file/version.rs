//! What tells one version of a file from another, for the disk cache.

use std::{
    fs::Metadata,
    os::unix::fs::MetadataExt,
    time::{Duration, SystemTime},
};

/// A block device has none, as its times do not follow its content. Nor has a file that has just
/// changed: another change within the same tick of the file system's clock would not show.
pub fn of(file: &Metadata) -> Option<String> {
    let changed = Duration::new(file.ctime().try_into().ok()?, file.ctime_nsec() as u32);
    let now = SystemTime::UNIX_EPOCH.elapsed().ok()?;
    let tick = Duration::from_millis(if file.ctime_nsec() == 0 { 2000 } else { 20 });
    (file.is_file() && now.abs_diff(changed) > tick).then(|| {
        let (device, inode, size) = (file.dev(), file.ino(), file.len());
        let (seconds, nanoseconds) = (file.mtime(), file.mtime_nsec());
        format!(
            "{device} {inode} {size} {seconds}.{nanoseconds:09} {}",
            changed.as_nanos()
        )
    })
}
