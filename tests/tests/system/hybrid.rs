//! The policy `hybrid`: its sources, its budget, its memory and its determinism.

use forefetch::{
    engine::{Engine, Profile, Setup, Soft},
    model::Model,
    policy::{Policy, Source},
    replay::{Options, Replay, Report},
    size::ByteSize,
    trace::Request,
    workload::{Pattern, Shape, Workload},
};
use forefetch_tests::{
    command::{forefetch, json},
    read, replay, rtl, soft, with_payload,
};
use rand::{RngExt, SeedableRng, seq::SliceRandom};
use rand_pcg::Pcg64Mcg;

const MIB: u64 = 1 << 20;

fn options(buffer: u64) -> Options {
    let mut options = Options::default();
    options.settings.buffer = Some(ByteSize(buffer));
    options
}

fn run(engine: impl Engine, options: &Options, requests: &[Request]) -> (Report, String) {
    let mut log = Vec::new();
    let mut replay = Replay::new(engine, options).unwrap();
    replay.log_events(&mut log);
    for request in requests {
        replay.step(request).unwrap();
    }
    let report = replay.report().unwrap();
    drop(replay);
    (report, String::from_utf8(log).unwrap())
}

fn mixed(requests: u64) -> Vec<Request> {
    let mut shape = Shape::default();
    (shape.requests, shape.size, shape.writes) = (requests, ByteSize(11_776), 0.05);
    Workload::new(Pattern::Mixed, &shape).unwrap().collect()
}

fn scattered(random: &mut Pcg64Mcg, count: usize) -> Vec<Request> {
    (0..count)
        .map(|_| read(4096 * random.random_range(0..1 << 32), 4096))
        .collect()
}

/// Asserts that `source` at least halves the misses, beside the other sources not in `absent`.
fn needs(source: Source, absent: &[Source], buffer: u64, requests: &[Request]) {
    let mut options = options(buffer);
    options.leave_out = absent.to_vec();
    let with = run(soft(), &options, requests).0.tally.read_misses;
    options.leave_out.push(source);
    let without = run(soft(), &options, requests).0.tally.read_misses;
    println!(
        "{source}: {with} misses of {} reads, and {without} without",
        requests.len()
    );
    assert!(
        2 * with <= without,
        "{with} misses, and {without} without {source}"
    );
}

#[test]
fn the_engine_finds_strides_among_other_reads() {
    let mut random = Pcg64Mcg::seed_from_u64(1);
    let mut next = [1u64 << 40, 2 << 40, 3 << 40, 4 << 40, 5 << 40];
    let stride = |_| {
        let stream = random.random_range(0..next.len());
        next[stream] += (stream as u64 + 1) * 3 * MIB;
        read(next[stream], 8192)
    };
    needs(
        Source::Engine,
        &[],
        16 * MIB,
        &(0..20_000).map(stride).collect::<Vec<_>>(),
    );
}

#[test]
fn the_neighbourhood_serves_clusters_read_in_any_order() {
    let mut random = Pcg64Mcg::seed_from_u64(2);
    let cluster = |start: Request| {
        let mut blocks: Vec<_> = (0..16)
            .map(|block| read(start.offset * 16 + block * 4096, 4096))
            .collect();
        blocks.shuffle(&mut random);
        blocks
    };
    let requests: Vec<_> = scattered(&mut Pcg64Mcg::seed_from_u64(3), 2000)
        .into_iter()
        .flat_map(cluster)
        .collect();
    needs(Source::Neighbours, &[], 16 * MIB, &requests);
}

#[test]
fn the_history_serves_a_scattered_loop_larger_than_the_buffer() {
    let pass = scattered(&mut Pcg64Mcg::seed_from_u64(4), 12_000);
    needs(Source::History, &[], 16 * MIB, &pass.repeat(6));
}

