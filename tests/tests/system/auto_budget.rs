//! `--budget auto`, on a virtual clock. Expected waits are counted in the backend's round trips.

use std::time::Duration;

use forefetch::{
    engine::Setup,
    model::Model,
    replay::{Options, Replay, Report, Timing},
    trace::Request,
    train::Trainer,
};
use forefetch_tests::{command::forefetch, mock::settings, read, scripted::Rig, soft};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;
const GIB: u64 = 1 << 30;
const NARROW: &str = "30ms,10MB/s,64";

fn options(backend: &str, buffer: u64, auto: bool) -> Options {
    let mut options = Options::default();
    options.settings = settings(buffer);
    options.settings.auto_budget = auto;
    options.timing = Some(Timing::new(backend.parse().unwrap()));
    options
}

fn run(options: &Options, requests: &[Request]) -> Report {
    let mut replay = Replay::new(soft(), options).unwrap();
    for request in requests {
        replay.step(request).unwrap();
    }
    replay.report().unwrap()
}

fn on_s3(requests: &[Request]) -> Report {
    run(&options("s3", GIB, true), requests)
}

/// The time that reads waited, in round trips of 30 ms.
fn round_trips(report: &Report) -> f64 {
    report.backend.as_ref().unwrap().seconds_waited / 0.03
}

fn fetched(report: &Report) -> u64 {
    report.tally.blocks_fetched * 4096
}

fn scattered(seed: u64, count: usize, length: u64, span: u64) -> Vec<Request> {
    let mut random = Pcg64Mcg::seed_from_u64(seed);
    let mut next = |_| read(random.random_range(0..span / length) * length, length);
    (0..count).map(&mut next).collect()
}

/// Visits of 24 scattered reads to regions of 4 MiB in a terabyte.
fn clustered(visits: usize) -> Vec<Request> {
    let visit = |(region, seed): (Request, u64)| {
        let reads = scattered(seed, 24, 4 * KIB, 4 * MIB).into_iter();
        reads.map(move |it| read(region.offset + it.offset, it.length))
    };
    let regions = scattered(1, visits, 4 * MIB, 1024 * GIB).into_iter();
    regions.zip(2..).flat_map(visit).collect()
}

#[test]
fn it_is_refused_with_the_instant_backend_and_is_the_default_of_serve_and_mount() {
    let trace = "op,offset,length\nR,0,1\n";
    for command in ["replay - --engine soft", "compare - --policy hybrid"] {
        let outcome = forefetch(&format!("{command} --budget auto"), trace);
        assert_eq!(outcome.code, 2, "{command}");
        assert!(outcome.err.contains("--backend"), "{}", outcome.err);
    }
    for (command, default) in [("serve", "auto"), ("mount", "auto"), ("replay", "1.25")] {
        let help = forefetch(&format!("{command} --help"), "").out;
        let words = help.split_whitespace().collect::<Vec<_>>().join(" ");
        assert!(
            words.contains(&format!("that readers wait [default: {default}]")),
            "{command}"
        );
    }
}

#[test]
fn scattered_misses_in_a_source_that_fits_buy_all_of_it_once() {
    for seed in 0..5 {
        let report = on_s3(&scattered(seed, 300, 4 * KIB, 100 * MIB));
        // Under a tenth of the 300 that the reads would take by themselves.
        assert!(round_trips(&report) < 30.0, "{}", round_trips(&report));
        // A replay does not know where the source ends, so a region may reach past that.
        assert!(fetched(&report) < 130 * MIB, "{}", fetched(&report));
    }
}

#[test]
fn random_reads_of_a_source_far_larger_than_the_buffer_are_not_widened() {
    for (buffer, span) in [(GIB, 1024 * GIB), (256 * MIB, 4 * GIB), (64 * MIB, GIB)] {
        for count in [150, 5000] {
            let reads = scattered(3, count, 64 * KIB, span);
            let report = run(&options("s3", buffer, true), &reads);
            let ratio = fetched(&report) as f64 / report.tally.read_bytes as f64;
            assert!(ratio < 1.5, "{count} reads of {span}: {ratio}");
        }
    }
    assert!(fetched(&on_s3(&[read(512 * GIB, 4096)])) <= 2 * MIB);
}

#[test]
fn misses_are_widened_to_the_scale_at_which_reads_cluster_and_only_while_they_do() {
    let mut reads = clustered(200);
    let before = on_s3(&reads);
    assert!(
        round_trips(&before) < 2.0 * 200.0,
        "{}",
        round_trips(&before)
    );
    assert!(fetched(&before) < 200 * 5 * MIB, "{}", fetched(&before));

    reads.extend(scattered(9, 1000, 4 * KIB, 1024 * GIB));
    let learning = on_s3(&reads);
    reads.extend(scattered(10, 1000, 4 * KIB, 1024 * GIB));
    let last_thousand = fetched(&on_s3(&reads)) - fetched(&learning);
    assert!(last_thousand < 1000 * 64 * KIB, "{last_thousand}");
}

#[test]
fn a_narrow_link_or_a_small_buffer_is_no_slower_than_with_a_byte_budget() {
    let stream: Vec<_> = (0..200).map(|at| read(at * 64 * KIB, 64 * KIB)).collect();
    let (sparse, hot) = (
        scattered(4, 200, 4 * KIB, 100 * MIB),
        scattered(5, 300, 4 * KIB, GIB),
    );
    // A hot set that nearly fills a buffer of 2 MiB, with clusters in between.
    let mixed = (clustered(60)
        .chunks(24)
        .flat_map(|visit| [visit, &hot].concat()))
    .collect();
    for (backend, buffer, reads) in [
        (NARROW, GIB, &sparse),
        (NARROW, GIB, &stream),
        (NARROW, GIB, &clustered(20)),
        ("s3", 2 * MIB, &mixed),
    ] {
        let [auto, bytes] = [true, false].map(|it| run(&options(backend, buffer, it), reads));
        let ratio = round_trips(&auto) / round_trips(&bytes);
        assert!(ratio < 1.1, "{backend}, {} reads: {ratio}", reads.len());
    }
}

