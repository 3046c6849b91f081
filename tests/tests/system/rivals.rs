//! Rivals on ARC and S3-FIFO. The small cases are worked out from the papers' pseudocode (Megiddo and
//! Modha, FAST 2003; Yang et al., SOSP 2023) and the rules that `docs/rivals.md` adds.

use std::{collections::HashSet, sync::Arc, time::Duration};

use forefetch::{
    buffer::{self, Buffer},
    engine::{Engine, Error, Kind, Profile, Soft},
    replay::{BackendModel, Options, Pace, Replay, Timing},
    settings::Sizer,
    size::ByteSize,
    trace::Request,
};
use forefetch_tests::{
    command::{forefetch, json},
    lockstep,
    meddle::meddle,
    mock::{Mock, expect},
    public, read, replay, soft, start, with_payload, write,
};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

/// Each line's letter, blocks, and last word.
fn events(log: Vec<u8>) -> Vec<(char, Vec<u64>, String)> {
    let event = |line: &str| {
        let words: Vec<_> = line.split(' ').collect();
        let [first, count] = [2, 3].map(|at| words[at].parse::<u64>().unwrap());
        let (letter, last) = (words[0].parse().unwrap(), words[words.len() - 1].into());
        (letter, (first..first + count).collect(), last)
    };
    String::from_utf8(log).unwrap().lines().map(event).collect()
}

/// What single-block reads evict from a buffer of four blocks, in order.
fn evicted(policy: &str, reads: &[u64]) -> Vec<u64> {
    let mut log = Vec::new();
    let mut replay = start(soft(), policy.parse().unwrap(), 4 * 4096);
    replay.log_events(&mut log);
    for block in reads {
        replay.step(&read(block * 4096, 4096)).unwrap();
    }
    drop(replay);
    let evictions = events(log).into_iter().filter(|event| event.0 == 'E');
    evictions.flat_map(|event| event.1).collect()
}

#[test]
fn arc_keeps_reread_blocks_until_ghosts_move_its_target() {
    // 1 and 2 reach T2, so 5 and 6 evict from T1. The ghosts 3 and 4 raise p to 2, which costs T2 its
    // oldest. That ghost lowers p to 1, and on a tie T1 gives way.
    let reads = [1, 1, 2, 2, 3, 4, 5, 6, 1, 3, 4, 2];
    assert_eq!(evicted("none@arc", &reads), [3, 4, 5, 2, 6]);
    assert_eq!(evicted("window:0@arc", &reads), [3, 4, 5, 2, 6]);
    assert_eq!(evicted("none@lru", &reads), [1, 2, 3, 4, 5, 6]);
}

#[test]
fn s3_fifo_admits_rereads_and_ghosts_and_gives_a_read_block_another_round() {
    // 1 enters the main queue by a re-read, and 2, 3 and 4 as ghosts. With the small queue empty, 6
    // evicts from the main one, where 1 has been read. 2 leaves no ghost there, so it starts over.
    let reads = [1, 1, 2, 3, 4, 5, 2, 3, 4, 1, 6, 2, 7];
    assert_eq!(evicted("none@s3fifo", &reads), [2, 3, 4, 5, 2, 6, 2]);
}

#[test]
fn the_first_read_of_a_prefetched_block_is_no_reread() {
    for policy in ["window:1@arc", "window:1@s3fifo"] {
        assert_eq!(evicted(policy, &[0, 1, 10, 20]), [0, 1, 2], "{policy}");
        assert_eq!(evicted(policy, &[0, 1, 1, 10, 20]), [0, 2, 10], "{policy}");
    }
}

#[test]
fn plain_arc_is_compared_with_lru() {
    let requests = [1, 1, 2, 3, 4, 5, 1].map(|block| read(block * 4096, 4096));
    let report = replay(soft(), "none@arc".parse().unwrap(), 4 * 4096, requests);
    let misses = (report.tally.read_misses, report.no_prefetch.read_misses);
    assert_eq!(misses, (5, 6));
}

