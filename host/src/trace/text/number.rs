//! Numbers as people and spreadsheets write them, read exactly or not at all.

use super::lines::decode;
use crate::trace::error::quote;
use crate::trace::units::FixedPoint;

/// Why a cell is not the number that it should be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NumberError {
    Missing,
    NotANumber,
    Fraction,
    Negative,
    Overflow,
    Rounded,
    Ambiguous,
}

impl NumberError {
    /// Whether the cell is at least the right kind of thing, and so speaks for a format.
    pub fn keeps_shape(self) -> bool {
        !matches!(self, Self::Missing | Self::NotANumber | Self::Fraction)
    }

    pub fn describe(self, what: impl std::fmt::Display, cell: &[u8]) -> String {
        let cause = match self {
            Self::Missing => return format!("the {what} is missing"),
            Self::NotANumber => "is not a number",
            Self::Fraction => "is not a whole number",
            Self::Negative => "is negative",
            Self::Overflow => "overflows 64 bits",
            Self::Rounded => "was rounded, as by a spreadsheet, and its low digits are gone",
            Self::Ambiguous => {
                "is ambiguous, as its mark may be for decimals or for thousands: \
                 save the file without thousands separators"
            }
        };
        format!("{what} {} {cause}", quote(cell))
    }
}

/// A file's decimal mark, which settles what `1.024` and `1,024` are. Every other spelling speaks
/// for itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decimal {
    Point,
    Comma,
    Unknown,
}

impl Decimal {
    fn of_mark(mark: char) -> Self {
        if mark == '.' {
            Self::Point
        } else {
            Self::Comma
        }
    }

    fn other(self) -> Self {
        match self {
            Self::Point => Self::Comma,
            Self::Comma => Self::Point,
            Self::Unknown => Self::Unknown,
        }
    }

    /// The mark that the cells of a file prove, if they agree.
    ///
    /// In a column of `counts`, which has no fractions, `16.384` proves that the point is for
    /// thousands, unless the column also has long numbers without it.
    pub fn of(columns: &[(Vec<&[u8]>, bool)]) -> Self {
        let mut proved = Vec::new();
        for (cells, counts) in columns {
            let is_long = |cell: &&[u8]| cell.len() > 3 && digits(cell).is_some();
            let grouped = *counts && !cells.iter().any(is_long);
            for cell in cells.iter().filter(|cell| digits(cell).is_none()) {
                let text = normalise(cell);
                match marks(&text) {
                    _ if parse(cell, Self::Point) == Err(NumberError::NotANumber) => {}
                    Marks::Decimal(mark) => proved.push(Self::of_mark(mark)),
                    Marks::Thousands(mark) => proved.push(Self::of_mark(mark).other()),
                    Marks::Either(mark) if grouped && !text.ends_with("000") => {
                        proved.push(Self::of_mark(mark).other());
                    }
                    _ => {}
                }
            }
        }
        proved.dedup();
        if let [only] = proved[..] {
            only
        } else {
            Self::Unknown
        }
    }
}

/// Plain digits, too few to overflow: nearly every cell of every trace.
#[inline]
pub fn digits(cell: &[u8]) -> Option<u64> {
    if cell.is_empty() || cell.len() > 19 {
        return None;
    }
    cell.iter().try_fold(0, |number, byte| {
        byte.is_ascii_digit()
            .then(|| number * 10 + u64::from(byte - b'0'))
    })
}

/// Hexadecimal digits, with or without `0x`.
pub fn hex(cell: &[u8]) -> Result<u64, NumberError> {
    let cell = match cell {
        [] => return Err(NumberError::Missing),
        [b'0', b'x' | b'X', rest @ ..] if !rest.is_empty() => rest,
        _ => cell,
    };
    cell.iter().try_fold(0u64, |number, &byte| {
        let digit = char::from(byte)
            .to_digit(16)
            .ok_or(NumberError::NotANumber)?;
        Ok(number.checked_mul(16).ok_or(NumberError::Overflow)? + u64::from(digit))
    })
}

