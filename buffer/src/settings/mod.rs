//! What a user may choose, for a replay and for serving alike.

mod constraints;
mod file;
#[doc(hidden)]
pub mod layers;
mod origin;
mod table;
mod value;

use std::{
    fmt, io,
    path::{Path, PathBuf},
    time::Duration,
};

use self::layers::Layers;
use crate::{
    engine::{Detection, Setup},
    policy::Policy,
    size::ByteSize,
};

/// How the buffer's size changes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Sizer {
    /// It holds.
    #[default]
    Off,
    /// A step up while the hit rate is high, and a step down while it is low.
    Threshold,
    /// The smallest size that loses almost nothing, by a sampled miss-ratio curve.
    Curve,
}

impl fmt::Display for Sizer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Off => "off",
            Self::Threshold => "threshold",
            Self::Curve => "curve",
        })
    }
}

/// Every setting. `docs/settings.md` has their names in flags, variables and files.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// What is fetched ahead.
    pub policy: Policy,
    /// The buffer's first size. Without one, [`Settings::DEFAULT_BUFFER`] or all that the profile holds.
    pub buffer: Option<ByteSize>,
    /// The unit of the buffer: a power of two from 512 B to 1 MiB.
    pub block_size: ByteSize,
    /// `hybrid` prefetches nothing that would take the bytes fetched past this multiple of those
    /// with no prefetch, plus 1 MiB. From 1 to 1000.
    pub budget: f64,
    /// `--budget auto`: `hybrid` has no limit on bytes, and minimises the time that readers wait. It
    /// goes by the source's measured latency and bandwidth, and [`Settings::budget`] is not used.
    pub auto_budget: bool,

    /// Without it nothing is fetched ahead, whatever the policy.
    pub prefetch: bool,
    /// The least that `hybrid` runs ahead of a stream, however fast the backend is.
    pub smallest_window: ByteSize,
    /// How far ahead of a stream the first prefetch reaches, unless its reads are longer.
    pub first_window: Option<ByteSize>,
    /// The furthest that prefetch runs ahead of a stream, and 0 disables it. Without one, the
    /// detectors keep to their own, and `hybrid` follows the backend.
    pub largest_window: Option<ByteSize>,
    /// The confidence, up to 15, from which the detectors take reads for a pattern.
    pub confidence: u8,
    /// How much a stream may skip or read again.
    pub gap: ByteSize,
    /// The most requests for prefetch at a backend. Without one, three quarters of what it takes.
    pub prefetches: Option<u32>,
    /// The most reads that a backend is sent at once, for demand and prefetch together. Without one,
    /// what it takes.
    pub max_requests: Option<u32>,
    /// How long a prefetch waits in the queue before it may start.
    pub prefetch_delay: Duration,
    /// Blocks that go unread for so long leave the buffer.
    pub idle_expiry: Option<Duration>,

    /// When serving: how long a read may go without a byte from its source, retries included.
    pub read_timeout: Duration,
    /// When serving: how often a failed read of the source is tried again.
    pub retries: u32,
    /// When serving: a smaller source is not prefetched.
    pub smallest_source: ByteSize,
    /// When serving: a source whose name has one of these extensions is not prefetched.
    pub skip_extensions: Vec<String>,

    /// How the buffer's size changes.
    pub sizer: Sizer,
    /// The least that the sizer leaves. Without one, a sixteenth of the first size, but 16 MiB of
    /// a buffer that has them.
    pub buffer_min: Option<ByteSize>,
    /// The most that the sizer takes. Without one, the first size.
    pub buffer_max: Option<ByteSize>,
    /// The reads between two decisions of the sizer. At least 1.
    pub sizer_interval: u64,
    /// What `threshold` adds or takes at a time. Without one, a sixteenth of the maximum.
    pub sizer_step: Option<ByteSize>,
    /// `threshold` grows after an interval whose hit rate is above this.
    pub grow_above: f64,
    /// `threshold` shrinks after an interval whose hit rate is below this.
    pub shrink_below: f64,
    /// The share of further misses that `curve` accepts for a smaller buffer.
    pub sizer_tolerance: f64,
}