/// Short streams in 60 blocks, with writes and with reads that are larger than the buffer.
fn crowded(random: &mut Pcg64Mcg) -> Vec<Request> {
    let mut offset = 0;
    let request = |_| {
        if random.random_ratio(1, 3) || offset > 40 * 4096 {
            offset = random.random_range(0..40 * 4096);
        }
        let length = random.random_range(1..16_000);
        offset += length;
        match random.random_range(0..40) {
            0 => read(offset - length, 20 * 4096),
            1..6 => write(offset - length, length),
            _ => read(offset - length, length),
        }
    };
    (0..300).map(request).collect()
}

/// An engine that checks that it evicts the blocks that the host has just demoted, and no others.
fn watched(engine: impl Engine) -> impl Engine {
    meddle(engine, |engine, batch, completions| {
        engine.execute(batch, completions)?;
        let blocks = |kind| {
            let records = completions.records.iter().filter(|it| it.is(kind));
            let mut blocks: Vec<_> = records.flat_map(|it| it.extent().blocks()).collect();
            blocks.sort_unstable();
            blocks
        };
        assert_eq!(blocks(Kind::Evicted), blocks(Kind::Demoted), "{batch:?}");
        Ok(())
    })
}

/// With payload, the replay itself fails on a wrong byte, and lockstep where the engines differ.
#[test]
fn the_host_chooses_every_victim_and_the_event_log_adds_up() {
    let (mut resizes, mut freed, mut evictions) = (0, 0, 0);
    for seed in 0..60 {
        let mut random = Pcg64Mcg::seed_from_u64(seed as u64);
        let rival = [
            "none",
            "window:20",
            "chunk:8",
            "linux:8",
            "window:2+successor",
        ][seed % 5];
        let policy = format!("{rival}@{}", ["arc", "s3fifo"][seed % 2]);
        let mut options = Options::default();
        options.timing =
            [None, Some(BackendModel::HDD), Some(BackendModel::S3)][seed % 3].map(Timing::new);
        if let Some(timing) = &mut options.timing {
            let (depth, think) = (random.random_range(1..9), Duration::from_micros(100));
            timing.pace = Pace::Closed { depth, think };
            timing.failures = [0.0, 0.2][random.random_range(0..2)];
        }
        let (profile, lines) = [(Profile::TINY, 16), (Profile::SIM, 30)][seed / 30];
        let settings = &mut options.settings;
        settings.policy = policy.parse().unwrap();
        settings.buffer = Some(ByteSize(4096 * random.random_range(1..=lines)));
        settings.sizer = [Sizer::Threshold, Sizer::Off][random.random_range(0..2)];
        (settings.buffer_min, settings.buffer_max) =
            (Some(ByteSize(4096)), Some(ByteSize(lines * 4096)));
        (settings.sizer_interval, settings.sizer_step) = (5, Some(ByteSize(5 * 4096)));
        (settings.shrink_below, settings.grow_above) = (0.1, 0.1);
        settings.idle_expiry = (seed % 7 == 0).then_some(Duration::from_millis(20));
        let engine: Box<dyn Engine> = match seed < 6 {
            true => Box::new(lockstep(profile, with_payload())),
            false => Box::new(Soft::new(profile, with_payload()).unwrap()),
        };

        let mut log = Vec::new();
        let mut replay = Replay::new(watched(engine), &options).unwrap();
        replay.log_events(&mut log);
        for request in crowded(&mut random) {
            (replay.step(&request)).unwrap_or_else(|error| panic!("seed {seed}: {error}"));
        }
        let report = replay.report().unwrap();
        drop(replay);
        assert!(report.blocks_verified >= Some(report.tally.reads));
        if let Some(backend) = &report.backend {
            assert_eq!(backend.reads_answered, report.tally.reads, "seed {seed}");
            freed += backend.blocks_cancelled + backend.blocks_failed;
        }
        resizes += report.sizes.len() - 1;
        evictions += report.tally.blocks_evicted;

        let most = report.sizes.iter().map(|it| it.bytes / 4096).max().unwrap();
        let (mut held, mut fetched) = (HashSet::new(), 0);
        for (letter, blocks, last) in events(log) {
            let is_held = blocks.iter().all(|block| held.contains(block));
            let is_right = match letter {
                // On a backend, a read also misses a block that is held and still in flight.
                'R' if last == "miss" => !is_held || report.backend.is_some(),
                'R' => is_held,
                'F' => {
                    fetched += blocks.len() as u64;
                    blocks.iter().all(|&block| held.insert(block))
                }
                _ => {
                    held.retain(|block| !blocks.contains(block));
                    is_held || letter == 'W'
                }
            };
            let fits = held.len() as u64 <= most;
            assert!(is_right && fits, "seed {seed}: {letter} {blocks:?} {last}");
        }
        assert!(report.backend.is_some() || fetched == report.tally.blocks_fetched);
    }
    assert!(
        resizes > 50 && freed > 50 && evictions > 10_000,
        "{resizes} {freed} {evictions}"
    );
}

