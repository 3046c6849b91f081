//! Models of storage: round figures for a class of device, not measurements.

use std::{fmt, str::FromStr, time::Duration};

use crate::{engine::Extent, size::ByteSize};

/// How long the storage behind the buffer takes. All devices of a trace share it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BackendModel {
    latency: Duration,
    bytes_per_second: u64,
    parallel: u32,
    /// The bandwidth is each request's own, and not shared.
    each: bool,
    /// A request that starts at the last one's end has no latency.
    seeks: bool,
}

impl BackendModel {
    /// 80 µs, 3 GB/s in all, 32 requests at once.
    pub const NVME: Self = Self::shared(Duration::from_micros(80), 3_000_000_000, 32);
    /// 8 ms unless a request starts at the last one's end, 150 MB/s, one request at a time.
    pub const HDD: Self = Self {
        seeks: true,
        ..Self::shared(Duration::from_millis(8), 150_000_000, 1)
    };
    /// 30 ms, 100 MB/s for each of 32 requests at once.
    pub const S3: Self = Self {
        each: true,
        ..Self::shared(Duration::from_millis(30), 100_000_000, 32)
    };

    const NAMED: [(&str, Self); 3] = [("nvme", Self::NVME), ("hdd", Self::HDD), ("s3", Self::S3)];

    const fn shared(latency: Duration, bytes_per_second: u64, parallel: u32) -> Self {
        Self {
            latency,
            bytes_per_second,
            parallel,
            each: false,
            seeks: false,
        }
    }

    /// How many requests it works on at once.
    pub(super) fn parallel(&self) -> u32 {
        self.parallel
    }
}

/// Text that describes no backend.
#[derive(Debug, thiserror::Error)]
#[error(
    "{0}; a backend is instant, nvme, hdd, s3, or LATENCY,BANDWIDTH,PARALLEL such as 5ms,200MB/s,8"
)]
pub struct ParseBackendError(String);

impl FromStr for BackendModel {
    type Err = ParseBackendError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if let Some((_, backend)) = Self::NAMED.into_iter().find(|(name, _)| *name == text) {
            return Ok(backend);
        }
        let [latency, bandwidth, parallel] = text.split(',').map(str::trim).collect::<Vec<_>>()[..]
        else {
            return Err(ParseBackendError(format!("there is no backend `{text}`")));
        };
        let wrong = |part: &str, rule: &str| ParseBackendError(format!("`{part}` is not {rule}"));
        let time = humantime::parse_duration(latency)
            .ok()
            .filter(|time| time.as_secs() < 3600);
        let rate = bandwidth
            .trim_end_matches("/s")
            .parse()
            .ok()
            .filter(|&ByteSize(rate)| rate >= 1000);
        let count = parallel
            .parse()
            .ok()
            .filter(|count| (1..=4096).contains(count));
        Ok(Self::shared(
            time.ok_or_else(|| wrong(latency, "a time under an hour"))?,
            rate.ok_or_else(|| wrong(bandwidth, "a bandwidth of 1kB/s or more"))?
                .0,
            count.ok_or_else(|| wrong(parallel, "a number from 1 to 4096"))?,
        ))
    }
}

impl fmt::Display for BackendModel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match Self::NAMED.into_iter().find(|(_, backend)| backend == self) {
            Some((name, _)) => f.write_str(name),
            None => write!(
                f,
                "{:?},{}B/s,{}",
                self.latency, self.bytes_per_second, self.parallel
            ),
        }
    }
}

/// A backend at work. A request that has started runs to its end.
pub(super) struct SimulatedBackend {
    backend: BackendModel,
    block_bytes: u64,
    /// When the shared bandwidth is free again. Requests have it in turn.
    free_at: Duration,
    last: Option<Extent>,
}

impl SimulatedBackend {
    pub fn new(backend: BackendModel, block_bytes: u64) -> Self {
        Self {
            backend,
            block_bytes,
            free_at: Duration::ZERO,
            last: None,
        }
    }

    /// When a request that starts `now` ends.
    pub fn start(&mut self, now: Duration, extent: Extent) -> Duration {
        let follows = self
            .last
            .replace(extent)
            .is_some_and(|last| last.device == extent.device && last.stop() == extent.first);
        let ready = if self.backend.seeks && follows {
            now
        } else {
            now + self.backend.latency
        };
        let bytes = u64::from(extent.count) * self.block_bytes;
        let transfer = Duration::from_secs_f64(bytes as f64 / self.backend.bytes_per_second as f64);
        self.free_at = if self.backend.each {
            ready
        } else {
            ready.max(self.free_at)
        } + transfer;
        self.free_at
    }
}
