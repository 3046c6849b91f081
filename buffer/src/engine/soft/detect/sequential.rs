//! Streams of neighbouring reads, in either direction. The twin of `pf_sequential`.

use super::{
    Read, Span,
    match_table::{Key, Place, Table},
    raise,
};
use crate::engine::{Detection, Profile};

/// A stream is established from this confidence on.
const ESTABLISHED: u8 = 4;
/// One new stream in so many skips probation. Otherwise streams that take turns, and are more than
/// half the table, would push each other out before their second read.
const STARTS_PER_FRONT: u8 = 8;
/// The crowd is halved after so many steps in a row that met a smaller one.
const STEPS_TO_THIN: u8 = 16;
/// A length is usual while so many more of the streams that ended had it than not.
const VOTES_FOR_USUAL: u8 = 2;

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
    /// The read touches its stream, or that is established, so it is no sign of a stride.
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
    /// Keyed by the blocks that a read must touch to belong to the stream.
    table: Table<Stream>,
    /// Streams that took a new entry, modulo `STARTS_PER_FRONT`.
    starts: u8,
    /// About 2^n established streams are interleaved. `thinner` steps in a row have met fewer.
    crowd: u32,
    thinner: u8,
    /// The majority's travel among established streams that have left the table, and its lead in votes.
    usual: u32,
    votes: u8,
}

impl Sequential {
    pub fn new(profile: &Profile) -> Self {
        Self {
            table: Table::new(profile.streams),
            starts: 0,
            crowd: 0,
            thinner: 0,
            usual: 0,
            votes: 0,
        }
    }

    pub fn observe(&mut self, read: &Read, settings: &Detection) -> Detected {
        let (owner, gap) = (read.owner, i64::from(settings.gap));
        let (low, high) = (read.first, read.stop);
        let found = self.table.find(Key { owner, low, high });
        let (rank, mut stream) = found.unwrap_or_default();
        let place = match found {
            Some(_) => Place::Front,
            None => self.make_room(),
        };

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

        let starts = matches!(step, Step::Start | Step::Turn);
        // The window is half of what the stream has read, so a short stream wastes little.
        let travel = i64::from(stream.travel);
        let earned = if starts { 0 } else { travel / 2 };
        let ceiling = self.ceiling(read, settings);
        if step == Step::Advance && stream.confidence >= ESTABLISHED {
            self.count_crowd(rank);
        }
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
                if stream.confidence == 0 {
                    // Chance seldom puts a read right after another.
                    stream.confidence = 1 + u8::from(!down && (-1..=0).contains(&distance));
                } else if !(skips || overlaps) {
                    stream.confidence = raise(stream.confidence);
                } else if skips && stream.hole && stream.confidence > 1 {
                    stream.confidence -= 1;
                }
                (stream.first, stream.count) = (read.first, read.count);
                (stream.backward, stream.hole) = (down, skips);
                // After a long pause, the buffer may no longer have what was proposed.
                let has_lead = read.prefetches && rank < self.table.len() / 2;
                stream.lead = i64::from(has_lead) * (stream.lead - advance).max(0);
                stream.travel = stream.travel.saturating_add(advance as u32);
            }
            Step::Stay if advance > 0 && stream.hole => {
                (stream.confidence, stream.hole) = (raise(stream.confidence), false);
            }
            Step::Stay => {}
        }

        let advances = step == Step::Advance;
        let mut ahead = 0..0;
        if advances && stream.confidence >= settings.threshold {
            let first_window = i64::from(settings.first_window).max(read.count + 1);
            let window = first_window.max(earned).min(ceiling);
            let to_usual_end = i64::from(self.usual) - travel - advance;
            let ends_usually = self.votes >= VOTES_FOR_USUAL && (0..window).contains(&to_usual_end);
            ahead = top_up(
                &mut stream,
                read,
                if ends_usually { to_usual_end } else { window },
            );
        }

        // A stream with a direction also claims reads that come early or late.
        let mut slack = gap;
        if stream.confidence > 0 {
            slack += 2 * stream.count + earned.min(settings.largest_window.into());
        }
        let (low, high) = (stream.first - slack, stream.first + stream.count + slack);
        let zone = Key { owner, low, high };
        (self.table).write(found.map(|_| rank), place, zone, stream);
        Detected {
            starts,
            advances,
            adjoins: step == Step::Stay
                || (advances && distance <= 0)
                || stream.confidence >= ESTABLISHED,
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

    /// Takes the vote of the stream that leaves the table, and says where the new one goes.
    fn make_room(&mut self) -> Place {
        if let Some(old) = self
            .table
            .last()
            .filter(|old| old.confidence >= ESTABLISHED)
        {
            match self.votes {
                0 => (self.usual, self.votes) = (old.travel, 1),
                _ if old.travel == self.usual => self.votes = raise(self.votes),
                _ => self.votes -= 1,
            }
        }
        self.starts = (self.starts + 1) % STARTS_PER_FRONT;
        match self.starts {
            0 => Place::Front,
            _ => Place::Probation,
        }
    }

    /// The rank at which a stream is found says how many others have read since it did.
    fn count_crowd(&mut self, rank: usize) {
        let met = usize::BITS - rank.leading_zeros();
        self.thinner = if met < self.crowd {
            self.thinner + 1
        } else {
            0
        };
        if met > self.crowd {
            self.crowd += 1;
        } else if self.thinner == STEPS_TO_THIN {
            (self.crowd, self.thinner) = (self.crowd - 1, 0);
        }
    }

    /// All streams' windows together take a quarter of the buffer, but each may cover one read.
    /// A host that chooses can demote what has been read, and is shown twice as much.
    fn ceiling(&self, read: &Read, settings: &Detection) -> i64 {
        let wanted = i64::from(settings.largest_window).max(4 * read.count);
        let share = read.capacity >> (1 + u32::from(read.prefetches) + self.crowd);
        wanted
            .min(share)
            .max((read.count + 1).min(read.capacity / 2))
    }
}

/// Proposes the rest of the window once half of it is used, so that fetches are few and long.
fn top_up(stream: &mut Stream, read: &Read, window: i64) -> Span {
    if stream.lead > (window / 2).max(read.count) || stream.lead >= window {
        return 0..0;
    }
    let lead = std::mem::replace(&mut stream.lead, window);
    read.clip(match stream.backward {
        true => read.first - window..read.first - lead,
        false => read.stop + lead..read.stop + window,
    })
}