#[test]
fn a_stream_is_up_to_speed_in_a_few_round_trips_in_any_order() {
    let orders: [fn(u64) -> u64; 3] = [|at| at, |at| 1023 - at, |at| at ^ 1];
    for (number, order) in orders.into_iter().enumerate() {
        let reads = (0..1024).map(|at| read(512 * GIB + order(at) * 32 * KIB, 32 * KIB));
        let waited = round_trips(&on_s3(&reads.collect::<Vec<_>>()));
        assert!(waited < 8.0, "order {number}: {waited}");
    }
}

#[test]
fn a_short_stride_becomes_long_requests_and_a_long_one_does_not() {
    let stride = |step: u64| {
        let reads = (0..4000).map(|at| read(512 * GIB + at * step, 16 * KIB));
        on_s3(&reads.collect::<Vec<_>>())
    };
    let short = stride(64 * KIB).backend.unwrap();
    assert!(
        short.requests < 1000 && short.blocks_in_gaps > 0,
        "{short:?}"
    );
    assert!(fetched(&stride(64 * MIB)) < 2 * 4000 * 16 * KIB);
}

#[test]
fn a_recorded_run_is_fetched_ahead_in_time_and_given_up_when_reads_leave_it() {
    let reads = scattered(6, 2000, 16 * KIB, 1024 * GIB);
    let mut trainer = Trainer::new(Setup::default(), &options("s3", 64 * MIB, true)).unwrap();
    reads.iter().for_each(|read| trainer.step(read).unwrap());
    let mut warm = options("s3", GIB, true);
    warm.model = Some(trainer.finish().remembered_by(&Model::built_in()));

    // 24 of the 32 slots are for prefetch.
    let report = run(&warm, &reads);
    assert!(
        round_trips(&report) < 1.1 * 2000.0 / 24.0,
        "{}",
        round_trips(&report)
    );
    assert!(fetched(&report) < 2200 * 16 * KIB);
    let other = run(&warm, &scattered(7, 2000, 16 * KIB, 1024 * GIB));
    assert!(fetched(&other) < 2600 * 16 * KIB, "{}", fetched(&other));
}

#[test]
fn a_latency_that_jumps_tenfold_up_or_down_is_followed_within_seconds() {
    let rig = Rig::new(|it| {
        (it.policy, it.auto_budget) = (Default::default(), true);
        it.buffer = Some(forefetch::size::ByteSize(GIB));
    });
    let (mut running, mut offset, mut asked) = (Vec::new(), 0, 0);
    // The reader takes 256 KiB a step, 26 MB/s, if it does not have to wait. Returns how often it
    // waited in the last second, and how far ahead of it the source has then been asked.
    let mut phase = |latency: Duration| {
        let mut waits = 0;
        for step in 0..600 {
            let made = rig.step().into_iter();
            running.extend(made.map(|read| (rig.now() + latency, read)));
            for (_, mut read) in running.extract_if(.., |(due, _)| *due <= rig.now()) {
                asked = asked.max(read.offset() + read.bytes().len() as u64);
                read.finish(Ok(()));
            }
            if rig.answers().len() as u64 * 256 * KIB == offset {
                rig.read_of(offset, 256 * KIB);
                offset += 256 * KIB;
            } else {
                waits += u32::from(step >= 500);
            }
        }
        (waits, asked - offset)
    };
    let [fast, slow, again] = [30, 300, 30].map(|it| phase(Duration::from_millis(it)));
    assert_eq!([fast.0, slow.0, again.0], [0; 3]);
    assert!(again.1 < slow.1 / 2, "{fast:?} {slow:?} {again:?}");
}

/// Reads 256 KiB at each offset in turn, from a fast link with 30 ms of latency. Returns the requests
/// that were made meanwhile, as offset and length.
fn read_through(rig: &Rig, offsets: impl Iterator<Item = u64>) -> Vec<(u64, u64)> {
    let (mut running, mut requests) = (Vec::new(), Vec::new());
    for offset in offsets {
        let before = rig.answers().len();
        rig.read_of(offset, 256 * KIB);
        while rig.answers().len() == before {
            for mut read in rig.step() {
                requests.push((read.offset(), read.bytes().len() as u64));
                running.push((rig.now() + Duration::from_millis(30), read));
            }
            let due = running.extract_if(.., |(due, _)| *due <= rig.now());
            due.for_each(|(_, read)| read.finish(Ok(())));
        }
    }
    while !running.is_empty() {
        running.drain(..).for_each(|(_, read)| read.finish(Ok(())));
        running.extend(rig.step().into_iter().map(|read| (rig.now(), read)));
    }
    requests
}

#[test]
fn a_scan_of_a_large_source_drops_what_it_has_read_unless_that_was_once_wrong() {
    let rig = Rig::new(|it| (it.policy, it.auto_budget) = (Default::default(), true));
    let pass = || {
        let requests = read_through(&rig, (0..128 * MIB).step_by(256 << 10));
        let inside = requests.into_iter().filter(|&(at, _)| at < 128 * MIB);
        inside.map(|(_, length)| length).sum::<u64>() / MIB
    };
    let [first, second, third] = [pass(), pass(), pass()];
    // Of a buffer of 256 MiB, the first sixteenth stays, and the last sixty-fourth.
    assert!(
        first >= 128 && (64..=108).contains(&second),
        "{first} {second}"
    );
    assert_eq!(third, 0);
}
