//! The window that follows the backend, on a virtual clock.

use std::time::Duration;

use forefetch::{
    replay::{Options, Pace, Replay, Report, Timing},
    settings::Settings,
    size::ByteSize,
    trace::Request,
};
use forefetch_tests::{mock::settings, public, read, soft};

const READ: u64 = 64 << 10;
const MIB: u64 = 1 << 20;

fn run(
    settings: Settings,
    backend: &str,
    think: u64,
    requests: impl IntoIterator<Item = Request>,
) -> Report {
    let mut timing = Timing::new(backend.parse().unwrap());
    timing.pace = Pace::Closed {
        depth: 1,
        think: Duration::from_micros(think),
    };
    let mut options = Options::default();
    (options.settings, options.timing) = (settings, Some(timing));
    let mut replay = Replay::new(soft(), &options).unwrap();
    for request in requests {
        replay.step(&request).unwrap();
    }
    replay.report().unwrap()
}

fn stream(step: i64, reads: u64) -> impl Iterator<Item = Request> {
    (0..reads as i64).map(move |index| read(((1 << 40) + index * step) as u64, READ))
}

fn mean(report: &Report) -> f64 {
    report.latency_us.unwrap().mean
}

/// What is still unread when the stream stops.
fn lead(report: &Report) -> u64 {
    (report.tally.blocks_prefetched - report.tally.prefetched_used) * 4096
}

#[test]
fn streams_on_s3_hide_the_delay() {
    let step = READ as i64;
    for (step, most) in [
        (step, 500.0),
        (-step, 500.0),
        (4 * step, 2000.0),
        (-4 * step - 512, 2000.0),
    ] {
        let mean = mean(&run(settings(64 * MIB), "s3", 100, stream(step, 4000)));
        println!("step {step}: {mean:.0} µs");
        assert!(mean < most, "step {step}: {mean} µs");
    }
}

#[test]
fn swapped_neighbours_keep_their_window() {
    let swapped = (0..4000).map(|index| read((index ^ u64::from(index % 8 > 5)) * READ, READ));
    assert!(mean(&run(settings(64 * MIB), "s3", 100, swapped)) < 500.0);
}

#[test]
fn the_window_is_as_long_as_delay_and_pace_need_and_no_longer() {
    // The reader takes 64 MB/s, and a megabyte comes 1 ms after the latency.
    for latency in [50, 100, 400] {
        let backend = format!("{latency}ms,1GB/s,64");
        let report = run(settings(1 << 30), &backend, 1024, stream(READ as i64, 8000));
        let needed = (latency + 1) * 64_000;
        assert!(
            (needed..2 * needed).contains(&lead(&report)),
            "{backend}: {}",
            lead(&report)
        );
        assert_eq!(report.latency_us.unwrap().p50, 0.0);
    }
}

#[test]
fn the_window_backs_off_from_a_saturated_backend_and_a_small_buffer() {
    let slow = run(
        settings(1 << 30),
        "1ms,20MB/s,4",
        0,
        stream(READ as i64, 8000),
    );
    assert!(lead(&slow) + slow.backend.unwrap().blocks_cancelled * 4096 <= 5 * MIB);

    let four = (0..8000).map(|index| read((index % 4) << 40 | (index / 4 * READ), READ));
    let small = run(settings(16 * MIB), "s3", 0, four);
    assert!(
        lead(&small) <= 8 * MIB && small.tally.prefetched_unused < 256,
        "{:?}",
        small.tally
    );
}

#[test]
fn prefetch_does_not_queue_on_a_narrow_link_behind_many_slots() {
    let long_stream = |backend| run(settings(1 << 30), backend, 100, stream(READ as i64, 16_000));
    for (backend, bytes_a_second) in [("10ms,20MB/s,64", 20e6), ("10ms,1MB/s,64", 1e6)] {
        let report = long_stream(backend);
        let traffic = report.backend.unwrap();
        // Prefetch may have 48 of the slots. The link is kept busy with a few.
        assert!(traffic.utilisation * 64.0 < 8.0, "{traffic:?}");
        let speed = report.tally.read_bytes as f64 / traffic.seconds;
        assert!(speed > 0.95 * bytes_a_second, "{traffic:?}");
    }
    // Here every slot is of use.
    let far = long_stream("300ms,10GB/s,64").backend.unwrap();
    // With eight requests of 1 MiB at a time, the gigabyte would take 37 s.
    assert!(
        far.utilisation * 64.0 > 20.0 && far.seconds < 15.0,
        "{far:?}"
    );
}