/// Eight streams of 256 KiB reads, which come in shuffled groups of four.
fn disordered_streams(groups: u64) -> Vec<Request> {
    let mut random = Pcg64Mcg::seed_from_u64(5);
    let mut next: Vec<u64> = (1..=8).map(|stream| stream << 40).collect();
    let group = |_| {
        let stream = &mut next[random.random_range(0..8)];
        let mut reads = [0, 1, 2, 3].map(|it| read(*stream + it * MIB / 4, MIB / 4));
        *stream += MIB;
        reads.shuffle(&mut random);
        reads
    };
    (0..groups).flat_map(group).collect()
}

#[test]
fn the_engine_carries_long_streams_whose_reads_come_out_of_order() {
    needs(Source::Engine, &[], 64 * MIB, &disordered_streams(1500));
}

#[test]
fn an_untrained_scorer_soon_does_as_well_as_a_plain_window() {
    let (requests, mut options) = (disordered_streams(3000), options(64 * MIB));
    let late_misses = |options: &Options| {
        let mut replay = Replay::new(soft(), options).unwrap();
        let missed = requests.iter().map(|read| replay.step(read).unwrap());
        let missed: Vec<_> = missed.collect();
        missed[2000..].iter().filter(|&&missed| missed).count()
    };
    options.model = Some(Model::untrained().into());
    let own = late_misses(&options);
    options.settings.policy = "window:128".parse().unwrap();
    let plain = late_misses(&options);
    assert!(own <= plain, "{own} misses against {plain}");
}

#[test]
fn leaving_out_a_part_that_has_gone_is_accepted() {
    let trace = "op,offset,length\nR,0,1\n";
    let outcome = forefetch("replay - --engine soft --leave-out rules", trace);
    assert_eq!(outcome.code, 0, "{}", outcome.err);
}

#[test]
fn the_flags_that_switch_parts_off_keep_their_old_names_out_of_sight() {
    let trace = forefetch("generate sequential -n 200", "").out;
    let misses = |flags: &str| {
        let call = format!("replay - --engine soft --policy {flags}");
        json(&call, &trace)["read_misses"].as_u64().unwrap()
    };
    let help = forefetch("replay --help", "").out;
    for (policy, new, old, parts) in [
        (
            "detectors",
            "--disable-detectors",
            "--without",
            "sequential,stride",
        ),
        (
            "hybrid",
            "--disable-predictors",
            "--leave-out",
            "engine,neighbours,history,deltas",
        ),
    ] {
        assert!(misses(policy) < 100);
        for flag in [new, old] {
            assert_eq!(misses(&format!("{policy} {flag} {parts}")), 200);
        }
        assert!(help.contains(new) && !help.contains(old));
    }
}

#[test]
fn a_flag_of_hybrid_under_another_policy_is_named_in_a_warning() {
    let call = "replay - --engine soft --policy none --untrained";
    let warning = forefetch(call, "op,offset,length\nR,0,1\n").err;
    assert!(warning.contains("--untrained has no effect"), "{warning}");
    assert!(!warning.contains("--budget"), "{warning}");
}

#[test]
fn deltas_carry_a_pattern_to_new_addresses() {
    let steps = [
        0, 700, 90, 5000, 3100, 12_000, 9000, 20_000, 15_500, 31_000, 26_000, 40_100,
    ];
    let walk = |start: Request| steps.map(|block| read(start.offset + block * 4096, 4096));
    let requests: Vec<_> = scattered(&mut Pcg64Mcg::seed_from_u64(6), 2000)
        .into_iter()
        .flat_map(walk)
        .collect();
    needs(Source::Deltas, &[], 16 * MIB, &requests);
}

#[test]
fn demotion_keeps_a_scan_from_pushing_out_the_hot_blocks() {
    let mut random = Pcg64Mcg::seed_from_u64(7);
    let hot = scattered(&mut random, 2500);
    let pair = |index: u64| {
        [
            hot[random.random_range(0..hot.len())],
            read((1 << 50) + index * 16_384, 16_384),
        ]
    };
    needs(
        Source::Demotion,
        &[],
        16 * MIB,
        &(0..60_000).flat_map(pair).collect::<Vec<_>>(),
    );
}

