//! How keys become names.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    io::ErrorKind,
    path::Path,
};

use forefetch_tests::serving::{noise, peers::Moto, process::succeed, until};
use rand::{RngExt, SeedableRng, seq::IndexedRandom};
use rand_pcg::Pcg64;
use rustix::fs::{Dir, Mode, OFlags};

use crate::{
    bucket::{Bucket, encode},
    mounted::{Mounted, content, filled, names, scene, walk},
};

/// By path: a file's bytes, or nothing for a directory.
type Tree = BTreeMap<String, Option<Vec<u8>>>;

/// The rule of docs/mount.md: each valid name before a slash is a directory, a key whose names are all
/// valid is a file, and a directory replaces a file.
fn reference(objects: &BTreeMap<String, Vec<u8>>) -> Tree {
    let is_valid =
        |name: &&str| !["", ".", ".."].contains(name) && name.len() <= 255 && !name.contains('\0');
    let mut tree = Tree::new();
    for (key, bytes) in objects {
        let parts: Vec<_> = key.split('/').collect();
        for depth in 1..=parts.iter().copied().take_while(is_valid).count() {
            let path = parts[..depth].join("/");
            if depth < parts.len() {
                tree.insert(path, None);
            } else {
                tree.entry(path).or_insert(Some(bytes.clone()));
            }
        }
    }
    tree
}

fn read_tree(root: &Path, directory: &str, tree: &mut Tree) {
    for name in names(&root.join(directory)).unwrap() {
        let path = format!("{directory}{name}");
        let node = look_up(root, &path).unwrap();
        if node.is_none() {
            read_tree(root, &format!("{path}/"), tree);
        }
        assert!(
            tree.insert(path.clone(), node).is_none(),
            "{path:?} is listed twice"
        );
    }
}

fn look_up(root: &Path, path: &str) -> Option<Option<Vec<u8>>> {
    match root.join(path).metadata() {
        Ok(metadata) if metadata.is_dir() => Some(None),
        Ok(metadata) => {
            let bytes = fs::read(root.join(path)).unwrap();
            assert_eq!(metadata.len(), bytes.len() as u64);
            Some(Some(bytes))
        }
        Err(error) if [ErrorKind::NotFound, ErrorKind::NotADirectory].contains(&error.kind()) => {
            None
        }
        Err(error) => panic!("{path:?}: {error}"),
    }
}

/// Names that sort just before and after a slash, and that are prefixes of one another.
const NAMES: [&str; 18] = [
    "a",
    "a-",
    "a-b",
    "a.b",
    "a.\u{10FFFF}",
    "a0",
    "a b",
    "a+b",
    "a%20b",
    "a\n",
    "\u{1}",
    "é",
    "日本",
    "b",
    " ",
    "&<\"",
    "a?b#c",
    "\\",
];

#[test]
fn the_tree_is_that_of_a_reference_model_of_the_keys() {
    let Some(scene) = scene() else { return };
    let (longest, too_long) = ("n".repeat(255), "é".repeat(128));
    let odd = ["", ".", "..", "a\0b", &longest, &too_long];
    for seed in 0..12 {
        let mut dice = Pcg64::seed_from_u64(seed);
        let common = &NAMES[..dice.random_range(3..=NAMES.len())];
        let path = |dice: &mut Pcg64, odd_share: f64| {
            let depth = dice.random_range(1..=3);
            let name = |_| {
                *if dice.random_bool(odd_share) {
                    &odd[..]
                } else {
                    common
                }
                .choose(dice)
                .unwrap()
            };
            (0..depth).map(name).collect::<Vec<_>>().join("/")
        };
        let objects: BTreeMap<_, _> = (0..dice.random_range(1..80))
            .map(|number| {
                (
                    path(&mut dice, 0.15),
                    noise(dice.random_range(0..3) * 3000, number),
                )
            })
            .collect();
        let wanted = reference(&objects);

        let neighbours = ["top".into(), "top-/x".into(), "top0".into()].map(|key| (key, vec![1]));
        let below = objects
            .iter()
            .map(|(key, bytes)| (format!("top/{key}"), bytes.clone()));
        let bucket = Bucket::of(below.chain(neighbours));
        bucket.state().page_size = [1, 2, 7, 1000][seed as usize % 4];
        let flags = ["", "--metadata-ttl 0s", "--prefetch off"][seed as usize % 3];
        let mounted = Mounted::start(&scene, &bucket.server.url, "s3://data/top", flags);

        // Look-ups before any listing, and again after all of them.
        let mut probe = || {
            for _ in 0..40 {
                let path = path(&mut dice, 0.0);
                assert_eq!(
                    look_up(&mounted.root, &path).as_ref(),
                    wanted.get(&path),
                    "seed {seed}: {path:?}"
                );
            }
        };
        probe();
        let mut found = Tree::new();
        read_tree(&mounted.root, "", &mut found);
        assert!(
            found.keys().eq(wanted.keys()),
            "seed {seed}: {:?}\n{:?}",
            found.keys(),
            wanted.keys()
        );
        assert!(found == wanted, "seed {seed}");
        probe();
    }
}

