//! The kernel's `struct blk_io_trace`, from `linux/blktrace_api.h`, in the tracing machine's byte
//! order.

use super::merge::Merge;
use super::records::{Records, little};
use crate::trace::error::ParseError;
use crate::trace::events::{Action, Events, OncePerRequest};
use crate::trace::input::Opened;
use crate::trace::peek::PeekReader;
use crate::trace::reader::{Context, Recognised};
use crate::trace::units::{NANOSECOND, Raw, SECTOR};
use crate::trace::{Format, Op, Position, Reason, Request, Unit, Units};

const SIZE: usize = 48;
/// The upper three bytes of the first field. The lowest is the version.
const MAGIC: u64 = 0x65_6174;
const VERSION: u64 = 7;

const TIME_AT: usize = 8;
const SECTOR_AT: usize = 16;
const BYTES_AT: usize = 24;
const ACTION_AT: usize = 28;
const DEVICE_AT: usize = 36;
const CPU_AT: usize = 40;
const PAYLOAD_LENGTH_AT: usize = 46;

// The lowest byte of the action field is the action, and the upper half its categories.
const QUEUE: u64 = 1;
const REQUEUE: u64 = 6;
const ISSUE: u64 = 7;
const WRITE: u64 = 1 << 17;
const PASS_THROUGH: u64 = 1 << 25;
const NOTIFY: u64 = 1 << 26;
const DISCARD: u64 = 1 << 29;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ByteOrder {
    Little,
    Big,
}

impl ByteOrder {
    /// The order in which the bytes start with the magic number. Its bytes are letters, so the
    /// version must be no letter.
    pub fn of(bytes: &[u8]) -> Option<Self> {
        let bytes = bytes.get(..4)?;
        [Self::Little, Self::Big].into_iter().find(|order| {
            let first = order.read::<4>(bytes, 0);
            first >> 8 == MAGIC && first & 0xFF <= VERSION + 1
        })
    }

    fn read<const N: usize>(self, record: &[u8], at: usize) -> u64 {
        match self {
            Self::Little => little::<N>(record, at),
            Self::Big => little::<N>(record, at).swap_bytes() >> (64 - 8 * N),
        }
    }
}

struct Blktrace {
    records: Records,
    order: ByteOrder,
    units: Units,
    /// The last record was damaged, so the next starts at an unknown byte.
    resyncing: bool,
}

const UNITS: Units = Units::new(SECTOR, 1, Some(NANOSECOND));

pub fn open(content: PeekReader, order: ByteOrder, unit: Unit) -> Recognised {
    let units = UNITS.with(unit);
    let events = Blktrace::new(content, order, units);
    Recognised::new(Format::Blktrace, units, OncePerRequest::new(events))
}

/// The device and the CPU of the first record, if these are blktrace's records.
pub fn origin(content: &mut PeekReader) -> Option<(u64, u64)> {
    let record = content.peek(SIZE).get(..SIZE)?;
    let order = ByteOrder::of(record)?;
    Some((
        order.read::<4>(record, DEVICE_AT),
        order.read::<4>(record, CPU_AT),
    ))
}

/// Reads files that have an [`origin`] as one. A request can be queued on one CPU and issued on
/// another, so events are merged before they are counted.
pub fn merge(files: Vec<Opened>, unit: Unit) -> Recognised {
    let units = UNITS.with(unit);
    let files = files.into_iter().filter_map(|mut file| {
        let order = ByteOrder::of(file.content.peek(SIZE))?;
        Some((file.name, Blktrace::new(file.content, order, units)))
    });
    let reader = OncePerRequest::new(Merge::new(files));
    Recognised::new(Format::Blktrace, units, reader).with_detail("merged by time".to_owned())
}

impl Blktrace {
    fn new(content: PeekReader, order: ByteOrder, units: Units) -> Self {
        Self {
            records: Records::new(content),
            order,
            units,
            resyncing: false,
        }
    }

    fn record(&mut self) -> Result<Option<&[u8]>, ParseError> {
        let order = self.order;
        while let Some(header) = self.records.peek(SIZE)? {
            let first = order.read::<4>(header, 0);
            if first == MAGIC << 8 | VERSION {
                self.resyncing = false;
                let payload = order.read::<2>(header, PAYLOAD_LENGTH_AT) as usize;
                return self.records.next(SIZE + payload);
            }
            self.records.content.consume(1);
            if std::mem::replace(&mut self.resyncing, true) {
                continue;
            }
            return Err(if first >> 8 == MAGIC {
                let version = first & 0xFF;
                ParseError::fatal(format!(
                    "blktrace version {version} is not read: pipe `blkparse` to `-`"
                ))
            } else {
                ParseError::record("not a blktrace record: it lacks the magic number")
            });
        }
        Ok(None)
    }
}

impl Events for Blktrace {
    fn next(&mut self, context: &mut Context) -> Result<Option<(Action, Request)>, ParseError> {
        let (order, units) = (self.order, self.units);
        while let Some(record) = self.record()? {
            let bits = order.read::<4>(record, ACTION_AT);
            let action = match bits & (NOTIFY | 0xFF) {
                QUEUE => Action::Queue,
                ISSUE => Action::Issue,
                REQUEUE => Action::Requeue,
                _ => {
                    context.skip(Reason::OtherEvent);
                    continue;
                }
            };
            let length = order.read::<4>(record, BYTES_AT);
            // A flush is a write of no bytes.
            if bits & PASS_THROUGH != 0 || length == 0 {
                context.skip(Reason::NotReadOrWrite);
                continue;
            }
            let raw = Raw {
                op: Op::read_if(bits & (WRITE | DISCARD) == 0),
                offset: order.read::<8>(record, SECTOR_AT),
                length,
                device: order.read::<4>(record, DEVICE_AT),
                time: Some(order.read::<8>(record, TIME_AT).into()),
            };
            return Ok(Some((action, units.scale(raw)?)));
        }
        Ok(None)
    }

    fn position(&self) -> Position {
        self.records.position()
    }
}