#[test]
fn the_settings_bound_the_window() {
    let with = |change: fn(&mut Settings), backend| {
        let mut settings = settings(256 * MIB);
        change(&mut settings);
        run(settings, backend, 100, stream(READ as i64, 4000))
    };
    assert!(lead(&with(|_| {}, "s3")) > 8 * MIB);
    assert!(
        lead(&with(
            |it| it.largest_window = Some(ByteSize(2 * MIB)),
            "s3"
        )) <= 2 * MIB
    );
    assert!(lead(&with(|_| {}, "nvme")) <= 2 * MIB);
    assert!(lead(&with(|it| it.smallest_window = ByteSize(8 * MIB), "nvme")) >= 7 * MIB);
    assert_eq!(
        with(|it| it.prefetch = false, "s3").tally.blocks_prefetched,
        0
    );
    let capped = with(|it| it.prefetches = Some(2), "s3").backend.unwrap();
    assert!(capped.utilisation <= 3.0 / 32.0, "{capped:?}");
}

#[test]
fn a_stream_that_seeks_away_loses_its_queued_prefetch() {
    // The delay keeps the window in the queue, and sixteen hits end long before it is stale.
    let cancelled = |leaves: bool| {
        let mut settings = settings(256 * MIB);
        settings.policy = "detectors".parse().unwrap();
        settings.prefetch_delay = Duration::from_millis(100);
        let elsewhere = if leaves { 16 } else { 2 };
        let mut requests = vec![read(0, 4096)];
        requests.extend(stream(READ as i64, 3).chain((0..elsewhere).map(|_| read(0, 4096))));
        // This takes longer than the delay.
        requests.extend([read(1 << 30, 128 * MIB), read(0, 4096)]);
        let report = run(settings, "s3", 100, requests);
        report.backend.unwrap().blocks_cancelled
    };
    assert!(cancelled(true) > 0);
    assert_eq!(cancelled(false), 0);
}

#[test]
fn on_a_disk_interleaved_streams_cost_few_seeks_and_a_stride_no_more_than_with_none() {
    let ratio = |requests: Vec<Request>| {
        let [hybrid, none] = [true, false].map(|prefetch| {
            let mut settings = settings(64 * MIB);
            settings.prefetch = prefetch;
            mean(&run(settings, "hdd", 100, requests.clone()))
        });
        hybrid / none
    };
    assert!(
        ratio(
            (0..4000)
                .map(|index| read((index % 4) << 40 | (index / 4 * READ), READ))
                .collect()
        ) < 0.2
    );
    assert!(ratio(stream(64 * READ as i64, 2000).collect()) < 1.03);
    assert!(ratio(stream(READ as i64, 2000).collect()) < 1.03);
}

#[test]
#[ignore = "long: make test-long"]
fn on_the_public_traces_hybrid_beats_readahead_and_is_never_slower_than_none() {
    let Some(folder) = public::folder() else {
        return;
    };
    for (backend, most) in [("s3", 0.70), ("hdd", 0.85), ("nvme", 1.0)] {
        let ratios = public::FILES.map(|file| {
            let [none, linux, hybrid] = ["none", "linux:32", "hybrid"].map(|policy| {
                let mut settings = settings(64 * MIB);
                settings.policy = policy.parse().unwrap();
                mean(&run(
                    settings,
                    backend,
                    100,
                    public::requests(folder.join(file)),
                ))
            });
            assert!(
                hybrid <= 1.03 * none,
                "{file} on {backend}: {hybrid} against {none}"
            );
            hybrid / linux
        });
        let mean = ratios
            .iter()
            .product::<f64>()
            .powf(1.0 / ratios.len() as f64);
        assert!(mean <= most, "{backend}: {mean} of {ratios:?}");
    }
}
