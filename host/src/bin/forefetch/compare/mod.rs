//! `forefetch compare`: traces, policies and buffer sizes, side by side.

mod best;
mod canvas;
mod charts;
mod hold_out;
mod input;
mod page;
mod read_sample;
mod sizes_and_policies;
mod table;
mod verdict;

use std::{
    io::{self, Write},
    path::PathBuf,
};

use forefetch::{
    engine::{Profile, Soft},
    policy::{Policy, Source},
    replay::{Options, Replay, Report},
    settings::layers::Topic,
    size::ByteSize,
    trace::{Op, Summary, group_paths},
};
use indicatif::ProgressBar;
use rayon::prelude::*;
use serde::Serialize;

use self::{input::Input, read_sample::Sample, sizes_and_policies::Choice};
use crate::{
    WrongCall,
    engine_args::{SetupArgs, SoftOnly},
    feed_trace::play,
    hybrid_args::HybridArgs,
    output::{Kind, Replacement, refuse_overwriting, refuse_printing_to},
    progress::bar,
    settings_args::{Chosen, SettingsArgs, heading, scope},
    timing_args::TimingArgs,
    trace_args::TraceArgs,
};

#[derive(clap::Args)]
#[command(mut_arg("paths", |arg| arg.help("Traces, each replayed on its own, or - for standard input")))]
pub struct Args {
    /// Buffer sizes [default: 16MiB,64MiB,256MiB]
    #[arg(long, value_name = "LIST", value_delimiter = ',', help_heading = heading(Topic::Buffer))]
    buffer: Vec<ByteSize>,

    /// Policies. After none or a rival, @arc or @s3fifo replaces the LRU eviction. best is the rival
    /// with the fewest misses within --budget, and is slow: it tries 170 for each trace and size
    /// [default: none,window:4,linux:32,mithril:2,detectors,hybrid]
    #[arg(long, value_name = "LIST", value_delimiter = ',', help_heading = heading(Topic::Policy))]
    policy: Vec<Choice>,

    /// Also write the results, with charts, as one HTML file
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,

    /// Print one JSON object
    #[arg(long)]
    json: bool,

    /// Also run hybrid with each predictor switched off in turn
    #[arg(long)]
    ablate: bool,

    /// Leave-one-out: replay each trace with a model trained only on the other traces
    #[arg(long, conflicts_with_all = ["model", "untrained"])]
    hold_out: bool,

    #[command(flatten)]
    _engine: SoftOnly,

    #[command(flatten)]
    settings: SettingsArgs<scope::Compare>,

    #[command(flatten)]
    hybrid: HybridArgs,

    #[command(flatten)]
    timing: TimingArgs,

    #[command(flatten)]
    setup: SetupArgs,

    #[command(flatten)]
    trace: TraceArgs,
}

/// One replay to be made.
struct Job<'a> {
    input: &'a Input,
    chosen: &'a Chosen,
    choice: Choice,
    /// All but the policy.
    options: Options,
    left_out: Option<Source>,
}

/// One replay's result.
#[derive(Serialize)]
struct Run {
    trace: String,
    engine: &'static str,
    profile: &'static str,
    #[serde(flatten)]
    report: Report,
    /// The policy that `best` turned out to be.
    winner: Option<String>,
    /// The part that `--ablate` took out.
    left_out: Option<Source>,
    /// The formats and units that the trace was read in.
    #[serde(rename = "read_as")]
    summary: Summary,
    #[serde(skip)]
    warnings: Vec<String>,
    #[serde(skip)]
    sample: Sample,
}

impl Run {
    /// The size that the run began with.
    fn buffer(&self) -> ByteSize {
        crate::summary::first_size(&self.report)
    }

    /// The name, and for `best` the winner.
    fn label(&self) -> String {
        match &self.winner {
            Some(winner) => format!("{} ({winner})", self.name()),
            None => self.name(),
        }
    }

