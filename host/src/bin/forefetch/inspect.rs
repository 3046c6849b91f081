//! `forefetch inspect`: what a trace is like.

use std::io::{self, Write};

use anyhow::Context;
use forefetch::trace::{Summary, Survey, Surveyor};
use serde::Serialize;

use crate::summary::{Rows, share};
use crate::trace_args::{self, TraceArgs};

/// The characters of a bar at 100%.
const BAR: u64 = 40;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    trace: TraceArgs,

    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Report {
    trace: Summary,
    #[serde(flatten)]
    survey: Survey,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let mut trace = args.trace.open()?;
    let mut surveyor = Surveyor::default();
    for request in &mut trace {
        surveyor.add(&request?);
    }
    trace_args::warn(&trace);
    let report = Report {
        trace: trace.summary(),
        survey: surveyor.finish(),
    };
    let text = match args.json {
        true => serde_json::to_string(&report)? + "\n",
        false => describe(&report).0,
    };
    (io::stdout().write_all(text.as_bytes())).context("standard output")
}

fn describe(Report { trace, survey }: &Report) -> Rows {
    let mut rows = Rows::default();
    rows.add("trace", trace);
    rows.add("requests", trace.requests);
    let (read, written) = (survey.read_bytes, survey.written_bytes);
    rows.add("reads", format!("{} ({read})", survey.reads));
    rows.add("writes", format!("{} ({written})", survey.writes));
    rows.add("devices", survey.devices);
    if let Some(seconds) = survey.seconds {
        rows.add("duration", format!("{seconds:.3} s"));
    }
    let footprint = format!("{} ({} read)", survey.footprint, survey.read_footprint);
    rows.add("footprint", footprint);
    if survey.reads > 0 {
        for (name, reads) in [
            ("sequential", survey.sequential_reads),
            ("strided", survey.strided_reads),
            ("repeated", survey.repeated_reads),
        ] {
            rows.add(name, share(reads, survey.reads) + " of reads");
        }
    }
    let sizes = format!("{} to {}", survey.min_length, survey.max_length);
    rows.add("sizes", sizes);
    for class in &survey.sizes {
        let bar = "#".repeat((class.requests * BAR / trace.requests) as usize);
        let share = share(class.requests, trace.requests);
        let name = format!("  up to {:>7} ", class.up_to);
        rows.add(&name, format!("{share:>6} {bar}"));
    }
    rows
}
