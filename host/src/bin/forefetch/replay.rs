//! `forefetch replay`: a trace through the buffer.

use std::{
    fs::File,
    io::{self, BufWriter, Write},
    path::{Path, PathBuf},
};

use anyhow::Context;
use forefetch::{
    engine::Engine,
    policy::Policy,
    replay::{self, Options, Replay, Report},
    size::ByteSize,
    trace::{Summary, Trace},
};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;

use crate::{
    WrongCall,
    engine_args::{EngineArgs, SetupArgs, profile_name},
    summary,
    trace_args::{self, TraceArgs},
};

#[derive(clap::Args)]
pub struct Args {
    /// What is fetched ahead. none: nothing. detectors: what the engine proposes
    #[arg(long, value_name = "NAME", default_value_t)]
    policy: Policy,

    /// The buffer's size. Memory is taken as it fills [default: 2GiB, or all that the profile holds]
    #[arg(long, value_name = "SIZE")]
    buffer: Option<ByteSize>,

    /// Move real bytes through the buffer, and check every read
    #[arg(long)]
    verify_data: bool,

    /// Write a line for each read, write, fetch and eviction
    #[arg(long, value_name = "FILE")]
    event_log: Option<PathBuf>,

    /// Print one JSON object
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    setup: SetupArgs,

    #[command(flatten)]
    timing: Timing,

    #[command(flatten)]
    engine: EngineArgs,

    #[command(flatten)]
    trace: TraceArgs,
}

/// Options of the contract that have one value, or none, in this version.
#[derive(clap::Args)]
struct Timing {
    /// How the buffer's size changes. off: it holds
    #[arg(long, value_name = "NAME", default_value = "off")]
    sizer: String,

    /// The storage behind the buffer. instant: it takes no time
    #[arg(long, value_name = "NAME", default_value = "instant")]
    backend: String,

    #[arg(long, hide = true)]
    depth: Option<String>,

    #[arg(long, hide = true)]
    think: Option<String>,

    #[arg(long, hide = true)]
    timed: bool,
}

impl Timing {
    fn check(&self) -> Result<(), WrongCall> {
        let unbuilt = [
            (self.sizer != "off", format!("sizer `{}`", self.sizer)),
            (
                self.backend != "instant",
                format!("backend `{}`", self.backend),
            ),
            (self.depth.is_some(), "--depth".into()),
            (self.think.is_some(), "--think".into()),
            (self.timed, "--timed".into()),
        ];
        match unbuilt.into_iter().find(|(given, _)| *given) {
            Some((_, what)) => Err(WrongCall(format!("there is no {what} in this version"))),
            None => Ok(()),
        }
    }
}

#[derive(Serialize)]
struct Json<'a> {
    engine: String,
    profile: &'a str,
    #[serde(flatten)]
    report: &'a Report,
    trace: &'a Summary,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    args.timing.check()?;
    for output in args.event_log.iter().chain(&args.engine.waveform) {
        refuse_overwriting(output, &args.trace.paths)?;
    }
    let mut trace = args.trace.open()?;
    let mut setup = args.setup.setup();
    setup.payload = args.verify_data;
    let mut options = Options::default();
    options.policy = args.policy;
    options.buffer = args.buffer;

    let mut log = None;
    let mut replay =
        Replay::new(args.engine.build(setup)?, &options).map_err(|error| match error {
            replay::Error::Buffer { .. } => anyhow::Error::new(WrongCall(error.to_string())),
            _ => error.into(),
        })?;
    let log_name = || {
        format!(
            "{}: cannot write the event log",
            args.event_log.as_deref().unwrap_or(Path::new("")).display()
        )
    };
    if let Some(path) = &args.event_log {
        replay.log_events(log.insert(BufWriter::new(File::create(path).with_context(log_name)?)));
    }
    play(&mut trace, &mut replay).map_err(|error| match error.downcast_ref() {
        Some(replay::Error::Log(cause)) => anyhow::anyhow!("{}: {cause}", log_name()),
        _ => error,
    })?;
    let report = replay.report()?;
    let profile = profile_name(replay.engine().profile());
    drop(replay);
    log.map_or(Ok(()), |mut log| log.flush())
        .with_context(log_name)?;

    trace_args::warn(&trace);
    let engine = &args.engine.engine;
    let mut out = io::stdout().lock();
    if args.json {
        let json = Json {
            engine: engine.to_string(),
            profile,
            report: &report,
            trace: &trace.summary(),
        };
        writeln!(out, "{}", serde_json::to_string_pretty(&json)?)?;
    } else {
        summary::write(&mut out, &trace.summary(), engine, profile, &report)?;
    }
    Ok(())
}

fn refuse_overwriting(output: &Path, inputs: &[PathBuf]) -> Result<(), WrongCall> {
    let Ok(target) = output.canonicalize() else {
        return Ok(());
    };
    if target.is_file()
        && inputs
            .iter()
            .any(|input| input.canonicalize().is_ok_and(|input| input == target))
    {
        return Err(WrongCall(format!(
            "{} is the trace, and would be overwritten",
            output.display()
        )));
    }
    Ok(())
}

fn play(trace: &mut Trace, replay: &mut Replay<impl Engine>) -> anyhow::Result<()> {
    // The bar is drawn on a terminal only.
    let (bar, template) = match trace.progress().1 {
        Some(total) => (
            ProgressBar::new(total),
            "{wide_bar} {percent:>3}%  {eta} left",
        ),
        None => (ProgressBar::no_length(), "{spinner} {bytes} read"),
    };
    let bar = bar
        .with_style(ProgressStyle::with_template(template)?)
        .with_finish(ProgressFinish::AndClear);
    let mut requests = 0u64;
    while let Some(request) = trace.next() {
        replay
            .step(&request?)
            .with_context(|| trace.place().to_string())?;
        requests += 1;
        if requests.is_multiple_of(1024) {
            bar.set_position(trace.progress().0);
        }
    }
    Ok(())
}
