//! What the charts share: colours, axes and the frame.

use std::ops::Range;

use plotters::{
    coord::{Shift, types::RangedCoordf64},
    prelude::*,
};

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;

/// Okabe and Ito's colours, which readers with a colour deficiency can tell apart.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(86, 180, 233),
    RGBColor(60, 60, 60),
    RGBColor(213, 94, 0),
];
pub const HIT: RGBColor = COLOURS[0];
pub const MISS: RGBColor = COLOURS[6];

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

pub struct Axis<'a> {
    title: &'a str,
    range: Range<f64>,
    pub ticks: usize,
    label: Box<dyn Fn(&f64) -> String + 'a>,
}

impl<'a> Axis<'a> {
    pub fn new(title: &'a str, range: Range<f64>, label: impl Fn(&f64) -> String + 'a) -> Self {
        Self {
            title,
            range,
            ticks: 6,
            label: Box::new(label),
        }
    }
}

pub fn draw(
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
        .x_label_formatter(&x.label)
        .y_desc(y.title)
        .y_labels(y.ticks)
        .y_label_formatter(&y.label)
        .draw()?;
        plot(&mut chart)?;
        area.present()?;
    }
    Ok(svg)
}

/// From the least value to the greatest, with a margin.
pub fn extent_of(values: impl Iterator<Item = f64>, least_margin: f64) -> Range<f64> {
    let (low, high) = values
        .fold(None, |span: Option<(f64, f64)>, v| {
            Some(span.map_or((v, v), |(low, high)| (low.min(v), high.max(v))))
        })
        .unwrap_or_default();
    let margin = ((high - low) * 0.05).max(least_margin);
    low - margin..high + margin
}
