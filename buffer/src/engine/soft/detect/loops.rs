//! Returns to an earlier start, their period and their body. The twin of `pf_loop`.

use super::{
    Read, Span,
    match_table::{Key, Place, Table},
    raise, sequential,
};
use crate::engine::{Detection, Profile};

/// A scattered loop has no stream to mark its start. A read is taken as one when it is the 8th,
/// 64th, 512th and so on in a row that was seen before: few enough to leave the table to others.
fn is_mark(streak: u32) -> bool {
    streak >= 8 && streak.is_power_of_two() && streak.trailing_zeros().is_multiple_of(3)
}

#[derive(Clone, Copy, Default)]
struct Loop {
    /// The time of the latest start, and the reads between it and the one before.
    started: u32,
    period: u32,
    confidence: u8,
    backward: bool,
    /// Blocks of this pass so far, and of the last one. Zero where a pass is not contiguous.
    pass: u32,
    last_pass: u32,
    /// The shorter of the last two passes, so that one that ran on does not lengthen the loop.
    body: u32,
    /// The next pass's first blocks have been proposed.
    wrapped: bool,
}

#[derive(Clone, Copy)]
pub struct Return {
    pub period: u32,
    pub confidence: u8,
}

#[derive(Default)]
pub struct Detected {
    pub confidence: u8,
    pub returned: Option<Return>,
    /// Blocks of this pass.
    pub ahead: Span,
    /// Blocks of the next pass.
    pub wrap: Span,
}

pub struct Loops {
    /// Keyed by the owner and the first block of the first read.
    table: Table<Loop>,
    /// Reads in a row, among those that start a stream, that were seen before.
    streak: u32,
}

impl Loops {
    pub fn new(profile: &Profile) -> Self {
        Self {
            table: Table::new(profile.loops),
            streak: 0,
        }
    }

    pub fn observe(
        &mut self,
        read: &Read,
        stream: &sequential::Detected,
        seen: bool,
        settings: &Detection,
    ) -> Detected {
        if stream.starts {
            self.streak = if seen { self.streak.wrapping_add(1) } else { 0 };
        }
        let key = Key::point(read.owner, stream.origin);
        let Some((rank, mut known)) = self.table.find(key) else {
            if stream.advances || (stream.starts && is_mark(self.streak)) {
                let pass = if stream.advances { stream.travel } else { 0 };
                let new = Loop {
                    started: stream.born,
                    backward: stream.backward,
                    pass,
                    ..Loop::default()
                };
                self.table.write(None, Place::Probation, key, new);
            }
            return Detected::default();
        };

        let mut detected = Detected::default();
        if stream.starts {
            let period = read.now.wrapping_sub(known.started);
            let body = if known.last_pass == 0 {
                known.pass
            } else {
                known.pass.min(known.last_pass)
            };
            let repeats = body != 0 || period == known.period;
            let confidence = if repeats { raise(known.confidence) } else { 1 };
            let last_pass = known.pass;
            known = Loop {
                started: read.now,
                period,
                confidence,
                pass: 0,
                last_pass,
                body,
                wrapped: false,
                ..known
            };
            detected.returned = Some(Return { period, confidence });
        } else if stream.advances {
            if stream.backward != known.backward {
                (known.backward, known.last_pass, known.body) = (stream.backward, 0, 0);
            }
            known.pass = stream.travel;
        }

        let in_body = known.body != 0 && stream.travel <= known.body;
        if stream.starts || in_body {
            detected.confidence = known.confidence;
        }
        if in_body && (stream.starts || stream.advances) && known.confidence >= settings.threshold {
            (detected.ahead, detected.wrap) = propose(&mut known, read, stream, settings);
        }
        self.table.write(
            Some(rank),
            if stream.starts {
                Place::Front
            } else {
                Place::Stay
            },
            key,
            known,
        );
        detected
    }
}

/// A body that fits is proposed whole. Of a longer one, only what the sequential detector cannot
/// know: the blocks before its stream is confident, and those after the wrap.
fn propose(
    known: &mut Loop,
    read: &Read,
    stream: &sequential::Detected,
    settings: &Detection,
) -> (Span, Span) {
    let (body, travel) = (i64::from(known.body), i64::from(stream.travel));
    let backward = known.backward;
    let along = |from: i64, to: i64| {
        let anchor = stream.origin + stream.origin_count;
        read.clip(if backward {
            anchor - to..anchor - from
        } else {
            stream.origin + from..stream.origin + to
        })
    };
    if body <= read.capacity - read.capacity / 4 {
        return (
            if stream.starts {
                along(travel, body)
            } else {
                0..0
            },
            0..0,
        );
    }
    let window = (stream.ceiling / 2).max(read.count + 1).min(stream.ceiling);
    let young = stream.starts || stream.confidence < settings.threshold;
    let wraps = !known.wrapped && travel + window >= body;
    known.wrapped |= wraps;
    (
        if young {
            along(travel, body.min(travel + window))
        } else {
            0..0
        },
        if wraps { along(0, window) } else { 0..0 },
    )
}
