//! The orders in which programs open files.

use super::{history::History, numbered::Numbered, walk::Walk};
use crate::mount::{
    metadata::{Missing, View},
    path::{self, Path},
};

pub enum Order {
    /// Each file of a directory or a tree, or every Nth of a tree.
    Walk(Walk),
    /// Every Nth entry of a directory's listing, forwards or backwards.
    Strided { directory: Path, distance: isize },
    /// Names that count.
    Numbered(Numbered),
    /// What followed before, in an earlier epoch or a recorded run.
    Remembered { next: u64 },
}

impl Order {
    /// The path after `last`, which need not exist.
    pub fn next(
        &mut self,
        last: &[u8],
        view: View<'_>,
        history: &History,
    ) -> Result<Option<Path>, Missing> {
        match self {
            Self::Walk(walk) => walk.next(last, view),
            Self::Strided {
                directory,
                distance,
            } => {
                let entry = view.at_distance(directory, &last[directory.len()..], *distance)?;
                Ok(entry.map(|entry| path::file(directory, &entry.key)))
            }
            Self::Numbered(numbered) => Ok(numbered.next(last)),
            Self::Remembered { next } => Ok(history.get(*next).cloned().inspect(|_| *next += 1)),
        }
    }

    /// The files ahead for each that was predicted rightly. A program that samples files gets one, so
    /// that wherever it stops, no more than twice what it read has been fetched.
    pub fn growth(&self) -> usize {
        let is_sparse = match self {
            Self::Walk(walk) => walk.stride > 1,
            Self::Strided { distance, .. } => distance.abs() > 1,
            Self::Numbered(numbered) => !numbered.is_consecutive(),
            Self::Remembered { .. } => false,
        };
        if is_sparse { 1 } else { 4 }
    }
}
