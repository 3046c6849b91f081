//! What the name of a column says, in a header or in `--columns`.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use super::ParseOptionError;
use super::units::{SECTOR, time_unit};

/// The part of a request that a column holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Op,
    Offset,
    Length,
    Device,
    /// What tells devices of the same number apart.
    Host,
    Time,
}

impl Role {
    pub const ALL: [Self; 6] = [
        Self::Op,
        Self::Offset,
        Self::Length,
        Self::Device,
        Self::Host,
        Self::Time,
    ];
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(["op", "offset", "length", "device", "host", "time"][*self as usize])
    }
}

/// What a name says about its column's values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Hint {
    None,
    /// So many bytes a step.
    Bytes(u64),
    /// Blocks of a size that the name does not give.
    Blocks,
    Time(Duration),
    OneIsRead,
    OneIsWrite,
    /// Brackets hold something that is no unit we know.
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Meaning {
    pub role: Role,
    pub hint: Hint,
    /// The word often means something else, so any other column of the role goes first.
    pub weak: bool,
}

const STRONG: bool = false;
const WEAK: bool = true;

const DESCRIPTORS: &str = "fd filedescriptor descriptor handle filehandle fh";

/// Whether a column holds descriptors, which stand for a file only within a process and for a time.
pub(super) fn is_descriptor(name: &Name) -> bool {
    DESCRIPTORS.split(' ').any(|word| word == name.bare)
}

/// Names in lower case, without spaces and punctuation.
#[rustfmt::skip]
const VOCABULARY: &[(Role, Hint, bool, &str)] = &[
    (Role::Op, Hint::None, STRONG,
        "op opcode operation optype rw rwbs rwflag readwrite iotype requesttype reqtype direction syscall"),
    (Role::Op, Hint::None, WEAK, "type cmd command action dir mode flag flags call func function method verb"),
    (Role::Op, Hint::OneIsRead, STRONG, "read isread"),
    (Role::Op, Hint::OneIsWrite, STRONG, "write iswrite"),
    (Role::Offset, Hint::None, STRONG, "offset off minoffset startoffset diskoffset iooffset fileoffset"),
    (Role::Offset, Hint::None, WEAK, "address addr startaddress position pos"),
    (Role::Offset, Hint::Bytes(1), STRONG, "byteoffset"),
    (Role::Offset, Hint::Bytes(SECTOR), STRONG,
        "lba lbn slba lsn startlba sector startsector firstsector sectornumber sectoroffset"),
    (Role::Offset, Hint::Blocks, WEAK,
        "block blk blkno blockno blocknumber blockid startblock blockoffset page pagenumber lpn"),
    (Role::Length, Hint::None, STRONG,
        "length len size iosize iolength requestsize reqsize transfersize transferlength"),
    (Role::Length, Hint::None, WEAK, "blocksize bs"),
    (Role::Length, Hint::Bytes(1), STRONG, "bytes nbytes numbytes bytecount"),
    (Role::Length, Hint::Bytes(SECTOR), STRONG, "sectors nsectors nrsector nrsectors numsectors sectorcount"),
    (Role::Length, Hint::Blocks, STRONG, "blocks nblocks numblocks blockcount bcount pages"),
    (Role::Device, Hint::None, STRONG,
        "device dev deviceid devid devno devicenumber devicename disk diskid diskno disknum disknumber \
         drive lun volume vol volumeid volid asu nsid namespace minor"),
    (Role::Device, Hint::None, WEAK, "file filename fname fileid filepath path pathname inode ino key object obj \
         objectid objid objectkey objectname blob url uri"),
    (Role::Device, Hint::None, WEAK, DESCRIPTORS),
    (Role::Host, Hint::None, STRONG, "host hostname major bucket"),
    (Role::Time, Hint::None, STRONG, "time timestamp ts inittime starttime issuetime arrivaltime arrival"),
];

/// A column's name, taken apart.
#[derive(Clone, Debug)]
pub(super) struct Name {
    /// In lower case, without punctuation and without what stood in brackets.
    pub bare: String,
    bracketed: Option<String>,
}

impl Name {
    pub fn new(text: &str) -> Self {
        let squeeze = |part: &str| {
            part.to_lowercase()
                .replace(|c: char| !c.is_alphanumeric(), "")
        };
        match text.split_once(['(', '[']) {
            Some((name, unit)) => Self {
                bare: squeeze(name),
                bracketed: Some(squeeze(unit)),
            },
            None => Self {
                bare: squeeze(text),
                bracketed: None,
            },
        }
    }

