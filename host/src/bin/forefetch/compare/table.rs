//! The results as rows, for the terminal and for the report.

use std::io::{self, Write};

use forefetch::{replay::Report, settings::Sizer, size::ByteSize};
use indicatif::HumanCount;

use super::{Results, Run, verdict};
use crate::summary::{percent, time};

pub const HEADINGS: [&str; 12] = [
    "buffer",
    "policy",
    "hit ratio",
    "misses",
    "misses/none",
    "bytes/none",
    "accuracy",
    "requests",
    "mean latency",
    "p50",
    "p99",
    "last size",
];
/// The columns that hold words. The others hold figures.
pub const LABELS: usize = 2;

pub type Row = [String; HEADINGS.len()];

fn multiple(ratio: Option<f64>) -> String {
    ratio.map_or("-".into(), |ratio| format!("{ratio:.3}"))
}

pub fn row(run: &Run) -> Row {
    let report = &run.report;
    let times = report.latency_us.map(|us| [us.mean, us.p50, us.p99]);
    let [mean, p50, p99] = match times {
        Some(_) if report.tally.reads == 0 => ["-"; 3].map(String::from),
        Some(times) => times.map(time),
        None => Default::default(),
    };
    let requests = report.backend.as_ref().map(|it| HumanCount(it.requests));
    let last_size = (report.sizer != Sizer::Off).then_some(ByteSize(report.buffer_bytes));
    [
        run.buffer().to_string(),
        run.label(),
        percent(report.hit_ratio()),
        HumanCount(report.tally.read_misses).to_string(),
        multiple(report.miss_ratio()),
        multiple(report.byte_ratio()),
        percent(report.accuracy()),
        requests.map(|it| it.to_string()).unwrap_or_default(),
        mean,
        p50,
        p99,
        last_size.map(|size| size.to_string()).unwrap_or_default(),
    ]
}

/// The columns in which some row has something.
pub fn filled_columns<'a>(rows: impl IntoIterator<Item = &'a Row> + Clone) -> Vec<usize> {
    let is_filled = |&column: &usize| rows.clone().into_iter().any(|row| !row[column].is_empty());
    (0..HEADINGS.len()).filter(is_filled).collect()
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
        let mean = |of: fn(&Report) -> Option<f64>| {
            let logs: Vec<_> = results
                .traces()
                .filter_map(|runs| of(&runs[index].report))
                .map(f64::ln)
                .collect();
            (!logs.is_empty()).then(|| (logs.iter().sum::<f64>() / logs.len() as f64).exp())
        };
        let latency =
            mean(|report| Some(report.latency_us.filter(|_| report.tally.reads != 0)?.mean));
        [
            run.buffer().to_string(),
            run.name(),
            String::new(),
            String::new(),
            multiple(mean(Report::miss_ratio)),
            multiple(mean(Report::byte_ratio)),
            String::new(),
            String::new(),
            latency.map(time).unwrap_or_default(),
            String::new(),
            String::new(),
            String::new(),
        ]
    };
    first.iter().enumerate().map(mean_row).collect()
}

pub fn write(out: &mut impl Write, results: &Results) -> io::Result<()> {
    let title = |run: &Run| {
        format!(
            "{}: {} reads; {}",
            run.trace.escape_debug(),
            HumanCount(run.report.tally.reads),
            run.summary
        )
    };
    let table = |runs: &[Run]| {
        let verdict = verdict::of(verdict::middle_size(runs, results.policies));
        (title(&runs[0]), runs.iter().map(row).collect(), verdict)
    };
    let mut tables: Vec<(String, Vec<Row>, _)> = results.traces().map(table).collect();
    tables.push(("geometric mean".into(), means(results), None));
    tables.retain(|(_, rows, _)| !rows.is_empty());

    let headings = HEADINGS.map(String::from);
    let all = tables.iter().flat_map(|(_, rows, _)| rows);
    let width = |column: usize| {
        let cells = all.clone().chain([&headings]);
        cells.map(|row| row[column].chars().count()).max()
    };
    let columns: Vec<_> = (filled_columns(all.clone()).into_iter())
        .map(|column| (column, width(column).unwrap_or(0)))
        .collect();
    for (index, (title, rows, verdict)) in tables.iter().enumerate() {
        writeln!(out, "{}{title}", if index == 0 { "" } else { "\n" })?;
        for row in [&headings].into_iter().chain(rows) {
            let cell = |&(column, width): &(usize, usize)| match column < LABELS {
                true => format!("  {:<width$}", row[column]),
                false => format!("  {:>width$}", row[column]),
            };
            let line: String = columns.iter().map(cell).collect();
            writeln!(out, "{}", line.trim_end())?;
        }
        if let Some(verdict) = verdict {
            writeln!(out, "\n{}", verdict.replace(". ", ".\n"))?;
        }
    }
    if let Some(name) = results.backend() {
        writeln!(out, "\nLatency is simulated, on the backend {name}.")?;
    }
    if let Some(budget) = verdict::budget(results) {
        writeln!(out, "\n{}", budget.replace(". ", ".\n"))?;
    }
    Ok(())
}
