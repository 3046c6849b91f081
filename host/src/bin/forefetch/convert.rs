//! `forefetch convert`: any trace, in the plain format.

use std::{collections::HashSet, io};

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
    let out = io::stdout().lock();
    let timed = trace.summary().files[0].units.time.is_some();
    let mut writer = if timed {
        Writer::with_times(out)
    } else {
        Writer::new(out)
    };
    let mut named = HashSet::new();
    while let Some(request) = trace.next().transpose()? {
        if let Some(name) = trace.device_name(request.device)
            && named.insert(request.device)
        {
            writer.name_device(request.device, name);
        }
        writer.write(&request).context("standard output")?;
    }
    drop(writer.finish().context("standard output")?);
    trace_args::warn(&trace);
    let summary = trace.summary();
    let requests = crate::summary::plural(summary.requests, "request");
    crate::note(format_args!("{requests}: {summary}"));
    Ok(())
}
