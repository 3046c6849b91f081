//! `forefetch replay`: a trace through the buffer.

use std::{
    fs::File,
    io::{self, BufWriter, Write},
    path::{Path, PathBuf},
};

use anyhow::Context;
use forefetch::{
    policy::Policy,
    replay::{self, Replay, Report},
    size::ByteSize,
    trace::Summary,
};
use serde::Serialize;

use crate::{
    WrongCall,
    engine_args::{EngineArgs, SetupArgs, profile_name},
    hybrid_args::HybridArgs,
    output::refuse_overwriting,
    play::{play, progress},
    summary,
    timing_args::TimingArgs,
    trace_args::{self, TraceArgs},
};

#[derive(clap::Args)]
pub struct Args {
    /// What is fetched ahead: hybrid, detectors (the engine alone), none, or a rival such as
    /// window:8 or linux:32
    #[arg(long, value_name = "NAME", default_value_t)]
    policy: Policy,

    /// The buffer's size. Memory is taken as it fills [default: 2GiB, or all that the profile holds]
    #[arg(long, value_name = "SIZE")]
    buffer: Option<ByteSize>,

    /// How the buffer's size changes. off: it holds
    #[arg(long, value_name = "NAME", default_value = "off")]
    sizer: String,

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
    hybrid: HybridArgs,

    #[command(flatten)]
    timing: TimingArgs,

    #[command(flatten)]
    engine: EngineArgs,

    #[command(flatten)]
    trace: TraceArgs,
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
    if args.sizer != "off" {
        return Err(WrongCall(format!(
            "there is no sizer `{}` in this version",
            args.sizer
        ))
        .into());
    }
    let timing = args.timing.timing()?;
    for output in args.event_log.iter().chain(&args.engine.waveform) {
        refuse_overwriting(output, args.trace.paths.iter().chain(&args.hybrid.model))?;
    }
    let mut trace = args.trace.open()?;
    let mut setup = args.setup.setup();
    setup.payload = args.verify_data;
    if args.policy != Policy::Hybrid {
        args.hybrid.warn_if_given();
    }
    let mut options = args.hybrid.options()?;
    options.settings.policy = args.policy;
    options.settings.buffer = args.buffer;
    options.timing = timing;

    let mut log = None;
    let mut replay = Replay::new(args.engine.build(setup)?, &options)
        .map_err(|error| args.hybrid.blame(error))?;
    let log_name = || {
        format!(
            "{}: cannot write the event log",
            args.event_log.as_deref().unwrap_or(Path::new("")).display()
        )
    };
    if let Some(path) = &args.event_log {
        replay.log_events(log.insert(BufWriter::new(File::create(path).with_context(log_name)?)));
    }
    let bar = progress(&trace);
    play(&mut trace, bar, |request| replay.step(request)).map_err(|error| {
        match error.downcast_ref() {
            Some(replay::Error::Log(cause)) => anyhow::anyhow!("{}: {cause}", log_name()),
            _ => error,
        }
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
