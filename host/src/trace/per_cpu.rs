//! The names of blktrace's files. It writes one for each CPU, `DEVICE.blktrace.N`, and only all of
//! them together are the trace.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

const INFIX: &str = ".blktrace.";

/// `dir/sda` and 3 for `dir/sda.blktrace.3`, which may have a suffix such as `.gz`.
fn split(path: &Path) -> Option<(PathBuf, u32)> {
    let (stem, rest) = path.file_name()?.to_str()?.rsplit_once(INFIX)?;
    let cpu = rest.split('.').next()?.parse().ok()?;
    Some((path.with_file_name(stem), cpu))
}

/// What the files of one set have in common, if this is one.
pub(super) fn prefix(path: &Path) -> Option<PathBuf> {
    split(path).map(|(prefix, _)| prefix)
}

/// The files with this prefix, by CPU. Of `sda.blktrace.0` and its compressed copy, the first.
fn members(prefix: &Path) -> BTreeMap<u32, PathBuf> {
    let folder = prefix
        .parent()
        .filter(|folder| !folder.as_os_str().is_empty());
    let entries = fs::read_dir(folder.unwrap_or(Path::new(".")))
        .into_iter()
        .flatten()
        .flatten();
    let mut paths: Vec<_> = entries
        .map(|entry| prefix.with_file_name(entry.file_name()))
        .collect();
    paths.sort_unstable_by(|a, b| b.cmp(a));
    let member = |path: PathBuf| Some((split(&path).filter(|(own, _)| own == prefix)?.1, path));
    paths.into_iter().filter_map(member).collect()
}

/// The files that a path stands for: itself or, if it is no file but `sda` or `sda.blktrace`, a set.
pub(super) fn expand(path: &Path) -> Vec<PathBuf> {
    let is_file = path == Path::new("-") || path.exists() && !path.is_dir();
    let name = path
        .file_name()
        .and_then(|name| name.to_str())
        .filter(|_| !is_file);
    let stem = name.map(|name| name.trim_end_matches('.').trim_end_matches(".blktrace"));
    match stem.map(|stem| members(&path.with_file_name(stem))) {
        Some(members) if !members.is_empty() => members.into_values().collect(),
        _ => vec![path.into()],
    }
}

/// Sorts paths into traces, for a program that takes each path for a trace of its own: the files
/// that blktrace wrote for the CPUs of one device stay together.
pub fn group_paths(paths: &[PathBuf]) -> Vec<Vec<PathBuf>> {
    let mut groups: Vec<Vec<PathBuf>> = Vec::new();
    for path in paths {
        let own = prefix(path);
        let is_its_set = |group: &&mut Vec<PathBuf>| {
            own.is_some() && prefix(&group[0]) == own && !group.contains(path)
        };
        match groups.iter_mut().rev().find(is_its_set) {
            Some(group) => group.push(path.clone()),
            None => groups.push(vec![path.clone()]),
        }
    }
    groups
}

/// A warning if `group` lacks files of its set that have events.
pub(super) fn missing_siblings(group: &[PathBuf]) -> Option<String> {
    const MAX_NAMED: usize = 4;
    let prefix = prefix(group.first()?)?;
    let mut missing = members(&prefix);
    missing.retain(|_, path| path.metadata().is_ok_and(|file| file.len() > 0));
    for (_, cpu) in group.iter().filter_map(|path| split(path)) {
        missing.remove(&cpu);
    }
    let names = missing
        .values()
        .take(MAX_NAMED)
        .map(|path| path.display().to_string());
    let mut names = names.reduce(|all, name| all + ", " + &name)?;
    if missing.len() > MAX_NAMED {
        names += &format!(" and {} more", missing.len() - MAX_NAMED);
    }
    let (first, prefix) = (group[0].display(), prefix.display());
    let warning = format!(
        "{first}: blktrace writes a file for each CPU, and this trace lacks {names}: give `{prefix}` to read them all"
    );
    Some(warning.replace(char::is_control, "?"))
}
