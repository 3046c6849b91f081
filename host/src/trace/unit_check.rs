//! Whether a file's values agree with the units that its format or its header gives them.
//!
//! Two things show a unit. Byte offsets of disk requests are multiples of 512, and sector numbers
//! mostly are not. And in a sequential run each request starts where the last one ended, so runs
//! that advance by eight times their lengths are not in the units that we think.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::error::ParseError;
use super::reader::Context;
use super::units::{Raw, SECTOR, plural};
use super::{Format, Options, Units};

/// In fewer rows, chance explains too much.
const MIN_ROWS: usize = 8;

struct Contradiction {
    evidence: String,
    /// The bytes in an offset and in a length that would fit the values.
    likely: (u64, u64),
    /// Otherwise real workloads look like this too, and it is only a warning.
    is_strong: bool,
}

/// Refuses units that `rows` contradict. If the user has named the format or the columns, it warns.
pub(super) fn enforce(
    format: Format,
    units: Units,
    rows: &[Raw],
    options: &Options,
    context: &mut Context,
) -> Result<(), ParseError> {
    let rows: Vec<_> = rows.iter().filter(|row| row.length > 0).copied().collect();
    if options.unit.offset.is_some() || options.unit.length.is_some() || rows.len() < MIN_ROWS {
        return Ok(());
    }
    let steps = if has_lengths(format) {
        steps(units, &rows)
    } else {
        BTreeMap::new()
    };
    let found = by_runs(format, units, &rows, &steps)
        .or_else(|| by_alignment(format, units, &rows, &steps));
    let Some(Contradiction {
        evidence,
        likely,
        is_strong,
    }) = found
    else {
        return Ok(());
    };
    let message = format!(
        "offsets are read as {} and lengths as {}, yet {evidence}: give --unit {} if that is what they count, or --unit {} to confirm",
        plural(units.offset),
        plural(units.length),
        flag(likely),
        flag((units.offset.0, units.length.0)),
    );
    let is_binary = format == Format::OracleGeneral;
    if is_strong && !is_binary && options.format.is_none() && options.columns.is_none() {
        return Err(ParseError::fatal(message));
    }
    context.warn(&message);
    Ok(())
}

fn has_lengths(format: Format) -> bool {
    format != Format::Blocks
}

fn flag((offset, length): (u64, u64)) -> String {
    let name = |unit: u64| match unit {
        1 => "bytes".into(),
        SECTOR => "sectors".into(),
        _ if unit.is_multiple_of(1024) => format!("{}KiB", unit / 1024),
        _ => unit.to_string(),
    };
    format!("offset={},length={}", name(offset), name(length))
}

/// The steps from one request to the next that have the same ratio to the first one's length.
#[derive(Default)]
struct Steps {
    count: usize,
    /// How often the length changed while the ratio stayed. A fixed stride cannot do that.
    length_changes: usize,
}

/// By the ratio's exponent, where it is a power of two. 0 is a sequential step.
fn steps(units: Units, rows: &[Raw]) -> BTreeMap<i32, Steps> {
    let mut steps = BTreeMap::<i32, Steps>::new();
    let mut streams = HashMap::new();
    for row in rows {
        let (last, last_step): &mut (Raw, Option<(i32, u64)>) =
            streams.entry((row.device, row.op)).or_insert((*row, None));
        let advance =
            u128::from(row.offset.saturating_sub(last.offset)) * u128::from(units.offset.0);
        let length = u128::from(last.length) * u128::from(units.length.0);
        let (small, large) = (advance.min(length), advance.max(length));
        let exponent =
            (small > 0 && large.is_multiple_of(small) && (large / small).is_power_of_two())
                .then(|| advance.ilog2() as i32 - length.ilog2() as i32);
        if let Some(exponent) = exponent {
            let entry = steps.entry(exponent).or_default();
            entry.count += 1;
            entry.length_changes += usize::from(
                last_step.is_some_and(|(e, length)| e == exponent && length != last.length),
            );
        }
        (*last, *last_step) = (*row, exponent.map(|exponent| (exponent, last.length)));
    }
    steps
}

