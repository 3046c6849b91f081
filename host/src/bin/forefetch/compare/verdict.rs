//! The conclusion in a few sentences, for the terminal and for the report.

use forefetch::policy::Policy;
use indicatif::HumanCount;

use super::{Results, Run};
use crate::summary::time;

/// A smaller saving, in percent, does not count as help.
const LEAST_SAVING: f64 = 5.0;

/// Of a trace's runs, those of the middle buffer size.
pub fn middle_size(runs: &[Run], policies: usize) -> &[Run] {
    &runs[runs.len() / policies / 2 * policies..][..policies]
}

/// Whether prefetching helps, from the runs of one buffer size.
pub fn of(runs: &[Run]) -> Option<String> {
    let is_baseline = |run: &&Run| run.report.policy == Policy::None.to_string();
    let baseline = runs
        .iter()
        .find(is_baseline)
        .filter(|run| run.report.tally.reads > 0)?;
    // Microseconds spent waiting or, where storage takes no time, misses.
    let cost = |run: &Run| match run.report.latency_us {
        Some(us) => us.mean * run.report.tally.reads as f64,
        None => run.report.tally.read_misses as f64,
    };
    let others = runs.iter().filter(|run| !is_baseline(run));
    let best = others.min_by(|a, b| cost(a).total_cmp(&cost(b)))?;
    let show = |run: &Run| match run.report.latency_us {
        Some(_) => format!("wait {} in total", time(cost(run))),
        None => format!("miss {} times", HumanCount(run.report.tally.read_misses)),
    };
    let what = best.report.latency_us.map_or("misses", |_| "waiting");
    let verdict = match 100.0 * (1.0 - cost(best) / cost(baseline)) {
        saved if saved >= LEAST_SAVING => {
            format!("Prefetching helps: it saves {saved:.0}% of the {what}.")
        }
        _ => "Prefetching does not help here.".into(),
    };
    Some(format!(
        "{verdict} With a buffer of {} and no prefetch, reads {}. With the best policy here, {}, they {}, \
         and {:.2} times as many bytes are fetched.",
        baseline.buffer(),
        show(baseline),
        best.label(),
        show(best),
        best.report.byte_ratio()?,
    ))
}

/// Says that `hybrid` ran under a limit that the others did not have.
pub fn budget(results: &Results) -> Option<String> {
    let is_hybrid = |run: &&Run| run.report.policy == Policy::Hybrid.to_string();
    let budget = results.runs.iter().find(is_hybrid)?.report.budget?;
    let advice = match results.backend() {
        Some(_) => " mount and serve have no such limit: --budget auto shows what they do.",
        None => "",
    };
    Some(format!(
        "hybrid fetches at most {budget} times the bytes of none, plus 1 MiB.{advice}"
    ))
}
