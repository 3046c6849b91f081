//! The CSV that Sysinternals Process Monitor saves.
//!
//! Its columns are the user's choice, so they are found by name. A request is a `ReadFile` or a
//! `WriteFile` that succeeded, and has its extent in `Detail`: `Offset: 4,096, Length: 512, ...`,
//! with the thousands separator of the machine's language.

use super::{after, contains, is_any};
use crate::trace::columns::{Name, Role};
use crate::trace::error::{ParseError, quote};
use crate::trace::reader::{Context, Recognised};
use crate::trace::text::clock::{WallClock, seconds, time_of_day};
use crate::trace::text::fields::{Separator, cells};
use crate::trace::text::lines::{Lines, decode};
use crate::trace::text::parser::{LineFormat, LineParser, LineReader, Parsed, Text, integer};
use crate::trace::text::sample::MAX_TITLES;
use crate::trace::units::{Raw, SECOND};
use crate::trace::{Format, Op, Reason, Units};

pub const FORMAT: LineFormat = LineFormat {
    format: Format::ProcMon,
    fits: |text| header(text).is_some(),
    open,
};

/// With "Enable Advanced Output", operations have the names of the kernel's own calls.
const READ: &[&str] = &["ReadFile", "IRP_MJ_READ", "FASTIO_READ"];
const WRITE: &[&str] = &["WriteFile", "IRP_MJ_WRITE", "FASTIO_WRITE"];

fn names(line: &[u8], separator: Separator) -> Vec<String> {
    let name = |cell: &&[u8]| Name::new(&decode(cell)).bare;
    cells(line, separator).iter().map(name).collect()
}

fn header(text: &Text) -> Option<(Separator, Vec<String>)> {
    const OTHERS: [&str; 5] = ["path", "result", "detail", "processname", "timeofday"];
    text.rows().take(MAX_TITLES).find_map(|row| {
        text.sample.separators().find_map(|separator| {
            let names = names(&row, separator);
            let others = names.iter().filter(|name| OTHERS.contains(&name.as_str()));
            let fits = others.count() >= 2 && names.iter().any(|name| name == "operation");
            // A table with a column for the offset is some other table.
            let is_offset = |name: &String| {
                Name::new(name)
                    .meaning()
                    .is_some_and(|meaning| meaning.role == Role::Offset)
            };
            (fits && !names.iter().any(is_offset)).then_some((separator, names))
        })
    })
}

fn open(lines: Lines, text: &Text, _: &mut Context) -> Result<Recognised, ParseError> {
    let (separator, names) = header(text).unwrap_or((Separator::Space, Vec::new()));
    let find = |name: &str| {
        names
            .iter()
            .position(|other| other.eq_ignore_ascii_case(name))
    };
    let need = |name| {
        find(name).ok_or_else(|| {
            ParseError::fatal(format!(
                "Process Monitor's column {name} is missing: tick it under Options > Select Columns, and save as CSV again"
            ))
        })
    };
    let parser = ProcMon {
        separator,
        columns: [
            need("Operation")?,
            need("Path")?,
            need("Result")?,
            need("Detail")?,
        ],
        time: find("timeofday").or(find("relativetime")),
        clock: WallClock::default(),
        names: names.clone(),
        below_header: false,
    };
    let units = Units::new(1, 1, parser.time.map(|_| SECOND));
    Ok(LineReader::new(lines, text, Format::ProcMon, units, parser).of_requests())
}

struct ProcMon {
    separator: Separator,
    /// Operation, path, result and detail.
    columns: [usize; 4],
    time: Option<usize>,
    clock: WallClock,
    names: Vec<String>,
    below_header: bool,
}

/// The number after `label`, which runs up to the `, ` before the next label.
fn detail_number(detail: &[u8], label: &str) -> Option<Vec<u8>> {
    let rest = after(detail, label)?;
    let end = rest
        .iter()
        .position(u8::is_ascii_alphabetic)
        .unwrap_or(rest.len());
    let is_figure = |byte: &u8| byte.is_ascii_digit() || *byte == b'-';
    Some(rest[..end].iter().copied().filter(is_figure).collect())
}

impl LineParser for ProcMon {
    fn parse(&mut self, line: &[u8], context: &mut Context) -> Result<Parsed, ParseError> {
        let cells = cells(line, self.separator);
        let [operation, path, result, detail] = self.columns.map(|at| cells.get(at).copied());
        let op = match operation {
            Some(name) if is_any(name, READ) => Op::Read,
            Some(name) if is_any(name, WRITE) => Op::Write,
            Some(name) if is_any(name, &["Operation"]) => {
                if !names(line, self.separator).starts_with(&self.names) && self.below_header {
                    return Err(ParseError::fatal(
                        "a second header has other columns: give the files one by one",
                    ));
                }
                return Ok(match std::mem::replace(&mut self.below_header, true) {
                    true => Parsed::Skip(Reason::RepeatedHeader),
                    false => Parsed::Consumed,
                });
            }
            _ if !self.below_header => return Ok(Parsed::Foreign),
            // A registry value can have line ends in it, so only a broken request is an error.
            _ if contains(line, "Offset: ")
                && READ.iter().chain(WRITE).any(|name| contains(line, name))
                && cells.len() < self.names.len() =>
            {
                return Ok(Parsed::Foreign);
            }
            _ => return Ok(Parsed::Skip(Reason::NotReadOrWrite)),
        };
        let (Some(path @ [_, ..]), Some(result), Some(detail)) = (path, result, detail) else {
            return Ok(Parsed::Foreign);
        };
        if !is_any(result, &["SUCCESS"]) {
            // A damaged `SUCCESS` must not pass for a failure.
            if !result.is_ascii() || result.to_ascii_uppercase().starts_with(b"SUCCESS") {
                return Err(ParseError::record(format!(
                    "{} is not a result",
                    quote(result)
                )));
            }
            return Ok(Parsed::Skip(Reason::Failed));
        }
        if [r"\Device\NamedPipe", r"\\.\pipe", r"\Device\Mailslot"]
            .iter()
            .any(|pipe| path.starts_with(pipe.as_bytes()))
        {
            return Ok(Parsed::Skip(Reason::NotStorage));
        }
        let (Some(offset), Some(length)) = (
            detail_number(detail, "Offset:"),
            detail_number(detail, "Length:"),
        ) else {
            return Err(ParseError::record(format!(
                "the detail {} has no offset and length",
                quote(detail)
            )));
        };
        // Windows spells "at the end" as -1, and "at the file's position" as -2.
        if offset.starts_with(b"-") {
            context.warn("requests with a negative offset, such as appends, are left out");
            return Ok(Parsed::Skip(Reason::NoOffset));
        }
        if contains(detail, "Paging I/O") {
            context.warn(
                "Paging I/O counts too, so data that passes through the Windows cache may count twice: \
                 exclude it with a filter on Detail to see the program's own calls alone",
            );
        }
        let time = self.time.and_then(|at| cells.get(at));
        let time = time.and_then(|cell| match time_of_day(cell) {
            Some(time) => Some(self.clock.advance(time)),
            None => seconds(cell).ok(),
        });
        Ok(Parsed::Request(Raw {
            op,
            offset: integer("offset", &offset)?,
            length: integer("length", &length)?,
            device: context.devices.file(decode(path).as_bytes(), false, None),
            time,
        }))
    }

    fn is_complete(&self, line: &[u8]) -> Option<bool> {
        match line.iter().filter(|&&byte| byte == b'"').count() % 2 {
            0 => line.ends_with(b"\"").then_some(true),
            _ => Some(false),
        }
    }
}
