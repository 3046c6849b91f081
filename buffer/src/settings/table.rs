//! Every setting, once: its name, its field, what it may be, and its help.

use std::{ops::RangeInclusive, time::Duration};

use super::{Config, Settings, value::Value};
use crate::{
    engine::{Detection, Setup},
    size::ByteSize,
};

/// What a setting bears on. A command takes a topic whole, or not at all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Topic {
    /// Whether anything is fetched ahead, and by whose rules.
    Policy,
    /// Its size and its unit.
    Buffer,
    /// The policy `hybrid`.
    Hybrid,
    /// What counts as a stream, and how far prefetch runs ahead of one.
    Streams,
    /// What needs a clock.
    Scheduler,
    /// How the buffer's size changes.
    Sizer,
    /// A real source.
    Source,
}

/// A row of the table.
#[derive(Debug)]
pub struct Key {
    /// As in a file, and after the dashes of a flag.
    pub name: &'static str,
    /// What stands for the value in help.
    pub form: &'static str,
    /// What it bears on.
    pub topic: Topic,
    /// One line.
    pub help: &'static str,
    /// Its value, as it could be given.
    pub show: fn(&Config) -> String,
    /// Its value, with sizes in bytes and times in seconds.
    pub json: fn(&Config) -> serde_json::Value,
    pub(super) parse: fn(&mut Config, &str) -> Result<(), String>,
    pub(super) check: fn(&Settings) -> Result<(), String>,
}

impl Key {
    /// Its name in the environment.
    pub fn variable(&self) -> String {
        format!("FOREFETCH_{}", self.name.to_uppercase().replace('-', "_"))
    }
}

/// Reads or sets a row's field. `budget` is the one setting with two fields.
macro_rules! field {
    ($config:ident, budget) => {
        (!$config.settings.auto_budget).then_some($config.settings.budget)
    };
    ($config:ident, budget = $value:ident) => {{
        let ratio: Option<f64> = $value;
        $config.settings.auto_budget = ratio.is_none();
        $config.settings.budget = ratio.unwrap_or(Settings::default().budget);
    }};
    ($config:ident, $($field:ident).+ $(= $value:ident)?) => {
        $config.$($field).+ $(= $value)?
    };
}

macro_rules! keys {
    ($($topic:ident $name:literal $form:literal $($field:ident).+, $check:expr, $help:literal;)*) => {
        &[$(Key {
            name: $name,
            form: $form,
            topic: Topic::$topic,
            help: $help,
            show: |config| field!(config, $($field).+).show(),
            json: |config| field!(config, $($field).+).json(),
            parse: |config, text| Value::parse(text).map(|value| field!(config, $($field).+ = value)),
            check: $check,
        }),*]
    };
}

const ANY: fn(&Settings) -> Result<(), String> = |_| Ok(());
const SHARE: RangeInclusive<f64> = 0.0..=1.0;
/// No request is longer.
const WINDOW: RangeInclusive<ByteSize> = ByteSize(0)..=ByteSize(4 << 30);
/// What the detectors' register holds, whatever the block size.
const GAP: RangeInclusive<ByteSize> = ByteSize(0)..=ByteSize(16 << 20);
// The upper limits of times keep the clock's sums far from overflowing.
const DELAY: RangeInclusive<Duration> = Duration::ZERO..=Duration::from_secs(3600);
const WAIT: RangeInclusive<Duration> = Duration::from_millis(1)..=Duration::from_secs(30 * 86_400);

