//! `forefetch train`: a model from traces.

use std::{
    io::{self, Write},
    path::PathBuf,
    slice,
};

use forefetch::{
    model::Model,
    size::ByteSize,
    trace::Trace,
    train::{Trainer, fit},
};
use indicatif::HumanCount;

use crate::{
    engine_args::{SetupArgs, SoftOnly},
    hybrid_args::HybridArgs,
    output::{Kind, Replacement, refuse_overwriting},
    play::play,
    progress::progress,
    settings_args::{SettingsArgs, scope},
    trace_args::{self, TraceArgs},
};

#[derive(clap::Args)]
#[command(mut_arg("paths", |arg| arg.help("Traces, each a run of its own, or - for standard input")))]
#[command(mut_arg("buffer", |arg| arg.help(format!("The buffer to train for. A larger one remembers more reads, and only those that would miss it [default: {}]", scope::Train::BUFFER))))]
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
    let output = Replacement::of(&args.output, Kind::Model)?;
    let mut options = args.hybrid.options(&chosen)?;
    let setup = args.setup.setup(chosen.settings());
    let mut model = options.model.take().unwrap_or_else(Model::built_in);
    if args.weights_only {
        model = model.without_history().into();
    }

    let mut runs = Vec::new();
    for path in &args.trace.paths {
        let mut trace = Trace::open(slice::from_ref(path), &args.trace.options())?;
        options.model = Some(model.clone());
        let mut trainer = Trainer::new(setup, &options).map_err(|error| chosen.blame(error))?;
        let bar = progress(&trace);
        play(&mut trace, bar, |request| trainer.step(request))?;
        trace_args::warn(&trace);
        let training_run = trainer.finish();
        if !args.weights_only {
            model = training_run.remembered_by(&model);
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
    let line = format!(
        "{size}, trained on {} examples, with {history} reads of history",
        HumanCount(examples)
    );
    Ok(writeln!(io::stdout(), "{}: {line}", args.output.display())?)
}
