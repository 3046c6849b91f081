//! Streams of neighbouring reads, in either direction. The twin of `pf_sequential`.

use super::{
    Read, Span,
    match_table::{Place, Table},
    raise,
};
use crate::engine::{Detection, Profile};

/// The blocks that a read must touch to belong to a stream. Both `low` and `low + width` are included.
#[derive(Clone, Copy)]
struct Zone {
    owner: u32,
    low: i64,
    width: i64,
}

#[derive(Clone, Copy, Default)]
struct Stream {
    /// The read that has gone furthest.
    first: i64,
    count: i64,
    backward: bool,
    confidence: u8,
    /// The stream has skipped blocks, which a late read may yet fill.
    hole: bool,
    /// Blocks beyond the furthest read that have been proposed.
    lead: i64,
    /// The first read, and its time.
    origin: i64,
    origin_count: i64,
    born: u32,
    /// Blocks from the first read to the furthest, both included.
    travel: u32,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Step {
    /// The read begins a stream.
    Start,
    /// It begins one in the other direction, which one step had wrongly suggested.
    Turn,
    /// It takes its stream further.
    Advance,
    /// It lies in or behind the furthest read.
    Stay,
}

/// What became of a read's stream.
#[derive(Default)]
pub struct Detected {
    pub starts: bool,
    pub advances: bool,
    /// The read touches its stream, so it is no sign of a stride.
    pub adjoins: bool,
    pub backward: bool,
    pub confidence: u8,
    pub origin: i64,
    pub origin_count: i64,
    pub born: u32,
    pub travel: u32,
    /// The largest window for reads of this size.
    pub ceiling: i64,
    pub ahead: Span,
}

pub struct Sequential {
    table: Table<Zone, Stream>,
    /// At most 2^n confident streams have been seen interleaved.
    crowd: u32,
}

impl Sequential {
    pub fn new(profile: &Profile) -> Self {
        Self {
            table: Table::new(profile.streams),
            crowd: 0,
        }
    }

    pub fn observe(&mut self, read: &Read, settings: &Detection) -> Detected {
        let gap = i64::from(settings.gap);
        let found = self.table.find(|zone| {
            // One compare for both ends, which nearly always fails and so is foreseen.
            (read.stop - zone.low) as u64 <= (zone.width + read.count) as u64
                && zone.owner == read.owner
        });
        let (rank, mut stream) = found.unwrap_or_default();

        let rise = read.stop - (stream.first + stream.count);
        let fall = stream.first - read.first;
        let down = rise <= 0;
        let (advance, distance) = if down {
            (fall, fall - read.count)
        } else {
            (rise, rise - read.count)
        };
        // Unaligned neighbours share a block, which is no overlap.
        let (skips, overlaps) = (distance > gap, distance < -1 - gap);
        let against = down != stream.backward;
        let step = if found.is_none() || (read.first == stream.origin && fall != 0) {
            Step::Start
        } else if advance <= 0 {
            Step::Stay
        } else if stream.confidence == 0 {
            if overlaps { Step::Start } else { Step::Advance }
        } else if !against {
            Step::Advance
        } else if stream.confidence == 1 && !stream.hole {
            Step::Turn
        } else {
            Step::Stay
        };

        match step {
            Step::Start | Step::Turn => {
                let turns = step == Step::Turn;
                stream = Stream {
                    first: read.first,
                    count: read.count,
                    backward: turns && down,
                    confidence: turns.into(),
                    hole: turns && skips,
                    lead: 0,
                    origin: read.first,
                    origin_count: read.count,
                    born: read.now,
                    travel: read.count as u32,
                };
            }
            Step::Advance => {
                if stream.confidence == 0 || !(skips || overlaps) {
                    stream.confidence = raise(stream.confidence);
                } else if skips && stream.hole && stream.confidence > 1 {
                    stream.confidence -= 1;
                }
                (stream.first, stream.count) = (read.first, read.count);
                (stream.backward, stream.hole) = (down, skips);
                stream.lead = (stream.lead - advance).max(0);
                stream.travel = stream.travel.saturating_add(advance as u32);
            }
            Step::Stay if advance > 0 && stream.hole => {
                (stream.confidence, stream.hole) = (raise(stream.confidence), false);
            }
            Step::Stay => {}
        }

        let advances = step == Step::Advance;
        let confident = advances && stream.confidence >= settings.threshold;
        if confident {
            self.crowd = self.crowd.max((rank + 1).next_power_of_two().ilog2());
        }
        let ceiling = self.ceiling(read, settings);
        let ahead = if confident {
            top_up(&mut stream, read, ceiling, settings)
        } else {
            0..0
        };

        // A stream with a direction also claims the two reads to either side: its late neighbours.
        let slack = gap
            + if stream.confidence > 0 {
                2 * stream.count
            } else {
                0
            };
        let zone = Zone {
            owner: read.owner,
            low: stream.first - slack,
            width: stream.count + 2 * slack,
        };
        self.table
            .write(found.map(|_| rank), Place::Front, zone, stream);
        Detected {
            starts: matches!(step, Step::Start | Step::Turn),
            advances,
            adjoins: step == Step::Stay || (advances && distance <= 0),
            backward: stream.backward,
            confidence: stream.confidence,
            origin: stream.origin,
            origin_count: stream.origin_count,
            born: stream.born,
            travel: stream.travel,
            ceiling,
            ahead,
        }
    }

    /// All streams' windows together take a quarter of the buffer, but each may cover one read.
    fn ceiling(&self, read: &Read, settings: &Detection) -> i64 {
        let wanted = i64::from(settings.largest_window).max(4 * read.count);
        let share = read.capacity >> (2 + self.crowd);
        wanted
            .min(share)
            .max((read.count + 1).min(read.capacity / 2))
    }
}

/// Proposes the rest of the window once half of it is used, so that fetches are few and long.
fn top_up(stream: &mut Stream, read: &Read, ceiling: i64, settings: &Detection) -> Span {
    let first_window = i64::from(settings.first_window).max(read.count + 1);
    let window = (first_window << (stream.confidence - settings.threshold)).min(ceiling);
    if stream.lead > (window / 2).max(read.count) || stream.lead >= window {
        return 0..0;
    }
    let lead = std::mem::replace(&mut stream.lead, window);
    read.clip(match stream.backward {
        true => read.first - window..read.first - lead,
        false => read.stop + lead..read.stop + window,
    })
}
