//! The results as rows, for the terminal and for the report.

use std::io::{self, Write};

use forefetch::size::ByteSize;
use indicatif::HumanCount;

use super::{Results, Run};
use crate::summary::percent;

pub const HEADINGS: [&str; 7] = [
    "buffer",
    "policy",
    "hit ratio",
    "misses",
    "misses/none",
    "bytes/none",
    "accuracy",
];
/// The columns that hold words. The others hold figures.
pub const LABELS: usize = 2;

pub type Row = [String; HEADINGS.len()];

fn multiple(ratio: Option<f64>) -> String {
    ratio.map_or("-".into(), |ratio| format!("{ratio:.3}"))
}

pub fn row(run: &Run) -> Row {
    let report = &run.report;
    [
        ByteSize(report.buffer_bytes).to_string(),
        run.label(),
        percent(report.hit_ratio()),
        HumanCount(report.tally.read_misses).to_string(),
        multiple(report.miss_ratio()),
        multiple(report.byte_ratio()),
        percent(report.accuracy()),
    ]
}

/// The geometric means over the traces, where there are several.
pub fn means(results: &Results) -> Vec<Row> {
    let Some(first) = results
        .traces()
        .next()
        .filter(|_| results.traces().count() > 1)
    else {
        return Vec::new();
    };
    let mean_row = |(index, run): (usize, &Run)| {
        let mean = |of: fn(&forefetch::replay::Report) -> Option<f64>| {
            let logs: Vec<_> = results
                .traces()
                .filter_map(|runs| of(&runs[index].report))
                .map(f64::ln)
                .collect();
            multiple(
                (!logs.is_empty()).then(|| (logs.iter().sum::<f64>() / logs.len() as f64).exp()),
            )
        };
        let [buffer, label, ..] = row(run);
        [
            buffer,
            label,
            String::new(),
            String::new(),
            mean(|report| report.miss_ratio()),
            mean(|report| report.byte_ratio()),
            String::new(),
        ]
    };
    first.iter().enumerate().map(mean_row).collect()
}

pub fn write(out: &mut impl Write, results: &Results) -> io::Result<()> {
    let title = |run: &Run| {
        format!(
            "{}: {} reads",
            run.trace.escape_debug(),
            HumanCount(run.report.tally.reads)
        )
    };
    let mut tables: Vec<(String, Vec<Row>)> = results
        .traces()
        .map(|runs| (title(&runs[0]), runs.iter().map(row).collect()))
        .collect();
    tables.push(("geometric mean".into(), means(results)));
    tables.retain(|(_, rows)| !rows.is_empty());

    let headings = HEADINGS.map(String::from);
    let all = || tables.iter().flat_map(|(_, rows)| rows).chain([&headings]);
    let widths: [usize; HEADINGS.len()] =
        std::array::from_fn(|column| all().map(|row| row[column].len()).max().unwrap_or(0));
    for (index, (title, rows)) in tables.iter().enumerate() {
        writeln!(out, "{}{title}", if index == 0 { "" } else { "\n" })?;
        for row in [&headings].into_iter().chain(rows) {
            let cell = |(column, (text, width)): (usize, (&String, usize))| match column < LABELS {
                true => format!("  {text:<width$}"),
                false => format!("  {text:>width$}"),
            };
            writeln!(
                out,
                "{}",
                row.iter()
                    .zip(widths)
                    .enumerate()
                    .map(cell)
                    .collect::<String>()
                    .trim_end()
            )?;
        }
    }
    Ok(())
}
