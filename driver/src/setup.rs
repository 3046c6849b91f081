//! What the host chooses about an engine.

use std::ops::RangeInclusive;

use crate::{Error, Profile, registers::fields};

/// What holds from one reset to the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Setup {
    /// A line holds 2^n bytes.
    pub line_shift: u32,
    /// Whether fills and reads move bytes. Every decision is the same without.
    pub payload: bool,
    /// How the detectors start out.
    pub detection: Detection,
}

impl Setup {
    /// Lines hold from 512 bytes to 1 MiB.
    pub const LINE_SHIFTS: RangeInclusive<u32> = 9..=20;

    /// The default setup for lines of 2^`line_shift` bytes: gap and windows span as many bytes as
    /// they do with the default line.
    pub fn for_lines(line_shift: u32) -> Self {
        let mut setup = Self::default();
        let scale = |blocks: u16| {
            let bytes = u32::from(blocks) << setup.line_shift;
            bytes
                .checked_shr(line_shift)
                .unwrap_or(0)
                .min(u16::MAX.into()) as u16
        };
        setup.detection = Detection {
            gap: scale(setup.detection.gap),
            first_window: scale(setup.detection.first_window),
            largest_window: scale(setup.detection.largest_window),
            ..setup.detection
        };
        Self {
            line_shift,
            ..setup
        }
    }

    /// The bytes in a line.
    pub const fn line_bytes(&self) -> usize {
        1 << self.line_shift
    }

    /// Refuses a setup that a core of this profile cannot work with.
    pub fn check(&self, profile: &Profile) -> Result<(), Error> {
        if !Self::LINE_SHIFTS.contains(&self.line_shift) {
            return Err(Error::Setup("a line must hold from 512 bytes to 1 MiB"));
        }
        if profile.max_capacity(self.line_shift) == 0 {
            return Err(Error::Setup("a line is larger than the SRAM"));
        }
        self.detection.check()
    }
}

impl Default for Setup {
    fn default() -> Self {
        Self {
            line_shift: fields::LINE_SHIFT.reset,
            payload: false,
            detection: Detection::default(),
        }
    }
}

/// The detectors' settings. One that is switched off goes on learning, and says nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Detection {
    /// The sequential detector reports and proposes.
    pub sequential: bool,
    /// The stride detector reports and proposes.
    pub stride: bool,
    /// The loop detector reports and proposes.
    pub loops: bool,
    /// The Bloom filter reports.
    pub bloom: bool,
    /// The confidence from which a pattern counts.
    pub threshold: u8,
    /// Blocks that a stream may skip or read again.
    pub gap: u16,
    /// A stream's first window in blocks, unless its reads are longer.
    pub first_window: u16,
    /// The largest window in blocks, unless four reads are longer.
    pub largest_window: u16,
}

impl Detection {
    /// Confidence saturates here.
    pub const MAX_CONFIDENCE: u8 = 15;

    /// Refuses settings that do not fit the registers.
    pub fn check(&self) -> Result<(), Error> {
        if self.threshold > Self::MAX_CONFIDENCE {
            return Err(Error::Setup("the confidence threshold must be at most 15"));
        }
        Ok(())
    }
}

impl Default for Detection {
    fn default() -> Self {
        Self {
            sequential: fields::SEQUENTIAL.reset != 0,
            stride: fields::STRIDE.reset != 0,
            loops: fields::LOOPS.reset != 0,
            bloom: fields::BLOOM.reset != 0,
            threshold: fields::THRESHOLD.reset as u8,
            gap: fields::GAP.reset as u16,
            first_window: fields::FIRST_WINDOW.reset as u16,
            largest_window: fields::LARGEST_WINDOW.reset as u16,
        }
    }
}
