//! Paths inside a mount.
//!
//! They are bytes, as a local file's name need not be UTF-8. A path has no leading slash. A
//! directory's path ends with a slash, except that the root's is empty.

use std::sync::Arc;

/// The path of a file or a directory.
pub type Path = Arc<[u8]>;

/// The longest name that programs can be given: `NAME_MAX`.
const LONGEST_NAME: usize = 255;

/// A path's directory, and its last name without a slash.
pub fn split(path: &[u8]) -> (&[u8], &[u8]) {
    let path = path.strip_suffix(b"/").unwrap_or(path);
    path.split_at(memchr::memrchr(b'/', path).map_or(0, |slash| slash + 1))
}

pub fn parent(path: &[u8]) -> &[u8] {
    split(path).0
}

pub fn file(directory: &[u8], name: &[u8]) -> Path {
    [directory, name].concat().into()
}

pub fn subdirectory(directory: &[u8], name: &[u8]) -> Path {
    [directory, name, b"/"].concat().into()
}

/// The deepest directory that holds both files.
pub fn common_directory<'a>(a: &'a [u8], b: &[u8]) -> &'a [u8] {
    let shared = &a[..a.iter().zip(b).take_while(|(a, b)| a == b).count()];
    &shared[..memchr::memrchr(b'/', shared).map_or(0, |slash| slash + 1)]
}

/// What follows a name's last dot, or nothing.
pub fn extension(name: &[u8]) -> &[u8] {
    memchr::memrchr(b'.', name).map_or(&[], |dot| &name[dot + 1..])
}

/// Whether a directory can have an entry of this name.
pub fn is_valid_name(name: &[u8]) -> bool {
    !matches!(name, b"" | b"." | b"..")
        && name.len() <= LONGEST_NAME
        && !name.iter().any(|byte| matches!(byte, 0 | b'/'))
}

/// The least key that is greater than `key`.
pub fn successor(key: &[u8]) -> Box<[u8]> {
    [key, b"\0"].concat().into()
}

/// For a message: one line, that cannot steer a terminal.
pub fn printable(path: &[u8]) -> String {
    String::from_utf8_lossy(path).replace(char::is_control, "?")
}
