//! Synthetic workloads, through the library and through `forefetch generate`.

use std::collections::{BTreeMap, BTreeSet};

use assert_cmd::cargo::cargo_bin_cmd;
use forefetch::size::ByteSize;
use forefetch::trace::{Op, Request};
use forefetch::workload::{Pattern, Shape, Workload};

fn workload(pattern: Pattern, change: impl FnOnce(&mut Shape)) -> Vec<Request> {
    let mut shape = Shape::default();
    change(&mut shape);
    Workload::new(pattern, &shape).unwrap().collect()
}

/// How often each offset is asked for, from the most often.
fn popularity(requests: &[Request]) -> Vec<(u32, u64)> {
    let mut counts = BTreeMap::new();
    requests
        .iter()
        .for_each(|r| *counts.entry(r.offset).or_default() += 1);
    let mut counts: Vec<_> = counts
        .into_iter()
        .map(|(offset, count)| (count, offset))
        .collect();
    counts.sort_by(|a, b| b.cmp(a));
    counts
}

fn generate(args: &str) -> assert_cmd::assert::Assert {
    cargo_bin_cmd!("forefetch")
        .arg("generate")
        .args(args.split(' '))
        .assert()
}

#[test]
fn the_regular_patterns_are_as_their_names_say() {
    for (args, length, offsets) in [
        (
            "sequential --size 11.5KiB --start 512",
            11_776,
            [512, 12_288, 24_064, 35_840],
        ),
        ("backward", 4096, [12_288, 8192, 4096, 0]),
        ("strided", 4096, [0, 65_536, 131_072, 196_608]),
        (
            "strided --stride -10000 --start 7",
            4096,
            [30_007, 20_007, 10_007, 7],
        ),
        ("loop --span 12KiB", 4096, [0, 4096, 8192, 0]),
    ] {
        let rows = offsets
            .map(|offset| format!("R,{offset},{length},0\n"))
            .concat();
        generate(&format!("{args} -n 4"))
            .success()
            .stdout(format!("op,offset,length,device\n{rows}"));
    }
}

#[test]
fn interleaved_streams_each_go_on_where_they_were() {
    let requests = workload(Pattern::Sequential, |shape| {
        (shape.streams, shape.requests) = (16, 4000)
    });
    let mut ends = BTreeSet::new();
    for request in &requests {
        ends.remove(&request.offset);
        ends.insert(request.offset + request.length);
    }
    assert_eq!((requests.len(), ends.len()), (4000, 16));
    let in_a_row = requests
        .windows(2)
        .filter(|pair| pair[1].offset == pair[0].offset + 4096)
        .count();
    assert!(
        (150..350).contains(&in_a_row),
        "{in_a_row}, where one in 16 is 250"
    );
}

#[test]
fn random_requests_cover_the_span_evenly() {
    let counts = popularity(&workload(Pattern::Random, |shape| {
        shape.span = Some(ByteSize(100 * 4096))
    }));
    assert_eq!(counts.len(), 100);
    // 1000 each, with a deviation of 31.
    assert!(
        counts
            .iter()
            .all(|(count, offset)| (850..1150).contains(count) && *offset < 100 * 4096)
    );
}

#[test]
fn zipf_requests_follow_the_law_and_are_scattered() {
    let counts = popularity(&workload(Pattern::Zipf, |shape| {
        (shape.span, shape.skew) = (Some(ByteSize(1000 * 4096)), 1.0)
    }));
    let harmonic: f64 = (1..=1000).map(|rank| 1.0 / f64::from(rank)).sum();
    for (rank, (count, _)) in (1..=5).zip(&counts) {
        let expected = 100_000.0 / harmonic / f64::from(rank);
        assert!(
            (f64::from(*count) / expected - 1.0).abs() < 0.08,
            "rank {rank}: {count}"
        );
    }
    assert_eq!(counts.len(), 1000);
    assert!(counts[0].1.abs_diff(counts[1].1) > 100 * 4096);
}

#[test]
fn a_mixed_workload_has_every_kind_of_step_and_its_share_of_writes() {
    let requests = workload(Pattern::Mixed, |shape| shape.writes = 0.25);
    let steps = |step: i64| {
        requests
            .windows(2)
            .filter(|p| p[1].offset as i64 - p[0].offset as i64 == step)
            .count()
    };
    // A sixth each, and the loop steps forward too.
    assert!(
        [steps(4096) / 2, steps(-4096), steps(65_536)]
            .iter()
            .all(|n| (11_000..22_000).contains(n))
    );
    assert!((24_000..26_000).contains(&requests.iter().filter(|r| r.op == Op::Write).count()));
}

#[test]
fn the_seed_decides_the_trace() {
    let [first, again, other] =
        [5, 5, 6].map(|seed| workload(Pattern::Mixed, |shape| shape.seed = seed));
    assert!(first == again && first != other);
}

#[test]
fn an_impossible_shape_is_a_wrong_call() {
    for (args, cause) in [
        ("spiral", "sequential"),
        ("random -n 0", "at least one"),
        ("random --size 0", "size"),
        ("random --size 5GiB", "size"),
        ("loop --span 1KiB", "span"),
        ("random --streams 0", "streams"),
        ("strided --stride 0", "stride"),
        ("zipf --skew NaN", "skew"),
        ("random --writes 1.5", "writes"),
        ("sequential --start 15.999999999999EiB", "largest offset"),
        ("sequential --stride 1MiB", "no effect"),
    ] {
        let outcome = generate(args).code(2).stdout("");
        let message = String::from_utf8_lossy(&outcome.get_output().stderr);
        assert!(
            message.contains(cause) && message.lines().count() == 1,
            "{args}: {message}"
        );
    }
}