#[inline]
pub fn whole(cell: &[u8], decimal: Decimal) -> Result<u64, NumberError> {
    match digits(cell) {
        Some(number) => Ok(number),
        None => match parse(cell, decimal)? {
            (number, false) => Ok(number.whole),
            (_, true) => Err(NumberError::Fraction),
        },
    }
}

/// A number that its tool writes without a fraction, so that the mark in `7,720` is for thousands.
/// `8.000` may still be a spreadsheet's 8.
#[inline]
pub fn integer(cell: &[u8]) -> Result<u64, NumberError> {
    match whole(cell, Decimal::Unknown) {
        Err(NumberError::Ambiguous) if !cell.ends_with(b"000") => {
            whole(cell, Decimal::Point).or_else(|_| whole(cell, Decimal::Comma))
        }
        result => result,
    }
}

/// A number that may have a fraction. Unless the file proves otherwise, a point starts one.
#[inline]
pub fn real(cell: &[u8], decimal: Decimal) -> Result<FixedPoint, NumberError> {
    if let Some(number) = digits(cell) {
        return Ok(number.into());
    }
    let mark = if decimal == Decimal::Comma {
        b','
    } else {
        b'.'
    };
    let at = cell.iter().position(|&byte| byte == mark);
    if let Some((before, [_, after @ ..])) = at.map(|at| cell.split_at(at))
        && let (Some(whole), Some(part), 1..=9) = (digits(before), digits(after), after.len())
    {
        return Ok(FixedPoint {
            whole,
            billionths: part as u32 * 10u32.pow(9 - after.len() as u32),
        });
    }
    Ok(parse(cell, decimal)?.0)
}

/// The cell, with every mark that can only be for thousands as a space.
fn normalise(cell: &[u8]) -> String {
    decode(cell)
        .trim()
        .replace(['\u{A0}', '\u{202F}', '\u{2009}', '\'', '’', '_'], " ")
}

/// What the last point or comma of a number is for.
enum Marks {
    None,
    Decimal(char),
    Thousands(char),
    Either(char),
}

fn marks(text: &str) -> Marks {
    let Some(at) = text.rfind(['.', ',']) else {
        return Marks::None;
    };
    let (before, mark, after) = (
        &text[..at],
        char::from(text.as_bytes()[at]),
        &text[at + 1..],
    );
    let is_group = |part: &str| part.len() <= 3 && digits(part.as_bytes()).is_some();
    if before.contains(mark) {
        Marks::Thousands(mark)
    } else if is_group(before) && !before.starts_with('0') && is_group(after) && after.len() == 3 {
        Marks::Either(mark)
    } else {
        Marks::Decimal(mark)
    }
}

/// Any spelling, and whether it has a fraction.
fn parse(cell: &[u8], decimal: Decimal) -> Result<(FixedPoint, bool), NumberError> {
    if let [] | [b'0', b'x' | b'X', ..] = cell {
        return Ok((hex(cell)?.into(), false));
    }
    let text = normalise(cell);
    let negative = text.starts_with(['-', '−']);
    let text = text.strip_prefix(['-', '−', '+']).unwrap_or(&text);
    let (mantissa, exponent) = match text.split_once(['e', 'E']) {
        // `12E4` alone is hexadecimal that lacks its `0x`.
        Some(_) if !text.contains(['.', ',', '+', '-']) => return Err(NumberError::NotANumber),
        Some((mantissa, exponent)) => (
            mantissa,
            Some(
                exponent
                    .parse::<i16>()
                    .map_err(|_| NumberError::NotANumber)?,
            ),
        ),
        None => (text, None),
    };
    let mark = match marks(mantissa) {
        Marks::Decimal(mark) => Some(mark),
        Marks::Either(mark) if exponent.is_some() || decimal == Decimal::of_mark(mark) => {
            Some(mark)
        }
        Marks::Either(_) if decimal == Decimal::Unknown => return Err(NumberError::Ambiguous),
        _ => None,
    };
    let (before, after) = mark
        .and_then(|m| mantissa.rsplit_once(m))
        .unwrap_or((mantissa, ""));
    let mut figures = ungroup(before).ok_or(NumberError::NotANumber)?;
    let point = figures.len() as isize + isize::from(exponent.unwrap_or(0));
    figures += after;
    if figures.is_empty() || !figures.bytes().all(|byte| byte.is_ascii_digit()) {
        return Err(NumberError::NotANumber);
    }
    if figures.bytes().all(|byte| byte == b'0') {
        return Ok((FixedPoint::default(), false));
    }
    if negative {
        return Err(NumberError::Negative);
    }
    if point > figures.len() as isize {
        return Err(NumberError::Rounded);
    }
    let (whole, fraction) = figures.split_at(point.max(0) as usize);
    let whole = if whole.is_empty() {
        0
    } else {
        whole.parse().map_err(|_| NumberError::Overflow)?
    };
    let zeros = || std::iter::repeat(b'0');
    let decimals = zeros()
        .take((-point).max(0) as usize)
        .chain(fraction.bytes())
        .chain(zeros());
    let billionths = decimals
        .take(9)
        .fold(0, |sum, digit| sum * 10 + u32::from(digit - b'0'));
    Ok((
        FixedPoint { whole, billionths },
        fraction.bytes().any(|digit| digit != b'0'),
    ))
}

