//! Telling a table without a header by its values.
//!
//! A format fits if half the rows have its shape and their values are plausible for it. Exactly
//! one must fit.

mod plausibility;

use super::known::{HEADERLESS_PLAIN, KNOWN_TABLES, KnownTable};
use super::layout::{BadRow, Layout};
use super::reader::is_marker;
use crate::trace::columns::Role;
use crate::trace::error::{ParseError, quote};
use crate::trace::reader::Context;
use crate::trace::text::fields::{Fields, Separator, cells, width};
use crate::trace::text::operation::OpEncoding;
use crate::trace::text::sample::{Line, MAX_TITLES, Sample};
use crate::trace::units::Raw;
use crate::trace::{Format, Unit};
use plausibility::EPOCH_SECONDS;

/// A format tried on a sample.
struct Candidate<'a> {
    layout: Layout,
    rows: &'a [Line],
    requests: Vec<Raw>,
    /// The rows of its shape, with good values or not.
    shaped: usize,
    first_bad: Option<(u64, BadRow)>,
}

impl<'a> Candidate<'a> {
    /// Tries every separator. `extra` allows for more columns after the format's own.
    fn best(table: &KnownTable, sample: &'a Sample, unit: Unit, extra: bool) -> Self {
        let run = |separator| {
            let usual = if extra {
                sample.usual_width(separator).0
            } else {
                0
            };
            Self::run(
                table,
                sample,
                (separator, table.columns.len().max(usual)),
                unit,
            )
        };
        let first = run(Separator::ALL[0]);
        let score = |candidate: &Self| {
            (
                candidate.shaped,
                sample.usual_width(candidate.layout.separator).0,
            )
        };
        sample
            .separators()
            .skip(1)
            .map(run)
            .fold(first, |best, candidate| {
                let better = candidate.shaped > best.shaped
                    || best.shaped == 0 && score(&candidate) > score(&best);
                if better { candidate } else { best }
            })
    }

    fn run(table: &KnownTable, sample: &'a Sample, shape: (Separator, usize), unit: Unit) -> Self {
        let preamble = sample.titles().last().map_or(0, |line| line.number);
        let rows = sample.below(preamble);
        let mut layout = table.layout(0.., shape, rows, unit);
        layout.preamble = preamble;
        let mut candidate = Self {
            layout,
            rows,
            requests: Vec::new(),
            shaped: 0,
            first_bad: None,
        };
        let (mut fields, mut context) = (Fields::default(), Context::default());
        for row in rows {
            match candidate.layout.read(&row.text, &mut fields, &mut context) {
                Ok(raw) => candidate.requests.extend(raw),
                Err(_) if table.format == Format::Blocks && is_marker(&row.text) => {}
                Err(bad) => {
                    candidate.shaped += usize::from(bad.keeps_shape);
                    candidate.first_bad.get_or_insert((row.number, bad));
                    continue;
                }
            }
            candidate.shaped += 1;
        }
        candidate
    }

    fn has_shape(&self) -> bool {
        let ops = || self.layout.cells(Role::Op, self.rows);
        // Any small number is an opcode of some kind.
        self.shaped * 2 >= self.rows.len()
            && (self.layout.op_encoding != OpEncoding::Scsi
                || OpEncoding::of(&ops()) == Some(OpEncoding::Scsi))
    }

    fn can_be_judged(&self) -> bool {
        !self.requests.is_empty()
            || self.layout.format == Format::Blocks && !self.has_lone_numbers()
    }
}

/// The layout of a format that the user names, plausible or not.
pub fn forced(format: Format, sample: &Sample, unit: Unit) -> Result<Layout, ParseError> {
    if format == Format::Plain {
        let widths = HEADERLESS_PLAIN
            .iter()
            .map(|table| Candidate::best(table, sample, unit, false));
        let best = widths
            .max_by_key(|candidate| candidate.shaped)
            .filter(Candidate::has_shape);
        let neither = || {
            ParseError::fatal(
                "it has neither the plain format's header nor its rows: give --columns",
            )
        };
        return best.map(|candidate| candidate.layout).ok_or_else(neither);
    }
    let table = KNOWN_TABLES.iter().find(|table| table.format == format);
    let table = table.ok_or_else(|| ParseError::fatal(format!("it is text, and not {format}")))?;
    // More columns beside a lone block number would be some other format.
    let extra = !matches!(format, Format::Blocks | Format::Spc);
    Ok(Candidate::best(table, sample, unit, extra).layout)
}

