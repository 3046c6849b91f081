//! Shows each read to every detector and gathers what they say. The twin of `pf_detect`.
//!
//! Block numbers are signed here, so that a step past block 0 or the top can be seen and clipped.

mod bloom;
mod loops;
mod match_table;
mod sequential;
mod stride;

use std::ops::Range;

use self::{
    bloom::Bloom,
    loops::{Loops, Return},
    sequential::Sequential,
    stride::Strides,
};
use crate::engine::{Command, Detection, Finding, Flags, Pattern, Profile};

/// Blocks that a detector proposes. Empty for none.
type Span = Range<i64>;

/// A read as the detectors see it.
struct Read {
    /// Device and context: patterns of different owners never meet.
    owner: u32,
    first: i64,
    stop: i64,
    count: i64,
    /// Where the first and the last byte are in their blocks.
    head: i64,
    tail: i64,
    /// How many reads came before, modulo 2^32.
    now: u32,
    capacity: i64,
    /// The block after the last that can be addressed.
    top: i64,
    /// The engine reserves what is proposed. Otherwise the host chooses, and is shown whole windows.
    prefetches: bool,
}

impl Read {
    /// The part of `span` that can be addressed.
    fn clip(&self, span: Span) -> Span {
        span.start.max(0)..span.end.min(self.top)
    }
}

fn raise(confidence: u8) -> u8 {
    (confidence + 1).min(Detection::MAX_CONFIDENCE)
}

pub struct Report {
    pub finding: Finding,
    pub returned: Option<Return>,
    /// In the order in which they are reserved.
    pub candidates: [(Pattern, Span); 5],
}

/// Each is `None` where the profile leaves it out.
pub struct Detectors {
    sequential: Option<Sequential>,
    strides: Option<Strides>,
    loops: Option<Loops>,
    bloom: Option<Bloom>,
    reads: u32,
    top: i64,
}

impl Detectors {
    pub fn new(profile: &Profile) -> Self {
        Self {
            sequential: (profile.streams != 0).then(|| Sequential::new(profile)),
            strides: (profile.strides != 0).then(|| Strides::new(profile)),
            loops: (profile.loops != 0).then(|| Loops::new(profile)),
            bloom: (profile.bloom_bits != 0).then(|| Bloom::new(profile)),
            reads: 0,
            top: 1 << profile.block_bits,
        }
    }

    pub fn observe(&mut self, access: &Command, capacity: u32, settings: &Detection) -> Report {
        let read = Read {
            owner: u32::from(access.device) << 16 | u32::from(access.context),
            first: access.first as i64,
            stop: access.extent().stop() as i64,
            count: access.count.into(),
            head: (access.argument & 0xFFFF).into(),
            tail: (access.argument >> 16).into(),
            now: self.reads,
            capacity: capacity.into(),
            top: self.top,
            prefetches: access.flags.contains(Flags::PREFETCH),
        };
        self.reads = self.reads.wrapping_add(1);
        self.bloom.iter().for_each(|it| it.preload(&read));
        let stream = self
            .sequential
            .as_mut()
            .map_or_else(Default::default, |it| it.observe(&read, settings));
        let stride = self.strides.as_mut().map_or_else(Default::default, |it| {
            it.observe(&read, stream.adjoins, settings)
        });
        let seen = self.bloom.as_mut().is_some_and(|it| it.observe(&read));
        let lap = self.loops.as_mut().map_or_else(Default::default, |it| {
            it.observe(&read, &stream, seen, settings)
        });

        let direction = if stream.backward {
            Pattern::Backward
        } else {
            Pattern::Forward
        };
        let counts = |confidence| confidence > 0 && confidence >= settings.threshold;
        let (pattern, confidence) = if settings.loops && counts(lap.confidence) {
            (Pattern::Loop, lap.confidence)
        } else if settings.stride && counts(stride.confidence) {
            (Pattern::Stride, stride.confidence)
        } else if settings.sequential && counts(stream.confidence) {
            (direction, stream.confidence)
        } else {
            (
                Pattern::None,
                if settings.sequential {
                    stream.confidence
                } else {
                    0
                },
            )
        };
        let gate = |enabled, span| if enabled { span } else { 0..0 };
        Report {
            finding: Finding::new(pattern, confidence, settings.bloom && seen),
            returned: lap.returned.filter(|_| settings.loops),
            candidates: [
                (Pattern::Loop, gate(settings.loops, lap.ahead)),
                (Pattern::Loop, gate(settings.loops, lap.wrap)),
                (Pattern::Stride, gate(settings.stride, stride.near)),
                (Pattern::Stride, gate(settings.stride, stride.far)),
                (direction, gate(settings.sequential, stream.ahead)),
            ],
        }
    }
}