fn by_runs(
    format: Format,
    units: Units,
    rows: &[Raw],
    steps: &BTreeMap<i32, Steps>,
) -> Option<Contradiction> {
    let sequential = steps.get(&0).map_or(0, |steps| steps.count);
    let (&exponent, usual) = steps.iter().max_by_key(|(_, steps)| steps.count)?;
    // No unit is over a MiB.
    if exponent.abs() > 20
        || usual.count < 5
        || usual.count <= 4 * sequential
        || usual.count * 5 < rows.len()
    {
        return None;
    }
    let (offset, length, factor) = (units.offset.0, units.length.0, 1u64 << exponent.abs());
    let all_below = |limit: u64| {
        rows.iter()
            .all(|row| row.length.saturating_mul(length) < limit)
    };
    // With one length, a wrong unit looks like a stride. These strides no disk workload has.
    let is_implausible_stride = match exponent {
        -9 | -12 => true,
        -3 => offset == SECTOR,
        3 => length == SECTOR && all_below(8 * SECTOR),
        9 | 10 | 12 => format != Format::Plain && all_below(SECTOR),
        _ => false,
    };
    let is_common_factor = matches!(factor, 8 | 512 | 1024 | 4096);
    if usual.length_changes < if is_common_factor { 2 } else { 4 } && !is_implausible_stride {
        return None;
    }
    let (ratio, likely) = match exponent > 0 {
        true if factor == offset => (format!("{factor} times"), (1, length)),
        true => (format!("{factor} times"), (offset, length * factor)),
        false if factor == length => (format!("1/{factor} of"), (offset, 1)),
        false => (format!("1/{factor} of"), (offset * factor, length)),
    };
    Some(Contradiction {
        evidence: format!("runs of requests advance by {ratio} their lengths"),
        likely,
        is_strong: true,
    })
}

fn by_alignment(
    format: Format,
    units: Units,
    rows: &[Raw],
    steps: &BTreeMap<i32, Steps>,
) -> Option<Contradiction> {
    let (offset, length, count) = (units.offset.0, units.length.0, rows.len());
    let aligned = rows
        .iter()
        .filter(|row| row.offset.is_multiple_of(SECTOR))
        .count();
    let lengths_are = |test: fn(u64) -> bool| rows.iter().all(|row| test(row.length));
    let aligned_lengths = lengths_are(|length| length.is_multiple_of(SECTOR));
    let has_runs = steps.get(&0).is_some_and(|steps| steps.count * 5 >= count);
    let jumps: BTreeSet<_> = rows
        .windows(2)
        .map(|pair| pair[1].offset.wrapping_sub(pair[0].offset))
        .collect();
    if offset > 1 && aligned == count && jumps.iter().any(|&jump| jump != 0) {
        let evidence = format!("the first {count} offsets are all multiples of 512");
        let (likely, is_strong) = match aligned_lengths && length > 1 {
            true => ((1, 1), true),
            false if has_runs => return None,
            // A fixed stride of a round size is a workload, and not a unit.
            false => (
                (1, length),
                !has_lengths(format) || jumps.len() >= count / 2,
            ),
        };
        return Some(Contradiction {
            evidence,
            likely,
            is_strong,
        });
    }
    if (offset, length) != (1, 1) {
        return None;
    }
    let is_of_disks = matches!(
        format,
        Format::Msr | Format::Systor | Format::Alibaba | Format::Wpa
    );
    if aligned_lengths && aligned * 2 < count && is_of_disks && !has_runs {
        let evidence = "most offsets are not multiples of 512, as a disk's are".into();
        return Some(Contradiction {
            evidence,
            likely: (SECTOR, 1),
            is_strong: true,
        });
    }
    // Pages are eight sectors. A program's small reads are of any size.
    (format == Format::Table && lengths_are(|length| length < SECTOR)).then(|| Contradiction {
        evidence: format!("the first {count} lengths are all below 512"),
        likely: (if aligned == count { 1 } else { SECTOR }, SECTOR),
        is_strong: lengths_are(|length| length.is_multiple_of(8)),
    })
}
