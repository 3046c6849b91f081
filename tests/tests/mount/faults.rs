//! Changes, outages, wrong calls and endings.

use std::{
    fs::{self, File},
    io::{self, ErrorKind},
    os::unix::fs::FileExt,
    thread,
    time::Duration,
};

use forefetch_tests::serving::{HANG, MIB, http::Reply, noise, process::succeed};
use rustix::io::Errno;

use crate::{
    bucket::Bucket,
    mounted::{Mounted, content, filled, is_mounted, mount, names, refusal, scene},
};

#[track_caller]
fn assert_errno<T>(result: io::Result<T>, errno: Errno) {
    assert_eq!(
        result.err().and_then(|error| error.raw_os_error()),
        Some(errno.raw_os_error())
    );
}

#[test]
fn a_file_that_changes_while_open_is_stale_and_the_next_open_is_new() {
    let Some(scene) = scene() else { return };
    let (old, new) = (noise(4 * MIB, 1), noise(5 * MIB, 2));
    let bucket = Bucket::of([]);
    fs::create_dir(scene.path("tree")).unwrap();
    let put = |bytes: &[u8]| {
        bucket.put("file", bytes);
        fs::write(scene.path("tree/file"), bytes).unwrap();
    };
    for source in ["s3://data", "s3://data/file", "tree", "tree/file"] {
        put(&old);
        let mounted = Mounted::start(
            &scene,
            &bucket.server.url,
            source,
            "--prefetch off --metadata-ttl 1h",
        );
        let (file, mut page) = (File::open(mounted.path("file")).unwrap(), [0; 4096]);
        file.read_exact_at(&mut page, 0).unwrap();
        put(&new);
        assert_errno(file.read_exact_at(&mut page, 3 << 20), Errno::STALE);
        assert!(mounted.read("file") == new, "{source}");
        // The new version's pages are not the old file's.
        assert_errno(file.read_exact_at(&mut page, 2 << 20), Errno::STALE);
        file.read_exact_at(&mut page, 0).unwrap();
        assert!(old.starts_with(&page), "{source}");
        assert_eq!(file.metadata().unwrap().len(), old.len() as u64);
    }
}

#[test]
fn a_small_file_that_changed_before_its_open_is_simply_new() {
    let Some(scene) = scene() else { return };
    let bucket = filled(&["a", "changed", "m", "removed"].map(String::from), 5);
    let mounted = Mounted::bucket(&scene, &bucket, "--metadata-ttl 1h");
    assert_eq!(names(&mounted.root).unwrap().len(), 4);
    bucket.put("changed", b"longer than before");
    bucket.remove("removed");
    // A listing is trusted for its first second.
    thread::sleep(Duration::from_millis(1100));
    assert_eq!(mounted.read("changed"), b"longer than before");
    assert_eq!(
        fs::read(mounted.path("removed")).unwrap_err().kind(),
        ErrorKind::NotFound
    );
}

#[test]
fn an_outage_is_an_error_and_the_mount_recovers() {
    let Some(scene) = scene() else { return };
    let keys = ["a/first", "b/file", "c/file", "d/large"].map(String::from);
    for refusal in [(500, "InternalError"), (404, "NoSuchBucket")] {
        let bucket = filled(&keys, 2 * MIB);
        bucket.state().page_size = 1;
        let mounted = Mounted::bucket(
            &scene,
            &bucket,
            "--prefetch off --retries 1 --metadata-ttl 1h",
        );
        assert!(mounted.path("b").is_dir() && mounted.path("c").is_dir());
        let file = File::open(mounted.path("d/large")).unwrap();
        bucket.state().refusal = Some(refusal);
        assert_errno(names(&mounted.path("b")), Errno::IO);
        assert_errno(mounted.path("c/file").metadata(), Errno::IO);
        // The root has a first page, which must not pass for all of it.
        assert_errno(names(&mounted.root), Errno::IO);
        assert!(file.read_at(&mut [0; 100], 0).is_err());

        bucket.state().refusal = None;
        assert_eq!(names(&mounted.root).unwrap(), ["a", "b", "c", "d"]);
        for key in &keys {
            assert!(mounted.read(key) == content(key, 2 * MIB));
        }
    }
}

