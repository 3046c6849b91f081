//! The buffer as the server sees it, with each request recorded and timed on its way.

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Instant,
};

use forefetch::{
    backend::{Allocation, Backend, PendingRead},
    buffer::{self, Handle},
    nbd,
    trace::{Op, Request},
};
use prometheus_client::metrics::histogram::Histogram;

use super::warm_start::AccessHistory;
use crate::daemon::record::Recorder;
use crate::metrics::{Page, latencies};

/// One handle for all connections, as a client spreads one stream over several.
pub struct Instrumented {
    handle: Handle,
    recorder: Option<Arc<Recorder>>,
    history: Option<Arc<AccessHistory>>,
    is_timed: bool,
    reads: Histogram,
    writes: Histogram,
    written_bytes: AtomicU64,
}

impl Instrumented {
    pub fn new(
        handle: Handle,
        recorder: Option<Arc<Recorder>>,
        history: Option<Arc<AccessHistory>>,
        is_timed: bool,
    ) -> Self {
        Self {
            handle,
            recorder,
            history,
            is_timed,
            reads: latencies(),
            writes: latencies(),
            written_bytes: AtomicU64::new(0),
        }
    }

    pub fn metrics(&self, buffer: &buffer::Stats, server: &nbd::Stats) -> Page {
        let mut page = Page::new(self.name(), buffer);
        #[rustfmt::skip]
        page.add([
            ("written_bytes_total", self.written_bytes.load(Relaxed), "Bytes that clients wrote."),
            ("requests_total", server.requests, "NBD requests of every kind."),
            ("request_errors_total", server.failures, "NBD requests answered with an error."),
            ("connections", server.connections, "NBD clients."),
            ("in_flight_bytes", server.bytes_in_flight, "Shared memory that NBD requests hold."),
        ]);
        page.add_histogram("read_seconds", &self.reads, "How long reads took");
        let help = "How long writes, zeroings and trims took";
        page.add_histogram("write_seconds", &self.writes, help);
        page
    }

    fn record(&self, op: Op, offset: u64, length: u64) {
        if let Some(recorder) = &self.recorder {
            recorder.add(Request::new(op, offset, length), None);
        }
        if let Some(history) = self.history.as_ref().filter(|_| op == Op::Read) {
            history.add(offset, length);
        }
    }

    fn time(&self, op: Op, start: Option<Instant>) {
        if let Some(start) = start {
            let histogram = [&self.writes, &self.reads][usize::from(op == Op::Read)];
            histogram.observe(start.elapsed().as_secs_f64());
        }
    }

    fn observe(
        &self,
        op: Op,
        offset: u64,
        length: u64,
        call: impl FnOnce() -> io::Result<()>,
    ) -> io::Result<()> {
        let start = self.is_timed.then(Instant::now);
        self.record(op, offset, length);
        let result = call();
        self.time(op, start);
        result
    }
}

impl Backend for Instrumented {
    fn name(&self) -> &str {
        self.handle.name()
    }

    fn size(&self) -> u64 {
        self.handle.size()
    }

    fn read_at(&self, bytes: &mut [u8], offset: u64) -> io::Result<()> {
        self.observe(Op::Read, offset, bytes.len() as u64, || {
            Backend::read_at(&self.handle, bytes, offset)
        })
    }

    /// A read that is given back comes again through `read_at`, which records and times it.
    fn start_read(&self, mut read: PendingRead) -> Option<PendingRead> {
        let (offset, length) = (read.offset(), read.bytes().len() as u64);
        let given_back = if self.is_timed {
            let (start, reads) = (Instant::now(), self.reads.clone());
            let time = move |_: Option<&[u8]>| reads.observe(start.elapsed().as_secs_f64());
            read.start_observed(&self.handle, time)
        } else {
            self.handle.start_read(read)
        };
        if given_back.is_none() {
            self.record(Op::Read, offset, length);
        }
        given_back
    }

    fn parallel(&self) -> u32 {
        self.handle.parallel()
    }

    fn is_writable(&self) -> bool {
        self.handle.is_writable()
    }

    fn write_at(&self, bytes: &[u8], offset: u64, durable: bool) -> io::Result<()> {
        let length = bytes.len() as u64;
        self.observe(Op::Write, offset, length, || {
            self.handle.write_at(bytes, offset, durable)
        })?;
        self.written_bytes.fetch_add(length, Relaxed);
        Ok(())
    }

    // To the buffer, and so to a replay, zeroing and trimming are writes.
    fn write_zeroes(
        &self,
        offset: u64,
        length: u64,
        may_trim: bool,
        durable: bool,
    ) -> io::Result<()> {
        self.observe(Op::Write, offset, length, || {
            self.handle.write_zeroes(offset, length, may_trim, durable)
        })
    }

    fn trim(&self, offset: u64, length: u64, durable: bool) -> io::Result<()> {
        self.observe(Op::Write, offset, length, || {
            self.handle.trim(offset, length, durable)
        })
    }

    fn flush(&self) -> io::Result<()> {
        self.handle.flush()
    }

    fn block_status(&self, offset: u64, length: u64) -> io::Result<Vec<Allocation>> {
        self.handle.block_status(offset, length)
    }

    fn read_at_once(&self, bytes: &mut [u8], offset: u64) -> bool {
        let start = self.is_timed.then(Instant::now);
        let is_read = self.handle.read_at_once(bytes, offset);
        // Otherwise the same read comes again, through `read_at`.
        if is_read {
            self.record(Op::Read, offset, bytes.len() as u64);
            self.time(Op::Read, start);
        }
        is_read
    }

    fn advise(&self, offset: u64, length: u64) {
        self.handle.advise(offset, length);
    }
}