pub fn recognise(sample: &Sample, unit: Unit) -> Result<Layout, ParseError> {
    let titles = sample.titles();
    let first = sample
        .rows
        .get(titles.len())
        .filter(|_| titles.len() * 2 <= sample.rows.len());
    let Some(first) = first else {
        return Err(no_trace(&sample.rows[0]));
    };
    let candidates = KNOWN_TABLES
        .iter()
        .chain(&HEADERLESS_PLAIN)
        .map(|table| Candidate::best(table, sample, unit, false));
    let (mut candidates, unreadable): (Vec<_>, Vec<_>) = candidates
        .filter(Candidate::has_shape)
        .partition(Candidate::can_be_judged);
    let refuse = |cause: String| Err(ParseError::fatal(cause).on_line(first.number));
    let doubted = candidates
        .iter()
        .find_map(|candidate| Some((candidate.layout.format, candidate.implausibility()?)));
    candidates.retain(|candidate| candidate.implausibility().is_none());
    let (format, doubt) = match (candidates.pop(), doubted) {
        (Some(last), _) if !candidates.is_empty() => {
            let formats: Vec<_> = candidates
                .iter()
                .chain([&last])
                .map(|candidate| candidate.layout.format)
                .collect();
            return refuse(undecided(&formats));
        }
        // Another clock leaves Tencent a rival to DiskSim, but is too little to go by alone.
        (Some(candidate), _)
            if candidate.layout.format == Format::Tencent
                && candidate.requests[0]
                    .time
                    .is_some_and(|time| time.whole < EPOCH_SECONDS) =>
        {
            (Format::Tencent, "its times are not Unix times")
        }
        (Some(candidate), _) => return unless_headed(candidate.layout, titles),
        (None, Some(doubted)) => doubted,
        (None, None) => {
            return Err(
                match unreadable
                    .into_iter()
                    .filter_map(|t| t.first_bad)
                    .find(|(_, bad)| bad.keeps_shape)
                {
                    Some((line, bad)) => ParseError::fatal(bad.cause).on_line(line),
                    None if titles.len() == MAX_TITLES => no_trace(&titles[0]),
                    None => no_trace(first),
                },
            );
        }
    };
    refuse(format!(
        "it has the shape of {format}, but {doubt}: give --format {} if it is that, with --unit for other units, or else --columns",
        format.name()
    ))
}

/// A title as wide as the rows is a header in words that we do not know, and may contradict us.
fn unless_headed(layout: Layout, titles: &[Line]) -> Result<Layout, ParseError> {
    let is_header = |line: &&Line| {
        layout.width > 1 && width(&cells(&line.text, layout.separator)) == layout.width
    };
    match titles.last().filter(is_header) {
        Some(line) => Err(ParseError::fatal(format!(
            "{} names no offset: give --columns, or --format {} if the rows are {}",
            quote(&line.text),
            layout.format.name(),
            layout.format
        ))
        .on_line(line.number)),
        None => Ok(layout),
    }
}

fn undecided(formats: &[Format]) -> String {
    let titles: Vec<_> = formats.iter().map(Format::to_string).collect();
    let flags: Vec<_> = formats
        .iter()
        .map(|f| format!("--format {}", f.name()))
        .collect();
    format!(
        "it fits both {}: give {}",
        titles.join(" and "),
        flags.join(" or ")
    )
}

fn no_trace(line: &Line) -> ParseError {
    let text = quote(&line.text);
    ParseError::fatal(format!(
        "not a trace in a known format, and no header names an offset: {text}; for a table of requests, give --columns"
    ))
    .on_line(line.number)
}
