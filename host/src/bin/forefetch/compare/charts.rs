//! The report's charts, as SVG. They hold figures only: all of a user's text is in the page.

use forefetch::size::ByteSize;
use plotters::prelude::*;

use super::{
    Run,
    canvas::{Axis, HIT, MISS, colour, draw, extent_of},
    read_sample::Point,
};

/// More steps of a buffer's size than this cannot be told apart.
const MOST_STEPS: usize = 500;

/// `runs` go by size, and then through `policies` policies.
pub fn hit_ratio(runs: &[Run], policies: usize) -> anyhow::Result<String> {
    let point = |run: &Run| {
        (
            (run.buffer().0 as f64).log2(),
            100.0 * run.report.hit_ratio().unwrap_or(0.0),
        )
    };
    let size = |octave: &f64| {
        if octave.fract() == 0.0 {
            ByteSize(octave.exp2() as u64).to_string()
        } else {
            String::new()
        }
    };
    let octaves = extent_of(runs.iter().map(|run| point(run).0), 0.6);
    let x = Axis::new("buffer", octaves, size);
    let ratios = extent_of(runs.iter().map(|run| point(run).1), 2.0);
    let y = Axis::new("reads that hit", ratios, |share| format!("{share:.0}%"));
    draw(x, y, |chart| {
        for policy in 0..policies {
            let line = LineSeries::new(
                runs[policy..].iter().step_by(policies).map(point),
                colour(policy).filled().stroke_width(2),
            );
            chart.draw_series(line.point_size(3))?;
        }
        Ok(())
    })
}

/// A point for each run: the larger the buffer, the larger the point.
pub fn misses_against_bytes(runs: &[Run], policies: usize) -> anyhow::Result<String> {
    let point = |run: &Run| Some((run.report.byte_ratio()?, run.report.miss_ratio()?));
    let multiple = |ratio: &f64| format!("{ratio:.2}");
    let bytes = extent_of(runs.iter().filter_map(point).map(|p| p.0), 0.05);
    let x = Axis::new("bytes, relative to no prefetch", bytes, multiple);
    let most = runs
        .iter()
        .filter_map(point)
        .fold(1.0, |most, p| p.1.max(most));
    let y = Axis::new(
        "misses, relative to no prefetch",
        0.0..1.05 * most,
        multiple,
    );
    draw(x, y, |chart| {
        let circle = |(index, run): (usize, &Run)| {
            let radius = 3.0 + 4.0 * (index / policies + 1) as f64 / (runs.len() / policies) as f64;
            Some(Circle::new(
                point(run)?,
                radius as i32,
                colour(index % policies).mix(0.75).filled(),
            ))
        };
        chart.draw_series(runs.iter().enumerate().filter_map(circle))?;
        Ok(())
    })
}

/// Addresses go by rank, which closes the gaps between the busy places and between devices.
pub fn address_over_time(points: &[Point]) -> anyhow::Result<String> {
    let mut addresses: Vec<_> = points
        .iter()
        .map(|point| (point.device, point.offset))
        .collect();
    addresses.sort_unstable();
    addresses.dedup();
    let several = addresses.first().map(|first| first.0) != addresses.last().map(|last| last.0);
    let highest = addresses.iter().map(|&(_, offset)| offset).max();
    let (unit, shift) = match highest.unwrap_or(0) {
        ..0x80_0000 => ("KiB", 10),
        0x80_0000..0x2_0000_0000 => ("MiB", 20),
        _ => ("GiB", 30),
    };
    let address = |rank: &f64| match addresses.get(*rank as usize) {
        Some((device, offset)) if several => format!("{device}: {}", offset >> shift),
        Some((_, offset)) => (offset >> shift).to_string(),
        None => String::new(),
    };
    let reads = points.last().map_or(1, |last| last.read) as f64;
    let count = |read: &f64| read_label(*read, reads);
    let x = Axis::new("read", 0.0..reads, count);
    let title = format!("{}offset in {unit}", if several { "device: " } else { "" });
    let mut y = Axis::new(&title, 0.0..addresses.len().max(1) as f64, address);
    y.ticks = 7;
    draw(x, y, |chart| {
        let dot = |point: &Point| {
            let rank = addresses.partition_point(|&other| other < (point.device, point.offset));
            Circle::new(
                (point.read as f64, rank as f64),
                1,
                if point.missed { MISS } else { HIT }.filled(),
            )
        };
        chart.draw_series(points.iter().map(dot))?;
        Ok(())
    })
}