    /// What is the same for every trace and size.
    fn name(&self) -> String {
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
    /// The storage of every run, if it takes time.
    fn backend(&self) -> Option<&str> {
        Some(&self.runs.first()?.report.backend.as_ref()?.name)
    }

    fn traces(&self) -> impl Iterator<Item = &[Run]> {
        self.runs.chunks(self.policies * self.sizes)
    }
}

pub fn run(args: Args) -> anyhow::Result<()> {
    if args.hold_out && group_paths(&args.trace.paths).len() < 2 {
        return Err(WrongCall("--hold-out needs two traces or more".into()).into());
    }
    let sizes = sizes_and_policies::sizes(&args)?;
    let chosen = &sizes[0];
    let timing = args.timing.timing()?;
    let policies = sizes_and_policies::policies(&args, chosen);
    let has_best = policies.contains(&Choice::Best);
    if has_best && chosen.settings().auto_budget {
        let reason = "the policy best is chosen within a limit on bytes, and the budget auto sets \
                      none: give a number, such as --budget 1.25";
        return Err(WrongCall(reason.into()).into());
    }
    if let Some(path) = &args.report {
        refuse_overwriting(path, args.trace.paths.iter().chain(chosen.files()))?;
    }
    refuse_printing_to(&args.trace.paths)?;
    let page = (args.report.as_deref())
        .map(|path| Replacement::of(path, Kind::Report))
        .transpose()?;
    let hybrid = Choice::Named(Policy::Hybrid);
    let mut variants: Vec<_> = policies.iter().map(|&policy| (policy, None)).collect();
    variants.extend(
        Source::all()
            .filter(|_| args.ablate)
            .map(|source| (hybrid, Some(source))),
    );
    if variants.iter().all(|&(choice, _)| choice != hybrid) {
        args.hybrid.warn_if_given(chosen, has_best);
    }

    let (options, inputs) = (args.hybrid.options(chosen)?, Input::all(&args.trace.paths)?);
    for input in &inputs {
        input.open(&args.trace.options())?;
    }
    let models = if args.hold_out {
        hold_out::models(&args, chosen, &inputs, &options)?
    } else {
        vec![options.model.clone(); inputs.len()]
    };
    let mut jobs = Vec::new();
    for (input, model) in inputs.iter().zip(models) {
        for chosen in &sizes {
            for &(choice, left_out) in &variants {
                let mut options = options.clone();
                options.settings = chosen.settings().clone();
                (options.model, options.timing) = (model.clone(), timing);
                options.leave_out.extend(left_out);
                options.credit_sources = true;
                jobs.push(Job {
                    input,
                    chosen,
                    choice,
                    options,
                    left_out,
                });
            }
        }
    }
    let searches = jobs.iter().filter(|job| job.choice == Choice::Best).count();
    let progress = bar((jobs.len() + searches * best::contenders().len()) as u64);
    let job = |job: &Job| replay(&args, job, &progress).inspect(|_| progress.inc(1));
    let runs = jobs
        .par_iter()
        .with_max_len(1)
        .map(job)
        .collect::<Result<_, _>>()?;
    progress.finish_and_clear();

    let results = Results {
        runs,
        policies: variants.len(),
        sizes: sizes.len(),
    };
    for warning in results.traces().flat_map(|runs| &runs[0].warnings) {
        crate::note(format_args!("warning: {warning}"));
    }
    args.timing.warn_if_idle();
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

fn engine(args: &Args, options: &Options) -> anyhow::Result<Soft> {
    Ok(Soft::new(
        Profile::SIM,
        args.setup.setup(&options.settings),
    )?)
}

fn replay(args: &Args, job: &Job, progress: &ProgressBar) -> anyhow::Result<Run> {
    let (input, mut options) = (job.input, job.options.clone());
    options.settings.policy = match job.choice {
        Choice::Named(policy) => policy,
        Choice::Best => best::choose(args, job, progress)?,
    };
    let mut replay =
        Replay::new(engine(args, &options)?, &options).map_err(|error| job.chosen.blame(error))?;
    let (mut trace, mut sample) = (input.open(&args.trace.options())?, Sample::default());
    play(&mut trace, ProgressBar::hidden(), |request| {
        args.timing.admit(request)?;
        let missed = replay.step(request)?;
        if args.report.is_some() && request.op == Op::Read {
            sample.add(request, missed);
        }
        Ok(())
    })?;
    let warnings = trace.warnings().iter().map(ToString::to_string).collect();
    let (mut report, mut winner) = (replay.report()?, None);
    if job.choice == Choice::Best {
        winner = Some(std::mem::replace(&mut report.policy, "best".into()));
        report.budget = Some(options.settings.budget);
    }
    Ok(Run {
        trace: input.name.clone(),
        engine: "soft",
        profile: "sim",
        report,
        winner,
        left_out: job.left_out,
        summary: trace.summary(),
        warnings,
        sample,
    })
}
