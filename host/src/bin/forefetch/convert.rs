//! `forefetch convert`: any trace, in the plain format.

use std::io;

use anyhow::Context;
use forefetch::trace::Writer;

use crate::trace_args::{self, TraceArgs};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    trace: TraceArgs,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let mut trace = args.trace.open()?;
    let mut writer = Writer::new(io::stdout().lock());
    for request in &mut trace {
        writer.write(&request?).context("standard output")?;
    }
    drop(writer.finish().context("standard output")?);
    trace_args::warn(&trace);
    let summary = trace.summary();
    let plural = if summary.requests == 1 { "" } else { "s" };
    crate::note(format_args!(
        "{} request{plural}: {summary}",
        summary.requests
    ));
    Ok(())
}
