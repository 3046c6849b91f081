//! What programs can do with the files, and the kinds of source.

use std::{
    ffi::OsStr,
    fs,
    io::ErrorKind,
    os::unix::{
        ffi::OsStrExt,
        fs::{FileExt, FileTypeExt, MetadataExt, PermissionsExt, symlink},
    },
    thread,
};

use forefetch_tests::serving::{
    MIB,
    http::{Mock, Reply},
    noise,
    peers::Nbdkit,
    process::succeed,
};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use crate::{
    bucket::Bucket,
    mounted::{Mounted, filled, names, scene},
};

/// The kernel maps the program, so this is `mmap` too.
#[test]
fn a_program_runs_from_a_bucket() {
    let Some(scene) = scene() else { return };
    let bucket = Bucket::of([("bin/echo".into(), fs::read("/bin/echo").unwrap())]);
    let mounted = Mounted::bucket(&scene, &bucket, "");
    assert_eq!(
        succeed(&scene, mounted.path("bin/echo"), "it runs"),
        "it runs\n"
    );
}

#[test]
fn many_threads_read_the_right_bytes_on_each_engine() {
    let Some(scene) = scene() else { return };
    let objects: Vec<_> = (0..4).map(|seed| noise(MIB + 77, seed)).collect();
    let bucket = Bucket::of((0..).map(|number| format!("{number}")).zip(objects.clone()));
    for flags in ["--buffer 1MiB", "--engine lockstep --buffer 1MiB"] {
        let mounted = Mounted::bucket(&scene, &bucket, flags);
        thread::scope(|scope| {
            for seed in 0..8 {
                let (mounted, objects) = (&mounted, &objects);
                scope.spawn(move || {
                    let mut dice = Pcg64::seed_from_u64(seed);
                    for _ in 0..10 {
                        let (number, offset) = (dice.random_range(0..4), dice.random_range(0..MIB));
                        let mut bytes =
                            vec![0; dice.random_range(1..50_000).min(MIB + 77 - offset)];
                        let file = fs::File::open(mounted.path(format!("{number}"))).unwrap();
                        file.read_exact_at(&mut bytes, offset as u64).unwrap();
                        assert!(objects[number][offset..].starts_with(&bytes));
                    }
                });
            }
        });
        assert_eq!(mounted.metric("engine_failures_total"), 0);
        mounted.stop();
    }
}

#[test]
fn every_change_is_refused_as_read_only() {
    let Some(scene) = scene() else { return };
    let bucket = filled(&["directory/file".into()], 4);
    let mounted = Mounted::bucket(&scene, &bucket, "");
    let (file, new) = (mounted.path("directory/file"), mounted.path("new"));
    for result in [
        fs::write(&file, "x"),
        fs::write(&new, "x"),
        fs::create_dir(&new),
        fs::rename(&file, &new),
        fs::remove_file(&file),
        fs::set_permissions(&file, fs::Permissions::from_mode(0o600)),
        symlink("x", &new),
    ] {
        assert_eq!(result.unwrap_err().kind(), ErrorKind::ReadOnlyFilesystem);
    }
}

#[test]
fn a_local_tree_keeps_its_links_names_modes_and_times() {
    let Some(scene) = scene() else { return };
    let (tree, odd) = (scene.path("tree"), OsStr::from_bytes(b"caf\xe9"));
    fs::create_dir(&tree).unwrap();
    fs::write(tree.join(odd), "latin").unwrap();
    fs::set_permissions(tree.join(odd), fs::Permissions::from_mode(0o640)).unwrap();
    symlink("../outside", tree.join("up")).unwrap();
    symlink(odd, tree.join("near")).unwrap();
    succeed(&scene, "mkfifo", "tree/pipe");
    let mounted = Mounted::local(&scene, "tree", "");
    assert_eq!(
        mounted.path("up").read_link().unwrap().as_os_str(),
        "../outside"
    );
    assert_eq!(mounted.read("near"), b"latin");
    assert!(
        mounted
            .path("pipe")
            .metadata()
            .unwrap()
            .file_type()
            .is_fifo()
    );
    let [own, seen] = [tree.join(odd), mounted.path(odd)].map(|path| path.metadata().unwrap());
    assert_eq!(
        (seen.mode(), seen.uid(), seen.modified().unwrap()),
        (own.mode(), own.uid(), own.modified().unwrap())
    );
}

#[test]
fn a_directory_that_becomes_a_link_does_not_lead_outside() {
    let Some(scene) = scene() else { return };
    for directory in ["tree/inner", "outside"] {
        fs::create_dir_all(scene.path(directory)).unwrap();
    }
    fs::write(scene.path("outside/private"), "private").unwrap();
    let mounted = Mounted::local(&scene, "tree", "--metadata-ttl 1h");
    assert!(mounted.path("inner").is_dir());
    fs::remove_dir(scene.path("tree/inner")).unwrap();
    symlink(scene.path("outside"), scene.path("tree/inner")).unwrap();
    assert!(fs::read(mounted.path("inner/private")).is_err());
    assert!(names(&mounted.path("inner")).unwrap_or_default().is_empty());
}

#[test]
fn each_source_of_serve_is_the_one_file_of_a_directory() {
    let Some(scene) = scene() else { return };
    let bytes = noise(300 << 10, 1);
    fs::write(&scene.image, &bytes).unwrap();
    let bucket = Bucket::of([("images/one.img".into(), bytes.clone())]);
    let (object, nbdkit) = (bytes.clone(), Nbdkit::start(&scene, ""));
    let web = Mock::start(move |request| Reply::to(request, &object));
    for (source, name) in [
        ("disk.img", "disk.img"),
        ("s3://data/images/one.img", "one.img"),
        (&format!("{}/a%20b.img?token=secret", web.url), "a b.img"),
        (&nbdkit.url, "data"),
    ] {
        let mounted = Mounted::start(&scene, &bucket.server.url, source, "--metadata-ttl 0s");
        assert_eq!(names(&mounted.root).unwrap(), [name]);
        assert!(mounted.read(name) == bytes, "{source}");
        assert!(
            !fs::read_to_string("/proc/self/mounts")
                .unwrap()
                .contains("secret")
        );
        assert!(!mounted.stop().contains("secret"));
    }
}
