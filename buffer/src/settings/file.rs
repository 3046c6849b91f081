//! From a settings file to its names and values.

use std::{
    fs::File,
    io::{self, Read},
    path::Path,
};

use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE};
use toml::de::{DeTable, DeValue};

use super::{Error, origin::Origin};

/// Far more than every key with a page of comment. A larger file is of another kind.
const MOST_BYTES: u64 = 1 << 20;

pub(super) struct Entry {
    pub line: usize,
    pub name: String,
    /// As a flag would give it.
    pub value: Result<String, &'static str>,
}

/// The entries, in the file's order.
pub(super) fn entries(path: &Path) -> Result<Vec<Entry>, Error> {
    let text = text(path).map_err(|source| Error::Read {
        path: path.into(),
        source,
    })?;
    let line_at = |byte: usize| 1 + text.bytes().take(byte).filter(|&b| b == b'\n').count();
    let table = DeTable::parse(&text).map_err(|error| {
        let line = line_at(error.span().map_or(0, |span| span.start));
        let written = text.lines().nth(line - 1).unwrap_or_default().trim();
        let written: String = written.chars().take(60).collect();
        Error::invalid(format!(
            "{}: `{written}` is not TOML: {}. A line is as in buffer = \"64MiB\"",
            Origin::File(path.into(), line),
            error.message()
        ))
    })?;
    let mut entries: Vec<_> = (table.get_ref().iter())
        .map(|(name, value)| Entry {
            line: line_at(name.span().start),
            name: name.get_ref().to_string(),
            value: spell(value.get_ref()),
        })
        .collect();
    entries.sort_by_key(|entry| entry.line);
    Ok(entries)
}

fn text(path: &Path) -> io::Result<String> {
    let mut bytes = Vec::new();
    (File::open(path)?.take(MOST_BYTES + 1)).read_to_end(&mut bytes)?;
    // A byte-order mark overrules this guess.
    let unmarked = match bytes[..] {
        [0, 1..=255, ..] => UTF_16BE,
        [1..=255, 0, ..] => UTF_16LE,
        _ => UTF_8,
    };
    // Bytes of another code page do no harm in a comment, and `spell` refuses them in a value.
    let (text, ..) = unmarked.decode(&bytes);
    if text.contains('\0') {
        return Err(io::Error::other("it is not text in UTF-8 or UTF-16"));
    }
    if bytes.len() as u64 > MOST_BYTES {
        return Err(io::Error::other("it is larger than 1 MiB"));
    }
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

fn spell(value: &DeValue) -> Result<String, &'static str> {
    match value {
        DeValue::String(text) if text.contains(char::REPLACEMENT_CHARACTER) => {
            Err("the value is not in UTF-8 or UTF-16: save the file in one of them")
        }
        DeValue::String(text) => Ok(text.to_string()),
        DeValue::Integer(number) => i128::from_str_radix(number.as_str(), number.radix())
            .map(|number| number.to_string())
            .map_err(|_| "the number is too large"),
        DeValue::Float(number) => Ok(number.as_str().into()),
        DeValue::Boolean(truth) => Ok(truth.to_string()),
        DeValue::Datetime(time) => Ok(time.to_string()),
        DeValue::Array(items) => {
            let items = items.iter().map(|item| spell(item.get_ref()));
            Ok(items.collect::<Result<Vec<_>, _>>()?.join(","))
        }
        DeValue::Table(_) => Err("the file has no sections: give each setting as name = value"),
    }
}
