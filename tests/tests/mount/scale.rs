//! Trees with more files than the mount keeps.

use std::{fs, time::Instant};

use forefetch_tests::serving::{KIB, MIB, until};

use crate::mounted::{Mounted, content, filled, scene, walk};

/// What docs/mount.md states for each cached entry, with names of this length.
const ENTRY_BYTES: usize = 512;

fn keys(count: usize) -> Vec<String> {
    (0..count)
        .map(|number| format!("class-{:03}/image-{number:06}.jpg", number / 2500))
        .collect()
}

#[test]
fn the_cached_entries_and_the_kernels_inodes_stay_within_their_limit() {
    let Some(scene) = scene() else { return };
    let keys = keys(25_000);
    let bucket = filled(&keys, 8);
    let mounted = Mounted::bucket(&scene, &bucket, "--metadata-entries 10000");
    let open = fs::File::open(mounted.path(&keys[0])).unwrap();
    let mut found = Vec::new();
    walk(&mounted.root, "", &mut |path| found.push(path.to_owned()));
    assert!(found == keys);
    assert!(mounted.metric("metadata_entries") <= 10_000);
    until("the kernel has forgotten files", || {
        mounted.metric("inodes") <= 10_000
    });
    assert_eq!(
        std::io::read_to_string(open).unwrap().as_bytes(),
        content(&keys[0], 8)
    );
    assert_eq!(mounted.read(&keys[1]), content(&keys[1], 8));
}

/// It prints the time for each file, and holds the work for each to the same.
#[test]
#[ignore = "reads 220,000 objects"]
fn ten_times_the_files_take_ten_times_the_requests_and_bounded_memory() {
    let Some(scene) = scene() else { return };
    for count in [20_000, 200_000] {
        let keys = keys(count);
        let bucket = filled(&keys, KIB);
        let mounted = Mounted::bucket(&scene, &bucket, "--buffer 64MiB --metadata-ttl 1h");
        let (began, mut found) = (Instant::now(), Vec::new());
        walk(&mounted.root, "", &mut |path| found.push(path.to_owned()));
        let listed = began.elapsed();
        assert!(found == keys);
        keys.iter()
            .for_each(|key| assert!(mounted.read(key) == content(key, KIB)));
        let [listing, reading] = [listed, began.elapsed() - listed].map(|time| time / count as u32);

        let status = fs::read_to_string(format!("/proc/{}/status", mounted.process.id())).unwrap();
        let peak = status
            .split_once("VmHWM:")
            .unwrap()
            .1
            .split_whitespace()
            .next()
            .unwrap();
        let peak = peak.parse::<usize>().unwrap() * KIB;
        let (gets, listings) = {
            let state = bucket.state();
            (state.gets, state.listings)
        };
        println!(
            "{count} files: {listing:?} to find and {reading:?} to read each, {listings} listings, {gets} reads, {} MiB",
            peak / MIB
        );
        assert!(peak <= (64 * 115 / 100 + 128) * MIB + count * ENTRY_BYTES);
        assert!(gets <= count + count / 100 && listings <= count / 500);
    }
}
