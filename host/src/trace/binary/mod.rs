//! Formats of binary records.

mod blktrace;
mod merge;
mod oracle;
mod records;
mod vscsi;

pub(super) use blktrace::{merge as merge_blktrace, origin as blktrace_origin};

use super::error::ParseError;
use super::peek::PeekReader;
use super::reader::{Context, Recognised};
use super::{Format, Options, Position};

/// The bytes that a format is judged on: some thousands of records.
const HEAD: usize = 64 << 10;

#[derive(Clone, Copy)]
pub(super) enum Kind {
    Vscsi(vscsi::Version),
    OracleGeneral,
    Blktrace(blktrace::ByteOrder),
}

impl Kind {
    fn format(self) -> Format {
        match self {
            Self::Vscsi(_) => Format::Vscsi,
            Self::OracleGeneral => Format::OracleGeneral,
            Self::Blktrace(_) => Format::Blktrace,
        }
    }
}

/// The binary format that the content has or is forced to; `None` leaves it to be text.
pub(super) fn recognise(
    content: &mut PeekReader,
    forced: Option<Format>,
) -> Result<Option<Kind>, ParseError> {
    let head = content.head(HEAD);
    // Those with a signature first: oracleGeneral is known only by being plausible.
    let fits = [
        blktrace::ByteOrder::of(head).map(Kind::Blktrace),
        vscsi::Version::of(head).map(Kind::Vscsi),
        oracle::fits(head).then_some(Kind::OracleGeneral),
    ];
    let allowed = |kind: &Kind| forced.is_none_or(|format| format == kind.format());
    match (fits.into_iter().flatten().find(allowed), forced) {
        (None, Some(Format::OracleGeneral)) => Ok(Some(Kind::OracleGeneral)),
        (None, Some(format @ (Format::Vscsi | Format::Blktrace))) => {
            Err(ParseError::fatal(format!("these are not {format} records")).at(Position::Byte(0)))
        }
        (kind, _) => Ok(kind),
    }
}

pub(super) fn open(
    kind: Kind,
    content: PeekReader,
    options: &Options,
    context: &mut Context,
) -> Result<Recognised, ParseError> {
    match kind {
        Kind::Vscsi(version) => Ok(vscsi::open(content, version, options.unit)),
        Kind::OracleGeneral => oracle::open(content, options, context),
        Kind::Blktrace(order) => Ok(blktrace::open(content, order, options.unit)),
    }
}
