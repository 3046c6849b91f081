//! `forefetch inspect`: what a trace is like.

use std::io::{self, Write};

use anyhow::Context;
use forefetch::trace::{Summary, Survey, Surveyor};
use serde::Serialize;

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
    let out = &mut io::stdout().lock();
    if args.json {
        writeln!(out, "{}", serde_json::to_string(&report)?)
    } else {
        print(&report, out)
    }
    .context("standard output")
}

fn print(Report { trace, survey }: &Report, out: &mut impl Write) -> io::Result<()> {
    let percent = |part: u64, whole: u64| 100.0 * part as f64 / whole as f64;
    writeln!(out, "trace       {trace}")?;
    writeln!(out, "requests    {}", trace.requests)?;
    writeln!(out, "reads       {} ({})", survey.reads, survey.read_bytes)?;
    writeln!(
        out,
        "writes      {} ({})",
        survey.writes, survey.written_bytes
    )?;
    writeln!(out, "devices     {}", survey.devices)?;
    if let Some(seconds) = survey.seconds {
        writeln!(out, "duration    {seconds:.3} s")?;
    }
    writeln!(
        out,
        "footprint   {} ({} read)",
        survey.footprint, survey.read_footprint
    )?;
    if survey.reads > 0 {
        for (name, reads) in [
            ("sequential", survey.sequential_reads),
            ("strided", survey.strided_reads),
            ("repeated", survey.repeated_reads),
        ] {
            writeln!(
                out,
                "{name:12}{:.1}% of reads",
                percent(reads, survey.reads)
            )?;
        }
    }
    writeln!(
        out,
        "sizes       {} to {}",
        survey.min_length, survey.max_length
    )?;
    for class in &survey.sizes {
        let bar = "#".repeat((class.requests * BAR / trace.requests) as usize);
        let share = percent(class.requests, trace.requests);
        writeln!(
            out,
            "{}",
            format!("  up to {:>7} {share:5.1}% {bar}", class.up_to).trim_end()
        )?;
    }
    Ok(())
}
