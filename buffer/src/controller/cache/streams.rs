//! Follows the streams that the engine has found, to know their pace and when they end.

use std::time::Duration;

use crate::{
    address_map::Span,
    engine::{Command, Kind, LineState, Pattern, Record},
};

pub(super) const FRACTION: u32 = Command::FRACTION_BITS;
/// More than the engine's streams and strides together.
const MOST: usize = 64;
/// A multi-queue client may deliver a read so many places from its turn.
const REORDER: i64 = 16;
/// A stream has ended once its reader has made so many other reads, plus twice as many as
/// it usually makes in between.
const SKIPS_TO_END: f32 = 3.0;
/// A stream that has not read for so long leaves its share of the buffer to the others.
const IDLE_AFTER: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Direction {
    Forward,
    Backward,
    /// The engine expects a stride's next read at this block, which will show the exact step.
    Toward(u64),
    /// In fractions of a block.
    Stride(i64),
}

pub(super) struct Stream {
    pub id: u64,
    context: u16,
    pub direction: Direction,
    /// The read that has gone furthest.
    pub front: Span,
    /// The blocks beyond it that have been reserved. For a stride, the reads.
    pub ahead: u32,
    /// The blocks that it has read.
    pub blocks_read: u32,
    /// Seconds a block while it does not wait. Zero until that has been seen.
    pub pace: f64,
    read_at: Duration,
    waited: bool,
    /// The reader's other reads since its last, and a fading maximum of that.
    reads_skipped: f32,
    usual_skipped: f32,
}

impl Stream {
    /// How far `read` takes it, in the unit of `ahead`, if the read is one of its own.
    fn advance(&self, read: &Span) -> Option<i64> {
        let (front, extent) = (self.front.extent, read.extent);
        let (advance, slack) = match self.direction {
            Direction::Forward => (extent.stop() as i64 - front.stop() as i64, extent.count + 1),
            Direction::Backward => (front.first as i64 - extent.first as i64, extent.count + 1),
            Direction::Toward(block) => return (extent.first == block).then_some(1),
            Direction::Stride(step) => {
                let distance = read.position() - self.front.position();
                ((distance % step == 0).then(|| distance / step)?, 1)
            }
        };
        let near = REORDER * i64::from(slack.min(front.count + 1));
        (-near..=(near + i64::from(slack)).max(self.ahead.into()))
            .contains(&advance)
            .then_some(advance)
    }

    fn has_ended(&self) -> bool {
        self.reads_skipped > SKIPS_TO_END + 2.0 * self.usual_skipped
    }

    fn take(&mut self, read: Span, advance: i64, now: Duration) {
        if let Direction::Toward(_) = self.direction {
            self.direction = Direction::Stride(read.position() - self.front.position());
        }
        if advance > 0 {
            let blocks = match self.direction {
                Direction::Stride(_) => advance * i64::from(read.extent.count),
                _ => advance,
            };
            let pace = now.saturating_sub(self.read_at).as_secs_f64() / blocks as f64;
            if !self.waited {
                // One pause says little of the pace after it.
                self.pace = match self.pace {
                    0.0 => pace,
                    known => known + (pace.min(4.0 * known) - known) / 16.0,
                };
            }
            self.ahead = self.ahead.saturating_sub(advance as u32);
            (self.front, self.read_at, self.waited) = (read, now, false);
            self.blocks_read = self.blocks_read.saturating_add(blocks as u32);
        }
        self.usual_skipped = (0.95 * self.usual_skipped).max(self.reads_skipped);
        self.reads_skipped = 0.0;
    }
}

#[derive(Default)]
pub(super) struct Streams {
    table: Vec<Stream>,
    begun: u64,
    /// The streams that have ended since this was last emptied.
    pub ended: Vec<u64>,
}

impl Streams {
    /// The read's stream, and how many streams are active.
    pub fn read(
        &mut self,
        span: Span,
        context: u16,
        records: &[Record],
        now: Duration,
    ) -> Option<(&mut Stream, u32)> {
        let (mut own, mut active) = (None, 0);
        for (index, stream) in self.table.iter_mut().enumerate() {
            if stream.context == context {
                let same = own.is_none() && stream.front.extent.device == span.extent.device;
                if let Some(advance) = same.then(|| stream.advance(&span)).flatten() {
                    stream.take(span, advance, now);
                    own = Some(index);
                } else {
                    let had_ended = stream.has_ended();
                    stream.reads_skipped += 1.0;
                    if stream.has_ended() && !had_ended {
                        stream.ahead = 0;
                        self.ended.push(stream.id);
                    }
                }
            }
            active +=
                u32::from(!stream.has_ended() && now.saturating_sub(stream.read_at) < IDLE_AFTER);
        }
        let index = own.or_else(|| self.begin(span, context, records, now))?;
        let stream = &mut self.table[index];
        for record in records.iter().filter(|record| record.is(Kind::Found)) {
            stream.waited |= !record.state().is_filled();
            if record.state() == LineState::Absent {
                stream.ahead = 0;
            }
        }
        Some((stream, active.max(1)))
    }

    /// Begins a stream if the detectors propose something for this read.
    fn begin(
        &mut self,
        span: Span,
        context: u16,
        records: &[Record],
        now: Duration,
    ) -> Option<usize> {
        let mut candidates = records.iter().filter(|record| record.is(Kind::Candidate));
        let direction = candidates.find_map(|record| match Pattern::decode(record.detail)? {
            Pattern::Forward => Some(Direction::Forward),
            Pattern::Backward => Some(Direction::Backward),
            Pattern::Stride if record.first != span.extent.first => {
                Some(Direction::Toward(record.first))
            }
            _ => None,
        })?;
        if self.table.len() == MOST {
            let oldest = (0..MOST).min_by_key(|&index| self.table[index].read_at)?;
            self.ended.push(self.table.remove(oldest).id);
        }
        self.begun += 1;
        // The newest goes first, so that it has a read that an ended one would also fit.
        self.table.insert(
            0,
            Stream {
                id: self.begun,
                context,
                direction,
                front: span,
                ahead: 0,
                blocks_read: 0,
                pace: 0.0,
                read_at: now,
                waited: false,
                reads_skipped: 0.0,
                usual_skipped: SKIPS_TO_END,
            },
        );
        Some(0)
    }

    pub fn close(&mut self, context: u16) {
        self.table.retain(|stream| stream.context != context);
    }
}
