//! A replay's result, for a person.

use std::io::{self, Write};

use forefetch::{replay::Report, settings::Sizer, size::ByteSize, trace::Summary};
use indicatif::HumanCount;

use crate::engine_args::Choice;

pub fn percent(share: Option<f64>) -> String {
    share.map_or("-".into(), |share| format!("{:.1}%", 100.0 * share))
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

pub fn write(
    out: &mut impl Write,
    trace: &Summary,
    engine: &Choice,
    profile: &str,
    report: &Report,
) -> io::Result<()> {
    let tally = &report.tally;
    let bytes = |blocks: u64| ByteSize(blocks.saturating_mul(report.block_bytes)).to_string();
    let mut row = |name: &str, text: String| {
        let indented = text.trim_end().replace('\n', &format!("\n{:12}", ""));
        writeln!(out, "{}", format!("{name:12}{indented}").trim_end())
    };

    row("trace", trace.to_string())?;
    let (reads, writes) = (HumanCount(tally.reads), HumanCount(tally.writes));
    row(
        "requests",
        format!(
            "reads {reads} ({}), writes {writes}",
            ByteSize(tally.read_bytes)
        ),
    )?;
    let simulated = if engine.is_simulated() {
        " (simulated)"
    } else {
        ""
    };
    row("engine", format!("{engine}{simulated}, profile {profile}"))?;
    row(
        "buffer",
        format!(
            "{} in blocks of {}",
            first_size(report),
            ByteSize(report.block_bytes)
        ),
    )?;
    if report.sizer != Sizer::Off {
        row("sizer", resizing(report))?;
    }
    row("", String::new())?;

    let pair = |left: &str, right: &str| format!("{left:>12}  {right:>12}");
    let count = |count: u64| HumanCount(count).to_string();
    row("", pair(&report.policy, "no prefetch"))?;
    row(
        "hit ratio",
        pair(
            &percent(report.hit_ratio()),
            &percent(report.hit_ratio_without_prefetch()),
        ),
    )?;
    row(
        "misses",
        pair(
            &count(tally.read_misses),
            &count(report.no_prefetch.read_misses),
        ),
    )?;
    let multiple = report
        .byte_ratio()
        .map_or(String::new(), |ratio| format!("  ({ratio:.2} times)"));
    row(
        "fetched",
        pair(
            &bytes(tally.blocks_fetched),
            &bytes(report.no_prefetch.blocks_fetched),
        ) + &multiple,
    )?;
    row("", String::new())?;

    if tally.blocks_prefetched != 0 {
        row(
            "accuracy",
            format!(
                "{} of the {} fetched ahead was read",
                percent(report.accuracy()),
                bytes(tally.blocks_prefetched)
            ),
        )?;
    }
    if let (Some(latency), Some(backend)) = (report.latency_us, &report.backend) {
        row(
            "latency",
            format!(
                "mean {}, p50 {}, p99 {}; reads waited {} in all (simulated)",
                time(latency.mean),
                time(latency.p50),
                time(latency.p99),
                time(backend.seconds_waited * 1e6)
            ),
        )?;
        let (requests, busy) = (
            HumanCount(backend.requests),
            percent(Some(backend.utilisation)),
        );
        row(
            "backend",
            format!(
                "{}: {requests} requests in {:.2} s, utilisation {busy}",
                backend.name, backend.seconds
            ),
        )?;
        let fates = [
            (tally.prefetched_used - tally.prefetched_late, "timely"),
            (tally.prefetched_late, "late"),
            (tally.blocks_prefetched - tally.prefetched_used, "unused"),
            (backend.blocks_cancelled, "cancelled"),
            (backend.blocks_failed, "failed"),
        ];
        row(
            "prefetch",
            fates
                .map(|(blocks, fate)| format!("{} {fate}", bytes(blocks)))
                .join(", "),
        )?;
    }
    if let Some(budget) = report.budget {
        let kept = match report.blocks_over_budget {
            Some(blocks @ 1..) => format!("demand went {} past it", bytes(blocks)),
            _ => "kept".into(),
        };
        row("budget", format!("{budget} times, plus 1 MiB: {kept}"))?;
    } else if report.policy == "hybrid" {
        row("budget", "auto: no limit on bytes, priced in time".into())?;
    }
    if report.metadata_bytes != 0 {
        row("metadata", ByteSize(report.metadata_bytes).to_string())?;
    }
    let found = &tally.patterns;
    let patterns = [
        ("forward", found.forward),
        ("backward", found.backward),
        ("stride", found.stride),
        ("loop", found.looping),
    ];
    let patterns: Vec<_> = (patterns.into_iter().filter(|(_, reads)| *reads != 0))
        .map(|(name, reads)| {
            format!(
                "{name} {}",
                percent(Some(reads as f64 / tally.reads as f64))
            )
        })
        .collect();
    if !patterns.is_empty() {
        row("patterns", format!("{} of reads", patterns.join(", ")))?;
    }
    if let Some(cycles) = report.cycles {
        let each = cycles as f64 / (tally.reads + tally.writes).max(1) as f64;
        row(
            "cycles",
            format!("{}, or {each:.0} a request", HumanCount(cycles)),
        )?;
    }
    if let Some(blocks) = report.blocks_verified {
        row(
            "data",
            format!(
                "every byte of the {} that readers got is right",
                bytes(blocks)
            ),
        )?;
    }
    if *engine == Choice::Lockstep {
        row(
            "lockstep",
            "the RTL and the software engine agree on every record".into(),
        )?;
    }
    Ok(())
}
