//! `--metrics`: for each scrape, a command fills a [`Page`], and the [`Endpoint`] serves it.

mod endpoint;

use std::fmt;

use forefetch::buffer::Stats;
use prometheus_client::encoding::{DescriptorEncoder, EncodeGaugeValue, text};
use prometheus_client::metrics::{MetricType, gauge::ConstGauge, histogram::Histogram};
use prometheus_client::{collector::Collector, registry::Registry};

pub use self::endpoint::Endpoint;

/// In seconds: from a hit to a read that has used up its retries.
const BUCKETS: [f64; 14] = [
    1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0,
];

/// An empty histogram of seconds.
pub fn latencies() -> Histogram {
    Histogram::new(BUCKETS)
}

/// Metrics in version 0.0.4 of Prometheus's text format. Their names get the prefix `forefetch_`.
pub struct Page(Registry);

impl Page {
    /// With the buffer's metrics. `source` is its name without credentials.
    pub fn new(source: &str, stats: &Stats) -> Self {
        let mut page = Self(Registry::with_prefix("forefetch"));
        let label = ("source".into(), source.to_owned().into());
        let labelled = page.0.sub_registry_with_label(label);
        labelled.register("source_info", "The source's name", ConstGauge::new(1i64));
        let bytes = |blocks: u64| blocks * stats.block_bytes;
        #[rustfmt::skip]
        page.add([
            ("hits_total", stats.hits, "Reads that the buffer held all of."),
            ("misses_total", stats.misses, "Reads that waited for the source."),
            ("passed_total", stats.passed, "Reads that the page cache served."),
            ("read_errors_total", stats.read_errors, "Reads that failed."),
            ("read_bytes_total", stats.read_bytes, "Bytes that clients read."),
            ("fetches_total", stats.fetches, "Reads that the buffer asked of the source."),
            ("fetched_bytes_total", stats.fetched_bytes, "Bytes that the buffer got from the source."),
            ("prefetched_bytes_total", bytes(stats.blocks_prefetched), "Bytes chosen for prefetch."),
            ("prefetched_used_bytes_total", bytes(stats.prefetched_used), "Prefetch that was then read."),
            ("prefetched_late_bytes_total", bytes(stats.prefetched_late), "Prefetch that a read waited for."),
            ("prefetched_unused_bytes_total", bytes(stats.prefetched_unused), "Prefetch that left unread."),
            ("prefetched_cancelled_bytes_total", bytes(stats.prefetched_cancelled), "Prefetch dropped from the queue."),
            ("prefetched_failed_bytes_total", bytes(stats.prefetched_failed), "Prefetch that the source failed."),
            ("posts_dropped_total", stats.posts_dropped, "Hits that the predictors were not told of."),
            ("engine_failures_total", stats.engine_failures, "Engines that the software engine replaced."),
            ("buffer_bytes", stats.buffer_bytes, "The buffer's size."),
        ]);
        let help = "The time that reads waited for the source.";
        page.add([("read_wait_seconds_total", stats.waited.as_secs_f64(), help)]);
        page
    }

    pub fn add<V>(&mut self, rows: impl IntoIterator<Item = (&'static str, V, &'static str)>)
    where
        V: EncodeGaugeValue + fmt::Debug + Send + Sync + 'static,
    {
        let rows = Rows(rows.into_iter().collect());
        self.0.register_collector(Box::new(rows));
    }

    pub fn add_histogram(&mut self, name: &str, histogram: &Histogram, help: &str) {
        self.0.register(name, help, histogram.clone());
    }

    fn text(&self) -> String {
        let mut page = String::new();
        let _ = text::encode_registry(&mut page, &self.0);
        // To Prometheus 2, `le="1.0"` would be another series than `le="1"`.
        BUCKETS.iter().fold(page, |page, le| {
            page.replace(&format!("{{le=\"{le}.0\""), &format!("{{le=\"{le}\""))
        })
    }
}

/// Name, value and help. A name that ends in `_total` is a counter, and any other is a gauge.
///
/// The library's own counters follow OpenMetrics, whose `# TYPE` line lacks the `_total`, so a
/// parser of version 0.0.4 would take them for untyped.
#[derive(Debug)]
struct Rows<V>(Vec<(&'static str, V, &'static str)>);

impl<V: EncodeGaugeValue + fmt::Debug + Send + Sync + 'static> Collector for Rows<V> {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        self.0.iter().try_for_each(|(name, value, help)| {
            let kind = match name.ends_with("_total") {
                true => MetricType::Counter,
                false => MetricType::Gauge,
            };
            (encoder.encode_descriptor(name, help, None, kind)?).encode_gauge(value)
        })
    }
}
