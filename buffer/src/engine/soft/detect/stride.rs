//! Reads at equal distances, with others between them. The twin of `pf_stride`.
//!
//! A position is a block number with a fraction, so that a stride need not be whole blocks.

use super::{
    Read, Span,
    match_table::{Key, Place, Table},
    raise,
};
use crate::{
    engine::{Command, Detection, Profile},
    lru::hash_word,
};

const FRACTION: u32 = Command::FRACTION_BITS;
/// One stride's window takes at most 2^-n of the buffer.
const SHARE_SHIFT: u32 = 5;

#[derive(Clone, Copy, Default)]
struct Stride {
    step: i64,
    confidence: u8,
    /// From the latest read to the furthest one proposed. Zero before the first.
    lead: i64,
    /// The blocks of the reads proposed and not yet made.
    window: i64,
}

#[derive(Default)]
pub struct Detected {
    pub confidence: u8,
    /// The read that takes the place of the one just made.
    pub near: Span,
    /// One more, while the window grows.
    pub far: Span,
}

pub struct Strides {
    /// Keyed by the owner and the position of the next read.
    table: Table<Stride>,
    history: History,
}

impl Strides {
    pub fn new(profile: &Profile) -> Self {
        let history = History {
            reads: Vec::new(),
            census: [0; 256],
            depth: profile.stride_history as usize,
            spare_bits: 64 - profile.stride_bits,
        };
        Self {
            table: Table::new(profile.strides),
            history,
        }
    }

    pub fn observe(&mut self, read: &Read, adjoins: bool, settings: &Detection) -> Detected {
        let position = read.first << FRACTION | read.head;
        let found = self.table.find(Key::point(read.owner, position));
        let mut stride = match found {
            Some((_, stride)) => stride,
            None if adjoins => return Detected::default(),
            None => match self.history.observe(read.owner, position) {
                Some(step) => Stride {
                    step,
                    ..Stride::default()
                },
                None => return Detected::default(),
            },
        };
        stride.confidence = raise(stride.confidence);
        let mut detected = Detected {
            confidence: stride.confidence,
            ..Detected::default()
        };

        if stride.confidence >= settings.threshold && read.count <= read.capacity / 2 {
            let end = (read.stop - 1) << FRACTION | read.tail;
            let at = |lead: i64| {
                let span = (position + lead) >> FRACTION..((end + lead) >> FRACTION) + 1;
                if read.clip(span.clone()) == span {
                    span
                } else {
                    0..0
                }
            };
            if stride.lead == 0 {
                (stride.lead, stride.window) = (stride.step, read.count);
            }
            detected.near = at(stride.lead);
            let limit = i64::from(settings.largest_window).min(read.capacity >> SHARE_SHIFT);
            if stride.confidence < Detection::MAX_CONFIDENCE && stride.window + read.count <= limit
            {
                stride.lead += stride.step;
                stride.window += read.count;
                detected.far = at(stride.lead);
            }
        } else {
            stride.lead = 0;
        }
        let key = Key::point(read.owner, position + stride.step);
        self.table
            .write(found.map(|(rank, _)| rank), Place::Front, key, stride);
        detected
    }
}

/// The latest reads that belong to no pattern, newest first. The twin of `pf_stride_history`.
struct History {
    reads: Vec<(u32, i64)>,
    /// How many of them have each hash, which spares nearly every search.
    census: [u16; 256],
    depth: usize,
    /// High bits of a position that the hardware does not keep.
    spare_bits: u32,
}

impl History {
    /// The step from the newest read that lies halfway between an older one and this one.
    fn observe(&mut self, owner: u32, position: i64) -> Option<i64> {
        let narrow = |value: i64| value << self.spare_bits >> self.spare_bits;
        let hash = |position: i64| hash_word(position as u64) as usize % 256;
        let step = self
            .reads
            .iter()
            .enumerate()
            .find_map(|(age, &(other, middle))| {
                let step = narrow(position - middle);
                let oldest = (owner, narrow(middle - step));
                (self.census[hash(oldest.1)] != 0
                    && other == owner
                    && step != 0
                    && self.reads[age + 1..].contains(&oldest))
                .then_some(step)
            });
        if self.reads.len() == self.depth
            && let Some((_, oldest)) = self.reads.pop()
        {
            self.census[hash(oldest)] -= 1;
        }
        self.census[hash(narrow(position))] += 1;
        self.reads.insert(0, (owner, narrow(position)));
        step
    }
}
