//! What every format's reader offers, and what the readers of one trace share.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use super::error::Fault;
use super::{Format, Position, Reason, Request, Units};

pub(super) trait Reader: Send {
    /// The next request, of any length. Every call consumes input, also one that fails.
    fn next(&mut self, notes: &mut Notes) -> Result<Option<Request>, Fault>;

    /// Where the last request or fault is.
    fn position(&self) -> Position;
}

/// A file whose format is known.
pub(super) struct Recognised {
    pub reader: Box<dyn Reader>,
    pub format: Format,
    pub detail: Option<String>,
    pub units: Units,
}

/// Numbers for names, in order of appearance.
#[derive(Default)]
pub(super) struct Names {
    numbers: HashMap<Box<[u8]>, u64>,
    folded: Vec<u8>,
}

impl Names {
    /// Letter case tells only files apart, not hosts or disks.
    pub fn number(&mut self, name: &[u8], is_file: bool) -> u64 {
        name.clone_into(&mut self.folded);
        if !is_file {
            self.folded.make_ascii_lowercase();
        }
        self.numbers
            .get(&self.folded[..])
            .copied()
            .unwrap_or_else(|| {
                let number = self.numbers.len() as u64;
                self.numbers.insert(self.folded[..].into(), number);
                number
            })
    }
}

/// What outlasts a file.
#[derive(Default)]
pub(super) struct Notes {
    /// The file being read.
    pub file: Arc<str>,
    pub devices: Names,
    pub hosts: Names,
    pub passed_over: BTreeMap<Reason, u64>,
    pub warnings: Vec<String>,
}

impl Notes {
    pub fn pass(&mut self, reason: Reason) {
        *self.passed_over.entry(reason).or_default() += 1;
    }

    /// Warns once, under the name of the first file that gives cause.
    pub fn warn(&mut self, warning: &str) {
        if !self.warnings.iter().any(|given| given.ends_with(warning)) {
            self.warnings.push(format!("{}: {warning}", self.file));
        }
    }
}
