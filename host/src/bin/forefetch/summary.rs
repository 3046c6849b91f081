//! A replay's result, for a person, and the rows and words that other reports use too.

use forefetch::{replay::Report, settings::Sizer, size::ByteSize, trace::Summary};
use indicatif::HumanCount;

use crate::engine_args::Choice;

/// Lines that each have a name and a text.
#[derive(Default)]
pub struct Rows(pub String);

impl Rows {
    pub fn add(&mut self, name: &str, text: impl std::fmt::Display) {
        let indented = (text.to_string()).replace('\n', &format!("\n{:12}", ""));
        self.0 += format!("{name:12}{indented}").trim_end();
        self.0 += "\n";
    }
}

pub fn plural(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

pub fn percent(share: Option<f64>) -> String {
    share.map_or("-".into(), |share| format!("{:.1}%", 100.0 * share))
}

pub fn share(part: u64, whole: u64) -> String {
    percent(Some(part as f64 / whole as f64))
}

pub fn time(microseconds: f64) -> String {
    match microseconds {
        ..999.5 => format!("{microseconds:.0} µs"),
        ..1e6 => format!("{:.2} ms", microseconds / 1e3),
        _ => format!("{:.2} s", microseconds / 1e6),
    }
}

pub fn first_size(report: &Report) -> ByteSize {
    let first = report.sizes.first();
    ByteSize(first.map_or(report.buffer_bytes, |size| size.bytes))
}

/// What the sizer did.
fn resizing(report: &Report) -> String {
    let (sizer, last) = (report.sizer, ByteSize(report.buffer_bytes));
    let sizes = || report.sizes.iter().map(|size| ByteSize(size.bytes));
    let (least, most) = (sizes().min().unwrap_or(last), sizes().max().unwrap_or(last));
    match report.sizes.len() {
        ..=1 => format!("{sizer}: the size held"),
        2 => format!("{sizer}: one change, to {last}"),
        sizes => format!(
            "{sizer}: {} changes between {least} and {most}, ending at {last}",
            HumanCount(sizes as u64 - 1)
        ),
    }
}

pub fn of_replay(trace: &Summary, engine: &Choice, profile: &str, report: &Report) -> Rows {
    let (mut rows, tally, bare) = (Rows::default(), &report.tally, &report.no_prefetch);
    let bytes = |blocks: u64| ByteSize(blocks.saturating_mul(report.block_bytes));

    rows.add("trace", trace);
    let (reads, writes) = (HumanCount(tally.reads), HumanCount(tally.writes));
    let read = ByteSize(tally.read_bytes);
    let requests = format!("reads {reads} ({read}), writes {writes}");
    rows.add("requests", requests);
    let simulated = engine.is_simulated().then_some(" (simulated)");
    let simulated = simulated.unwrap_or_default();
    rows.add("engine", format!("{engine}{simulated}, profile {profile}"));
    let (size, block) = (first_size(report), bytes(1));
    rows.add("buffer", format!("{size} in blocks of {block}"));
    if report.sizer != Sizer::Off {
        rows.add("sizer", resizing(report));
    }
    rows.add("", "");

    let pair = |[left, right]: [String; 2]| format!("{left:>12}  {right:>12}");
    rows.add("", pair([report.policy.clone(), "no prefetch".into()]));
    let ratios = [report.hit_ratio(), report.hit_ratio_without_prefetch()];
    rows.add("hit ratio", pair(ratios.map(percent)));
    let misses = [tally.read_misses, bare.read_misses].map(HumanCount);
    rows.add("misses", pair(misses.map(|count| count.to_string())));
    let fetched = [tally.blocks_fetched, bare.blocks_fetched].map(|it| bytes(it).to_string());
    let multiple = (report.byte_ratio()).map(|ratio| format!("  ({ratio:.2} times)"));
    rows.add("fetched", pair(fetched) + &multiple.unwrap_or_default());
    rows.add("", "");

    if tally.blocks_prefetched != 0 {
        let (share, all) = (percent(report.accuracy()), bytes(tally.blocks_prefetched));
        let text = format!("{share} of the {all} fetched ahead was read");
        rows.add("accuracy", text);
    }
    if let (Some(latency), Some(backend)) = (report.latency_us, &report.backend) {
        let [mean, p50, p99] = [latency.mean, latency.p50, latency.p99].map(time);
        let waited = format!("reads waited {} in all", time(backend.seconds_waited * 1e6));
        let text = format!("mean {mean}, p50 {p50}, p99 {p99}; {waited} (simulated)");
        rows.add("latency", text);
        let (name, seconds) = (&backend.name, backend.seconds);
        let requests = HumanCount(backend.requests);
        let busy = percent(Some(backend.utilisation));
        let text = format!("{name}: {requests} requests in {seconds:.2} s, utilisation {busy}");
        rows.add("backend", text);
        let fates = [
            (tally.prefetched_used - tally.prefetched_late, "timely"),
            (tally.prefetched_late, "late"),
            (tally.blocks_prefetched - tally.prefetched_used, "unused"),
            (backend.blocks_cancelled, "cancelled"),
            (backend.blocks_failed, "failed"),
        ];
        let fates = fates.map(|(blocks, fate)| format!("{} {fate}", bytes(blocks)));
        rows.add("prefetch", fates.join(", "));
    }
    if let Some(budget) = report.budget {
        let kept = match report.blocks_over_budget {
            Some(blocks @ 1..) => format!("demand went {} past it", bytes(blocks)),
            _ => "kept".into(),
        };
        rows.add("budget", format!("{budget} times, plus 1 MiB: {kept}"));
    } else if report.policy == "hybrid" {
        rows.add("budget", "auto: no limit on bytes, minimises waiting");
    }
    if report.metadata_bytes != 0 {
        rows.add("metadata", ByteSize(report.metadata_bytes));
    }
    let found = &tally.patterns;
    let patterns = [
        ("forward", found.forward),
        ("backward", found.backward),
        ("stride", found.stride),
        ("loop", found.looping),
    ];
    let patterns: Vec<_> = (patterns.into_iter().filter(|(_, reads)| *reads != 0))
        .map(|(name, reads)| format!("{name} {}", share(reads, tally.reads)))
        .collect();
    if !patterns.is_empty() {
        rows.add("patterns", format!("{} of reads", patterns.join(", ")));
    }
    if let Some(cycles) = report.cycles {
        let each = cycles as f64 / (tally.reads + tally.writes).max(1) as f64;
        let text = format!("{}, or {each:.0} a request", HumanCount(cycles));
        rows.add("cycles", text);
    }
    if let Some(verified) = report.blocks_verified.map(bytes) {
        let text = format!("every byte of the {verified} that readers got is right");
        rows.add("data", text);
    }
    if *engine == Choice::Lockstep {
        let text = "the RTL and the software engine agree on every record";
        rows.add("lockstep", text);
    }
    rows
}
