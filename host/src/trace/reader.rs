//! What every format's reader offers, and what the readers of one trace share.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::devices::{Devices, Numbering};
use super::error::ParseError;
use super::{Format, Position, Reason, Request, Units};

pub(super) trait Reader: Send {
    /// The next request, of any length. Every call consumes input, also one that fails.
    fn next(&mut self, context: &mut Context) -> Result<Option<Request>, ParseError>;

    /// Where the last request or error is.
    fn position(&self) -> Position;
}

/// A file whose format is known.
pub(super) struct Recognised {
    pub reader: Box<dyn Reader>,
    pub format: Format,
    pub detail: Option<String>,
    pub units: Units,
}

/// The state that the files of one trace share.
#[derive(Default)]
pub(super) struct Context {
    /// The file being read.
    pub file: Arc<str>,
    pub devices: Devices,
    pub hosts: Numbering,
    pub passed_over: BTreeMap<Reason, u64>,
    pub warnings: Vec<String>,
}

impl Context {
    pub fn skip(&mut self, reason: Reason) {
        *self.passed_over.entry(reason).or_default() += 1;
    }

    /// Warns once, under the name of the first file that gives cause.
    pub fn warn(&mut self, warning: &str) {
        if !self.warnings.iter().any(|given| given.ends_with(warning)) {
            self.warnings.push(format!("{}: {warning}", self.file));
        }
    }
}
