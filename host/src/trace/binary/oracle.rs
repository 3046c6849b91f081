//! libCacheSim's oracleGeneral: seconds (4 bytes), object (8), size (4), next access (8).
//!
//! The last field is knowledge of the future. It serves to check a record and goes no further.

use super::records::{Records, little};
use crate::trace::error::ParseError;
use crate::trace::peek::PeekReader;
use crate::trace::reader::{Context, Recognised};
use crate::trace::units::{Raw, SECOND, SECTOR};
use crate::trace::{Format, Op, Options, Units, unit_check};

const SIZE: usize = 24;
/// More requests than any trace has.
const MAX_REQUESTS: i64 = 1 << 40;

fn raw(record: &[u8]) -> Raw {
    Raw {
        op: Op::Read,
        offset: little::<8>(record, 4),
        length: little::<4>(record, 12),
        device: 0,
        time: Some(little::<4>(record, 0).into()),
    }
}

/// Whether the next access is "never", in either spelling, or a request from `earliest` on.
fn looks_ahead(record: &[u8], earliest: i64) -> bool {
    let next = little::<8>(record, 16) as i64;
    next == -1 || next == i64::MAX || (earliest..MAX_REQUESTS).contains(&next)
}

/// The format has no magic number, so three records in four must make sense: a size, a next
/// access that lies ahead, and a clock that does not fall back by more than a minute.
pub fn fits(head: &[u8]) -> bool {
    let mut clock = 0;
    let sound = head.chunks_exact(SIZE).zip(1..).filter(|&(record, next)| {
        let before = std::mem::replace(&mut clock, little::<4>(record, 0));
        let sized = (1..u64::from(u32::MAX)).contains(&raw(record).length);
        sized && looks_ahead(record, next) && clock + 60 >= before
    });
    let sound = sound.count();
    sound > 0 && sound * 4 >= head.len() / SIZE * 3
}

pub fn open(
    mut content: PeekReader,
    options: &Options,
    context: &mut Context,
) -> Result<Recognised, ParseError> {
    let units = Units::new(SECTOR, 1, Some(SECOND)).with(options.unit);
    context.warn("oracleGeneral has no writes: every request is taken as a read");
    let records = content.head(super::HEAD).chunks_exact(SIZE);
    let sample: Vec<_> = records.map(raw).collect();
    unit_check::enforce(Format::OracleGeneral, units, &sample, options, context)?;
    let reader = Records::new(content).of_size(SIZE, units, |record| {
        let cause = "not an oracleGeneral record: no such next access";
        match looks_ahead(record, 0) {
            true => Ok(Some(raw(record))),
            false => Err(ParseError::record(cause)),
        }
    });
    Ok(Recognised::new(Format::OracleGeneral, units, reader))
}