impl Default for Settings {
    fn default() -> Self {
        let setup = Setup::default();
        let block_size = setup.line_bytes() as u64;
        Self {
            policy: Policy::default(),
            buffer: None,
            block_size: ByteSize(block_size),
            budget: 1.25,
            auto_budget: false,
            prefetch: true,
            smallest_window: ByteSize(0),
            first_window: None,
            largest_window: None,
            confidence: setup.detection.threshold,
            gap: ByteSize(u64::from(setup.detection.gap) * block_size),
            prefetches: None,
            max_requests: None,
            prefetch_delay: Duration::ZERO,
            idle_expiry: None,
            read_timeout: Duration::from_secs(30),
            retries: 8,
            smallest_source: ByteSize(0),
            skip_extensions: Vec::new(),
            sizer: Sizer::Off,
            buffer_min: None,
            buffer_max: None,
            sizer_interval: 1000,
            sizer_step: None,
            grow_above: 0.8,
            shrink_below: 0.2,
            sizer_tolerance: 0.005,
        }
    }
}

impl Settings {
    /// The buffer's size where none is given.
    pub const DEFAULT_BUFFER: ByteSize = ByteSize(2 << 30);

    /// Refuses a value out of its range, and a minimum above its maximum.
    pub fn check(&self) -> Result<(), Error> {
        for key in table::KEYS {
            (key.check)(self).map_err(|cause| Error::invalid(format!("{}: {cause}", key.name)))?;
        }
        constraints::fault(self).map_or(Ok(()), |pair| {
            let [low, high] = pair.map(|(name, value)| format!("{name} ({value})"));
            Err(Error::invalid(format!("{low} is above {high}")))
        })
    }

    /// Whether `auto_budget` is set, and the policy is the one that has a budget.
    pub fn prices_in_time(&self) -> bool {
        self.auto_budget && self.policy == Policy::Hybrid
    }

    /// Whether `smallest_source` or `skip_extensions` rules out all prefetch of a source or a file.
    pub fn skips_prefetch_of(&self, name: &str, size: u64) -> bool {
        let has = |extension: &String| {
            let ending = format!(".{}", extension.trim_start_matches('.').to_lowercase());
            name.to_lowercase().ends_with(&ending)
        };
        size < self.smallest_source.0 || self.skip_extensions.iter().any(has)
    }

    /// What an engine for these settings is built with. It holds tags only.
    pub fn setup(&self) -> Setup {
        let mut setup = Setup::for_lines(self.block_size.0.max(1).ilog2());
        let blocks = |size: ByteSize| (size.0 >> setup.line_shift).min(u16::MAX.into()) as u16;
        let own: Detection = setup.detection;
        let largest = self.largest_window.map_or(own.largest_window, blocks);
        let first = self.first_window.map_or(own.first_window, blocks);
        setup.detection.gap = blocks(self.gap);
        setup.detection.threshold = self.confidence;
        setup.detection.first_window = first.min(largest);
        setup.detection.largest_window = largest;
        setup
    }
}

/// All that a settings file holds.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Config {
    /// The file's values, over the defaults.
    pub settings: Settings,
    /// The model that `hybrid` starts from, for [`Model::load`](crate::model::Model::load).
    pub model: Option<PathBuf>,
}

impl Config {
    /// Reads and checks a TOML file. It looks at no variable.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        let mut layers = Layers::new(Self::default(), |_| true);
        layers.file(path.as_ref())?;
        layers.config()
    }
}

/// Why settings cannot be used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The file cannot be read, or is not text.
    #[error("{}: cannot read the settings", path.display())]
    Read {
        /// The file.
        path: PathBuf,
        /// The cause.
        source: io::Error,
    },
    /// A name or a value is wrong. The line says which, and where it was given.
    #[error("{0}")]
    Invalid(String),
}

impl Error {
    /// The message quotes what was given, which must not break the line or steer a terminal.
    fn invalid(message: String) -> Self {
        Self::Invalid(message.replace(char::is_control, "?"))
    }
}
