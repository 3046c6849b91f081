//! What the command fetches, by the source's own log.

use forefetch_tests::serving::{
    KIB, MIB, Scene, client::numbers::*, peers::Nbdkit, served::Served, until,
};

const READ_BYTES: usize = 64 * KIB;
const DELAY: &str = "--filter=delay rdelay=10ms";

fn fetched(nbdkit: &Nbdkit) -> usize {
    nbdkit.reads().iter().map(ExactSizeIterator::len).sum()
}

#[test]
fn reading_again_what_fits_fetches_nothing() {
    let scene = Scene::new(8 * MIB);
    let nbdkit = Nbdkit::start(&scene, DELAY);
    let served = Served::start(&scene, &format!("{} --buffer 8MiB", nbdkit.url));
    let (offsets, mut first) = ((0..8 * MIB).step_by(READ_BYTES), served.client());
    offsets
        .clone()
        .for_each(|offset| first.expect(&scene.bytes, offset, READ_BYTES));
    assert_eq!(fetched(&nbdkit), 8 * MIB);
    drop(first);
    let mut second = served.client();
    for offset in offsets.clone().chain(offsets.rev()) {
        second.expect(&scene.bytes, offset + 1, READ_BYTES - 1);
    }
    served.stop();
    assert_eq!(fetched(&nbdkit), 8 * MIB);
}

#[test]
fn a_reader_that_reads_a_little_and_skips_far_stays_within_the_budget() {
    let scene = Scene::new(0);
    let nbdkit = Nbdkit::plugin(&scene, &format!("null 1T {DELAY}"));
    let served = Served::start(&scene, &format!("{} --budget 1.25", nbdkit.url));
    let (mut client, mut asked) = (served.client(), 0);
    for run in 0..40 {
        // No two skips are alike, and no run is long enough to repay a window.
        for index in 0..3 + run % 6 {
            let offset = run * run * 64 * MIB + index * READ_BYTES;
            client.call(READ, 0, offset, READ_BYTES).unwrap();
            asked += READ_BYTES;
        }
    }
    served.stop();
    let fetched = fetched(&nbdkit);
    assert!(
        (asked..=asked * 5 / 4 + MIB).contains(&fetched),
        "{fetched} for {asked}"
    );
}

#[test]
fn reordered_reads_keep_their_window() {
    const READS: usize = 512;
    let scene = Scene::new(0);
    let nbdkit = Nbdkit::plugin(&scene, &format!("null 1G {DELAY}"));
    let served = Served::start(&scene, &format!("{} --budget 1.25", nbdkit.url));
    let mut clients = [served.client(), served.client()];
    // Neighbours are swapped, as by a client with two queues.
    for index in 0..READS {
        clients[index % 2]
            .call(READ, 0, (index ^ 1) * READ_BYTES, READ_BYTES)
            .unwrap();
    }
    until("the source is asked well ahead of the reader", || {
        (nbdkit.reads().iter()).any(|read| read.end >= (READS + 8) * READ_BYTES)
    });
    // A read that nothing had foreseen would have had a request of its own.
    let unforeseen = READS * READ_BYTES - served.metric("prefetched_used_bytes_total");
    assert!(unforeseen < READS * READ_BYTES / 4, "{unforeseen}");
    assert!(fetched(&nbdkit) <= READS * READ_BYTES * 5 / 4 + MIB);
}

#[test]
fn nothing_is_asked_past_the_end_of_a_source_of_odd_size() {
    const SIZE: usize = 4 * MIB + 777;
    let scene = Scene::new(SIZE);
    for policy in ["hybrid", "detectors", "linux:32"] {
        let nbdkit = Nbdkit::start(&scene, DELAY);
        let served = Served::start(&scene, &format!("{} --policy {policy}", nbdkit.url));
        let mut client = served.client();
        for offset in (0..SIZE).step_by(READ_BYTES) {
            client.expect(&scene.bytes, offset, READ_BYTES.min(SIZE - offset));
        }
        assert!(served.metric("prefetched_bytes_total") > 0, "{policy}");
        served.stop();
        assert_eq!(nbdkit.reads().iter().map(|read| read.end).max(), Some(SIZE));
        // nbdkit complains here of a request that is out of range, which its log never sees.
        assert!(
            !nbdkit.process.err().contains("range"),
            "{}",
            nbdkit.process.err()
        );
    }
}

#[test]
fn a_cache_request_fetches_its_range_once() {
    let scene = Scene::new(8 * MIB);
    let nbdkit = Nbdkit::start(&scene, DELAY);
    let served = Served::start(&scene, &nbdkit.url);
    let mut client = served.client();
    client.call(CACHE, 0, 0, 8 * MIB).unwrap();
    until("it is fetched", || fetched(&nbdkit) >= 8 * MIB);
    client.expect(&scene.bytes, 0, 8 * MIB);
    assert_eq!(fetched(&nbdkit), 8 * MIB);
}

#[test]
fn a_flood_of_cache_requests_queues_only_so_much() {
    let scene = Scene::new(0);
    let nbdkit = Nbdkit::plugin(&scene, "null 1T --filter=delay rdelay=600");
    let served = Served::start(
        &scene,
        &format!("{} --buffer 8MiB --read-timeout 10m", nbdkit.url),
    );
    let mut client = served.client();
    for index in 0..2000 {
        client.call(CACHE, 0, index * 4 * MIB, 4 * MIB).unwrap();
    }
    // 256 requests in the queue, and 48 at the source.
    assert_eq!(served.metric("prefetched_bytes_total"), 304 * MIB);
}