#[test]
fn no_prefetch_is_issued_past_the_budget() {
    // Sequential, then random, then in between.
    let mut requests: Vec<_> = (0..10_000)
        .map(|index| read(index * 16_384, 16_384))
        .collect();
    let mut random = Pcg64Mcg::seed_from_u64(8);
    requests.extend((0..20_000).map(|_| read(4096 * random.random_range(0..30_000), 4096)));
    requests.extend(mixed(10_000));
    for budget in [1.0, 1.05, 1.25, 2.0] {
        let mut options = options(16 * MIB);
        options.settings.budget = budget;
        let (report, log) = run(soft(), &options, &requests);

        // The allowance comes from a replay of its own, and the bytes from the log.
        let mut plain = forefetch_tests::start(soft(), Policy::None, 16 * MIB);
        let (mut requests, mut fetched, mut needed) = (requests.iter(), 0.0, 0.0);
        for line in log.lines() {
            if line.starts_with(['R', 'W']) {
                plain.step(requests.next().unwrap()).unwrap();
                needed = plain.report().unwrap().tally.blocks_fetched as f64;
            } else if line.starts_with('F') {
                fetched += line.split(' ').nth(3).unwrap().parse::<f64>().unwrap();
                assert!(
                    line.ends_with("demand") || fetched <= budget * needed + 256.0,
                    "{budget}: {line}"
                );
            }
        }
        assert!(fetched / needed <= budget + 0.01, "{budget}: {report:?}");
        assert!(
            report.tally.prefetched_used > 10_000,
            "{budget}: {report:?}"
        );
    }
}

#[test]
fn a_window_past_the_end_does_not_wreck_a_loop_that_only_just_fits() {
    for blocks in [1990, 2020, 2048] {
        let pass: Vec<_> = (0..blocks).map(|block| read(block * 4096, 4096)).collect();
        let report = replay(soft(), Policy::Hybrid, 8 * MIB, pass.repeat(10));
        assert!(report.miss_ratio() < Some(0.1), "{report:?}");
    }
}

#[test]
fn metadata_stays_under_a_tenth_of_the_buffer_however_long_the_trace() {
    for buffer in [8 * MIB, 20 * MIB, 64 * MIB] {
        for requests in [15_000, 150_000] {
            let report = replay(soft(), Policy::Hybrid, buffer, mixed(requests));
            assert!(
                (buffer / 20..buffer / 10).contains(&report.metadata_bytes),
                "{report:?}"
            );
        }
    }
}

#[test]
fn the_log_is_the_same_on_both_engines_and_no_decision_looks_ahead() {
    let (requests, options) = (mixed(5000), options(4 * MIB));
    let (report, whole) = run(soft(), &options, &requests);
    assert!(report.tally.prefetched_used > 1000 && report.tally.blocks_evicted > 1000);
    assert!(whole == run(rtl(Profile::SIM, Setup::default()), &options, &requests).1);
    assert!(whole.starts_with(&run(soft(), &options, &requests[..2500]).1));
}

#[test]
fn every_policy_keeps_to_the_address_space_and_to_the_right_bytes() {
    let mut random = Pcg64Mcg::seed_from_u64(9);
    for profile in [Profile::TINY, Profile::SIM] {
        let top = 4096u64 << profile.block_bits;
        let mut requests = Vec::new();
        for (device, size) in [(0, 4096), (5, 512), (0, 12_288), (9, 400_000)].repeat(3) {
            let step = size * random.random_range(1..4);
            let down = (0..40).rev().map(|index| index * step);
            let offsets = down.clone().chain(down.map(|offset| top - size - offset));
            requests.extend(offsets.map(|offset| {
                let mut request = read(offset, size);
                request.device = device;
                request
            }));
        }
        for policy in [
            "hybrid",
            "window:40",
            "chunk:24",
            "linux:32+mithril",
            "streams:8:32:1",
            "leap:4",
            "successor:2",
        ] {
            let engine = Soft::new(profile, with_payload()).unwrap();
            let report = replay(engine, policy.parse().unwrap(), 16 * 4096, requests.clone());
            assert!(
                report.tally.blocks_prefetched > 0 && report.blocks_verified > Some(0),
                "{policy}"
            );
        }
    }
}
