//! `forefetch replay`: a trace through the buffer.

use std::{
    fs::File,
    io::{self, BufWriter, Write},
    path::PathBuf,
};

use anyhow::Context;
use forefetch::{
    policy::Policy,
    replay::{self, Replay, Report},
    trace::Summary,
};
use serde::Serialize;

use crate::{
    engine_args::{EngineArgs, SetupArgs, profile_name},
    feed_trace::play,
    hybrid_args::HybridArgs,
    output::{Kind, Replacement, refuse_overwriting, refuse_sharing},
    progress::progress,
    settings_args::{SettingsArgs, scope},
    summary,
    timing_args::TimingArgs,
    trace_args::{self, TraceArgs},
};

#[derive(clap::Args)]
pub struct Args {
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
    settings: SettingsArgs<scope::Replay>,

    #[command(flatten)]
    hybrid: HybridArgs,

    #[command(flatten)]
    timing: TimingArgs,

    #[command(flatten)]
    engine: EngineArgs,

    #[command(flatten)]
    setup: SetupArgs,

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
    let chosen = args.settings.choose()?;
    let timing = args.timing.timing()?;
    for output in args.event_log.iter().chain(&args.engine.waveform) {
        refuse_overwriting(output, args.trace.paths.iter().chain(chosen.files()))?;
    }
    refuse_sharing(args.event_log.as_deref(), args.engine.waveform.as_deref())?;
    let mut trace = args.trace.open()?;
    let mut setup = args.setup.setup(chosen.settings());
    setup.payload = args.verify_data;
    if chosen.settings().policy != Policy::Hybrid {
        args.hybrid.warn_if_given(&chosen, false);
    }
    let mut options = args.hybrid.options(&chosen)?;
    options.timing = timing;

    let log_file = args.event_log.as_deref();
    let log_file = (log_file.map(|path| Replacement::of(path, Kind::EventLog))).transpose()?;
    let (engine, waveform) = args.engine.with_draft(Replacement::of)?;
    let complaint = || {
        log_file
            .as_ref()
            .map(Replacement::complaint)
            .unwrap_or_default()
    };

    let mut log = None;
    let mut replay =
        Replay::new(engine.build(setup)?, &options).map_err(|error| chosen.blame(error))?;
    if let Some(file) = &log_file {
        let file = File::create(file.draft()).with_context(complaint)?;
        replay.log_events(log.insert(BufWriter::new(file)));
    }
    let bar = progress(&trace);
    let step = |request: &_| {
        args.timing
            .admit(request)
            .and_then(|()| replay.step(request))
    };
    let report = play(&mut trace, bar, step).and_then(|()| Ok(replay.report()?));
    let profile = profile_name(replay.engine().profile());
    drop(replay);
    if let Err(error) = &report
        && let Some(replay::Error::Log(cause)) = error.downcast_ref()
    {
        return Err(io::Error::new(cause.kind(), cause.to_string())).with_context(complaint);
    }
    (log.map_or(Ok(()), |mut log| log.flush())).with_context(complaint)?;
    // They show the way to a failure too, but only a whole run may replace an earlier one's.
    let finish = if report.is_ok() {
        Replacement::finish
    } else {
        Replacement::finish_if_new
    };
    log_file.into_iter().chain(waveform).try_for_each(finish)?;
    let report = report?;

    trace_args::warn(&trace);
    args.timing.warn_if_idle();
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
        let rows = summary::of_replay(&trace.summary(), engine, profile, &report);
        out.write_all(rows.0.as_bytes())?;
    }
    Ok(())
}
