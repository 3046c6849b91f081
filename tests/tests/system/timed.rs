//! Replay on a virtual clock. Expected latencies are worked out from the table of backends.

use std::{collections::HashSet, time::Duration};

use forefetch::{
    engine::{Batch, Command, Completions, Engine, Extent, Kind, LineState, Opcode, Profile, Soft},
    replay::{BackendModel, Options, Pace, Replay, Timing},
    settings::Sizer,
    size::ByteSize,
    trace::Request,
};
use forefetch_tests::{
    command::{forefetch, json},
    lockstep, read, with_payload, write,
};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

/// Checks the mean latency in microseconds, and the backend's requests.
fn takes(flags: &str, rows: &str, mean: f64, requests: u64) {
    let header = if flags.contains("--timed") {
        "op,offset,length,time"
    } else {
        "op,offset,length"
    };
    let policy = if flags.contains("--policy") {
        ""
    } else {
        " --policy none"
    };
    let trace = format!("{header}\n{}\n", rows.replace(' ', "\n"));
    let result = json(
        &format!("replay - --engine soft --verify-data {flags}{policy}"),
        &trace,
    );
    let found = result["latency_us"]["mean"].as_f64().unwrap();
    assert!(
        (found - mean).abs() < 0.01,
        "{flags}: {found} µs, not {mean}"
    );
    assert_eq!(result["backend"]["requests"], requests, "{flags}");
}

/// Microseconds for 4 KiB.
const ON_NVME: f64 = 4096.0 / 3000.0;
const ON_HDD: f64 = 4096.0 / 150.0;
const ON_S3: f64 = 4096.0 / 100.0;

#[test]
fn a_miss_takes_latency_and_transfer_and_a_hit_nothing() {
    takes(
        "--backend s3",
        "R,0,8192 R,0,1",
        (30_000.0 + 2.0 * ON_S3) / 2.0,
        1,
    );
    takes("--backend nvme", "R,0,4096", 80.0 + ON_NVME, 1);
    takes("--backend 2ms,4096kB/s,1", "R,0,4096", 3000.0, 1);
}

#[test]
fn a_disk_seeks_unless_it_goes_on_where_it_stopped() {
    takes(
        "--backend hdd",
        "R,0,4096 R,4096,4096 R,40960,4096",
        ON_HDD + 16_000.0 / 3.0,
        3,
    );
    takes("--backend hdd", "W,0,4096 R,4096,4096", ON_HDD, 2);
}

#[test]
fn parallel_requests_share_bandwidth_on_nvme_and_not_on_s3() {
    takes(
        "--backend s3 --depth 2",
        "R,0,4096 R,40960,4096",
        30_000.0 + ON_S3,
        2,
    );
    takes(
        "--backend nvme --depth 2",
        "R,0,4096 R,40960,4096",
        80.0 + 1.5 * ON_NVME,
        2,
    );
}

#[test]
fn a_read_joins_a_fetch_in_flight() {
    takes(
        "--backend s3 --timed",
        "R,0,4096,5.00 R,0,4096,5.01",
        25_000.0 + ON_S3,
        1,
    );
}

#[test]
fn waiting_neighbours_merge() {
    let mean = (8000.0 + ON_HDD + 2.0 * (16_000.0 + 3.0 * ON_HDD)) / 3.0;
    takes(
        "--backend hdd --depth 3",
        "R,0,4096 R,45056,4096 R,40960,4096",
        mean,
        2,
    );
}

#[test]
fn demand_goes_before_prefetch_and_an_awaited_prefetch_is_promoted() {
    // Two slots, of which prefetch may have one. Block 0 and the prefetch of 1 start at once. Then 10
    // and the promoted 11 go as one request, before the prefetch of 12.
    let mean = (2000.0 + 2.0 * 5000.0) / 3.0;
    takes(
        "--backend 1ms,4096kB/s,2 --depth 3 --policy window:1",
        "R,0,4096 R,40960,4096 R,45056,4096",
        mean,
        3,
    );
}

#[test]
fn with_one_slot_a_neighbouring_prefetch_rides_with_the_demand() {
    takes(
        "--backend hdd --policy window:3",
        "R,0,4096",
        8000.0 + 4.0 * ON_HDD,
        1,
    );
}

#[test]
fn a_prefetch_waits_out_its_delay() {
    // The prefetch of block 1 starts at 10 ms, and the read of it comes at 30 ms and 100 µs.
    let flags = "--backend s3 --policy window:1 --prefetch-delay 10ms";
    takes(
        flags,
        "R,0,4096 R,4096,4096",
        (30_000.0 + ON_S3 + 9900.0) / 2.0,
        2,
    );
}

#[test]
fn idle_blocks_expire() {
    let rows = "R,0,4096,0 R,0,4096,0.9 R,0,4096,1.8 R,0,4096,2.9";
    takes(
        "--backend nvme --timed --idle-expiry 1s",
        rows,
        (80.0 + ON_NVME) / 2.0,
        2,
    );
}

#[test]
fn a_large_window_splits_into_parallel_requests() {
    takes(
        "--backend s3 --policy window:1024",
        "R,0,4096",
        30_000.0 + ON_S3,
        5,
    );
}

