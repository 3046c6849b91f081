//! Synthetic workloads: the same requests for the same pattern, shape and seed.
//!
//! ```
//! use forefetch::workload::{Pattern, Shape, Workload};
//!
//! let mut shape = Shape::default();
//! shape.requests = 3;
//! let offsets: Vec<_> = Workload::new(Pattern::Backward, &shape)?.map(|r| r.offset).collect();
//! assert_eq!(offsets, [8192, 4096, 0]);
//! # Ok::<(), forefetch::workload::Error>(())
//! ```

use rand::{RngExt, SeedableRng};
use rand_distr::Zipf;
use rand_pcg::Pcg64Mcg;

use crate::size::ByteSize;
use crate::trace::{MAX_LENGTH, Op, Request};

const DEFAULT_SPAN: u64 = 1 << 30;
/// A loop must come round several times in the default number of requests.
const DEFAULT_BODY: u64 = 16 << 20;
/// The default stride, in requests: wide enough that no read continues the last.
const DEFAULT_STRIDE: u64 = 16;
const MAX_STREAMS: u32 = 1 << 16;
/// How long a mixed workload stays with a pattern.
const BURST: std::ops::RangeInclusive<u32> = 16..=256;

/// How a stream moves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, clap::ValueEnum)]
#[non_exhaustive]
pub enum Pattern {
    /// Each request starts where the last ended.
    #[value(alias = "forward")]
    Sequential,
    /// Each request ends where the last started.
    Backward,
    /// Requests start a stride apart.
    #[value(alias = "stride")]
    Strided,
    /// The span is read in order, again and again.
    #[value(name = "loop", alias = "looping")]
    Looping,
    /// A few places, scattered over the span, get most requests.
    Zipf,
    /// Every place in the span is as likely.
    Random,
    /// Bursts of all the others, each in a region of its own.
    Mixed,
}

const MIX: [Pattern; 6] = [
    Pattern::Sequential,
    Pattern::Backward,
    Pattern::Strided,
    Pattern::Looping,
    Pattern::Zipf,
    Pattern::Random,
];

/// The sizes of a workload.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Shape {
    /// How many requests in all: 100,000.
    pub requests: u64,
    /// The length of each: 4 KiB.
    pub size: ByteSize,
    /// The lowest offset: 0.
    pub start: ByteSize,
    /// The body of a loop (16 MiB), or the region of Zipf and random requests (1 GiB).
    pub span: Option<ByteSize>,
    /// The bytes from one strided request's start to the next, of either sign: 16 requests' worth.
    pub stride: Option<i64>,
    /// How many streams take turns at random, each in a region of its own: 1.
    pub streams: u32,
    /// The exponent of the Zipf distribution: 0.99.
    pub skew: f64,
    /// The chance that a request is a write: 0.
    pub writes: f64,
    /// The seed of every random choice: 1.
    pub seed: u64,
}

impl Default for Shape {
    fn default() -> Self {
        Self {
            requests: 100_000,
            size: ByteSize(4096),
            start: ByteSize(0),
            span: None,
            stride: None,
            streams: 1,
            skew: 0.99,
            writes: 0.0,
            seed: 1,
        }
    }
}

/// A [`Shape`] that no workload can have.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Error(&'static str);

const BAD_SKEW: Error = Error("the skew must be between 0 and 10");
const TOO_FAR: Error = Error("the workload would reach past the largest offset, 16 EiB");

/// How a stream picks its next slot.
#[derive(Clone, Debug)]
enum Walk {
    Up,
    Down,
    /// The distribution of ranks, and the slots between one rank and the next.
    Zipf(Zipf<f64>, u64),
    Random,
}

/// A region of `slots` starts, `step` bytes apart.
#[derive(Clone, Debug)]
struct Stream {
    walk: Walk,
    base: u64,
    step: u64,
    slots: u64,
    taken: u64,
}

impl Stream {
    fn new(pattern: Pattern, shape: &Shape, base: u64) -> Result<Self, Error> {
        let size = shape.size.0;
        let slots_in =
            |default: u64| match shape.span.map_or(default.max(size), |span| span.0) / size {
                0 => Err(Error("the span is smaller than one request")),
                slots => Ok(slots),
            };
        let (walk, step, slots) = match (pattern, shape.stride) {
            (Pattern::Backward, _) => (Walk::Down, size, shape.requests),
            (Pattern::Strided, None) => (Walk::Up, DEFAULT_STRIDE * size, shape.requests),
            (Pattern::Strided, Some(stride)) => (
                if stride < 0 { Walk::Down } else { Walk::Up },
                stride.unsigned_abs(),
                shape.requests,
            ),
            (Pattern::Looping, _) => (Walk::Up, size, slots_in(DEFAULT_BODY)?),
            (Pattern::Random, _) => (Walk::Random, size, slots_in(DEFAULT_SPAN)?),
            (Pattern::Zipf, _) => {
                let slots = slots_in(DEFAULT_SPAN)?;
                let zipf = Zipf::new(slots as f64, shape.skew).map_err(|_| BAD_SKEW)?;
                (Walk::Zipf(zipf, scatter(slots)), size, slots)
            }
            _ => (Walk::Up, size, shape.requests),
        };
        Ok(Self {
            walk,
            base,
            step,
            slots,
            taken: 0,
        })
    }

