//! The detectors find their patterns, for seeded random offsets, sizes and strides.
//!
//! The first seed of each test runs on the RTL in lockstep, and the others on the software engine.

use forefetch::{
    engine::{
        Batch, Command, Completions, Engine, Extent, Flags, Kind, Profile, Record, Setup, Soft,
    },
    policy::Policy,
    replay::Replay,
    trace::Request,
};
use forefetch_tests::{lockstep, read, replay, soft, start};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

const READS: u64 = 4000;
const SEEDS: u64 = 60;
const MIB: u64 = 1 << 20;

fn engine(seed: u64, setup: Setup) -> Box<dyn Engine> {
    match seed {
        0 => Box::new(lockstep(Profile::SIM, setup)),
        _ => Box::new(Soft::new(Profile::SIM, setup).unwrap()),
    }
}

fn sectors(random: &mut Pcg64Mcg, range: std::ops::Range<u64>) -> u64 {
    512 * random.random_range(range)
}

/// Far enough from 0 for any pattern to run backward.
fn somewhere(random: &mut Pcg64Mcg) -> u64 {
    sectors(random, 1 << 32..1 << 44)
}

fn mostly_hits(pattern: impl Fn(&mut Pcg64Mcg, u64) -> Vec<Request>) {
    for seed in 0..SEEDS {
        let mut random = Pcg64Mcg::seed_from_u64(seed);
        let size = if seed == 0 {
            11_776
        } else {
            sectors(&mut random, 1..if seed % 2 == 0 { 32 } else { 512 })
        };
        let report = replay(
            engine(seed, Setup::default()),
            Policy::Detectors,
            64 * MIB,
            pattern(&mut random, size),
        );
        assert_eq!(report.tally.reads, READS);
        assert!(
            report.hit_ratio() >= Some(0.95),
            "seed {seed}, size {size}: {report:?}"
        );
        // The last windows go unread, and take a quarter of the buffer at most. Little else does.
        let unread = report.tally.blocks_prefetched - report.tally.prefetched_used;
        assert!(
            unread <= 16 * MIB / 4096 + report.no_prefetch.blocks_fetched / 20,
            "seed {seed}, size {size}: {report:?}"
        );
    }
}

#[test]
fn unaligned_forward_reads_hit() {
    mostly_hits(|random, size| {
        let start = somewhere(random);
        (0..READS).map(|i| read(start + i * size, size)).collect()
    });
}

#[test]
fn backward_reads_hit() {
    mostly_hits(|random, size| {
        let start = somewhere(random);
        (0..READS).map(|i| read(start - i * size, size)).collect()
    });
}

#[test]
fn sixteen_interleaved_streams_hit() {
    mostly_hits(|random, size| {
        let mut next: Vec<_> = (0..16).map(|_| somewhere(random)).collect();
        let in_turn = random.random_bool(0.5);
        let next_read = |i| {
            let stream = if in_turn {
                i % 16
            } else {
                random.random_range(0..16)
            };
            next[stream] += size;
            read(next[stream], size)
        };
        (0..READS as usize).map(next_read).collect()
    });
}

#[test]
fn a_stream_with_swapped_neighbours_hits() {
    mostly_hits(|random, size| {
        let (start, share) = (somewhere(random), random.random_range(0.05..1.0));
        let mut reads: Vec<_> = (0..READS).map(|i| read(start + i * size, size)).collect();
        reads
            .chunks_exact_mut(2)
            .filter(|_| random.random_bool(share))
            .for_each(|pair| pair.swap(0, 1));
        reads
    });
}

