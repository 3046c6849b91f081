//! What every format's reader offers, and what the readers of one trace share.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::devices::Devices;
use super::error::{ParseError, quote};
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

impl Recognised {
    pub fn new(format: Format, units: Units, reader: impl Reader + 'static) -> Self {
        Self {
            reader: Box::new(reader),
            format,
            detail: None,
            units,
        }
    }

    pub fn with_detail(self, detail: impl Into<Option<String>>) -> Self {
        Self {
            detail: detail.into(),
            ..self
        }
    }
}

/// The state that the files of one trace share.
#[derive(Default)]
pub(super) struct Context {
    /// The file being read.
    pub file: Arc<str>,
    pub devices: Devices,
    /// They are numbered as devices are.
    pub hosts: Devices,
    pub passed_over: BTreeMap<Reason, u64>,
    pub warnings: Vec<String>,
}

impl Context {
    pub fn skip(&mut self, reason: Reason) {
        *self.passed_over.entry(reason).or_default() += 1;
    }

    pub fn has_warned(&self, warning: &str) -> bool {
        self.warnings.iter().any(|given| given.ends_with(warning))
    }

    /// Warns once, under the name of the first file that gives cause.
    pub fn warn(&mut self, warning: &str) {
        if !self.has_warned(warning) {
            self.warnings.push(format!("{}: {warning}", self.file));
        }
    }

    /// A file that is cut inside its last number looks like one that only lacks a line end.
    #[cold]
    pub fn warn_of_missing_line_end(&mut self, what: impl std::fmt::Display) {
        self.warn(&format!(
            "the last line has no line end: if the file is cut off, its {what} is wrong"
        ));
    }

    /// A tracer that is killed leaves half a line, which is no reason to refuse the rest.
    #[cold]
    pub fn skip_cut_off_line(&mut self, line: &[u8]) {
        self.skip(Reason::CutOff);
        self.warn(&format!(
            "the last line is cut off, and is left out: {}",
            quote(line)
        ));
    }
}