    /// A word of the vocabulary, with a unit in brackets or run on: `Size (KB)`, `time_us`.
    pub fn meaning(&self) -> Option<Meaning> {
        if self.bare.is_empty() {
            return None;
        }
        let words = || {
            VOCABULARY.iter().flat_map(|&(role, hint, weak, words)| {
                words
                    .split(' ')
                    .map(move |word| (word, Meaning { role, hint, weak }))
            })
        };
        let exact = words()
            .find(|(word, _)| *word == self.bare)
            .map(|(_, meaning)| meaning);
        let meaning = exact.or_else(|| {
            words().find_map(|(word, meaning)| {
                let unit = self.bare.strip_prefix(word)?;
                let hint = unit_hint(meaning.role, unit.strip_prefix("in").unwrap_or(unit))?;
                Some(Meaning { hint, ..meaning })
            })
        })?;
        Some(Meaning {
            hint: self.unit(meaning.role).unwrap_or(meaning.hint),
            ..meaning
        })
    }

    /// What the brackets say about a column of this role.
    pub fn unit(&self, role: Role) -> Option<Hint> {
        let unit = self
            .bracketed
            .as_deref()
            .filter(|unit| !matches!(*unit, "hex" | "dec"))?;
        let measured = matches!(role, Role::Offset | Role::Length | Role::Time);
        measured.then(|| {
            unit_hint(role, unit.strip_prefix("in").unwrap_or(unit)).unwrap_or(Hint::Unknown)
        })
    }
}

fn unit_hint(role: Role, unit: &str) -> Option<Hint> {
    match (role, unit) {
        (Role::Time, _) => time_unit(unit).map(Hint::Time),
        (Role::Op | Role::Device | Role::Host, _) => None,
        (_, "b" | "byte" | "bytes") => Some(Hint::Bytes(1)),
        (_, "sector" | "sectors" | "512b" | "lba") => Some(Hint::Bytes(SECTOR)),
        // No disk moves multiples of 1000 bytes, so here a KB is a KiB.
        (_, "kb" | "kib") => Some(Hint::Bytes(1 << 10)),
        (_, "mb" | "mib") => Some(Hint::Bytes(1 << 20)),
        (_, "block" | "blocks" | "pages") => Some(Hint::Blocks),
        _ => None,
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Selector {
    /// Counted from 0.
    Index(usize),
    Name(String),
    /// No column has the role, whatever the header says.
    Nothing,
}

/// What the columns of a table mean.
///
/// It parses from a list that stands in for the header, `time,-,lba,sectors,op`, or from
/// assignments that add to it, `offset=Start,length=4,device=-`, where columns count from 1.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Columns {
    pub(super) given: Vec<(Meaning, Selector)>,
    /// The header has no say.
    pub(super) complete: bool,
}

impl FromStr for Columns {
    type Err = ParseOptionError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let wrong = |cause: String| Err(ParseOptionError(cause));
        let complete = !text.contains('=');
        let mut given: Vec<(Meaning, Selector)> = Vec::new();
        for (index, part) in text.split(',').map(str::trim).enumerate() {
            let (name, selector) = match part.split_once('=').map(|(k, v)| (k, v.trim())) {
                None if !complete => return wrong(format!("{part:?} is not NAME=COLUMN")),
                None if matches!(part, "" | "-" | "_") => continue,
                None => (part, Selector::Index(index)),
                Some((name, "-")) => (name, Selector::Nothing),
                Some((name, column)) => match column.parse::<usize>() {
                    Ok(0) => return wrong("columns are counted from 1".into()),
                    Ok(number) => (name, Selector::Index(number - 1)),
                    Err(_) => (name, Selector::Name(column.into())),
                },
            };
            let Some(meaning) = Name::new(name).meaning() else {
                return wrong(format!(
                    "{name:?} is none of op, read, write, offset, lba, block, length, bytes, \
                     sectors, blocks, device, host, time and -"
                ));
            };
            if given.iter().any(|(other, _)| other.role == meaning.role) {
                return wrong(format!("two columns are given for the {}", meaning.role));
            }
            given.push((meaning, selector));
        }
        if complete
            && !given
                .iter()
                .any(|(meaning, _)| meaning.role == Role::Offset)
        {
            return wrong("no column is given for the offset".into());
        }
        Ok(Self { given, complete })
    }
}
