//! The arguments of every command that reads a trace.

use std::path::PathBuf;

use forefetch::trace::{Columns, Format, Options, Trace, Unit};

use crate::output::refuse_printing_to;

#[derive(clap::Args)]
pub struct TraceArgs {
    /// Files read in order as one trace, or - for standard input
    #[arg(value_name = "TRACE", required = true)]
    pub paths: Vec<PathBuf>,

    #[arg(long, value_name = "NAME", help = format_help(), help_heading = HEADING)]
    format: Option<Format>,

    /// A table's columns: all in order (time,-,lba,sectors,op), or some by name or number
    /// (offset=Start,length=4)
    #[arg(long, value_name = "LIST", allow_hyphen_values = true, help_heading = HEADING)]
    columns: Option<Columns>,

    /// What offsets count (4KiB, sectors, bytes), or any of offset=SIZE,length=SIZE,time=us
    #[arg(long, help_heading = HEADING)]
    unit: Option<Unit>,

    /// Count bad rows and go on, instead of stopping at the first
    #[arg(long, help_heading = HEADING)]
    skip_bad: bool,
}

const HEADING: &str = "Reading the trace";

fn format_help() -> String {
    let names: Vec<_> = Format::ALL.iter().map(|format| format.name()).collect();
    format!(
        "The trace format, if it cannot be told from the content: {}",
        names.join(", ")
    )
}

impl TraceArgs {
    pub fn options(&self) -> Options {
        let mut options = Options::default();
        options.format = self.format;
        options.columns = self.columns.clone();
        options.unit = self.unit.unwrap_or_default();
        options.skip_bad = self.skip_bad;
        options
    }

    pub fn open(&self) -> anyhow::Result<Trace> {
        refuse_printing_to(&self.paths)?;
        Ok(Trace::open(&self.paths, &self.options())?)
    }
}

/// Prints the warnings of a trace that has been read.
pub fn warn(trace: &Trace) {
    for warning in trace.warnings() {
        crate::note(format_args!("warning: {warning}"));
    }
}