#[test]
fn a_key_that_is_left_out_is_named_in_a_warning() {
    let Some(scene) = scene() else { return };
    let bucket = filled(&["a", "a/b", "c//d", "empty/"].map(String::from), 1);
    let mounted = Mounted::bucket(&scene, &bucket, "");
    assert_eq!(names(&mounted.root).unwrap(), ["a", "c", "empty"]);
    let messages = mounted.stop();
    assert!(
        messages.contains("`a` is both an object and a prefix"),
        "{messages}"
    );
    assert!(messages.contains("`c//` is not a valid path"), "{messages}");
    assert!(!messages.contains("empty"), "{messages}");
}

#[test]
fn diff_finds_a_source_tree_identical_in_moto_and_in_a_directory() {
    let Some(scene) = scene() else { return };
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("../buffer/src");
    succeed(&scene, "cp", &format!("-r {} tree", source.display()));
    fs::write(scene.path("tree/a b+c%41 é.txt"), "odd").unwrap();
    fs::write(scene.path("tree/empty"), "").unwrap();
    let (moto, mut count) = (Moto::start(&scene), 0);
    walk(&scene.path("tree"), "", &mut |path| {
        let bytes = fs::read(scene.path("tree").join(path)).unwrap();
        moto.put(&format!("tree/{}", encode(path)), "private", &bytes);
        count += 1;
    });
    for source in ["s3://images/tree/", "tree"] {
        let mounted = Mounted::start(&scene, &format!("http://{}", moto.address), source, "");
        assert_eq!(succeed(&scene, "diff", "-r tree mount"), "");
        assert!(mounted.metric("opens_total") >= count - 1);
        mounted.stop();
    }
}

#[test]
fn one_known_path_in_a_huge_directory_takes_one_listing_and_one_read() {
    let Some(scene) = scene() else { return };
    let keys: Vec<_> = (0..30_000)
        .map(|number| format!("huge/{number:05}"))
        .collect();
    let bucket = filled(&keys, 10);
    let mounted = Mounted::bucket(&scene, &bucket, "");
    assert_eq!(bucket.state().listings, 1);
    assert_eq!(mounted.read("huge/20000"), content("huge/20000", 10));
    // The same page answers for the neighbours, whether they exist or not.
    assert!(mounted.path("huge/20500").exists() && !mounted.path("huge/20500x").exists());
    let state = bucket.state();
    assert_eq!((state.listings, state.gets), (2, 1));
}

#[test]
fn a_directory_can_be_read_again_from_any_offset() {
    let Some(scene) = scene() else { return };
    let keys: Vec<_> = (0..2500).map(|number| format!("{number:04}")).collect();
    let bucket = filled(&keys, 0);
    let mounted = Mounted::bucket(&scene, &bucket, "");
    let open = rustix::fs::open(&mounted.root, OFlags::DIRECTORY, Mode::empty()).unwrap();
    let mut directory = Dir::new(open).unwrap();
    let all: Vec<_> = directory.by_ref().map(Result::unwrap).collect();
    let name = |entry: &rustix::fs::DirEntry| entry.file_name().to_str().unwrap().to_owned();
    assert!(all[2..].iter().map(name).eq(keys));
    // `cp -r` and `du` go by inode numbers.
    assert!(all[2..].is_sorted_by_key(|entry| entry.ino()));
    for index in [1700, 3, 2400, 0, 1, 999] {
        directory.seek(all[index].offset()).unwrap();
        assert_eq!(
            name(&directory.read().unwrap().unwrap()),
            name(&all[index + 1])
        );
    }
}

#[test]
fn changes_show_once_the_listing_has_expired() {
    let Some(scene) = scene() else { return };
    for (ttl, is_seen) in [("1h", false), ("200ms", true)] {
        let bucket = filled(&["kept", "removed"].map(String::from), 4);
        let mounted = Mounted::bucket(&scene, &bucket, &format!("--metadata-ttl {ttl}"));
        assert_eq!(mounted.read("kept"), b"kept");
        assert!(!mounted.path("added").exists());
        bucket.put("added", b"new");
        bucket.put("kept", b"another");
        bucket.remove("removed");
        let listed = || {
            names(&mounted.root)
                .unwrap()
                .into_iter()
                .collect::<BTreeSet<_>>()
        };
        if is_seen {
            until("the listing is new", || {
                listed().iter().eq(["added", "kept"])
            });
            until("the names are new", || {
                mounted.path("added").exists() && mounted.read("kept") == b"another"
            });
        } else {
            assert!(listed().iter().eq(["kept", "removed"]));
            assert_eq!(mounted.read("kept"), b"kept");
            assert_eq!(bucket.state().listings, 1);
        }
    }
}
