//! Prefetch across files. A test waits until the store has sent a file, and only then opens it, so a
//! file that is not predicted fails the test however slow the machine is.

use std::{fs, io::Read};

use forefetch_tests::serving::{KIB, until};
use rand::{SeedableRng, seq::SliceRandom};
use rand_pcg::Pcg64;

use crate::{
    bucket::Bucket,
    mounted::{Mounted, content, filled, names, scene, walk},
};

pub const SIZE: usize = 20 * KIB;

pub fn read(mounted: &Mounted, keys: &[String]) {
    for key in keys {
        assert!(mounted.read(key) == content(key, SIZE), "{key}");
    }
}

/// Reads `keys`, each of which must have been prefetched, in whole and only once.
pub fn expect(mounted: &Mounted, bucket: &Bucket, keys: &[String]) {
    for key in keys {
        until(&format!("{key} is prefetched"), || bucket.sent(key) >= SIZE);
        read(mounted, std::slice::from_ref(key));
        assert_eq!(bucket.sent(key), SIZE, "{key}");
    }
}

/// Names in the order of a listing, that do not count.
pub fn words(count: usize) -> Vec<String> {
    let letter = |number: usize| char::from(b'a' + (number % 26) as u8);
    let word = |n| {
        format!(
            "{}{}{}{}.bin",
            letter(n / 676),
            letter(n / 26),
            letter(n),
            "x".repeat(n % 3)
        )
    };
    (0..count).map(word).collect()
}

pub fn shuffled(keys: &[String], seed: u64) -> Vec<String> {
    let mut keys = keys.to_vec();
    keys.shuffle(&mut Pcg64::seed_from_u64(seed));
    keys
}

pub fn bucket_of(keys: &[String]) -> Bucket {
    filled(keys, SIZE)
}

/// After `learning` files of `order` the rest are predicted. Returns the bytes fetched over those read.
fn follow(keys: &[String], order: &[String], learning: usize) -> f64 {
    let Some(scene) = scene() else { return 1.0 };
    let bucket = bucket_of(keys);
    bucket.state().page_size = 100;
    let mounted = Mounted::bucket(&scene, &bucket, "");
    read(&mounted, &order[..learning]);
    expect(&mounted, &bucket, &order[learning..]);
    mounted.stop();
    bucket.sent_in_all() as f64 / (order.len() * SIZE) as f64
}

#[test]
fn listing_order_is_followed_across_pages_and_not_into_the_next_directory() {
    let order: Vec<_> = words(250)
        .iter()
        .map(|word| format!("train/{word}"))
        .collect();
    let keys = [
        &order[..],
        &["train/more/file".into(), "validation/file".into()],
    ]
    .concat();
    assert_eq!(follow(&keys, &order, 2), 1.0);
}

#[test]
fn a_listing_read_backwards_is_followed() {
    let keys = words(90);
    let order: Vec<_> = keys.iter().rev().cloned().collect();
    assert_eq!(follow(&keys, &order, 3), 1.0);
}

#[test]
fn numeric_order_is_followed_in_names_and_in_directories() {
    for template in ["frame#.png", "run-#/result.bin"] {
        let keys: Vec<_> = (1..130)
            .map(|number| template.replace('#', &number.to_string()))
            .collect();
        assert_eq!(follow(&keys, &keys, 2), 1.0);
    }
}

#[test]
fn only_the_kinds_of_file_that_are_read_are_fetched() {
    let order = words(100);
    let others = (order.iter().enumerate())
        .flat_map(|(index, key)| (0..1 + index % 3).map(move |n| format!("{key}.{n}.json")));
    let keys: Vec<_> = others.chain(order.iter().cloned()).collect();
    assert_eq!(follow(&keys, &order, 2), 1.0);
}

#[test]
fn every_nth_file_is_followed_for_at_most_twice_the_bytes_wherever_it_stops() {
    let numbered: Vec<_> = (0..4000).map(|number| format!("{number}.bin")).collect();
    for (keys, stride, count) in [
        (&words(900), 7, 60),
        (&numbered, 100, 5),
        (&numbered, 100, 20),
    ] {
        let order: Vec<_> = keys.iter().step_by(stride).take(count).cloned().collect();
        assert!(follow(keys, &order, 3) <= 2.0);
    }
}

#[test]
fn workers_in_different_places_are_each_followed() {
    let keys = words(1200);
    let order: Vec<_> = (0..200)
        .map(|turn| keys[turn % 4 * 300 + turn / 4].clone())
        .collect();
    follow(&keys, &order, 8);
}

#[test]
fn both_kinds_of_tree_walk_are_followed() {
    let mut keys = Vec::new();
    for directory in ["a", "b", "c", "d", "e", "f", "g", "h"] {
        for name in [
            "first",
            "inner/one",
            "inner/two/deep",
            "inner/zero",
            "last",
            "more/one",
        ] {
            keys.push(format!("{directory}/{name}"));
        }
    }
    // A miss at each level of the tree shows how far up the walk reaches.
    assert_eq!(follow(&keys, &keys, 7), 1.0);
    let mut files_first = keys.clone();
    files_first.sort_by_key(|key| {
        key.rsplit_once('/')
            .map(|(parent, name)| (parent.to_owned(), name.to_owned()))
    });
    assert_eq!(follow(&keys, &files_first, 7), 1.0);
    let every_fifth: Vec<_> = keys.iter().skip(3).step_by(5).cloned().collect();
    assert!(follow(&keys, &every_fifth, 3) <= 2.0);
}