#[test]
fn three_interleaved_strides_of_either_sign_hit() {
    mostly_hits(|random, size| {
        let mut stride = |sign: i64| {
            let widest = 1 << random.random_range(5..18);
            (
                somewhere(random),
                sign * (size + sectors(random, 24..widest)) as i64,
            )
        };
        let mut strides = [
            stride(1),
            stride(-1),
            stride(if size % 1024 == 0 { 1 } else { -1 }),
        ];
        let in_turn = random.random_bool(0.5);
        let next_read = |i| {
            let (next, step) = &mut strides[if in_turn {
                i % 3
            } else {
                random.random_range(0..3)
            }];
            *next = next.wrapping_add_signed(*step);
            read(*next, size)
        };
        (0..READS as usize).map(next_read).collect()
    });
}

#[test]
fn every_narrow_stride_hits() {
    for size in [512, 4096, 11_776] {
        for step in (1..100i64).flat_map(|sectors| [512 * sectors, -512 * sectors]) {
            let reads = (0..1000).map(|i| read(((1 << 40) + i * step) as u64, size));
            let report = replay(soft(), Policy::Detectors, 64 * MIB, reads);
            assert!(
                report.hit_ratio() >= Some(0.95),
                "size {size}, step {step}: {report:?}"
            );
        }
    }
}

#[test]
fn random_reads_fetch_next_to_nothing_more() {
    for (seed, (span, size)) in [
        (1 << 30, 4096),
        (1 << 30, 65_536),
        (1 << 34, 11_776),
        (256 * MIB, 4096),
    ]
    .into_iter()
    .enumerate()
    {
        let mut random = Pcg64Mcg::seed_from_u64(seed as u64);
        let reads = (0..READS).map(|_| read(size * random.random_range(0..span / size), size));
        let report = replay(
            engine(seed as u64, Setup::default()),
            Policy::Detectors,
            64 * MIB,
            reads,
        );
        assert!(
            report.byte_ratio() <= Some(1.02),
            "{span}, {size}: {report:?}"
        );
    }
}

/// A loop of about `bytes`, in either direction.
fn body(random: &mut Pcg64Mcg, bytes: u64) -> Vec<Request> {
    let (start, size) = (somewhere(random), sectors(random, 4..130));
    let mut reads: Vec<_> = (0..bytes / size)
        .map(|i| read(start + i * size, size))
        .collect();
    if random.random_ratio(1, 3) {
        reads.reverse();
    }
    reads
}

fn misses(replay: &mut Replay<impl Engine>, reads: &[Request]) -> usize {
    reads
        .iter()
        .filter(|read| replay.step(read).unwrap())
        .count()
}

fn with_loops(enabled: bool) -> Setup {
    let mut setup = Setup::default();
    setup.detection.loops = enabled;
    setup
}

#[test]
fn a_loop_four_times_the_buffer_has_no_miss_from_its_fourth_pass() {
    for (seed, enabled) in (0..SEEDS).flat_map(|seed| [(seed, true), (seed, false)]) {
        let buffer = MIB << (seed % 4);
        let pass = body(&mut Pcg64Mcg::seed_from_u64(seed), 4 * buffer);
        let mut replay = start(engine(seed, with_loops(enabled)), Policy::Detectors, buffer);
        let by_pass: Vec<_> = (0..7).map(|_| misses(&mut replay, &pass)).collect();
        assert_eq!(by_pass[3..] == [0; 4], enabled, "seed {seed}: {by_pass:?}");
    }
}

