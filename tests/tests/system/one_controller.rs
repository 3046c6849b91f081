//! A replay and the library make the same backend requests, at the same times.
//!
//! The replay runs first. Its backend's times and failures are then the script for a backend and a
//! clock under the library.

use std::{
    io,
    sync::{Arc, Mutex},
    time::Duration,
};

use forefetch::{
    backend::{Backend, PendingRead},
    replay::{self, BackendModel, Pace, Replay, Served, Timing},
    settings::Settings,
    trace::Request,
};
use forefetch_tests::{mock::settings, read, scripted::Clock, soft};

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;
const SIZE: u64 = 1 << 40;

/// A request's time, offset and length.
type Made = (Duration, u64, u64);

fn made(served: &Served) -> Made {
    let extent = served.request.extent;
    let length = u64::from(extent.count) * 4096;
    (served.started, extent.first * 4096, length)
}

#[derive(Default)]
struct Scripted {
    now: Mutex<Duration>,
    log: Mutex<Vec<Made>>,
    pending: Mutex<Vec<(Made, PendingRead)>>,
}

impl Scripted {
    fn finish(&self, served: &Served) {
        let mut pending = self.pending.lock().unwrap();
        let place = pending.iter().position(|(it, _)| *it == made(served));
        let (_, read) = pending.remove(place.expect("the library has made this request too"));
        drop(pending);
        let failure = served.failed.then(|| io::Error::other("scripted"));
        read.finish(failure.map_or(Ok(()), Err));
    }
}

impl Backend for Scripted {
    fn name(&self) -> &str {
        "scripted"
    }

    fn size(&self) -> u64 {
        SIZE
    }

    fn read_at(&self, _: &mut [u8], _: u64) -> io::Result<()> {
        unreachable!("every read is taken by start_read")
    }

    fn start_read(&self, mut read: PendingRead) -> Option<PendingRead> {
        let now = *self.now.lock().unwrap();
        let made = (now, read.offset(), read.bytes().len() as u64);
        self.log.lock().unwrap().push(made);
        self.pending.lock().unwrap().push((made, read));
        None
    }
}

/// Large reads, then a stream that is left while its window is queued, then scattered reads.
fn reads() -> Vec<Request> {
    let large = (0..4).map(|index| (SIZE - (index + 1) * 700 * MIB, 8 * MIB));
    let stream = (0..700).map(|index| (4096 * MIB + index * 128 * KIB, 128 * KIB));
    let scattered = (1..200).map(|index| (index * index * 7919 % 3001 * MIB + 77, 5000));
    let timed = large.chain(stream).chain(scattered).zip(0..);
    let request = |((offset, length), index): ((u64, u64), u64)| {
        let mut request = read(offset, length);
        request.time = Some(Duration::from_nanos(index * 700_001));
        request
    };
    timed.map(request).collect()
}

/// The backend's requests up to the last read, and the blocks of prefetch cancelled by then.
fn through_library(settings: &Settings, script: &[Served]) -> (Vec<Made>, u64) {
    let backend = Arc::<Scripted>::default();
    let (buffer, clock) = Clock::start(settings.clone());
    let handle = buffer.attach(backend.clone()).unwrap().open();

    let reads = reads();
    let last = reads.last().unwrap().time.unwrap();
    // At one time, requests end first, then time-outs pass, then the reader reads.
    let ends = (script.iter().enumerate()).map(|(index, served)| (served.ended, 0, index));
    let timeouts = script.iter().map(|served| (served.started, 1, 0));
    let arrivals = (reads.iter().enumerate()).map(|(index, read)| (read.time.unwrap(), 2, index));
    let mut events: Vec<_> = ends.chain(timeouts).chain(arrivals).collect();
    events.sort();
    for (time, kind, index) in events.into_iter().filter(|event| event.0 <= last) {
        clock.set(time);
        *backend.now.lock().unwrap() = time;
        match kind {
            0 => backend.finish(&script[index]),
            1 => drop(buffer.stats()),
            _ => {
                let bytes = vec![0; reads[index].length as usize];
                let read = PendingRead::new(reads[index].offset, bytes, drop);
                assert!(handle.start_read(read).is_none());
            }
        }
    }
    let mut log = backend.log.lock().unwrap().clone();
    log.sort();
    (log, buffer.stats().prefetched_cancelled)
}

#[test]
fn replay_and_library_make_the_same_requests_with_large_reads_failures_and_cancellations() {
    for (policy, auto) in [
        ("hybrid", false),
        ("hybrid", true),
        ("window:4096", false),
        ("detectors", false),
    ] {
        let mut options = replay::Options::default();
        options.settings = settings(128 * MIB);
        options.settings.auto_budget = auto;
        options.settings.policy = policy.parse().unwrap();
        // With few slots, prefetch queues up and can be cancelled.
        options.settings.prefetches = Some(4);
        let mut timing = Timing::new(BackendModel::S3);
        (timing.pace, timing.failures) = (Pace::Traced, 0.02);
        options.timing = Some(timing);
        let mut replay = Replay::new(soft(), &options).unwrap();
        replay.take_requests();
        for read in reads() {
            replay.step(&read).unwrap();
        }
        let script = replay.take_requests();
        let mut wanted: Vec<_> = script.iter().map(made).collect();
        wanted.sort();

        let (made, cancelled) = through_library(&options.settings, &script);
        assert!(made == wanted, "{policy}");
        assert!(script.iter().any(|served| served.failed), "{policy}");
        assert!(
            made.contains(&(Duration::ZERO, SIZE - 693 * MIB, MIB)),
            "{policy}"
        );
        assert!(cancelled > 0 || policy == "detectors", "{policy}");
    }
}
