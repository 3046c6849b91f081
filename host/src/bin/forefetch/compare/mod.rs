//! `forefetch compare`: traces, policies and buffer sizes, side by side.

mod charts;
mod input;
mod map;
mod page;
mod table;

use std::{
    io::{self, Write},
    path::PathBuf,
    sync::Arc,
};

use forefetch::{
    engine::{Profile, Soft},
    model::Model,
    policy::{Policy, Source},
    replay::{Options, Replay, Report},
    size::ByteSize,
    trace::{Op, Summary},
    train::{Experience, Trainer, study},
};
use indicatif::ProgressBar;
use rayon::prelude::*;
use serde::Serialize;

use self::{input::Input, map::Sample};
use crate::{
    WrongCall,
    engine_args::SetupArgs,
    hybrid_args::HybridArgs,
    output::{Replacement, refuse_overwriting},
    play::{bar, play},
    trace_args::TraceArgs,
};

#[derive(clap::Args)]
#[command(mut_arg("paths", |arg| arg.help("Traces, each replayed on its own, or - for standard input")))]
pub struct Args {
    /// Buffer sizes
    #[arg(
        long,
        value_name = "LIST",
        value_delimiter = ',',
        default_value = "16MiB,64MiB,256MiB"
    )]
    buffer: Vec<ByteSize>,

    /// Policies
    #[arg(
        long,
        value_name = "LIST",
        value_delimiter = ',',
        default_value = "none,window:4,linux:32,mithril:2,detectors,hybrid"
    )]
    policy: Vec<Policy>,

    /// Also write the results, with charts, as one HTML file
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,

    /// Print one JSON object
    #[arg(long)]
    json: bool,

    /// Also run hybrid without each of its parts in turn
    #[arg(long)]
    ablate: bool,

    /// Give hybrid, for each trace, a model trained from nothing on the other traces alone
    #[arg(long, conflicts_with_all = ["model", "untrained"])]
    hold_out: bool,

    #[command(flatten)]
    setup: SetupArgs,

    #[command(flatten)]
    hybrid: HybridArgs,

    #[command(flatten)]
    trace: TraceArgs,
}

/// One replay's result.
#[derive(Serialize)]
struct Run {
    trace: String,
    engine: &'static str,
    #[serde(flatten)]
    report: Report,
    /// The part that `--ablate` took out.
    left_out: Option<Source>,
    #[serde(skip)]
    summary: Summary,
    #[serde(skip)]
    warnings: Vec<String>,
    #[serde(skip)]
    sample: Sample,
}

impl Run {
    fn label(&self) -> String {
        match self.left_out {
            Some(source) => format!("hybrid without {source}"),
            None => self.report.policy.clone(),
        }
    }
}

/// A trace's runs, by buffer size and then by policy.
struct Results {
    runs: Vec<Run>,
    policies: usize,
    sizes: usize,
}

impl Results {
    fn traces(&self) -> impl Iterator<Item = &[Run]> {
        self.runs.chunks(self.policies * self.sizes)
    }
}

