//! Files that the commands write.

use std::{
    fs,
    path::{Path, PathBuf},
};

use anyhow::Context;

use crate::{WrongCall, interrupt::Scratch};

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

/// A file that is replaced whole or not at all: a draft beside it is written, and takes its place.
pub struct Replacement {
    path: PathBuf,
    /// A pipe or a device has none: it is written to, never replaced.
    draft: Option<Scratch>,
}

impl Replacement {
    /// Fails at once if the file could not be written, so that no work is lost.
    pub fn of(given: &Path) -> anyhow::Result<Self> {
        let complaint = || format!("{}: cannot write", given.display());
        anyhow::ensure!(!given.is_dir(), "{}: it is a folder", complaint());
        // Through a link, it is the file that is replaced.
        let path = given.canonicalize().unwrap_or_else(|_| given.into());
        let is_stream = path.exists() && !path.is_file();
        let folder = (path.parent()).filter(|folder| !folder.as_os_str().is_empty());
        let draft = (!is_stream).then(|| Scratch::new(folder.unwrap_or(Path::new(".")), 0o666));
        let draft = draft.transpose().with_context(complaint)?;
        Ok(Self { path, draft })
    }

    /// Where to write before [`Self::finish`].
    pub fn draft(&self) -> &Path {
        self.draft.as_ref().map_or(&self.path, Scratch::path)
    }

    pub fn finish(self) -> anyhow::Result<()> {
        let Some(draft) = &self.draft else {
            return Ok(());
        };
        let replace = || {
            let file = fs::File::open(draft.path())?;
            if let Ok(old) = self.path.metadata() {
                file.set_permissions(old.permissions())?;
            }
            file.sync_all()?;
            fs::rename(draft.path(), &self.path)
        };
        replace().with_context(|| self.complaint())
    }

    pub fn write(self, bytes: &[u8]) -> anyhow::Result<()> {
        fs::write(self.draft(), bytes).with_context(|| self.complaint())?;
        self.finish()
    }

    pub fn complaint(&self) -> String {
        format!("{}: cannot write", self.path.display())
    }
}
