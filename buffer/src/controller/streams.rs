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
/// A stream has sought away once its reader has made so many other reads, plus twice as many as
/// it usually makes in between.
const PATIENCE: f32 = 3.0;
/// A stream that has not read for so long leaves its share of the buffer to the others.
const ASLEEP_AFTER: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Course {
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
    pub course: Course,
    /// The read that has gone furthest.
    pub tip: Span,
    /// The blocks beyond it that have been reserved. For a stride, the reads.
    pub ahead: u32,
    /// The blocks that it has read.
    pub travel: u32,
    /// Seconds a block while it does not wait. Zero until that has been seen.
    pub pace: f64,
    read_at: Duration,
    waited: bool,
    /// The reader's other reads since its last, and a fading maximum of that.
    silence: f32,
    spacing: f32,
}

impl Stream {
    /// How far `read` takes it, in the unit of `ahead`, if the read is one of its own.
    fn advance(&self, read: &Span) -> Option<i64> {
        let (tip, extent) = (self.tip.extent, read.extent);
        let (advance, slack) = match self.course {
            Course::Forward => (extent.stop() as i64 - tip.stop() as i64, extent.count + 1),
            Course::Backward => (tip.first as i64 - extent.first as i64, extent.count + 1),
            Course::Toward(block) => return (extent.first == block).then_some(1),
            Course::Stride(step) => {
                let distance = read.position() - self.tip.position();
                ((distance % step == 0).then(|| distance / step)?, 1)
            }
        };
        let near = REORDER * i64::from(slack.min(tip.count + 1));
        (-near..=(near + i64::from(slack)).max(self.ahead.into()))
            .contains(&advance)
            .then_some(advance)
    }

    fn has_left(&self) -> bool {
        self.silence > PATIENCE + 2.0 * self.spacing
    }

    fn take(&mut self, read: Span, advance: i64, now: Duration) {
        if let Course::Toward(_) = self.course {
            self.course = Course::Stride(read.position() - self.tip.position());
        }
        if advance > 0 {
            let blocks = match self.course {
                Course::Stride(_) => advance * i64::from(read.extent.count),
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
            (self.tip, self.read_at, self.waited) = (read, now, false);
            self.travel = self.travel.saturating_add(blocks as u32);
        }
        self.spacing = (0.95 * self.spacing).max(self.silence);
        self.silence = 0.0;
    }
}

#[derive(Default)]
pub(super) struct Streams {
    table: Vec<Stream>,
    begun: u64,
    /// The streams that have sought away since this was last emptied.
    pub left: Vec<u64>,
}

impl Streams {
    /// The read's stream, and how many streams are at work.
    pub fn read(
        &mut self,
        span: Span,
        context: u16,
        records: &[Record],
        now: Duration,
    ) -> Option<(&mut Stream, u32)> {
        let (mut own, mut at_work) = (None, 0);
        for (index, stream) in self.table.iter_mut().enumerate() {
            if stream.context == context {
                let same = own.is_none() && stream.tip.extent.device == span.extent.device;
                if let Some(advance) = same.then(|| stream.advance(&span)).flatten() {
                    stream.take(span, advance, now);
                    own = Some(index);
                } else {
                    let had_left = stream.has_left();
                    stream.silence += 1.0;
                    if stream.has_left() && !had_left {
                        stream.ahead = 0;
                        self.left.push(stream.id);
                    }
                }
            }
            at_work +=
                u32::from(!stream.has_left() && now.saturating_sub(stream.read_at) < ASLEEP_AFTER);
        }
        let index = own.or_else(|| self.begin(span, context, records, now))?;
        let stream = &mut self.table[index];
        for record in records.iter().filter(|record| record.is(Kind::Found)) {
            stream.waited |= !record.state().is_filled();
            if record.state() == LineState::Absent {
                stream.ahead = 0;
            }
        }
        Some((stream, at_work.max(1)))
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
        let course = candidates.find_map(|record| match Pattern::decode(record.detail)? {
            Pattern::Forward => Some(Course::Forward),
            Pattern::Backward => Some(Course::Backward),
            Pattern::Stride if record.first != span.extent.first => {
                Some(Course::Toward(record.first))
            }
            _ => None,
        })?;
        if self.table.len() == MOST {
            let oldest = (0..MOST).min_by_key(|&index| self.table[index].read_at)?;
            self.left.push(self.table.remove(oldest).id);
        }
        self.begun += 1;
        // The newest goes first, so that it has a read that an ended one would also fit.
        self.table.insert(
            0,
            Stream {
                id: self.begun,
                context,
                course,
                tip: span,
                ahead: 0,
                travel: 0,
                pace: 0.0,
                read_at: now,
                waited: false,
                silence: 0.0,
                spacing: PATIENCE,
            },
        );
        Some(0)
    }

    pub fn close(&mut self, context: u16) {
        self.table.retain(|stream| stream.context != context);
    }
}
