//! Real traces, against counts that a separate program made.

use forefetch::{
    engine::{Profile, Setup},
    model::Model,
    policy::Policy,
    replay::{Options, Replay},
    size::ByteSize,
    trace::Request,
    train::{Trainer, study},
};
use forefetch_tests::{command, lockstep, public, replay, soft};

#[test]
fn no_prefetch_gives_the_published_counts() {
    let Some(folder) = public::folder_with(&["rivals.tsv"]) else {
        return;
    };
    let rows = public::table(folder.join("rivals.tsv"));
    assert_eq!(rows.len(), 14);
    for row in rows {
        let number = |column: usize| row[column].parse::<u64>().unwrap();
        let requests = || public::requests(public::file(&folder, &row[0]));
        let tally = replay(soft(), Policy::None, number(1) << 20, requests()).tally;
        assert_eq!(
            [tally.reads, tally.read_misses, tally.blocks_fetched],
            [2, 3, 4].map(number),
            "{row:?}"
        );
        if number(2) < 200_000 {
            let shadow = replay(soft(), Policy::Detectors, number(1) << 20, requests()).no_prefetch;
            assert_eq!(
                [shadow.read_misses, shadow.blocks_fetched],
                [3, 4].map(number),
                "{row:?}"
            );
        }
    }
}

fn agree(requests: usize, buffer: u64) {
    let Some(folder) = public::folder() else {
        return;
    };
    for file in public::FILES {
        let requests = public::requests(folder.join(file)).take(requests);
        let report = replay(
            lockstep(Profile::SIM, Default::default()),
            Policy::Detectors,
            buffer,
            requests,
        );
        assert!(
            report.tally.blocks_prefetched > 0 && report.tally.blocks_evicted > 0,
            "{file}"
        );
    }
}

#[test]
fn the_engines_agree_on_the_start_of_each_trace() {
    agree(10_000, 2 << 20);
}

#[test]
#[ignore = "long: make test-long"]
fn the_engines_agree_on_each_whole_trace() {
    agree(usize::MAX, 64 << 20);
}

#[test]
#[ignore = "long: make test-long"]
fn the_card_agrees_on_each_whole_trace() {
    let Some(folder) = public::folder() else {
        return;
    };
    for file in public::FILES {
        let engine = lockstep(Profile::CARD, Setup::for_lines(17));
        let requests = public::requests(folder.join(file));
        let report = replay(engine, Policy::Detectors, 2 << 30, requests);
        assert!(report.tally.blocks_prefetched > 0, "{file}");
    }
}

/// Checks the rows of `rivals-all.tsv` that `wanted` picks by trace, buffer and policy.
fn rivals_match(wanted: impl Fn(&str, &str, &str) -> bool) {
    let Some(folder) = public::folder_with(&["rivals-all.tsv"]) else {
        return;
    };
    let mut rows = public::table(folder.join("rivals-all.tsv"));
    rows.retain(|row| wanted(&row[0], &row[1], &row[2]));
    let (mut worst, mut exact) = (0.0f64, 0);
    for rows in rows.chunk_by(|one, other| one[0] == other[0]) {
        let requests: Vec<_> = public::requests(public::file(&folder, &rows[0][0])).collect();
        for row in rows {
            let number = |column: usize| row[column].parse::<u64>().unwrap();
            let tally = replay(
                soft(),
                row[2].parse().unwrap(),
                number(1) << 20,
                requests.iter().copied(),
            )
            .tally;
            let off = |found: u64, column| (found as f64 / number(column) as f64 - 1.0).abs();
            let off = off(tally.read_misses, 3).max(off(tally.blocks_fetched, 4));
            assert!(off <= 0.02, "{row:?}: {tally:?}");
            (worst, exact) = (worst.max(off), exact + usize::from(off == 0.0));
        }
    }
    println!(
        "{exact} of {} rows are exact, and the worst is off by {worst:.4}",
        rows.len()
    );
    assert!(!rows.is_empty());
}

#[test]
fn rivals_give_the_published_counts() {
    let some = [
        "window:4",
        "chunk:8",
        "linux:32",
        "streams:32:32:2",
        "leap:4",
        "successor:2",
        "mithril:2",
        "linux:8+mithril",
    ];
    rivals_match(|trace, buffer, policy| {
        buffer == "64"
            && (trace == "wsrch"
                || (matches!(trace, "P3" | "cloudphysics") && some.contains(&policy)))
    });
}

#[test]
#[ignore = "long: make test-long"]
fn every_rival_gives_the_published_counts() {
    rivals_match(|_, _, _| true);
}

fn misses_from(model: Model, requests: &[Request]) -> u64 {
    let mut replay = Replay::new(soft(), &at_64_mib(model)).unwrap();
    requests
        .iter()
        .filter(|request| replay.step(request).unwrap())
        .count() as u64
}

fn at_64_mib(model: Model) -> Options {
    let mut options = Options::default();
    (options.settings.buffer, options.model) = (Some(ByteSize(64 << 20)), Some(model.into()));
    options
}

/// A model that has seen these requests and nothing else.
fn trained_on(requests: &[Request]) -> Model {
    let mut trainer = Trainer::new(Default::default(), &at_64_mib(Model::untrained())).unwrap();
    requests
        .iter()
        .for_each(|request| trainer.step(request).unwrap());
    let experience = trainer.finish();
    study(
        &experience.remembered_by(&Model::untrained()),
        &[&experience],
    )
}

#[test]
fn a_model_of_the_first_half_helps_with_the_second() {
    let Some(folder) = public::folder() else {
        return;
    };
    // The second half of a boot is unlike the first, so there the model must only do little harm.
    for (name, bound) in [("P2", 0.9), ("P3", 0.9), ("win11_boot", 1.1)] {
        let requests: Vec<_> = public::requests(public::file(&folder, name)).collect();
        let (first, second) = requests.split_at(requests.len() / 2);
        let (trained, untrained) = (
            misses_from(trained_on(first), second),
            misses_from(Model::untrained(), second),
        );
        println!("{name}: {trained} misses trained, {untrained} untrained");
        assert!((trained as f64) < bound * untrained as f64, "{name}");
    }
}

#[test]
fn a_recorded_boot_at_least_halves_the_misses_of_its_repeat() {
    let Some(folder) = public::folder() else {
        return;
    };
    let boot: Vec<_> = public::requests(public::file(&folder, "win11_boot")).collect();
    let (repeat, first) = (
        misses_from(trained_on(&boot), &boot),
        misses_from((*Model::built_in()).clone(), &boot),
    );
    println!("{repeat} misses on the repeat, {first} with the built-in model");
    assert!(2 * repeat <= first);
}

#[test]
#[ignore = "long: make test-long"]
fn every_trace_ends_within_a_tight_and_a_loose_budget() {
    let Some(folder) = public::folder() else {
        return;
    };
    let files = public::FILES
        .map(|file| folder.join(file).display().to_string())
        .join(" ");
    for budget in [1.05, 2.0] {
        let results = command::json(
            &format!("compare {files} --policy hybrid --buffer 64MiB,256MiB --budget {budget}"),
            "",
        );
        for run in results["runs"].as_array().unwrap() {
            let needed = run["no_prefetch"]["blocks_fetched"].as_f64().unwrap();
            assert!(
                run["blocks_fetched"].as_f64().unwrap() <= (budget + 0.01) * needed,
                "{run}"
            );
        }
    }
}