#[test]
fn a_silent_store_times_out_once_for_each_call() {
    let Some(scene) = scene() else { return };
    let bucket = filled(
        &["file", "next", "unlisted/file"].map(String::from),
        2 * MIB,
    );
    bucket.state().page_size = 1;
    let mounted = Mounted::bucket(
        &scene,
        &bucket,
        "--prefetch off --read-timeout 3s --metadata-ttl 1h",
    );
    let file = File::open(mounted.path("file")).unwrap();
    bucket.server.change(|_| {
        thread::sleep(HANG);
        Reply::none()
    });
    assert_errno(mounted.path("unlisted").metadata(), Errno::IO);
    assert_errno(file.read_at(&mut [0; 100], 0), Errno::IO);
    // The kernel asks again for a page whose readahead has failed.
    assert_eq!(mounted.metric("read_errors_total"), 1);
}

#[test]
fn a_wrong_start_names_its_cause_and_its_remedy() {
    let Some(scene) = scene() else { return };
    let bucket = filled(&["photos/a".into()], 1);
    fs::create_dir(scene.path("mount/inner")).unwrap();
    let refused = |arguments: &str, status: i32, words: &[&str]| {
        let (code, message) = refusal(&mut mount(&scene, &bucket.server.url, arguments));
        assert_eq!(
            (code, message.lines().count()),
            (status, 1),
            "{arguments}: {message}"
        );
        assert!(
            words.iter().all(|word| message.contains(word)),
            "{arguments}: {message}"
        );
        assert!(!message.contains("dummy-secret"));
    };
    refused("s3://other mount", 1, &["s3://other", "NoSuchBucket"]);
    refused(
        "s3://data/photo mount",
        1,
        &["no such object or prefix", "mount s3://data"],
    );
    refused(
        "s3://data it's",
        1,
        &["does not exist", r"mkdir -p 'it'\''s'"],
    );
    refused("mount s3://data", 1, &["the source comes first"]);
    refused("s3://data disk.img", 1, &["not a directory"]);
    refused("absent mount", 1, &["absent", "No such file"]);
    refused(". mount", 1, &["inside one another"]);
    refused("mount/inner mount", 1, &["inside one another"]);
    refused(
        "s3://data mount --cache mount/new/cache",
        2,
        &["--cache", "outside"],
    );
    refused("ftp://host/x mount", 2, &["no scheme `ftp`"]);
    refused(
        "s3://data mount --metadata-ttl soon",
        2,
        &["--metadata-ttl"],
    );
    bucket.state().refusal = Some((403, "InvalidAccessKeyId"));
    refused("s3://data/photos mount", 1, &["InvalidAccessKeyId"]);
}

#[test]
fn a_live_and_a_stale_mount_are_recognised() {
    let Some(scene) = scene() else { return };
    let bucket = filled(&["a".into()], 1);
    let mut mounted = Mounted::bucket(&scene, &bucket, "");
    let again = || refusal(&mut mount(&scene, &bucket.server.url, "s3://data mount")).1;
    assert!(again().contains("mounted already"), "{}", again());
    assert!(mounted.root.is_dir());
    mounted.process.kill();
    assert!(
        again().contains("stale mount") && again().contains("`fusermount3 -uz mount`"),
        "{}",
        again()
    );
    succeed(&scene, "fusermount3", "-uz mount");
    Mounted::bucket(&scene, &bucket, "").stop();
}

#[test]
fn a_signal_or_an_unmount_ends_it_even_while_a_file_is_open() {
    let Some(scene) = scene() else { return };
    let bucket = filled(&["a".into()], 1);
    for ending in ["INT", "TERM", "HUP", "unmount"] {
        let mut mounted = Mounted::bucket(&scene, &bucket, "");
        let file = File::open(mounted.path("a")).unwrap();
        if ending == "unmount" {
            succeed(&scene, "fusermount3", "-uz mount");
            drop(file);
        } else {
            mounted.process.signal(ending);
        }
        assert_eq!(
            mounted.process.wait().code(),
            Some(0),
            "{ending}: {}",
            mounted.process.err()
        );
        assert!(!is_mounted(&mounted.root), "{ending}");
    }
}