#[test]
fn the_traces_own_times_must_be_there_and_need_not_be_in_order() {
    takes(
        "--backend s3 --timed",
        "R,0,4096,2.0 R,40960,4096,3.0 R,81920,4096,2.9",
        30_000.0 + ON_S3,
        3,
    );
    let outcome = forefetch(
        "replay - --engine soft --backend s3 --timed",
        "op,offset,length\nR,0,1\n",
    );
    assert!(
        outcome.code == 1 && outcome.err.contains("no times"),
        "{}",
        outcome.err
    );
    for flags in [
        "--backend tape",
        "--backend 5,1MB/s,1",
        "--backend 1ms,1MB/s,0",
        "--backend s3 --depth 0",
    ] {
        let outcome = forefetch(
            &format!("replay - --engine soft {flags}"),
            "op,offset,length\nR,0,1\n",
        );
        assert_eq!(
            (outcome.code, outcome.err.lines().count()),
            (2, 1),
            "{flags}: {}",
            outcome.err
        );
    }
}

const BLOCKS: u64 = 60;

fn crowded(random: &mut Pcg64Mcg) -> Vec<Request> {
    let mut offset = 0;
    let request = |_| {
        if random.random_ratio(1, 4) || offset > (BLOCKS - 25) * 4096 {
            offset = random.random_range(0..(BLOCKS - 25) * 4096);
        }
        let length = random.random_range(1..9000);
        offset += length;
        match random.random_range(0..40) {
            0 => read(offset - length, 20 * 4096),
            1..9 => write(offset - length, length),
            _ => read(offset - length, length),
        }
    };
    (0..600).map(request).collect()
}

/// With payload, the replay itself fails on a block that is older than the last acknowledged write.
/// Lockstep, which each pair of policy and backend gets once, fails where the engines differ.
#[test]
fn writes_failures_cancels_and_resizes_leave_every_read_right_and_no_line_in_flight() {
    let mut resizes = 0;
    let (mut cancelled, mut failed, mut late) = (0, 0, 0);
    for seed in 0..60 {
        let mut random = Pcg64Mcg::seed_from_u64(seed);
        let mut timing = Timing::new(
            [BackendModel::S3, BackendModel::HDD, BackendModel::NVME][seed as usize % 3],
        );
        timing.pace = Pace::Closed {
            depth: random.random_range(1..9),
            think: Duration::from_micros(random.random_range(0..300)),
        };
        timing.failures = [0.0, 0.2][seed as usize % 2];
        let mut options = Options::default();
        options.settings.policy = ["hybrid", "detectors", "window:6", "successor:2", "none"]
            [seed as usize % 5]
            .parse()
            .unwrap();
        (options.settings.buffer, options.timing) = (
            Some(ByteSize(4096 * random.random_range(2..=16))),
            Some(timing),
        );
        let settings = &mut options.settings;
        settings.sizer =
            [Sizer::Threshold, Sizer::Threshold, Sizer::Curve, Sizer::Off][seed as usize / 2 % 4];
        (settings.buffer_min, settings.buffer_max) =
            (Some(ByteSize(4096)), Some(ByteSize(16 * 4096)));
        (settings.sizer_interval, settings.sizer_step) = (5, Some(ByteSize(5 * 4096)));
        (settings.shrink_below, settings.grow_above) = (0.1, 0.1);
        settings.auto_budget = seed / 5 % 2 == 1;
        settings.idle_expiry = (seed % 7 == 0).then_some(Duration::from_millis(20));
        settings.prefetch_delay = Duration::from_micros(random.random_range(0..2) * 150);
        let engine: Box<dyn Engine> = match seed < 15 {
            true => Box::new(lockstep(Profile::TINY, with_payload())),
            false => Box::new(Soft::new(Profile::TINY, with_payload()).unwrap()),
        };

        let mut log = Vec::new();
        let mut replay = Replay::new(engine, &options).unwrap();
        replay.log_events(&mut log);
        for request in crowded(&mut random) {
            replay
                .step(&request)
                .unwrap_or_else(|error| panic!("seed {seed}: {error}"));
        }
        let report = replay.report().unwrap();
        resizes += report.sizes.len() - 1;
        let backend = report.backend.unwrap();
        assert_eq!(backend.reads_answered, report.tally.reads, "seed {seed}");
        (cancelled, failed, late) = (
            cancelled + backend.blocks_cancelled,
            failed + backend.blocks_failed,
            late + report.tally.prefetched_late,
        );

        let probe = Batch {
            commands: vec![Command::new(Opcode::Probe, Extent::new(0, 0, 1000))],
            blocks: vec![],
        };
        let mut found = Completions::default();
        replay.engine().execute(&probe, &mut found).unwrap();
        found
            .records
            .retain(|record| record.is(Kind::Found) && record.state() != LineState::Absent);
        assert!(
            found
                .records
                .iter()
                .all(|record| record.state().is_filled()),
            "seed {seed}: {found:?}"
        );

        drop(replay);
        let mut held = HashSet::new();
        for line in String::from_utf8(log).unwrap().lines() {
            let numbers: Vec<u64> = line
                .split(' ')
                .filter_map(|word| word.parse().ok())
                .collect();
            for block in numbers[1]..numbers[1] + numbers[2] {
                match &line[..1] {
                    "F" => assert!(
                        held.insert(block),
                        "seed {seed}: a second live fetch in `{line}`"
                    ),
                    "E" | "W" => drop(held.remove(&block)),
                    _ => {}
                }
            }
        }
        assert_eq!(
            held,
            found
                .records
                .iter()
                .flat_map(|record| record.extent().blocks())
                .collect(),
            "seed {seed}"
        );
    }
    assert!(
        cancelled > 0 && failed > 0 && late > 0 && resizes > 100,
        "{cancelled} {failed} {late} {resizes}"
    );
}