#[test]
fn a_second_epoch_in_the_same_random_order_is_followed() {
    let Some(scene) = scene() else { return };
    let keys = words(3000);
    let (bucket, order) = (bucket_of(&keys), &shuffled(&keys, 1)[..60]);
    let mounted = Mounted::bucket(&scene, &bucket, "--metadata-ttl 1s");
    read(&mounted, order);
    // New versions, so that neither the kernel nor the buffer has them.
    order
        .iter()
        .for_each(|key| bucket.put(key, &content(key, SIZE)));
    std::thread::sleep(std::time::Duration::from_millis(1100));
    names(&mounted.root).unwrap();
    bucket.state().sent.clear();
    read(&mounted, &order[..2]);
    expect(&mounted, &bucket, &order[2..]);
}

#[test]
fn a_random_sample_costs_one_request_a_file_and_a_shuffled_epoch_is_fetched_ahead() {
    let Some(scene) = scene() else { return };
    let keys = words(800);
    let (bucket, order) = (bucket_of(&keys), shuffled(&keys, 2));
    let mounted = Mounted::bucket(&scene, &bucket, "");
    read(&mounted, &order[..40]);
    let (gets, listings) = {
        let state = bucket.state();
        (state.gets, state.listings)
    };
    assert!(gets <= 50 && listings == 1, "{gets} {listings}");
    read(&mounted, &order[40..500]);
    // The buffer may give up some prefetch to make way for a reader.
    let fetched = || {
        order[500..]
            .iter()
            .filter(|key| bucket.sent(key) != 0)
            .count()
    };
    until("the rest is fetched", || fetched() >= 270);
    read(&mounted, &order[500..]);
}

#[test]
fn of_files_whose_headers_are_read_only_the_headers_are_prefetched() {
    let Some(scene) = scene() else { return };
    let (keys, size) = (words(60), 2000 * KIB);
    let bucket = filled(&keys, size);
    let mounted = Mounted::bucket(&scene, &bucket, "");
    for (index, key) in keys.iter().enumerate() {
        until("a header is prefetched", || {
            index < 2 || bucket.sent(key) != 0
        });
        fs::File::open(mounted.path(key))
            .unwrap()
            .read_exact(&mut [0; 100])
            .unwrap();
    }
    assert!(
        bucket.sent_in_all() < keys.len() * size / 8,
        "{}",
        bucket.sent_in_all()
    );
}

#[test]
fn the_settings_limit_prefetch_across_files() {
    let Some(scene) = scene() else { return };
    let keys = words(400);
    for (flags, most_ahead) in [
        ("--prefetch off", 0),
        ("--policy none", 0),
        ("--skip-extensions bin", 0),
        ("--smallest-source 1MiB", 0),
        ("--largest-window 100KiB", 100 * KIB),
        ("--budget 1.1", 1024 * KIB + 60 * SIZE / 10),
    ] {
        let bucket = bucket_of(&keys);
        let mounted = Mounted::bucket(&scene, &bucket, flags);
        read(&mounted, &keys[..60]);
        let ahead = mounted.metric("prefetched_files_total").saturating_sub(58) * SIZE;
        assert!(ahead <= most_ahead, "{flags}: {ahead}");
        mounted.stop();
        let files = bucket.state().sent.len();
        assert!(files <= 60 + most_ahead / SIZE, "{flags}: {files}");
    }
}

#[test]
fn directories_are_listed_ahead_of_a_walk_with_their_subtrees() {
    let Some(scene) = scene() else { return };
    let keys: Vec<_> = (0..2000)
        .map(|n| format!("{:02}/{}/{}", n / 50, n / 5 % 10, n % 5))
        .collect();
    let bucket = filled(&keys, 0);
    bucket.state().page_size = 60;
    let mounted = Mounted::bucket(&scene, &bucket, "--metadata-ttl 1h");
    let mut found = Vec::new();
    for (index, directory) in names(&mounted.root).unwrap().iter().enumerate() {
        let is_listed = |target: &str| target.contains(&format!("prefix={directory}%2F"));
        until("a directory is listed ahead", || {
            index < 2
                || bucket
                    .server
                    .requests()
                    .iter()
                    .any(|it| is_listed(&it.target))
        });
        walk(&mounted.root, &format!("{directory}/"), &mut |path| {
            found.push(path.to_owned())
        });
    }
    assert_eq!(found, keys);
    // There are 441 directories.
    let listings = bucket.state().listings;
    assert!(listings < 80, "{listings}");
}

#[test]
fn prefetch_rests_while_the_kernel_has_the_files_and_resumes_at_once() {
    let Some(scene) = scene() else { return };
    let keys = words(100);
    let bucket = bucket_of(&keys);
    let mounted = Mounted::bucket(&scene, &bucket, "");
    // To the mount, a file that the kernel has cached is opened and not read.
    let open = |key: &String| drop(fs::File::open(mounted.path(key)).unwrap());
    shuffled(&keys[90..], 1).iter().for_each(open);
    keys[..40].iter().for_each(open);
    assert!(keys[20..80].iter().all(|key| bucket.sent(key) == 0));
    read(&mounted, &keys[40..43]);
    expect(&mounted, &bucket, &keys[43..80]);
}

#[test]
fn a_file_that_nothing_predicts_is_requested_whole_as_it_is_opened() {
    let Some(scene) = scene() else { return };
    let (keys, size) = (words(40), 1500 * KIB);
    let bucket = filled(&keys, size);
    let mounted = Mounted::bucket(&scene, &bucket, "");
    for index in [30, 3] {
        mounted.read(&keys[index]);
    }
    let _open = fs::File::open(mounted.path(&keys[17])).unwrap();
    until("the file is fetched", || bucket.sent(&keys[17]) == size);
}
