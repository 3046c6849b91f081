//! The page of `--metrics`, in version 0.0.4 of Prometheus's text format. It holds no text of a
//! user's, not even the source's name.

use std::{fmt::Write, sync::atomic::Ordering::Relaxed};

use forefetch::{buffer, nbd};

use super::{
    latencies::{BOUNDS, Latencies},
    observed::Observed,
};

pub const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

#[derive(Default)]
struct Page(String);

impl Page {
    fn head(&mut self, kind: &str, name: &str, help: &str) {
        let _ = writeln!(self.0, "# HELP forefetch_{name} {help}");
        let _ = writeln!(self.0, "# TYPE forefetch_{name} {kind}");
    }

    fn sample(&mut self, name: std::fmt::Arguments, value: impl std::fmt::Display) {
        let _ = writeln!(self.0, "forefetch_{name} {value}");
    }

    fn histogram(&mut self, name: &str, latencies: &Latencies, help: &str) {
        self.head("histogram", name, help);
        let bounds = BOUNDS.iter().map(f64::to_string).chain(["+Inf".into()]);
        let mut count = 0;
        for (bound, bucket) in bounds.zip(&latencies.buckets) {
            count += bucket.load(Relaxed);
            self.sample(format_args!("{name}_bucket{{le=\"{bound}\"}}"), count);
        }
        let seconds = latencies.nanoseconds.load(Relaxed) as f64 / 1e9;
        self.sample(format_args!("{name}_sum"), seconds);
        self.sample(format_args!("{name}_count"), count);
    }
}

pub fn page(buffer: &buffer::Stats, server: &nbd::Stats, export: &Observed) -> String {
    let (b, s) = (buffer, server);
    let bytes = |blocks: u64| blocks * b.block_bytes;
    #[rustfmt::skip]
    let rows = [
        ("hits_total", b.hits, "Reads that the buffer held all of."),
        ("misses_total", b.misses, "Reads that waited for the source."),
        ("passed_total", b.passed, "Reads that the source answered at once."),
        ("read_errors_total", b.read_errors, "Reads that failed."),
        ("read_bytes_total", b.read_bytes, "Bytes that clients read."),
        ("written_bytes_total", export.written_bytes.load(Relaxed), "Bytes that clients wrote."),
        ("fetches_total", b.fetches, "Reads that the buffer asked of the source."),
        ("fetched_bytes_total", b.fetched_bytes, "Bytes that the buffer got from the source."),
        ("prefetched_bytes_total", bytes(b.blocks_prefetched), "Bytes chosen for prefetch."),
        ("prefetched_used_bytes_total", bytes(b.prefetched_used), "Prefetch that was then read."),
        ("prefetched_late_bytes_total", bytes(b.prefetched_late), "Prefetch that a read waited for."),
        ("prefetched_unused_bytes_total", bytes(b.prefetched_unused), "Prefetch that left unread."),
        ("prefetched_cancelled_bytes_total", bytes(b.prefetched_cancelled), "Prefetch dropped from the queue."),
        ("prefetched_failed_bytes_total", bytes(b.prefetched_failed), "Prefetch that the source failed."),
        ("posts_dropped_total", b.posts_dropped, "Hits that the predictors were not told of."),
        ("engine_failures_total", b.engine_failures, "Engines that the software engine replaced."),
        ("requests_total", s.requests, "NBD requests of every kind."),
        ("request_errors_total", s.failures, "NBD requests answered with an error."),
        ("buffer_bytes", b.buffer_bytes, "The buffer's size."),
        ("connections", s.connections, "NBD clients."),
        ("in_flight_bytes", s.bytes_in_flight, "Shared memory that NBD requests hold."),
    ];
    let mut page = Page::default();
    for (name, value, help) in rows {
        let is_counter = name.ends_with("_total");
        page.head(if is_counter { "counter" } else { "gauge" }, name, help);
        page.sample(format_args!("{name}"), value);
    }
    page.histogram("read_seconds", &export.reads, "How long reads took.");
    let help = "How long writes, zeroings and trims took.";
    page.histogram("write_seconds", &export.writes, help);
    page.0
}
