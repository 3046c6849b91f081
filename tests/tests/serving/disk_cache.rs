//! The disk cache as a library: what it keeps, its bounds, and its faults.

use std::{
    fs, io,
    os::unix::fs::{FileExt, MetadataExt},
    path::{Path, PathBuf},
    sync::{
        Arc, Mutex,
        atomic::{AtomicUsize, Ordering::SeqCst},
        mpsc,
    },
};

use forefetch::{
    backend::{self, Backend, DiskCache, PendingRead},
    size::ByteSize,
};
use forefetch_tests::serving::{KIB, MIB, Scene, noise, until};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

/// An object that counts what is read of it, and holds the reads that are started.
#[derive(Default)]
struct Object {
    version: String,
    bytes: Vec<u8>,
    fetched: AtomicUsize,
    started: Mutex<Vec<PendingRead>>,
}

impl Backend for Object {
    fn name(&self) -> &str {
        "object"
    }

    fn size(&self) -> u64 {
        self.bytes.len() as u64
    }

    fn version(&self) -> Option<&str> {
        Some(&self.version)
    }

    fn server(&self) -> Option<&str> {
        Some("store")
    }

    fn parallel(&self) -> u32 {
        7
    }

    fn read_at(&self, bytes: &mut [u8], offset: u64) -> io::Result<()> {
        self.fetched.fetch_add(bytes.len(), SeqCst);
        bytes.copy_from_slice(&self.bytes[offset as usize..][..bytes.len()]);
        Ok(())
    }

    fn start_read(&self, read: PendingRead) -> Option<PendingRead> {
        self.started.lock().unwrap().push(read);
        None
    }
}

fn object(size: usize, version: u64) -> Arc<Object> {
    Arc::new(Object {
        version: version.to_string(),
        bytes: noise(size, version),
        ..Object::default()
    })
}

fn open(folder: impl AsRef<Path>, size: usize) -> DiskCache {
    DiskCache::open(folder.as_ref(), ByteSize(size as u64)).unwrap()
}

/// Reads a range through the cache, checks it, and returns how many bytes the source gave.
#[track_caller]
fn read(cache: &DiskCache, object: &Arc<Object>, offset: usize, length: usize) -> usize {
    let (mut bytes, before) = (vec![0; length], object.fetched.load(SeqCst));
    cache
        .wrap(object.clone())
        .read_at(&mut bytes, offset as u64)
        .unwrap();
    assert!(
        bytes == object.bytes[offset..][..length],
        "wrong bytes at {offset}"
    );
    cache.flush();
    object.fetched.load(SeqCst) - before
}

/// The files at any depth.
pub fn files(folder: impl AsRef<Path>) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder)
        .unwrap()
        .map(|file| file.unwrap().path());
    paths
        .flat_map(|path| {
            if path.is_dir() {
                files(path)
            } else {
                vec![path]
            }
        })
        .collect()
}

pub fn bytes_in(folder: impl AsRef<Path>) -> usize {
    let sizes = files(folder)
        .into_iter()
        .filter_map(|path| path.metadata().ok());
    sizes.map(|file| file.len() as usize).sum()
}

#[test]
fn random_reads_fetch_only_what_no_earlier_run_has() {
    let (folder, mut random) = (tempfile::tempdir().unwrap(), Pcg64::seed_from_u64(1));
    let objects = [1, 2].map(|version| object(MIB + 13, version));
    let mut is_cached = [(); 2].map(|()| vec![false; MIB + 13]);
    for _ in 0..8 {
        let cache = open(&folder, 64 * MIB);
        for _ in 0..25 {
            let (which, offset) = (random.random_range(0..2), random.random_range(0..MIB + 13));
            let length = (1 << random.random_range(0..18)).min(MIB + 13 - offset);
            let known = &mut is_cached[which][offset..][..length];
            let (first, last) = (
                known.iter().position(|it| !it),
                known.iter().rposition(|it| !it),
            );
            let lacking = first.zip(last).map_or(0, |(first, last)| last + 1 - first);
            assert_eq!(read(&cache, &objects[which], offset, length), lacking);
            known.fill(true);
        }
    }
}

#[test]
fn a_started_read_keeps_its_progress_and_cancellation_and_only_a_success_is_cached() {
    let folder = tempfile::tempdir().unwrap();
    let (cache, object) = (open(&folder, 8 * MIB), object(8 * KIB, 1));
    let cached = cache.wrap(object.clone());
    assert_eq!((cached.server(), cached.parallel()), (Some("store"), 7));
    for succeeds in [false, true] {
        let (done, answer) = mpsc::channel();
        let read = PendingRead::new(0, vec![0; 8 * KIB], move |result| {
            done.send(result).unwrap()
        });
        let progress = read.progress().clone();
        assert!(cached.start_read(read).is_none());
        let mut inner = object.started.lock().unwrap().pop().unwrap();
        inner.progress().advance(5);
        progress.cancel();
        assert!(progress.received() == 5 && inner.progress().is_cancelled());
        inner.bytes().copy_from_slice(&object.bytes);
        inner.finish(if succeeds {
            Ok(())
        } else {
            Err(io::Error::other("no"))
        });
        assert_eq!(answer.recv().unwrap().is_ok(), succeeds);
        cache.flush();
        assert_eq!(cache.missing(&*cached, 0..8192).is_empty(), succeeds);
    }
    assert!(
        cached
            .start_read(PendingRead::new(0, vec![0; KIB], drop))
            .is_some()
    );
    let mut bytes = [0; 100];
    assert!(cached.read_at_once(&mut bytes, 7));
    assert_eq!(bytes, object.bytes[7..107]);
}

