//! A run that is known from an earlier mount.

use std::{fs, os::unix::fs::FileExt};

use forefetch_tests::serving::{MIB, Scene, noise, process::succeed, until};

use crate::{
    mounted::{Mounted, content, scene},
    prefetch::{SIZE, bucket_of, expect, read, shuffled, words},
};

fn train(scene: &Scene, traces: &str) -> String {
    succeed(
        scene,
        forefetch_tests::command::path(),
        &format!("train {traces} --output run.model"),
    )
}

#[test]
fn a_model_finds_its_files_by_name_in_the_next_mount() {
    let Some(scene) = scene() else { return };
    let mut keys: Vec<_> = words(2000)
        .iter()
        .map(|word| format!("{}/{word}", &word[2..3]))
        .collect();
    keys.push("a, \"b\" 100%\n".into());
    let mut order = shuffled(&keys[..2000], 3)[..40].to_vec();
    order[20] = keys[2000].clone();
    // Two traces, in which the same numbers stand for different files.
    for (trace, part) in ["one.csv", "two.csv"].iter().zip(order.chunks(20)) {
        let bucket = bucket_of(&keys);
        let mounted = Mounted::bucket(&scene, &bucket, &format!("--record {trace}"));
        read(&mounted, part);
        mounted.stop();
    }
    assert!(train(&scene, "one.csv two.csv").contains("40 files by name"));

    let bucket = bucket_of(&keys);
    bucket.remove(&order.remove(7));
    let mounted = Mounted::bucket(&scene, &bucket, "--model run.model");
    expect(&mounted, &bucket, &order);
    assert_eq!(bucket.state().sent.len(), order.len());
}

/// The recipe for many machines in `docs/mount.md`. No order of names explains these reads.
#[test]
fn several_mounts_of_one_store_all_start_from_one_model() {
    let Some(first) = scene() else { return };
    let keys = words(2000);
    let (bucket, order) = (bucket_of(&keys), &shuffled(&keys, 7)[..40]);
    let mounted = Mounted::bucket(&first, &bucket, "--record run.csv");
    read(&mounted, order);
    mounted.stop();
    train(&first, "run.csv");

    bucket.state().sent.clear();
    let flags = format!("--model {}", first.path("run.model").display());
    let scenes = [(); 3].map(|()| scene().unwrap());
    let mounts = (scenes.each_ref()).map(|scene| Mounted::bucket(scene, &bucket, &flags));
    for key in order {
        let is_everywhere = || bucket.sent(key) == mounts.len() * SIZE;
        until(&format!("each mount has prefetched {key}"), is_everywhere);
        for mounted in &mounts {
            read(mounted, std::slice::from_ref(key));
        }
    }
    assert_eq!(bucket.sent_in_all(), mounts.len() * order.len() * SIZE);
}

#[test]
fn the_recorded_ranges_of_a_large_file_are_fetched_ahead_of_its_reader() {
    let Some(scene) = scene() else { return };
    let (bucket, bytes) = (bucket_of(&[]), noise(32 * MIB, 4));
    bucket.put("index.db", &bytes);
    let offsets: Vec<_> = (1..100)
        .map(|step| step * step * 7919 % 4093 * 8192)
        .collect();
    for flags in [
        "--record run.csv --prefetch off",
        "--model run.model --budget 2",
    ] {
        let earlier = bucket.server.requests().len();
        let mounted = Mounted::bucket(&scene, &bucket, flags);
        let (file, mut page) = (fs::File::open(mounted.path("index.db")).unwrap(), [0; 4096]);
        for &offset in &offsets {
            let is_fetched = || {
                let requests = bucket.server.requests();
                requests[earlier..]
                    .iter()
                    .any(|it| it.range().is_some_and(|range| range.contains(&offset)))
            };
            until("a page is prefetched", || earlier == 0 || is_fetched());
            file.read_exact_at(&mut page, offset as u64).unwrap();
            assert!(bytes[offset..].starts_with(&page));
        }
        mounted.stop();
        if earlier == 0 {
            train(&scene, "run.csv");
        }
    }
}

#[test]
fn a_model_without_names_lends_only_its_weights() {
    let Some(scene) = scene() else { return };
    fs::write(
        scene.path("plain.csv"),
        "op,offset,length\nR,0,4096\nR,81920,4096\n",
    )
    .unwrap();
    train(&scene, "plain.csv");
    let keys = words(3);
    let bucket = bucket_of(&keys);
    let mounted = Mounted::bucket(&scene, &bucket, "--model run.model");
    read(&mounted, &keys);
    assert!(mounted.stop().contains("names no file of this mount"));
}

#[test]
fn a_model_of_another_prefix_is_named_in_a_warning() {
    let Some(scene) = scene() else { return };
    let keys: Vec<_> = words(5).iter().map(|it| format!("app/{it}")).collect();
    let bucket = bucket_of(&keys);
    let mounted = Mounted::bucket(&scene, &bucket, "--record run.csv");
    read(&mounted, &keys);
    mounted.stop();
    train(&scene, "run.csv");

    let mounted = Mounted::bucket(&scene, &bucket, "--model run.model");
    read(&mounted, &keys);
    assert!(!mounted.stop().contains("warning"));
    let mounted = Mounted::start(
        &scene,
        &bucket.server.url,
        "s3://data/app",
        "--model run.model",
    );
    until("it warns", || {
        mounted.process.err().contains("not in this mount")
    });
}

#[test]
fn a_second_run_with_a_cache_fetches_only_what_has_changed_and_does_so_ahead() {
    let Some(scene) = scene() else { return };
    let keys = words(2000);
    let (bucket, order) = (bucket_of(&keys), &shuffled(&keys, 5)[..40]);
    let large = noise(8 * MIB, 6);
    bucket.put("large", &large);
    let run = |changed: &[String]| {
        bucket.state().sent.clear();
        let mounted = Mounted::bucket(&scene, &bucket, "--cache cache");
        read(&mounted, &order[..order.len() - changed.len()]);
        expect(&mounted, &bucket, changed);
        assert!(mounted.read("large") == large);
        mounted.stop();
        bucket.state().sent.len()
    };
    assert!(run(&[]) > order.len());
    assert_eq!(run(&[]), 0);
    let changed = &order[30..];
    changed
        .iter()
        .for_each(|key| bucket.put(key, &content(key, SIZE)));
    assert_eq!(run(changed), changed.len());
}

#[test]
fn a_second_mount_does_without_a_cache_that_is_in_use() {
    let (Some(first), Some(second)) = (scene(), scene()) else {
        return;
    };
    let keys = words(3);
    let (bucket, flag) = (
        bucket_of(&keys),
        format!("--cache {}", first.path("cache").display()),
    );
    let _holder = Mounted::bucket(&first, &bucket, &flag);
    let mounted = Mounted::bucket(&second, &bucket, &flag);
    read(&mounted, &keys);
    assert!(mounted.stop().contains("without the disk cache"));
}
