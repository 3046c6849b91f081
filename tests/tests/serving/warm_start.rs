//! `serve --cache`: second runs, kills, and caches that cannot be used.

use std::{
    fs,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
    thread,
    time::Duration,
};

use forefetch::{
    backend::{self, DiskCache},
    size::ByteSize,
};
use forefetch_tests::{
    command::path,
    serving::{
        KIB, MIB, Scene,
        client::numbers::READ,
        http::{Mock, Reply},
        peers::Nbdkit,
        process::command,
        served::{Served, refusal, serve},
        until,
    },
};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use crate::disk_cache::{bytes_in, files};

/// The scene's image as the server opens it, once it has a version.
fn image(scene: &Scene) -> Arc<dyn backend::Backend> {
    let mut options = backend::Options::default();
    options.read_only = true;
    let open = || backend::open(&scene.image, &options).unwrap();
    until("the image has a version", || open().version().is_some());
    open()
}

fn read_scattered(served: &Served, bytes: &[u8]) {
    let mut client = served.client();
    for index in 0..64 {
        client.expect(bytes, index * 37 % 64 * 64 * KIB + 100, 5000);
    }
}

#[test]
fn a_second_run_fetches_nothing_until_the_object_changes() {
    let scene = Scene::new(4 * MIB);
    let versions = [scene.bytes.clone(), vec![7; 4 * MIB]];
    let [version, fetched] = [(); 2].map(|()| Arc::new(AtomicUsize::new(0)));
    let (objects, current, count) = (versions.clone(), version.clone(), fetched.clone());
    let mock = Mock::start(move |request| {
        let version = current.load(SeqCst);
        count.fetch_add(request.range().unwrap().len(), SeqCst);
        Reply::to(request, &objects[version]).with("ETag", format!("\"{version}\""))
    });
    for (number, fetches) in [(0, true), (0, false), (1, true), (1, false)] {
        version.store(number, SeqCst);
        fetched.store(0, SeqCst);
        let served = Served::start(&scene, &format!("{}/disk --cache cache", mock.url));
        read_scattered(&served, &versions[number]);
        let log = served.stop();
        assert!(!log.contains("warning"), "{log}");
        // Opening asks for one byte, to learn the version.
        let fetched = fetched.load(SeqCst);
        assert_eq!(fetched > 1, fetches, "{fetched}");
    }
}

#[test]
fn the_history_prefetches_a_source_without_a_version_in_merged_requests() {
    let scene = Scene::new(4 * MIB);
    let nbdkit = Nbdkit::start(&scene, "-r");
    let arguments = format!("{} --cache cache", nbdkit.url);
    let served = Served::start(&scene, &arguments);
    read_scattered(&served, &scene.bytes);
    assert!(served.stop().contains("but not its bytes"));

    let (before, served) = (nbdkit.reads().len(), Served::start(&scene, &arguments));
    until("the history is fetched", || {
        served.metric("fetched_bytes_total") > 63 * 64 * KIB
    });
    assert!(nbdkit.reads().len() - before <= 32, "{:?}", nbdkit.reads());
    read_scattered(&served, &scene.bytes);
    until("the hits are counted", || served.metric("hits_total") >= 32);
}

#[test]
fn a_hundred_kills_while_it_writes_leave_no_wrong_byte() {
    let (scene, mut random) = (Scene::new(16 * MIB), Pcg64::seed_from_u64(1));
    let (image, folder, mut checked) = (image(&scene), scene.path("cache"), 0);
    let arguments = format!(
        "{} --read-only --cache cache --cache-size 2MiB",
        image.name()
    );
    // How much a run leaves depends on the machine's speed, so it may take more than a hundred.
    for kills in 0.. {
        if kills >= 100 && checked > 100 * MIB as u64 {
            break;
        }
        assert!(kills < 500, "only {checked} bytes were cached");
        let mut served = Served::start(&scene, &arguments);
        let (mut client, before) = (served.client(), files(&folder));
        // Far more than the cache holds, so it writes and evicts for as long as this goes on.
        let start = random.random_range(0..64);
        let reader = thread::spawn(move || {
            for index in (start..).take(4096) {
                if index % 64 == 0 || index == start {
                    for piece in index % 64..64 {
                        client.send(READ, 0, piece * 256 * KIB, 256 * KIB);
                    }
                }
                if client.receive().is_err() {
                    break;
                }
            }
        });
        until("it writes", || files(&folder) != before);
        thread::sleep(Duration::from_micros(random.random_range(0..3000)));
        served.process.kill();
        let _ = reader.join();

        let cache = DiskCache::open(&folder, ByteSize(2 << 20)).unwrap();
        let lacking = cache.missing(&*image, 0..image.size());
        checked += image.size() - lacking.iter().map(|gap| gap.end - gap.start).sum::<u64>();
        let (cached, mut start) = (cache.wrap(image.clone()), 0);
        for gap in lacking
            .into_iter()
            .chain(std::iter::once(image.size()..image.size()))
        {
            let mut bytes = vec![0; (gap.start - start) as usize];
            cached.read_at(&mut bytes, start).unwrap();
            assert!(bytes == scene.bytes[start as usize..gap.start as usize]);
            start = gap.end;
        }
        assert!(bytes_in(&folder) <= 2 * MIB);
    }
}

#[test]
fn a_cache_that_is_held_blocked_full_or_damaged_is_a_warning() {
    let scene = Scene::new(4 * MIB);
    image(&scene);
    let expect = |served: Served, warning: &str| {
        served.client().expect(&scene.bytes, 0, KIB);
        served.client().expect(&scene.bytes, 0, 4 * MIB);
        let log = served.stop();
        assert!(
            log.lines()
                .any(|line| line.contains("warning") && line.contains(warning)),
            "{log}"
        );
    };
    let start = |cache| Served::start(&scene, &format!("disk.img --read-only --cache {cache}"));

    let held = DiskCache::open(&scene.path("held"), DiskCache::MIN_SIZE).unwrap();
    expect(start("held"), "held: another process is using it");
    drop(held);
    expect(start("disk.img"), "disk.img: Not a directory");

    // To the writer, a limit on a file's size is as a full disk.
    let mut limited = command(&scene, "prlimit", "--fsize=500000");
    limited
        .arg(path())
        .args("serve disk.img --read-only --cache cache".split(' '));
    expect(
        Served::of(&scene, &mut limited),
        "cannot write, so nothing is cached",
    );

    fs::write(scene.path("cache/forefetch-v1/0.data"), vec![0; MIB]).unwrap();
    expect(start("cache"), "0.data is damaged");
}

#[test]
fn wrong_calls_name_their_cause() {
    let scene = Scene::new(MIB);
    for (arguments, cause) in [
        ("--cache cache", "add --read-only"),
        (
            "--read-only --cache cache --cache-size 4KiB",
            "at least 1 MiB",
        ),
        ("--read-only --cache-size 1GiB", "--cache <DIRECTORY>"),
    ] {
        let (code, message) = refusal(&mut serve(
            &scene,
            &format!("disk.img --socket s {arguments}"),
        ));
        assert!(code == 2 && message.contains(cause), "{message}");
    }
    assert!(!scene.path("cache").exists());
}
