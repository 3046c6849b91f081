//! The columns of a table that have no role, and whether it is safe to ignore them.
//!
//! A column that says which file a row is of, or whether it is a write, changes the meaning of
//! every row, and no list of names has them all. So a column is ignored only if its name or its
//! values show that it is a measurement or a label. Otherwise the user is asked.

use std::collections::{HashMap, HashSet};

use super::header::Header;
use super::layout::Layout;
use crate::trace::columns::{Role, is_descriptor};
use crate::trace::reader::Context;
use crate::trace::text::fields::{Fields, cells};
use crate::trace::text::number::{self, NumberError};
use crate::trace::text::sample::Line;
use crate::trace::units::{Raw, SECTOR};
use crate::trace::{Format, Options};

/// Words in the names of columns that say how a request went or who made it.
const HARMLESS: &str = "time times timestamp date latency lat clat slat duration dur elapsed response \
    responsetime service delay wait ms us ns usec msec sec seconds pid ppid tid tgid uid thread threadid \
    process proc processname comm program app application cpu core rank worker job task user client \
    prio priority ioprio queue depth qd qdepth inflight note notes comment comments remark remarks description \
    seq sequence serial line row status result error errno ret retval rc hit miss cached hash md5 crc \
    checksum size bytes count end rate iops bw bandwidth throughput stack version";
/// Words that make such a name doubtful again, as in `cache_file`.
const ADDRESSES: &str =
    "file path key object obj inode fd url disk device dev volume table shard partition";

/// The steps of a request by which it can be counted, from the best to the worst.
const STARTS: &str = "d issue issued block_rq_issue block:block_rq_issue dispatch submit submitted start \
    begin enter q queue queued block_bio_queue insert block_rq_insert";
const ENDS: &str = "c complete completed completion block_rq_complete block:block_rq_complete done end finish exit";

/// No tool has more names for reading and writing.
const MAX_OPS: usize = 8;

/// A row of the sample that is a request.
struct Row<'a> {
    request: Raw,
    cells: Vec<&'a [u8]>,
}

struct Column<'a> {
    index: usize,
    label: &'a str,
    rows: &'a [Row<'a>],
}

/// Refuses a column that may separate address spaces or operations. Sets the layout to count one
/// row for each request, and to watch the columns that have had only one value so far.
pub fn check(
    layout: &mut Layout,
    header: &Header,
    lines: &[Line],
    options: &Options,
    context: &mut Context,
) -> Result<(), String> {
    if layout.format == Format::Wpa
        || options
            .columns
            .as_ref()
            .is_some_and(|columns| columns.complete)
    {
        return Ok(());
    }
    let given = options.columns.iter().flat_map(|columns| &columns.given);
    let is_settled = |role| given.clone().any(|(meaning, _)| meaning.role == role);
    let (ask_device, has_device) = (
        !is_settled(Role::Device),
        layout.column(Role::Device).is_some(),
    );
    let ask_op = !is_settled(Role::Op) && layout.column(Role::Op).is_none();
    if ask_device {
        refuse_reused_descriptors(layout, header, lines)?;
    }
    let device = layout.column(Role::Device).map(|at| &*header.labels[at]);
    let rows = requests(layout, lines);
    let unused = (0..header.names.len()).filter(|&index| !layout.columns.contains(&Some(index)));
    for index in unused.collect::<Vec<_>>() {
        let (name, label) = (&header.names[index], header.labels[index].as_str());
        let column = Column {
            index,
            label,
            rows: &rows,
        };
        if let Some(step) = column.counted_step() {
            context.warn(&format!("column `{label}` has several events for each request, so only the rows with `{step}` count"));
            layout.only_rows_with = Some((index, step));
            continue;
        }
        let role = name.meaning().map(|meaning| meaning.role);
        let is_address = matches!(role, Some(Role::Device | Role::Host));
        // A sector belongs to a disk, whichever file lies there. A path is better than a descriptor.
        let is_redundant = has_device && (layout.units.offset.0 == SECTOR || is_descriptor(name));
        if matches!(role, Some(Role::Offset | Role::Length | Role::Time))
            || if is_address {
                is_redundant
            } else {
                column.has_harmless_name()
            }
        {
            continue;
        }
        // `type` and `flags` beside an op describe the request.
        let ask_device = ask_device && (role != Some(Role::Op) || !has_device && ask_op);
        let question = || column.question(ask_device, ask_op, device);
        let distinct = column.distinct();
        if distinct == 1 && (ask_op || ask_device && (is_address || !has_device)) {
            let value = column.values().next().filter(|value| !value.is_empty());
            layout
                .constants
                .extend(value.map(|value| (index, value.into(), question())));
        }
        if distinct <= 1 || !is_address && !column.is_categorical() {
            continue;
        }
        let needs_overlap = if is_address {
            layout.units.offset.0 == SECTOR
        } else {
            has_device
        };
        let splits_device =
            column.splits_a_device() && (!needs_overlap || column.has_overlap(layout));
        if ask_device && splits_device || ask_op && !is_address && distinct <= MAX_OPS {
            return Err(question());
        }
    }
    Ok(())
}

