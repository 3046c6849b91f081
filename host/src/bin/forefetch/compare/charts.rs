//! The report's charts, as SVG. They hold figures only: all of a user's text is in the page.

use std::ops::Range;

use forefetch::size::ByteSize;
use plotters::{
    coord::{Shift, types::RangedCoordf64},
    prelude::*,
};

use super::{Run, map::Point};

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;

/// Okabe and Ito's colours, which readers with a colour deficiency can tell apart.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(86, 180, 233),
    RGBColor(213, 94, 0),
    RGBColor(60, 60, 60),
];
pub const HIT: RGBColor = COLOURS[0];
pub const MISS: RGBColor = COLOURS[5];

/// Past the palette, each further round is paler.
pub fn colour(policy: usize) -> RGBColor {
    let (RGBColor(red, green, blue), round) = (
        COLOURS[policy % COLOURS.len()],
        (policy / COLOURS.len()).min(3) as u16,
    );
    let pale = |part: u8| ((u16::from(part) + 255 * round) / (round + 1)) as u8;
    RGBColor(pale(red), pale(green), pale(blue))
}

pub fn css(RGBColor(red, green, blue): RGBColor) -> String {
    format!("#{red:02x}{green:02x}{blue:02x}")
}

struct Axis<'a> {
    title: &'a str,
    range: Range<f64>,
    ticks: usize,
    label: &'a dyn Fn(&f64) -> String,
}

fn draw(
    x: Axis,
    y: Axis,
    plot: impl FnOnce(&mut Chart) -> anyhow::Result<()>,
) -> anyhow::Result<String> {
    let mut svg = String::new();
    {
        let area: Area = SVGBackend::with_string(&mut svg, (420, 300)).into_drawing_area();
        let mut chart = ChartBuilder::on(&area)
            .margin(10)
            .margin_right(30)
            .x_label_area_size(42)
            .y_label_area_size(72)
            .build_cartesian_2d(x.range, y.range)?;
        let font = ("sans-serif", 15).into_font().color(&RGBColor(70, 70, 70));
        (chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(RGBColor(230, 230, 230)))
        .label_style(font.clone())
        .axis_desc_style(font)
        .axis_style(RGBColor(150, 150, 150))
        .x_desc(x.title)
        .x_labels(x.ticks)
        .x_label_formatter(x.label)
        .y_desc(y.title)
        .y_labels(y.ticks)
        .y_label_formatter(y.label)
        .draw()?;
        plot(&mut chart)?;
        area.present()?;
    }
    Ok(svg)
}

/// From the least value to the greatest, with a margin.
fn extent_of(values: impl Iterator<Item = f64>, least_margin: f64) -> Range<f64> {
    let (low, high) = values
        .fold(None, |span: Option<(f64, f64)>, v| {
            Some(span.map_or((v, v), |(low, high)| (low.min(v), high.max(v))))
        })
        .unwrap_or_default();
    let margin = ((high - low) * 0.05).max(least_margin);
    low - margin..high + margin
}

/// `runs` go by size, and then through `policies` policies.
pub fn hit_ratio(runs: &[Run], policies: usize) -> anyhow::Result<String> {
    let point = |run: &Run| {
        (
            (run.report.buffer_bytes as f64).log2(),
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
    let x = Axis {
        title: "buffer",
        range: extent_of(runs.iter().map(|run| point(run).0), 0.6),
        ticks: 6,
        label: &size,
    };
    let ratios = extent_of(runs.iter().map(|run| point(run).1), 2.0);
    let y = Axis {
        title: "reads that hit",
        range: ratios,
        ticks: 6,
        label: &|share| format!("{share:.0}%"),
    };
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
    let x = Axis {
        title: "bytes, over no prefetch",
        range: extent_of(runs.iter().filter_map(point).map(|p| p.0), 0.05),
        ticks: 6,
        label: &multiple,
    };
    let most = runs
        .iter()
        .filter_map(point)
        .fold(1.0, |most, p| p.1.max(most));
    let y = Axis {
        title: "misses, over no prefetch",
        range: 0.0..1.05 * most,
        ticks: 6,
        label: &multiple,
    };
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
    let address = |rank: &f64| match addresses.get(*rank as usize) {
        Some((device, offset)) if several => {
            format!("{device}: {:.0}", *offset as f64 / f64::from(1 << 30))
        }
        Some((_, offset)) => format!("{:.2}", *offset as f64 / f64::from(1 << 30)),
        None => String::new(),
    };
    let reads = points.last().map_or(1, |last| last.read) as f64;
    let count = |read: &f64| {
        if reads >= 1e4 {
            format!("{:.0}k", read / 1e3)
        } else {
            format!("{read:.0}")
        }
    };
    let x = Axis {
        title: "read",
        range: 0.0..reads,
        ticks: 6,
        label: &count,
    };
    let title = if several {
        "device: GiB, by rank"
    } else {
        "GiB, by rank"
    };
    let y = Axis {
        title,
        range: 0.0..addresses.len().max(1) as f64,
        ticks: 7,
        label: &address,
    };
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