/// In the order of help and of `forefetch config`.
pub static KEYS: &[Key] = keys! {
    Policy "policy" "NAME" settings.policy, ANY,
        "The prefetch policy: hybrid, detectors (streams, strides and loops, with no learning), none, or a rival such as window:8 or linux:32. \
         After none or a rival, @arc or @s3fifo replaces the LRU eviction";
    Policy "prefetch" "on|off" settings.prefetch, ANY,
        "off disables prefetch, whatever the policy";

    Buffer "buffer" "SIZE" settings.buffer, ANY,
        "The initial size of the buffer. Memory is allocated as it fills. auto: 2GiB, or the profile's maximum";
    Buffer "block-size" "SIZE" settings.block_size, block_size,
        "The size of a cached block: a power of two from 512B to 1MiB";

    Hybrid "budget" "RATIO|auto" budget, |s| within(s.budget, 1.0..=1000.0),
        "The limit on read amplification: bytes fetched relative to those fetched with no prefetch, with 1MiB to spare. auto: no limit, and minimise the time that readers wait";
    Hybrid "model" "FILE" model, ANY,
        "The model to start from. Learning continues in memory, and never changes the file";

    Streams "smallest-window" "SIZE" settings.smallest_window, |s| within(s.smallest_window, WINDOW),
        "hybrid's minimum readahead window for a stream, however fast the backend is";
    Streams "first-window" "SIZE" settings.first_window, |s| within(s.first_window, WINDOW),
        "A new stream's readahead window, unless its reads are longer";
    Streams "largest-window" "SIZE" settings.largest_window, |s| within(s.largest_window, WINDOW),
        "The maximum readahead window. auto: hybrid sizes it from the backend's latency";
    Streams "confidence" "N" settings.confidence, |s| within(s.confidence, 0..=Detection::MAX_CONFIDENCE),
        "The confidence, up to 15, at which a detector reports a pattern";
    Streams "gap" "SIZE" settings.gap, |s| within(s.gap, GAP),
        "How far a read may skip ahead or overlap and still continue a stream";

    Scheduler "max-requests" "N" settings.max_requests, |s| within(s.max_requests, 1..=65_536),
        "The maximum number of concurrent reads of the backend, prefetch or not. auto: the backend's own limit, lowered while it throttles";
    Scheduler "prefetches" "N" settings.prefetches, |s| within(s.prefetches, 1..=65_536),
        "The maximum number of concurrent prefetch requests. auto: three quarters of the backend's limit";
    Scheduler "prefetch-delay" "TIME" settings.prefetch_delay, |s| within(s.prefetch_delay, DELAY),
        "How long a prefetch waits in the queue before it may start";
    Scheduler "idle-expiry" "TIME" settings.idle_expiry, |s| within(s.idle_expiry, WAIT),
        "Evict blocks that have not been read for this long";

    Sizer "sizer" "NAME" settings.sizer, ANY,
        "How the buffer is resized. off: never. threshold: in steps, by the hit rate. curve: to the smallest size that adds almost no misses, by the miss-ratio curve";
    Sizer "buffer-min" "SIZE" settings.buffer_min, ANY,
        "The minimum size. auto: a sixteenth of the initial size, but at least 16MiB or the initial size, whichever is less";
    Sizer "buffer-max" "SIZE" settings.buffer_max, ANY,
        "The maximum size. auto: the initial size";
    Sizer "sizer-interval" "READS" settings.sizer_interval, |s| within(s.sizer_interval, 1..=u32::MAX.into()),
        "The number of reads between two resizing decisions";
    Sizer "sizer-step" "SIZE" settings.sizer_step, ANY,
        "The step by which threshold grows or shrinks the buffer. auto: a sixteenth of the maximum";
    Sizer "grow-above" "SHARE" settings.grow_above, |s| within(s.grow_above, SHARE),
        "--sizer threshold grows the buffer after an interval whose hit rate is above this";
    Sizer "shrink-below" "SHARE" settings.shrink_below, |s| within(s.shrink_below, SHARE),
        "--sizer threshold shrinks the buffer after an interval whose hit rate is below this";
    Sizer "sizer-tolerance" "SHARE" settings.sizer_tolerance, |s| within(s.sizer_tolerance, SHARE),
        "The share of extra misses that curve accepts for a smaller buffer";

    Source "read-timeout" "TIME" settings.read_timeout, |s| within(s.read_timeout, WAIT),
        "How long a read may go without a byte from its source, retries included";
    Source "retries" "N" settings.retries, |s| within(s.retries, 0..=1000),
        "How many times a failed read of the source is retried";
    Source "smallest-source" "SIZE" settings.smallest_source, ANY,
        "Do not prefetch a source or file smaller than this";
    Source "skip-extensions" "LIST" settings.skip_extensions, extensions,
        "Do not prefetch a source or file with one of these extensions";
};

fn within<T: Value + PartialOrd>(
    value: impl Into<Option<T>>,
    range: RangeInclusive<T>,
) -> Result<(), String> {
    match value.into() {
        Some(value) if !range.contains(&value) => Err(format!(
            "{} is not from {} to {}",
            value.show(),
            range.start().show(),
            range.end().show()
        )),
        _ => Ok(()),
    }
}

fn block_size(settings: &Settings) -> Result<(), String> {
    let size = settings.block_size;
    match size.0.is_power_of_two() && Setup::LINE_SHIFTS.contains(&size.0.ilog2()) {
        true => Ok(()),
        false => Err(format!(
            "{} is not a power of two from 512 B to 1 MiB",
            size.show()
        )),
    }
}

fn extensions(settings: &Settings) -> Result<(), String> {
    let is_foreign = |letter: char| letter.is_whitespace() || "/\\;*".contains(letter);
    let mut words = settings.skip_extensions.iter();
    match words.find(|word| word.is_empty() || word.contains(is_foreign)) {
        Some(word) => Err(format!(
            "{word:?} is not an extension: write a list such as zip,tar.gz"
        )),
        None => Ok(()),
    }
}
