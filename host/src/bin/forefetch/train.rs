//! `forefetch train`: a model from traces.

use std::{
    io::{self, Write},
    path::PathBuf,
    sync::Arc,
};

use forefetch::{
    model::{Model, Recording},
    replay::{AddressError, Error},
    size::ByteSize,
    trace::{Op, Trace, group_paths},
    train::{Trainer, fit},
};
use indicatif::HumanCount;

use crate::{
    engine_args::{SetupArgs, SoftOnly},
    feed_trace::play,
    hybrid_args::HybridArgs,
    output::{Kind, Replacement, refuse_overwriting, refuse_printing_to},
    progress::progress,
    settings_args::{SettingsArgs, scope},
    trace_args::{self, TraceArgs},
};

#[derive(clap::Args)]
#[command(mut_arg("paths", |arg| arg.help("Traces, each a run of its own, or - for standard input")))]
#[command(mut_arg("buffer", |arg| arg.help(format!("The buffer to train for. The model keeps the reads that would miss in it, and more of them for a larger one [default: {}]", scope::Train::BUFFER))))]
pub struct Args {
    /// The model to write
    #[arg(long, short, value_name = "FILE")]
    output: PathBuf,

    /// Keep no history, so that the model holds no address
    #[arg(long)]
    weights_only: bool,

    #[command(flatten)]
    _engine: SoftOnly,

    #[command(flatten)]
    settings: SettingsArgs<scope::Train>,

    #[command(flatten)]
    hybrid: HybridArgs,

    #[command(flatten)]
    setup: SetupArgs,

    #[command(flatten)]
    trace: TraceArgs,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let chosen = args.settings.choose()?;
    refuse_overwriting(&args.output, args.trace.paths.iter().chain(&chosen.file))?;
    refuse_printing_to(&args.trace.paths)?;
    let output = Replacement::of(&args.output, Kind::Model)?;
    let mut options = args.hybrid.options(&chosen)?;
    let setup = args.setup.setup(chosen.settings());
    let mut model = options.model.take().unwrap_or_else(Model::built_in);
    if args.weights_only {
        model = model.without_history().into();
    }

    let mut runs = Vec::new();
    let mut understood = String::new();
    for paths in group_paths(&args.trace.paths) {
        let mut trace = Trace::open(&paths, &args.trace.options())?;
        options.model = Some(model.clone());
        let mut trainer = Trainer::new(setup, &options).map_err(|error| chosen.blame(error))?;
        let bar = progress(&trace);
        let mut has_reads = false;
        // By number, as the names are the reading thread's until the trace ends.
        let (mut reads, mut too_many) = (Recording::default(), None);
        play(&mut trace, bar, |request| {
            has_reads |= request.op == Op::Read;
            if request.op == Op::Read && !args.weights_only {
                let range = request.offset..request.offset + request.length;
                reads.extend(&request.device.to_le_bytes(), std::iter::once(range));
            }
            match trainer.step(request) {
                Err(Error::Address(error @ AddressError::Devices { .. })) => {
                    too_many.get_or_insert((request.device, error));
                    Ok(())
                }
                result => result,
            }
        })?;
        // A mount may have read more files than the engine keeps apart. They are kept by name alone.
        if let Some((_, error)) =
            too_many.filter(|(device, _)| trace.device_name(*device).is_none())
        {
            anyhow::bail!("{}: {error}", paths[0].display());
        }
        trace_args::warn(&trace);
        let name = trace.place().file;
        anyhow::ensure!(
            has_reads,
            "{name}: it has no reads, so there is nothing to learn from it"
        );
        understood += &format!("{name}: {}\n", trace.summary());
        let training_run = trainer.finish();
        if !args.weights_only {
            model = training_run.remembered_by(&model);
            add_named(&reads, &trace, Arc::make_mut(&mut model).recording_mut());
        }
        runs.push(training_run);
    }

    let model = fit(&model, &runs.iter().collect::<Vec<_>>());
    let bytes = model.to_bytes();
    output.write(&bytes)?;
    let examples = runs
        .iter()
        .map(|training_run| training_run.examples() as u64)
        .sum();
    let (size, history) = (
        ByteSize(bytes.len() as u64),
        HumanCount(model.history_reads() as u64),
    );
    let weights = match examples {
        0 => "weights unchanged by so short a trace".into(),
        _ => format!("trained on {} examples", HumanCount(examples)),
    };
    let mut line = format!("{size}, {weights}, with {history} reads of history");
    if let files @ 1.. = model.recording().files().len() {
        line += &format!(" and {} files by name", HumanCount(files as u64));
    }
    Ok(writeln!(
        io::stdout(),
        "{understood}{}: {line}",
        args.output.display()
    )?)
}

/// Adds the reads of the devices that the trace has names for.
fn add_named(reads: &Recording, trace: &Trace, recording: &mut Recording) {
    for (device, ranges) in reads.files() {
        let device = <[u8; 8]>::try_from(&**device).map(u64::from_le_bytes);
        if let Some(name) = device.ok().and_then(|device| trace.device_name(device)) {
            recording.extend(name.as_bytes(), ranges.iter().cloned());
        }
    }
}