fn requests<'a>(layout: &Layout, lines: &'a [Line]) -> Vec<Row<'a>> {
    let (mut fields, mut context) = (Fields::default(), Context::default());
    let row = |line: &'a Line| {
        Some(Row {
            request: layout.read(&line.text, &mut fields, &mut context).ok()??,
            cells: cells(&line.text, layout.separator),
        })
    };
    lines.iter().filter_map(row).collect()
}

/// A descriptor that is closed and used again is another file.
fn refuse_reused_descriptors(
    layout: &Layout,
    header: &Header,
    lines: &[Line],
) -> Result<(), String> {
    let (Some(op), Some(device)) = (layout.column(Role::Op), layout.column(Role::Device)) else {
        return Ok(());
    };
    let (mut seen, mut closed) = (HashSet::new(), HashSet::new());
    for line in lines
        .iter()
        .filter(|_| is_descriptor(&header.names[device]))
    {
        let cells = cells(&line.text, layout.separator);
        let key = (
            cells.get(device).copied(),
            layout
                .column(Role::Host)
                .and_then(|at| cells.get(at).copied()),
        );
        let op = cells
            .get(op)
            .map(|op| op.to_ascii_lowercase())
            .unwrap_or_default();
        if closed.contains(&key) || !seen.insert(key) && op.starts_with(b"open") {
            let label = &header.labels[device];
            return Err(format!(
                "column `{label}` is a descriptor that is opened again, perhaps for another file: add a column of \
                 files' names, or give --columns device={} to take each number for one file",
                device + 1
            ));
        }
        if op == b"close" {
            closed.insert(key);
        }
    }
    Ok(())
}