#[test]
fn the_lists_start_afresh_when_the_software_engine_takes_over() {
    for policy in ["none@arc", "window:2@s3fifo"] {
        let mut batches = 30u32;
        let engine = Soft::new(Profile::TINY, with_payload()).unwrap();
        let doomed = meddle(engine, move |engine, batch, completions| {
            batches = batches.checked_sub(1).ok_or(Error::Payload("planted"))?;
            engine.execute(batch, completions)
        });
        let mut options = buffer::Options::default();
        options.settings.policy = policy.parse().unwrap();
        options.settings.buffer = Some(ByteSize(16 * 4096));
        options.accelerator = Some(Box::new(doomed));
        let buffer = Buffer::with(options).unwrap();
        let source = buffer.attach(Arc::new(Mock::new(1 << 20))).unwrap();
        let handle = source.open();
        for block in (0..40).flat_map(|block| [0, block]) {
            expect(&handle, block * 4096, 4096);
        }
        let stats = buffer.stats();
        assert_eq!((stats.engine_failures, stats.read_errors), (1, 0));
    }
}

#[test]
fn a_policy_that_cannot_run_is_refused_with_the_reason() {
    for (call, reason) in [
        (
            "replay - --policy window:4@lfu",
            "`lfu`; after `@` there are lru, arc, s3fifo",
        ),
        ("compare - --policy none,linux:32@", "lru, arc, s3fifo"),
        ("replay - --policy none@arc@arc", "lru, arc, s3fifo"),
        ("replay - --policy @arc", "there is no policy"),
        (
            "replay - --policy hybrid@arc",
            "demoting blocks in the LRU order",
        ),
        ("compare - --policy detectors@s3fifo", "knows only LRU"),
        ("replay - --policy best", "forefetch compare"),
        (
            "compare - --policy best --budget auto --backend s3",
            "give a number",
        ),
    ] {
        let outcome = forefetch(call, "op,offset,length\nR,0,1\n");
        let is_refused = outcome.code == 2 && outcome.out.is_empty();
        assert!(
            is_refused && outcome.err.contains(reason),
            "{call}: {}",
            outcome.err
        );
    }
}

/// The table is a separate program's, and the papers leave details open. A rival may be a little
/// stronger here, but never weaker.
#[test]
#[ignore = "long: make test-long"]
fn best_finds_the_published_winners_and_their_counts() {
    let Some(folder) = public::folder_with(&["baselines.tsv"]) else {
        return;
    };
    let rows = public::table(folder.join("baselines.tsv"));
    assert_eq!(rows.len(), 9);
    for row in rows {
        let (file, mib) = (public::file(&folder, &row[0]), &row[1]);
        let path = file.display();
        let call = format!("compare {path} --buffer {mib}MiB --policy best,{}", row[9]);
        let runs = &json(&call, "")["runs"];
        let over = |run: usize, key: &str, column: usize| {
            runs[run][key].as_f64().unwrap() / row[column].parse::<f64>().unwrap()
        };
        println!(
            "{row:?}: {} misses {}",
            runs[0]["winner"], runs[0]["read_misses"]
        );
        for ratio in [over(1, "read_misses", 7), over(1, "blocks_fetched", 8)] {
            assert!((0.99..=1.0).contains(&ratio), "{row:?}: {}", runs[1]);
        }
        assert!(over(0, "read_misses", 7) <= 1.0 && over(0, "blocks_fetched", 4) <= 1.25);
    }
}
