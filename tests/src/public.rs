//! The public traces, which are not part of the project.

use std::{
    env,
    io::{self, Write},
    path::{Path, PathBuf},
};

use forefetch::trace::{Request, Trace};

/// The traces that `make traces` fetches.
pub const FILES: [&str; 9] = [
    "P2.lis.zst",
    "P3.lis.zst",
    "cloudphysics.vscsi.zst",
    "w106.txt.zst",
    "win11_boot.csv.bz2",
    "wsrch.trace.zst",
    "opt_7b.txt.zst",
    "postmark.trace.zst",
    "hadoop.csv.zst",
];

/// The folder of traces. Without one, says that the calling test is skipped.
pub fn folder() -> Option<PathBuf> {
    folder_with(&[])
}

/// The same for a test that needs `more` in it than those.
pub fn folder_with(more: &[&str]) -> Option<PathBuf> {
    let beside = || Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared/traces");
    let folder = env::var_os("FOREFETCH_TRACES").map_or_else(beside, PathBuf::from);
    let Some(missing) = FILES
        .iter()
        .chain(more)
        .find(|file| !folder.join(file).exists())
    else {
        return Some(folder);
    };
    // Written past the harness, which hides what a passing test prints.
    let test = std::thread::current();
    let name = test.name().unwrap_or("a test");
    let note = format!("skipped {name}: FOREFETCH_TRACES names no folder with {missing}\n");
    let _ = io::stderr().write_all(note.as_bytes());
    None
}

/// The requests of one file.
pub fn requests(path: PathBuf) -> impl Iterator<Item = Request> {
    Trace::open(&[path], &Default::default())
        .unwrap()
        .map(Result::unwrap)
}

/// The file of a trace that a table of counts names.
pub fn file(folder: &Path, name: &str) -> PathBuf {
    folder.join(
        FILES
            .iter()
            .find(|file| file.split('.').next() == Some(name))
            .unwrap(),
    )
}

/// The rows of a table of counts, without its header.
pub fn table(path: PathBuf) -> Vec<Vec<String>> {
    let text = std::fs::read_to_string(path).unwrap();
    text.lines()
        .skip(1)
        .map(|line| line.split('\t').map(String::from).collect())
        .collect()
}
