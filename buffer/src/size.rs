//! Sizes in bytes, as people write and read them.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, de};

/// A number of bytes.
///
/// It parses from `4096`, `4KiB`, `11.5 KiB` or `1GB`, in any letter case. `KiB` and a bare `K` are
/// 1024 bytes and `KB` is 1000, as in `dd`. What a fraction leaves of a byte is dropped.
/// It displays in binary units with at most two decimals, and serialises as an integer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(transparent)]
pub struct ByteSize(pub u64);

/// Why a text is no [`ByteSize`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ParseSizeError {
    /// It does not start with a decimal number.
    #[error("{0:?} is not a size such as 4096, 11.5KiB or 1GB")]
    NotANumber(String),
    /// What follows the number is no unit.
    #[error("{0:?} is not a unit: use B, KiB, MiB, GiB, TiB, or kB, MB, GB, TB")]
    UnknownUnit(String),
    /// It has a fraction but no unit.
    #[error("{0:?} is not a whole number of bytes")]
    Fraction(String),
    /// It does not fit in 64 bits.
    #[error("{0:?} is too large: a size is below 16 EiB")]
    TooLarge(String),
}

const PREFIXES: &str = "KMGTPE";

fn unit_bytes(unit: &str) -> Option<u128> {
    let unit = unit.to_ascii_uppercase();
    if matches!(unit.as_str(), "" | "B") {
        return Some(1);
    }
    let (prefix, rest) = unit.split_at_checked(1)?;
    let power = PREFIXES.find(prefix)? as u32 + 1;
    match rest {
        "" | "I" | "IB" => Some(1024u128.pow(power)),
        "B" => Some(1000u128.pow(power)),
        _ => None,
    }
}

impl FromStr for ByteSize {
    type Err = ParseSizeError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let trimmed = text.trim();
        let (number, unit) =
            trimmed.split_at(trimmed.find(char::is_alphabetic).unwrap_or(trimmed.len()));
        let number = number.trim_end();
        let (whole, fraction) = number.split_once('.').unwrap_or((number, "0"));
        let is_digits = |part: &str| !part.is_empty() && part.bytes().all(|b| b.is_ascii_digit());
        if !is_digits(whole) || !is_digits(fraction) {
            return Err(ParseSizeError::NotANumber(text.into()));
        }
        let unit = unit_bytes(unit).ok_or_else(|| ParseSizeError::UnknownUnit(unit.into()))?;
        if unit == 1 && fraction.bytes().any(|digit| digit != b'0') {
            return Err(ParseSizeError::Fraction(text.into()));
        }
        // Integers throughout: a float would lose the low bytes of a large offset.
        let part = fraction.bytes().rev().fold(0, |below, digit| {
            (u128::from(digit - b'0') * unit + below) / 10
        });
        let whole = whole.parse::<u64>().ok();
        whole
            .and_then(|whole| u64::try_from(u128::from(whole) * unit + part).ok())
            .map(Self)
            .ok_or_else(|| ParseSizeError::TooLarge(text.into()))
    }
}

impl fmt::Display for ByteSize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0 < 1024 {
            return f.pad(&format!("{} B", self.0));
        }
        let power = (self.0.ilog2() / 10) as usize;
        let number = format!("{:.2}", self.0 as f64 / (1u64 << (10 * power)) as f64);
        let number = number.trim_end_matches('0').trim_end_matches('.');
        f.pad(&format!("{number} {}iB", &PREFIXES[power - 1..power]))
    }
}

impl<'de> Deserialize<'de> for ByteSize {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(
            untagged,
            expecting = "expected a number of bytes or a size such as \"64MiB\""
        )]
        enum Written {
            Bytes(u64),
            Text(String),
        }
        match Written::deserialize(deserializer)? {
            Written::Bytes(bytes) => Ok(Self(bytes)),
            Written::Text(text) => text.parse().map_err(de::Error::custom),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parses_binary_and_decimal_units_exactly() {
        for (text, bytes) in [
            ("4096", 4096),
            ("64MiB", 67_108_864),
            ("64m", 67_108_864),
            (" 11.5 KiB ", 11_776),
            ("1GB", 1_000_000_000),
            ("0.1kib", 102),
            ("18446744073709551615", u64::MAX),
        ] {
            assert_eq!(text.parse(), Ok(ByteSize(bytes)), "{text}");
        }
    }

    #[test]
    fn says_why_a_text_is_no_size() {
        for (text, cause) in [
            ("", "not a size"),
            ("-4KiB", "not a size"),
            ("1,5MiB", "not a size"),
            ("4 pages", "not a unit"),
            ("4é", "not a unit"),
            ("1.5", "whole number"),
            ("16EiB", "too large"),
        ] {
            let error = text.parse::<ByteSize>().unwrap_err().to_string();
            assert!(error.contains(cause), "{text}: {error}");
        }
    }

    #[test]
    fn displays_in_binary_units() {
        let shown = [0, 1000, 11_776, 100 << 20, u64::MAX].map(|n| ByteSize(n).to_string());
        assert_eq!(shown, ["0 B", "1000 B", "11.5 KiB", "100 MiB", "16 EiB"]);
    }

    #[test]
    fn deserialises_from_a_number_or_a_text() {
        let sizes: Vec<ByteSize> = serde_json::from_str(r#"[512, "4KiB"]"#).unwrap();
        assert_eq!(serde_json::to_string(&sizes).unwrap(), "[512,4096]");
    }
}
