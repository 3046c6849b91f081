//! The order of past opens: those of a recorded run, and then this run's own.

use std::collections::VecDeque;

use hashbrown::HashMap;

use crate::{model::Recording, mount::path::Path};

/// A whole recorded run, or an epoch as long.
const OPENS: usize = Recording::MAX_FILES;

/// Positions count every open since the start, so they stay valid when the oldest are dropped.
#[derive(Default)]
pub struct History {
    opens: VecDeque<Path>,
    first: u64,
    /// The position of this run's first open.
    own: u64,
    latest: HashMap<Path, u64>,
}

impl History {
    pub fn new(recording: &Recording) -> Self {
        let mut history = Self::default();
        recording.files().for_each(|(path, _)| history.add(path));
        history.own = history.end();
        history
    }

    fn end(&self) -> u64 {
        self.first + self.opens.len() as u64
    }

    pub fn get(&self, position: u64) -> Option<&Path> {
        self.opens.get(position.checked_sub(self.first)? as usize)
    }

    /// Of the file's latest open.
    pub fn position(&self, path: &[u8]) -> Option<u64> {
        self.latest.get(path).copied()
    }

    /// Whether this run has opened the file.
    pub fn was_opened(&self, path: &[u8]) -> bool {
        self.position(path) >= Some(self.own)
    }

    pub fn add(&mut self, path: &Path) {
        if self.opens.len() == OPENS
            && let Some(oldest) = self.opens.pop_front()
        {
            if self.position(&oldest) == Some(self.first) {
                self.latest.remove(&oldest);
            }
            self.first += 1;
        }
        self.latest.insert(path.clone(), self.end());
        self.opens.push_back(path.clone());
    }
}