impl Column<'_> {
    fn values(&self) -> impl Iterator<Item = &[u8]> {
        self.rows
            .iter()
            .map(|row| row.cells.get(self.index).copied().unwrap_or_default())
    }

    fn distinct(&self) -> usize {
        self.values().collect::<HashSet<_>>().len()
    }

    /// The words of its name, which may be in camel case.
    fn words(&self) -> Vec<String> {
        let mut spaced = String::new();
        let mut last = ' ';
        for c in self.label.chars() {
            if c.is_uppercase() && last.is_lowercase() {
                spaced.push(' ');
            }
            spaced.extend(c.to_lowercase());
            last = c;
        }
        spaced
            .split(|c: char| !c.is_alphabetic())
            .map(String::from)
            .collect()
    }

    fn has_harmless_name(&self) -> bool {
        let words = self.words();
        let has = |list: &str| {
            list.split(' ')
                .any(|known| words.iter().any(|word| word == known))
        };
        has(HARMLESS) && !has(ADDRESSES)
    }

    /// Whether its values are names of things, and not measurements or serial numbers.
    fn is_categorical(&self) -> bool {
        let kinds = || {
            self.values()
                .map(|cell| number::whole(cell, number::Decimal::Point))
        };
        // `8,16` and `8.16` can be devices, but those are few.
        let (rows, distinct) = (self.rows.len(), self.distinct());
        if kinds().any(|kind| kind == Err(NumberError::Fraction)) && distinct * 2 > rows {
            return false;
        }
        let is_text = kinds().any(|kind| kind == Err(NumberError::NotANumber));
        // Objects that are each read once, from their start.
        let from_zero = self
            .rows
            .iter()
            .filter(|row| row.request.offset == 0)
            .count();
        let repeats = if is_text {
            distinct < rows
        } else {
            distinct * 4 <= rows * 3
        };
        repeats || from_zero > 1 && from_zero * 2 >= rows
    }

    /// Whether the rows of one device differ in it.
    fn splits_a_device(&self) -> bool {
        let mut first = HashMap::new();
        let mut pairs = self.rows.iter().zip(self.values());
        pairs.any(|(row, value)| *first.entry(row.request.device).or_insert(value) != value)
    }

    /// Whether rows that differ in it touch the same bytes, so that it matters.
    fn has_overlap(&self, layout: &Layout) -> bool {
        let extent = |(row, value): (&Row, _)| {
            let start = row.request.offset.saturating_mul(layout.units.offset.0);
            let length = row.request.length.saturating_mul(layout.units.length.0);
            (
                row.request.device,
                start,
                start.saturating_add(length),
                value,
            )
        };
        let mut extents: Vec<(_, _, _, &[u8])> =
            self.rows.iter().zip(self.values()).map(extent).collect();
        extents.sort_unstable();
        extents.windows(2).any(|pair| {
            let ((device, _, end, value), (next_device, start, _, next_value)) = (pair[0], pair[1]);
            device == next_device && start < end && value != next_value
        })
    }

    /// In a table with a row for each step of a request, the step that counts.
    fn counted_step(&self) -> Option<String> {
        let values: HashSet<_> = self.values().map(<[u8]>::to_ascii_lowercase).collect();
        let label = self.label.to_lowercase();
        // `C` and `D` are also the letters of drives.
        let has_letters = ["act", "event", "phase", "stage", "state"]
            .iter()
            .any(|word| label.contains(word));
        let present = |list: &'static str| {
            let steps = list
                .split_whitespace()
                .filter(move |step| has_letters || step.len() > 1);
            steps
                .filter(|step| values.contains(step.as_bytes()))
                .collect::<Vec<_>>()
        };
        let (starts, ends) = (present(STARTS), present(ENDS));
        let step = starts.first().filter(|_| starts.len() + ends.len() > 1)?;
        let written = self
            .values()
            .find(|value| value.eq_ignore_ascii_case(step.as_bytes()))?;
        Some(String::from_utf8_lossy(written).into())
    }

    fn question(&self, ask_device: bool, ask_op: bool, device: Option<&str>) -> String {
        let number = self.index + 1;
        let (mut doubts, mut uses, mut ignores) = (Vec::new(), Vec::new(), Vec::new());
        if ask_device {
            doubts.push("files or devices apart");
            uses.push(match device {
                Some(device) => format!("device={number},host={device}"),
                None => format!("device={number}"),
            });
            ignores.push(format!("device={}", device.unwrap_or("-")));
        }
        if ask_op {
            doubts.push("reads from writes");
            uses.push(format!("op={number}"));
            ignores.push("op=-".into());
        }
        format!(
            "column {} may tell {}: give --columns {} if it does, or --columns {} to ignore it",
            if self.label.is_empty() {
                number.to_string()
            } else {
                format!("`{}`", self.label)
            },
            doubts.join(", or "),
            uses.join(" or "),
            ignores.join(","),
        )
    }
}
