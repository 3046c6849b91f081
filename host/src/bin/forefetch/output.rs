//! Files that the commands write.

use std::{
    fs,
    io::Write,
    path::{Path, PathBuf},
};

use anyhow::Context;

use crate::WrongCall;

pub fn refuse_overwriting<'a>(
    output: &Path,
    inputs: impl IntoIterator<Item = &'a PathBuf>,
) -> Result<(), WrongCall> {
    let Ok(target) = output.canonicalize() else {
        return Ok(());
    };
    let is_target = |input: &PathBuf| input.canonicalize().is_ok_and(|input| input == target);
    if target.is_file() && inputs.into_iter().any(is_target) {
        return Err(WrongCall(format!(
            "{} is an input, and would be overwritten",
            output.display()
        )));
    }
    Ok(())
}

/// A file that is replaced whole or not at all.
pub struct Replacement(PathBuf);

impl Replacement {
    /// Fails at once if the file could not be written, so that no work is lost.
    pub fn of(path: &Path) -> anyhow::Result<Self> {
        // Through a link, it is the file that is replaced.
        let replacement = Self(path.canonicalize().unwrap_or_else(|_| path.into()));
        anyhow::ensure!(
            !path.is_dir(),
            "{}: cannot write: it is a folder",
            path.display()
        );
        if !replacement.is_stream() {
            replacement
                .draft()
                .with_context(|| format!("{}: cannot write", path.display()))?;
        }
        Ok(replacement)
    }

    pub fn write(&self, bytes: &[u8]) -> anyhow::Result<()> {
        let write = || {
            if self.is_stream() {
                return fs::write(&self.0, bytes);
            }
            let mut draft = self.draft()?;
            draft.write_all(bytes)?;
            if let Ok(old) = self.0.metadata() {
                draft.as_file().set_permissions(old.permissions())?;
            }
            draft.as_file().sync_all()?;
            draft
                .persist(&self.0)
                .map(drop)
                .map_err(|error| error.error)
        };
        write().with_context(|| format!("{}: cannot write", self.0.display()))
    }

    /// A pipe or a device is written to, never replaced.
    fn is_stream(&self) -> bool {
        self.0.exists() && !self.0.is_file()
    }

    fn draft(&self) -> std::io::Result<tempfile::NamedTempFile> {
        let folder = self
            .0
            .parent()
            .filter(|folder| !folder.as_os_str().is_empty());
        tempfile::Builder::new()
            .prefix(".forefetch")
            .make_in(folder.unwrap_or(Path::new(".")), |path| {
                fs::File::create_new(path)
            })
    }
}
