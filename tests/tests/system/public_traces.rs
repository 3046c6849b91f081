//! Real traces, against counts that a separate program made.

use forefetch::{engine::Profile, policy::Policy};
use forefetch_tests::{lockstep, public, replay, soft};

#[test]
fn no_prefetch_gives_the_published_counts() {
    let Some(folder) = public::folder() else {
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