#[test]
fn it_stays_within_its_size_and_evicts_what_is_least_recently_used() {
    let (folder, object) = (tempfile::tempdir().unwrap(), object(8 * MIB, 1));
    for run in 0..4 {
        let cache = open(&folder, 2 * MIB);
        for offset in (run * 2 * MIB..).step_by(64 * KIB).take(32) {
            read(&cache, &object, offset, 64 * KIB);
            assert_eq!(read(&cache, &object, 0, KIB), 0, "the hot chunk has gone");
            cache.save_history(&offset.to_string(), &[0; 20 * KIB]);
            assert!(bytes_in(&folder) <= 2 * MIB);
        }
    }
    let cache = open(&folder, MIB);
    assert!((MIB / 2..=MIB).contains(&bytes_in(&folder)));
    assert_eq!(read(&cache, &object, 8 * MIB - KIB, KIB), 0);
    assert_eq!(read(&cache, &object, MIB, KIB), KIB);
}

#[test]
fn many_small_objects_share_a_few_private_files() {
    let folder = tempfile::tempdir().unwrap();
    let objects: Vec<_> = (0..5000).map(|version| object(100, version)).collect();
    for fetched in [100, 0] {
        let cache = open(&folder, 1024 * MIB);
        for object in &objects {
            assert_eq!(read(&cache, object, 0, 100), fetched);
        }
        cache.save_history("run", b"order");
    }
    assert!(files(&folder).len() < 10);
    for path in files(&folder) {
        let modes = [&path, path.parent().unwrap()].map(|it| it.metadata().unwrap().mode() & 0o777);
        assert_eq!(modes, [0o600, 0o700]);
    }
}

#[test]
fn damage_of_any_file_costs_a_fetch_and_no_wrong_byte() {
    let (object, mut random) = (object(300 * KIB, 1), Pcg64::seed_from_u64(2));
    for round in 0..80 {
        let folder = tempfile::tempdir().unwrap();
        let cache = open(&folder, 2 * MIB);
        read(&cache, &object, 0, 300 * KIB);
        cache.save_history("run", b"order");
        drop(cache);

        let mut victims = files(&folder);
        victims.retain(|path| !path.ends_with("lock"));
        victims.sort();
        let victim = &victims[random.random_range(0..victims.len())];
        let (bytes, file) = (
            fs::read(victim).unwrap(),
            fs::File::options().write(true).open(victim).unwrap(),
        );
        let at = random.random_range(0..bytes.len());
        match round % 4 {
            0 => file.write_all_at(&[bytes[at] ^ 1], at as u64),
            1 => file.set_len(at as u64),
            2 => fs::write(victim, noise(bytes.len(), round)),
            _ => fs::remove_file(victim),
        }
        .unwrap();

        let cache = open(&folder, 2 * MIB);
        let (fetched, history) = (
            read(&cache, &object, 0, 300 * KIB),
            cache.load_history("run"),
        );
        match victim.extension() {
            Some(_) => assert!(fetched > 0 && history.unwrap() == b"order"),
            None => assert_eq!((fetched, history), (0, None)),
        }
        drop(cache);
        assert_eq!(
            read(&open(&folder, 2 * MIB), &object, 0, 300 * KIB),
            0,
            "it is not repaired"
        );
    }
}

#[test]
fn a_file_has_a_new_version_after_a_change_that_keeps_its_size_and_mtime() {
    let scene = Scene::new(KIB);
    let version = |read_only| {
        let mut options = backend::Options::default();
        options.read_only = read_only;
        // A child that another test is just starting may hold the last opening's lock for a moment.
        let mut opened = None;
        until("it is open", || {
            opened = backend::open(&scene.image, &options).ok();
            opened.is_some()
        });
        opened.unwrap().version().map(str::to_owned)
    };
    until("the file's time is past", || version(true).is_some());
    let (first, time) = (
        version(true),
        scene.image.metadata().unwrap().modified().unwrap(),
    );
    assert_eq!((version(true), version(false)), (first.clone(), None));
    let file = fs::File::options().write(true).open(&scene.image).unwrap();
    file.write_all_at(b"new", 0)
        .and(file.set_modified(time))
        .unwrap();
    until("the file's time is past", || version(true).is_some());
    assert_ne!(version(true), first);
}