#[test]
fn a_loop_that_was_pushed_out_is_fetched_whole_on_its_first_read() {
    for (seed, enabled) in (0..SEEDS).flat_map(|seed| [(seed, true), (seed, false)]) {
        let mut random = Pcg64Mcg::seed_from_u64(seed);
        let buffer = 4 * MIB;
        let pass = body(&mut random, buffer >> (1 + seed % 3));
        let mut replay = start(engine(seed, with_loops(enabled)), Policy::Detectors, buffer);
        for _ in 0..2 + seed % 2 {
            misses(&mut replay, &pass);
        }
        // Scattered reads, short streams or one long one.
        let run = [1, 5, 3000][seed as usize / 3 % 3];
        for _ in 0..3000 / run {
            let start = somewhere(&mut random);
            misses(
                &mut replay,
                &(0..run)
                    .map(|i| read(start + i * 4096, 4096))
                    .collect::<Vec<_>>(),
            );
        }

        assert_eq!(misses(&mut replay, &pass[..1]), 1, "seed {seed}");
        let first = pass.iter().map(|read| read.offset / 4096).min().unwrap();
        let stop = pass
            .iter()
            .map(|read| (read.offset + read.length).div_ceil(4096))
            .max()
            .unwrap();
        let probe = Command::new(
            forefetch::engine::Opcode::Probe,
            Extent::new(0, first, (stop - first) as u32),
        );
        replay.report().unwrap();
        let found = send(replay.engine(), vec![probe]);
        let whole = found
            .iter()
            .filter(|record| record.is(Kind::Found))
            .all(|record| record.state().is_filled());
        assert_eq!(whole, enabled, "seed {seed}: {found:?}");
    }
}

fn send(engine: &mut impl Engine, commands: Vec<Command>) -> Vec<Record> {
    let mut completions = Completions::default();
    engine
        .execute(
            &Batch {
                commands,
                blocks: vec![],
            },
            &mut completions,
        )
        .unwrap();
    completions.records
}

fn show(
    engine: &mut impl Engine,
    context: u16,
    blocks: impl IntoIterator<Item = u64>,
) -> Vec<Record> {
    send(
        engine,
        blocks
            .into_iter()
            .map(|block| Command::access(Extent::new(0, block, 1), context, Flags::DETECT))
            .collect(),
    )
}

fn of_kind(records: &[Record], kind: Kind) -> Vec<Record> {
    records
        .iter()
        .copied()
        .filter(|record| record.is(kind))
        .collect()
}

/// How far beyond the last of these blocks its stream's window reaches.
fn window_after(engine: &mut impl Engine, blocks: std::ops::Range<u64>) -> u32 {
    let last = blocks.end - 1;
    show(engine, 0, blocks.start..last);
    let proposed = of_kind(&show(engine, 0, [last]), Kind::Candidate);
    proposed.first().map_or(0, |window| {
        assert_eq!(window.first, last + 1);
        window.count
    })
}

#[test]
fn a_window_is_half_of_what_its_stream_has_read_within_the_registers_bounds() {
    let mut engine = lockstep(Profile::SIM, Setup::default());
    for (reads, window) in [(1, 0), (2, 4), (9, 4), (101, 50), (3000, 1024)] {
        let first = reads << 20;
        assert_eq!(window_after(&mut engine, first..first + reads), window);
    }
}

#[test]
fn an_established_stream_outlasts_more_noise_than_the_table_holds() {
    let mut random = Pcg64Mcg::seed_from_u64(0);
    let mut engine = lockstep(Profile::SIM, Setup::default());
    window_after(&mut engine, 0..100);
    let noise = (0..3 * Profile::SIM.streams).map(|_| random.random_range(1 << 20..1 << 40));
    show(&mut engine, 0, noise);
    assert_eq!(window_after(&mut engine, 100..101), 50);
}

#[test]
fn as_many_streams_as_the_table_holds_are_followed_in_turn() {
    let streams = u64::from(Profile::SIM.streams);
    // Unevenly spaced, so that they make no stride.
    let turn = |step: u64| (1..=streams).map(move |it| read((it.pow(3) << 30) + step * 4096, 4096));
    let engine = lockstep(Profile::SIM, Setup::default());
    let mut replay = start(engine, Policy::Detectors, 64 * MIB);
    misses(&mut replay, &(0..20).flat_map(turn).collect::<Vec<_>>());
    let later: Vec<_> = (20..60).flat_map(turn).collect();
    assert_eq!(misses(&mut replay, &later), 0);
}

