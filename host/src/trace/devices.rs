//! Device numbers for what a trace knows by name, and the plain format's `# device N: NAME` lines.
//!
//! [`Devices`] gives each distinct name a number. It remembers the names of files, so that they
//! can be shown and written out again.

use std::collections::HashMap;
use std::fmt::Write;
use std::sync::Arc;

use percent_encoding::percent_decode;

/// The devices of one trace, across all its files.
#[derive(Default)]
pub(super) struct Devices {
    numbers: HashMap<Box<[u8]>, u64>,
    /// Every number that is taken, with its name if that is a file's.
    taken: HashMap<u64, Option<Arc<str>>>,
    lowest_free: u64,
    folded: Vec<u8>,
}

impl Devices {
    /// The number of a label, such as a table's cell. Letter case tells only files apart.
    pub fn number(&mut self, label: &[u8], case_sensitive: bool) -> u64 {
        self.assign(label, case_sensitive, None)
    }

    /// The number of a file, whose name is kept. A new file gets `wanted` if that is free.
    pub fn file(&mut self, name: &[u8], case_sensitive: bool, wanted: Option<u64>) -> u64 {
        let number = self.assign(name, case_sensitive, wanted);
        let kept = self.taken.entry(number).or_default();
        kept.get_or_insert_with(|| String::from_utf8_lossy(name).into());
        number
    }

    pub fn name(&self, device: u64) -> Option<&str> {
        self.taken.get(&device)?.as_deref()
    }

    fn assign(&mut self, name: &[u8], case_sensitive: bool, wanted: Option<u64>) -> u64 {
        name.clone_into(&mut self.folded);
        if !case_sensitive {
            self.folded.make_ascii_lowercase();
        }
        if let Some(&number) = self.numbers.get(&self.folded[..]) {
            return number;
        }
        while self.taken.contains_key(&self.lowest_free) {
            self.lowest_free += 1;
        }
        let wanted = wanted.filter(|wanted| !self.taken.contains_key(wanted));
        let number = wanted.unwrap_or(self.lowest_free);
        self.numbers.insert(self.folded[..].into(), number);
        self.taken.insert(number, None);
        number
    }
}

const NAME_LINE: &str = "# device ";

/// The line that names a device. What would end the line, or split it in a spreadsheet, is
/// percent-encoded.
pub(super) fn name_line(device: u64, name: &str) -> String {
    let mut line = format!("{NAME_LINE}{device}: ");
    for (at, c) in name.char_indices() {
        let is_edge = at == 0 || at + c.len_utf8() == name.len();
        if c.is_control() || "%,;\"".contains(c) || c == ' ' && is_edge {
            for byte in c.encode_utf8(&mut [0; 4]).bytes() {
                let _ = write!(line, "%{byte:02X}");
            }
        } else {
            line.push(c);
        }
    }
    line + "\n"
}

/// The device and the name of such a line, which a spreadsheet may have quoted and padded.
pub(super) fn parse_name_line(line: &[u8]) -> Option<(u64, Vec<u8>)> {
    let line = line.trim_ascii_start();
    let line = line.strip_prefix(b"\"").unwrap_or(line);
    let rest = line.strip_prefix(NAME_LINE.as_bytes())?;
    let (number, rest) = rest.split_at(memchr::memchr(b':', rest)?);
    let name = rest[1..]
        .split(|byte| b",;\"\t".contains(byte))
        .next()?
        .trim_ascii();
    let device = str::from_utf8(number).ok()?.parse().ok()?;
    (!name.is_empty()).then(|| (device, percent_decode(name).collect()))
}