pub fn run(mut args: Args) -> anyhow::Result<()> {
    if args.hold_out && args.trace.paths.len() < 2 {
        return Err(WrongCall("--hold-out needs two traces or more".into()).into());
    }
    if let Some(path) = &args.report {
        refuse_overwriting(path, args.trace.paths.iter().chain(&args.hybrid.model))?;
    }
    let page = args.report.as_deref().map(Replacement::of).transpose()?;
    args.buffer.sort();
    args.buffer.dedup();
    let mut variants: Vec<_> = args.policy.iter().map(|&policy| (policy, None)).collect();
    variants.extend(
        Source::all()
            .filter(|_| args.ablate)
            .map(|source| (Policy::Hybrid, Some(source))),
    );
    if variants.iter().all(|(policy, _)| *policy != Policy::Hybrid) {
        args.hybrid.warn_if_given();
    }

    let (options, inputs) = (args.hybrid.options()?, Input::all(&args.trace.paths)?);
    for input in &inputs {
        input.open(&args.trace.options())?;
    }
    let models = if args.hold_out {
        hold_out(&args, &inputs, &options)?
    } else {
        vec![options.model.clone(); inputs.len()]
    };
    let mut jobs = Vec::new();
    for (input, model) in inputs.iter().zip(models) {
        for &buffer in &args.buffer {
            for &(policy, left_out) in &variants {
                let mut options = options.clone();
                (
                    options.settings.policy,
                    options.settings.buffer,
                    options.model,
                ) = (policy, Some(buffer), model.clone());
                options.leave_out.extend(left_out);
                options.credit_sources = true;
                jobs.push((input, options, left_out));
            }
        }
    }
    let progress = bar(jobs.len() as u64);
    let job = |(input, options, left_out): &(&Input, _, _)| {
        replay(&args, input, options, *left_out).inspect(|_| progress.inc(1))
    };
    let runs = jobs
        .par_iter()
        .with_max_len(1)
        .map(job)
        .collect::<Result<_, _>>()?;
    progress.finish_and_clear();

    let results = Results {
        runs,
        policies: variants.len(),
        sizes: args.buffer.len(),
    };
    for warning in results.traces().flat_map(|runs| &runs[0].warnings) {
        crate::note(format_args!("warning: {warning}"));
    }
    if let Some(file) = page {
        file.write(page::render(&results)?.as_bytes())?;
    }
    let mut out = io::stdout().lock();
    if args.json {
        Ok(writeln!(
            out,
            "{:#}",
            serde_json::json!({ "runs": results.runs })
        )?)
    } else {
        Ok(table::write(&mut out, &results)?)
    }
}

fn replay(
    args: &Args,
    input: &Input,
    options: &Options,
    left_out: Option<Source>,
) -> anyhow::Result<Run> {
    let engine = Soft::new(Profile::SIM, args.setup.setup())?;
    let mut replay = Replay::new(engine, options).map_err(|error| args.hybrid.blame(error))?;
    let (mut trace, mut sample) = (input.open(&args.trace.options())?, Sample::default());
    play(&mut trace, ProgressBar::hidden(), |request| {
        let missed = replay.step(request)?;
        if args.report.is_some() && request.op == Op::Read {
            sample.add(request, missed);
        }
        Ok(())
    })?;
    let warnings = trace.warnings().iter().map(ToString::to_string).collect();
    Ok(Run {
        trace: input.name.clone(),
        engine: "soft",
        report: replay.report()?,
        left_out,
        summary: trace.summary(),
        warnings,
        sample,
    })
}

/// For each trace, what `train --untrained --weights-only` makes of the others.
fn hold_out(
    args: &Args,
    inputs: &[Input],
    options: &Options,
) -> anyhow::Result<Vec<Option<Arc<Model>>>> {
    let (start, mut options) = (Arc::new(Model::untrained()), options.clone());
    (options.model, options.settings.buffer) = (Some(start.clone()), Some(crate::train::BUFFER));
    let progress = bar(2 * inputs.len() as u64);
    let experience = |input: &Input| {
        let mut trainer =
            Trainer::new(args.setup.setup(), &options).map_err(|error| args.hybrid.blame(error))?;
        play(
            &mut input.open(&args.trace.options())?,
            ProgressBar::hidden(),
            |request| trainer.step(request),
        )?;
        progress.inc(1);
        Ok(trainer.finish())
    };
    let all: Vec<Experience> = inputs
        .par_iter()
        .with_max_len(1)
        .map(experience)
        .collect::<anyhow::Result<_>>()?;
    let without = |held: usize| {
        let others: Vec<_> = all[..held].iter().chain(&all[held + 1..]).collect();
        let model = study(&start, &others);
        progress.inc(1);
        Some(Arc::new(model))
    };
    Ok((0..all.len()).into_par_iter().map(without).collect())
}