fn read_label(read: f64, reads: f64) -> String {
    match reads {
        ..1e4 => format!("{read:.0}"),
        _ => format!("{:.0}k", read / 1e3),
    }
}

/// The line through `points` that holds each height until the next point.
fn stairs(
    points: impl IntoIterator<Item = (f64, f64)>,
    policy: usize,
) -> (Vec<(f64, f64)>, ShapeStyle) {
    let mut line: Vec<(f64, f64)> = Vec::new();
    for (x, y) in points {
        line.extend(line.last().map(|last| (x, last.1)));
        line.push((x, y));
    }
    (line, colour(policy).stroke_width(2))
}

/// The share of reads that are answered within each time, with a run for each policy.
pub fn latency(runs: &[Run]) -> anyhow::Result<String> {
    let times = runs.iter().flat_map(|run| &run.report.latency_quantiles);
    let decades = extent_of(times.filter(|at| at.us > 0.0).map(|at| at.us.log10()), 0.1);
    let (left, right) = (decades.start.floor(), decades.end.ceil());
    let time = |decade: &f64| match *decade {
        decade if decade.fract() != 0.0 => String::new(),
        decade @ ..3.0 => format!("{} µs", 10f64.powf(decade)),
        decade @ ..6.0 => format!("{} ms", 10f64.powf(decade - 3.0)),
        decade => format!("{} s", 10f64.powf(decade - 6.0)),
    };
    let x = Axis::new("simulated latency", left..right, time);
    let y = Axis::new("reads answered", 0.0..102.0, |share| format!("{share:.0}%"));
    draw(x, y, |chart| {
        for (policy, run) in runs.iter().enumerate() {
            // A hit takes no time, which this scale has no place for: hits stand at its left edge.
            let points = (run.report.latency_quantiles.iter())
                .map(|at| (at.us.log10().max(left), 100.0 * at.share));
            let ends = [(left, 0.0)]
                .into_iter()
                .chain(points)
                .chain([(right, 100.0)]);
            let (line, style) = stairs(ends, policy);
            chart.draw_series(LineSeries::new(line, style))?;
        }
        Ok(())
    })
}

/// The buffer's size as the reads go by, with a run for each policy.
pub fn size_over_time(runs: &[Run]) -> anyhow::Result<String> {
    let sizes = runs.iter().flat_map(|run| &run.report.sizes);
    let most = sizes.map(|size| size.bytes).max().unwrap_or(1) as f64;
    let (unit, title) = match most < f64::from(8 << 20) {
        true => (f64::from(1 << 10), "buffer, KiB"),
        false => (f64::from(1 << 20), "buffer, MiB"),
    };
    let reads = runs.first().map_or(1, |run| run.report.tally.reads.max(1)) as f64;
    let x = Axis::new("read", 0.0..reads, |read| read_label(*read, reads));
    let y = Axis::new(title, 0.0..1.05 * most / unit, |size| format!("{size:.0}"));
    draw(x, y, |chart| {
        for (policy, Run { report, .. }) in runs.iter().enumerate() {
            let points = (report
                .sizes
                .iter()
                .step_by(report.sizes.len() / MOST_STEPS + 1))
            .map(|size| (size.reads as f64, size.bytes as f64 / unit));
            let last = (reads, report.buffer_bytes as f64 / unit);
            let (line, style) = stairs(points.chain([last]), policy);
            chart.draw_series(LineSeries::new(line, style))?;
        }
        Ok(())
    })
}
