//! The adaptive buffer sizer.

use forefetch::{
    engine::{Engine, Profile, Setup},
    policy::Policy,
    replay::{Options, Replay, Report},
    settings::Sizer,
    size::ByteSize,
    trace::Request,
};
use forefetch_tests::{lockstep, public, read, soft};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

const MIB: u64 = 1 << 20;

fn options(sizer: Sizer, buffer: u64) -> Options {
    let mut options = Options::default();
    let settings = &mut options.settings;
    (settings.sizer, settings.policy, settings.buffer) =
        (sizer, Policy::None, Some(ByteSize(buffer)));
    options
}

fn run(
    engine: impl Engine,
    options: &Options,
    requests: impl IntoIterator<Item = Request>,
) -> Report {
    let mut replay = Replay::new(engine, options).unwrap();
    for request in requests {
        replay.step(&request).unwrap();
    }
    replay.report().unwrap()
}

#[test]
fn threshold_follows_its_rule_step_for_step_on_both_engines() {
    let mut options = options(Sizer::Threshold, 10 * 4096);
    let settings = &mut options.settings;
    (settings.buffer_min, settings.buffer_max) =
        (Some(ByteSize(2 * 4096)), Some(ByteSize(15 * 4096)));
    (settings.sizer_interval, settings.sizer_step) = (10, Some(ByteSize(3 * 4096)));
    // A miss is a new block, and a hit the same one again. Rates of exactly 0.8 and 0.2 change nothing.
    let mut block = 0;
    let intervals = [9, 8, 9, 9, 5, 2, 1, 0, 1, 1, 1, 0, 9];
    let requests = intervals
        .into_iter()
        .flat_map(|hits| (0..10).map(move |read| read < 10 - hits))
        .map(|misses| {
            block += u64::from(misses);
            read(block * 4096, 4096)
        });
    let report = run(
        lockstep(Profile::TINY, Setup::default()),
        &options,
        requests,
    );
    let sizes: Vec<_> = report
        .sizes
        .iter()
        .map(|size| (size.reads, size.bytes / 4096))
        .collect();
    assert_eq!(
        sizes,
        [
            (0, 10),
            (10, 13),
            (30, 15),
            (70, 12),
            (80, 9),
            (90, 6),
            (100, 3),
            (110, 2),
            (130, 5)
        ]
    );
}

/// Reads of 16 KiB at random in so many bytes, until `total` have been read.
fn working_set(bytes: u64, total: u64) -> impl Iterator<Item = Request> {
    let mut random = Pcg64Mcg::seed_from_u64(bytes);
    (0..total >> 14).map(move |_| read(random.random_range(0..bytes >> 14) << 14, 1 << 14))
}

#[test]
fn curve_shrinks_on_a_scan_and_then_follows_the_working_set_up_and_down() {
    let scan = || (0..10_000).map(|index| read((1 << 40) + (index << 16), 1 << 16));
    let options = options(Sizer::Curve, 256 * MIB);
    assert_eq!(run(soft(), &options, scan()).buffer_bytes, 16 * MIB);

    let large = || scan().chain(working_set(120 * MIB, 1024 * MIB));
    let grown = run(soft(), &options, large());
    assert!(
        (120 * MIB..180 * MIB).contains(&grown.buffer_bytes),
        "{:?}",
        grown.sizes
    );
    // Of the 65,536 reads in the set, 7,680 miss in a buffer of any size.
    assert!(
        grown.tally.read_misses < 10_000 + 7680 + 1500,
        "{}",
        grown.tally.read_misses
    );

    let shrunk = run(
        soft(),
        &options,
        large().chain(working_set(30 * MIB, 2560 * MIB)),
    );
    assert!(
        (30 * MIB..56 * MIB).contains(&shrunk.buffer_bytes),
        "{:?}",
        shrunk.sizes
    );
}

#[test]
fn curve_grows_past_the_first_size_up_to_a_larger_maximum() {
    let mut options = options(Sizer::Curve, MIB);
    options.settings.buffer_max = Some(ByteSize(16 * MIB));
    options.settings.policy = Policy::Hybrid;
    let report = run(
        lockstep(Profile::SIM, Setup::default()),
        &options,
        working_set(6 * MIB, 64 * MIB),
    );
    assert!(
        (6 * MIB..12 * MIB).contains(&report.buffer_bytes),
        "{:?}",
        report.sizes
    );
}

#[test]
#[ignore = "long: make test-long"]
fn on_the_public_traces_curve_loses_almost_nothing() {
    let Some(folder) = public::folder() else {
        return;
    };
    for file in public::FILES {
        let [fixed, curve] = [Sizer::Off, Sizer::Curve].map(|sizer| {
            let mut options = Options::default();
            options.settings.sizer = sizer;
            run(soft(), &options, public::requests(folder.join(file)))
        });
        // The curve sees reuse, and not the room that this trace's long streams need for readahead.
        let most = if file.starts_with("hadoop") {
            1.15
        } else {
            1.03
        };
        assert!(
            curve.tally.read_misses as f64 <= most * fixed.tally.read_misses as f64,
            "{file}"
        );
        assert!(!file.starts_with("opt_7b") || curve.buffer_bytes < 256 * MIB);
    }
}