    fn end(&self, size: ByteSize) -> Option<u64> {
        (self.slots - 1)
            .checked_mul(self.step)?
            .checked_add(self.base)?
            .checked_add(size.0)
    }

    fn next(&mut self, random: &mut Pcg64Mcg) -> u64 {
        let slot = match &self.walk {
            Walk::Up => self.taken % self.slots,
            Walk::Down => self.slots - 1 - self.taken,
            Walk::Zipf(zipf, apart) => {
                (random.sample(zipf) as u128 * u128::from(*apart) % u128::from(self.slots)) as u64
            }
            Walk::Random => random.random_range(0..self.slots),
        };
        self.taken += 1;
        self.base + slot * self.step
    }
}

/// A step that visits every slot once. Near the golden section, it keeps popular slots far apart.
fn scatter(slots: u64) -> u64 {
    let is_coprime = |&step: &u64| {
        let (mut a, mut b) = (step, slots);
        while b > 0 {
            (a, b) = (b, a % b);
        }
        a == 1
    };
    ((slots as f64 * 0.618_033_988_75) as u64..slots)
        .find(is_coprime)
        .unwrap_or(1)
}

/// An iterator over synthetic requests, on device 0 and without times.
#[derive(Clone, Debug)]
pub struct Workload {
    shape: Shape,
    /// The streams of each pattern.
    groups: Vec<Vec<Stream>>,
    group: usize,
    burst: u32,
    left: u64,
    random: Pcg64Mcg,
}

impl Workload {
    /// A workload, if the shape is possible.
    pub fn new(pattern: Pattern, shape: &Shape) -> Result<Self, Error> {
        let check = |holds: bool, rule| holds.then_some(()).ok_or(Error(rule));
        check(shape.requests > 0, "there must be at least one request")?;
        check(
            (1..=MAX_LENGTH).contains(&shape.size.0),
            "the size must be between 1 byte and 4 GiB",
        )?;
        check(
            (1..=MAX_STREAMS).contains(&shape.streams),
            "there must be 1 to 65536 streams",
        )?;
        check(shape.stride != Some(0), "the stride must not be 0")?;
        check((0.0..=10.0).contains(&shape.skew), BAD_SKEW.0)?;
        check(
            (0.0..=1.0).contains(&shape.writes),
            "the share of writes must be between 0 and 1",
        )?;
        let mut base = Some(shape.start.0);
        let mut stream = |pattern| {
            let stream = Stream::new(pattern, shape, base.ok_or(TOO_FAR)?)?;
            // The gap keeps a prefetch past one region's end from serving the next.
            let end = stream.end(shape.size).ok_or(TOO_FAR)?;
            base = end
                .checked_add(DEFAULT_SPAN)
                .and_then(|gap| gap.checked_next_multiple_of(DEFAULT_SPAN));
            Ok(stream)
        };
        let patterns = if pattern == Pattern::Mixed {
            &MIX[..]
        } else {
            &[pattern]
        };
        let groups = patterns
            .iter()
            .map(|&pattern| (0..shape.streams).map(|_| stream(pattern)).collect());
        Ok(Self {
            groups: groups.collect::<Result<_, _>>()?,
            shape: shape.clone(),
            group: 0,
            burst: 0,
            left: shape.requests,
            random: Pcg64Mcg::seed_from_u64(shape.seed),
        })
    }
}

impl Iterator for Workload {
    type Item = Request;

    fn next(&mut self) -> Option<Request> {
        self.left = self.left.checked_sub(1)?;
        if self.burst == 0 {
            self.group = self.random.random_range(0..self.groups.len());
            self.burst = self.random.random_range(BURST);
        }
        self.burst -= 1;
        let streams = &mut self.groups[self.group];
        let turn = self.random.random_range(0..streams.len());
        let offset = streams[turn].next(&mut self.random);
        let op = if self.random.random::<f64>() < self.shape.writes {
            Op::Write
        } else {
            Op::Read
        };
        Some(Request::new(op, offset, self.shape.size.0))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        let left = usize::try_from(self.left).ok();
        (left.unwrap_or(usize::MAX), left)
    }
}