#[test]
fn a_read_that_skips_ahead_within_the_window_stays_in_its_stream() {
    let mut engine = lockstep(Profile::SIM, Setup::default());
    window_after(&mut engine, 0..200);
    assert_eq!(window_after(&mut engine, 280..281), 100);
    assert_eq!(window_after(&mut engine, 500..501), 0);
}

#[test]
fn a_window_stops_where_earlier_streams_ended_until_its_stream_goes_further() {
    let mut engine = lockstep(Profile::ULX3S, Setup::default());
    for stream in 1..=2 * u64::from(Profile::ULX3S.streams) {
        let first = stream.pow(3) << 10;
        show(&mut engine, 0, first..first + 40);
    }
    assert_eq!(window_after(&mut engine, 0..35), 5);
    assert_eq!(window_after(&mut engine, 35..40), 0);
    assert_eq!(window_after(&mut engine, 40..41), 20);
}

#[test]
fn candidates_stop_at_block_0_and_at_the_top() {
    for profile in [Profile::TINY, Profile::SIM] {
        let top = 1u64 << profile.block_bits;
        for step in [1, 7] {
            let mut engine = lockstep(profile, Setup::default());
            let down = of_kind(
                &show(&mut engine, 0, (0..30).rev().map(|i| i * step)),
                Kind::Candidate,
            );
            assert_eq!(down.iter().map(|record| record.first).min(), Some(0));
            assert!(down.iter().all(|record| record.extent().stop() < 30 * step));
            let up = of_kind(
                &show(&mut engine, 0, (0..30).rev().map(|i| top - 1 - i * step)),
                Kind::Candidate,
            );
            assert_eq!(
                up.iter().map(|record| record.extent().stop()).max(),
                Some(top)
            );
            assert!(up.iter().all(|record| record.first > top - 30 * step));
        }
    }
}

#[test]
fn a_scattered_loop_is_reported_with_its_period() {
    let mut random = Pcg64Mcg::seed_from_u64(0);
    let pass: Vec<u64> = (0..500).map(|_| random.random_range(0..1 << 40)).collect();
    let mut engine = lockstep(Profile::SIM, Setup::default());
    let records = show(&mut engine, 0, pass.repeat(5));
    let returns = of_kind(&records, Kind::Loop);
    assert!(returns.iter().any(|record| record.detail >= 2));
    assert!(returns.iter().all(|record| record.count == 500));
    assert_eq!(of_kind(&records, Kind::Candidate), []);
}

#[test]
fn readers_in_different_contexts_do_not_make_a_stream_together() {
    let mut engine = lockstep(Profile::SIM, Setup::default());
    for block in 0..10 {
        assert_eq!(
            of_kind(&show(&mut engine, block as u16, [block]), Kind::Candidate),
            []
        );
    }
    assert_ne!(of_kind(&show(&mut engine, 0, 1..10), Kind::Candidate), []);
}

#[test]
fn the_bloom_filter_remembers_recent_reads_and_forgets_old_ones() {
    let mut engine = soft();
    let mut seen = |blocks: std::ops::Range<u64>| {
        let records = show(&mut engine, 0, blocks.map(|block| block * 1000));
        of_kind(&records, Kind::Done)
            .iter()
            .filter(|done| done.finding().seen)
            .count()
    };
    assert!(seen(0..10_000) < 100);
    assert_eq!(seen(0..10_000), 10_000);
    seen(10_000..300_000);
    assert!(seen(0..10_000) < 2000);
}

#[test]
fn a_detector_that_is_switched_off_says_nothing() {
    let mut setup = with_loops(false);
    (
        setup.detection.sequential,
        setup.detection.stride,
        setup.detection.bloom,
    ) = (false, false, false);
    let reads = (0..20)
        .chain((1..20).map(|i| i * 100))
        .collect::<Vec<_>>()
        .repeat(4);
    for record in show(&mut lockstep(Profile::SIM, setup), 0, reads) {
        assert!(
            record.is(Kind::Found) || (record.is(Kind::Done) && record.first == 0),
            "{record:?}"
        );
    }
}
