//! The policy `best`: the rival with the fewest misses within the byte budget, chosen in hindsight.
//!
//! `none` runs first, and sets the limit on bytes. The [`contenders`] then run side by side, and each
//! stops once it has missed more than one that has finished, or has fetched too much.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use anyhow::Context;
use forefetch::{
    policy::Policy,
    replay::{Options, Replay},
};
use indicatif::ProgressBar;
use rayon::prelude::*;

use super::{Args, Job, engine};

/// A contender's bytes are looked at after so many requests, as that takes a whole report.
const CHECK_EVERY: usize = 1024;

/// 52 settings on each eviction. ARC and S3-FIFO also run alone, and with six pairs of rivals.
/// LRU comes first, and a rival comes before the same with `+mithril`, so that a tie goes to the plainer.
pub fn contenders() -> Vec<Policy> {
    let mut everywhere = Vec::new();
    for blocks in [1, 2, 4, 8, 16, 32, 64] {
        everywhere.extend([format!("window:{blocks}"), format!("chunk:{}", 2 * blocks)]);
    }
    for max in [8, 32, 128, 1024] {
        let streams = [(8, 1), (32, 1), (32, 2)];
        let streams = streams.map(|(count, after)| format!("streams:{count}:{max}:{after}"));
        for name in streams.into_iter().chain([format!("linux:{max}")]) {
            everywhere.extend([name.clone(), format!("{name}+mithril")]);
        }
    }
    for depth in [1, 2] {
        everywhere.push(format!("leap:{}", 4 * depth));
        everywhere.extend([format!("successor:{depth}"), format!("mithril:{depth}")]);
    }
    let mut more = vec!["none".to_owned()];
    for blocks in [1, 2, 4] {
        more.extend(["successor", "mithril"].map(|second| format!("window:{blocks}+{second}")));
    }

    let on = |eviction| (more.iter().chain(&everywhere)).map(move |it| format!("{it}@{eviction}"));
    (everywhere.iter().cloned())
        .chain(on("arc"))
        .chain(on("s3fifo"))
        .map(|name| name.parse().expect("these are rivals' names"))
        .collect()
}

/// Of two scores the lesser wins.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Score {
    misses: u64,
    blocks: u64,
}

/// The winner for a job's trace and size. It is `none` if nothing beats that. A tie goes to the
/// first contender, so the order in which they finish makes no difference.
///
/// `progress` moves once for each contender.
pub fn choose(args: &Args, job: &Job, progress: &ProgressBar) -> anyhow::Result<Policy> {
    let fewest_misses = AtomicU64::new(u64::MAX);
    let baseline = score(args, job, Policy::None, u64::MAX, &fewest_misses)?;
    let baseline = baseline.expect("it has no limit, and nothing to lose to");
    let most_blocks = (job.options.settings.budget * baseline.blocks as f64) as u64;
    let contend = |policy: Policy| {
        let score = score(args, job, policy, most_blocks, &fewest_misses)?;
        progress.inc(1);
        Ok(score.map(|score| (score, policy)))
    };
    let finishers: Vec<_> = (contenders().into_par_iter().with_max_len(1))
        .map(contend)
        .collect::<anyhow::Result<_>>()?;
    let better = |best: (Score, _), other: (Score, _)| if other.0 < best.0 { other } else { best };
    let (_, winner) = (finishers.into_iter().flatten()).fold((baseline, Policy::None), better);
    Ok(winner)
}

/// None if the policy fetches more than `most_blocks`, or has been seen to lose.
fn score(
    args: &Args,
    job: &Job,
    policy: Policy,
    most_blocks: u64,
    fewest_misses: &AtomicU64,
) -> anyhow::Result<Option<Score>> {
    let mut options = Options::default();
    (options.settings, options.timing) = (job.options.settings.clone(), job.options.timing);
    options.settings.policy = policy;
    let mut replay =
        Replay::new(engine(args, &options)?, &options).map_err(|error| job.chosen.blame(error))?;
    let mut trace = job.input.open(&args.trace.options())?;
    let (mut requests, mut misses) = (0, 0);
    while let Some(request) = trace.next() {
        let request = request?;
        let step = (args.timing.admit(&request)).and_then(|()| replay.step(&request));
        misses += u64::from(step.with_context(|| trace.place().to_string())?);
        requests += 1;
        // With a backend the count of blocks can fall again, as queued prefetch is cancelled.
        let is_due = requests % CHECK_EVERY == 0 && options.timing.is_none();
        if misses > fewest_misses.load(Relaxed)
            || (is_due && replay.report()?.tally.blocks_fetched > most_blocks)
        {
            return Ok(None);
        }
    }
    let blocks = replay.report()?.tally.blocks_fetched;
    if blocks > most_blocks {
        return Ok(None);
    }
    fewest_misses.fetch_min(misses, Relaxed);
    Ok(Some(Score { misses, blocks }))
}