/// The figures of `1,234,567`, if one mark parts them into threes.
fn ungroup(text: &str) -> Option<String> {
    let Some(mark) = text.chars().find(|c| matches!(c, '.' | ',' | ' ')) else {
        return Some(text.into());
    };
    let mut groups = text.split(mark);
    let first = groups.next()?;
    let regular =
        (1..=3).contains(&first.len()) && !first.starts_with('0') && groups.all(|g| g.len() == 3);
    regular.then(|| text.replace(mark, ""))
}

#[cfg(test)]
mod tests {
    use super::Decimal::{Comma, Point, Unknown};
    use super::*;

    #[test]
    fn a_whole_number_is_exact_or_refused() {
        for (cell, decimal, expected) in [
            ("18446744073709551615", Unknown, Ok(u64::MAX)),
            ("18446744073709551616", Unknown, Err(NumberError::Overflow)),
            ("0x00000000000043FF", Unknown, Ok(17_407)),
            ("0x10000000000000000", Unknown, Err(NumberError::Overflow)),
            ("12E4", Unknown, Err(NumberError::NotANumber)),
            ("1.234.567", Unknown, Ok(1_234_567)),
            ("1,234,567.00", Unknown, Ok(1_234_567)),
            ("1\u{A0}234", Unknown, Ok(1234)),
            ("1,23,4", Unknown, Err(NumberError::NotANumber)),
            ("16.384", Comma, Ok(16_384)),
            ("16.384", Point, Err(NumberError::Fraction)),
            ("512.000", Point, Ok(512)),
            ("512.000", Unknown, Err(NumberError::Ambiguous)),
            ("4096.0000000001", Point, Err(NumberError::Fraction)),
            ("4.096E+03", Unknown, Ok(4096)),
            ("4.10E+03", Unknown, Err(NumberError::Rounded)),
            ("1,73051E+11", Comma, Err(NumberError::Rounded)),
            ("-8", Unknown, Err(NumberError::Negative)),
            ("NaN", Unknown, Err(NumberError::NotANumber)),
            (".", Unknown, Err(NumberError::NotANumber)),
        ] {
            assert_eq!(whole(cell.as_bytes(), decimal), expected, "{cell}");
        }
    }

    #[test]
    fn a_fraction_keeps_nine_decimals() {
        for (cell, decimal, whole, billionths) in [
            ("1.125", Unknown, 1, 125_000_000),
            ("1.125", Comma, 1125, 0),
            ("1.795,9", Unknown, 1795, 900_000_000),
            ("1e-05", Unknown, 0, 10_000),
            ("0.30000000000000004", Point, 0, 300_000_000),
        ] {
            assert_eq!(
                real(cell.as_bytes(), decimal),
                Ok(FixedPoint { whole, billionths }),
                "{cell}"
            );
        }
    }
}
