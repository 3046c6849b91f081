//! Holes, from a file or an NBD source to the client: `base:allocation` in NBD's `doc/proto.md`.

use std::{fs::File, os::unix::fs::FileExt, os::unix::fs::MetadataExt};

use forefetch::backend::{self, Allocation};
use forefetch_tests::serving::{
    KIB, MIB, Scene,
    client::{Client, numbers::*},
    noise,
    peers::Nbdkit,
    process::succeed,
    served::Served,
};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

const ACK: u32 = 1;
const CONTEXT: u32 = 4;
const INVALID: u32 = (1 << 31) + 3;
const LIST: u32 = 9;
const SET: u32 = 10;

/// The image is a hole, but for `length` bytes at each offset.
fn sparse(size: u64, offsets: impl IntoIterator<Item = u64>, length: usize) -> Scene {
    let scene = Scene::new(0);
    let file = File::create(&scene.image).unwrap();
    file.set_len(size).unwrap();
    for offset in offsets {
        file.write_all_at(&noise(length, offset), offset).unwrap();
    }
    scene
}

fn queries(queries: &[&str]) -> Vec<u8> {
    let mut data = [0, queries.len() as u32].map(u32::to_be_bytes).concat();
    for query in queries {
        data.extend((query.len() as u32).to_be_bytes());
        data.extend(query.as_bytes());
    }
    data
}

fn greet(scene: &Scene) -> Client {
    let mut client = Client::greet(&scene.path("export.sock"), 3);
    client.option(8, &[]);
    client
}

/// Each extent's length and flags.
fn extents(client: &mut Client, flags: u16, offset: usize, length: usize) -> Vec<[usize; 2]> {
    let payload = client.call(STATUS, flags, offset, length).unwrap();
    let number = |bytes: &[u8]| u32::from_be_bytes(bytes.try_into().unwrap()) as usize;
    let extent = |bytes: &[u8]| [number(&bytes[..4]), number(&bytes[4..])];
    payload[4..].chunks(8).map(extent).collect()
}

#[test]
fn holes_are_passed_on_and_follow_the_writes() {
    const STEP: usize = 2 * MIB;
    for is_remote in [false, true] {
        let scene = sparse(4 * STEP as u64, [STEP as u64], STEP);
        let nbdkit = is_remote.then(|| Nbdkit::start(&scene, ""));
        let _served = Served::start(&scene, nbdkit.as_ref().map_or("disk.img", |it| &it.url));
        let mut client = greet(&scene);
        client.option(SET, &queries(&["base:allocation"]));
        client.option(7, &[0; 6]);
        let all = [[STEP - 1, 3], [STEP, 0], [2 * STEP, 3]];
        assert_eq!(extents(&mut client, 0, 1, 4 * STEP - 1), all);
        assert_eq!(extents(&mut client, ONLY_ONE, 1, 3 * STEP), all[..1]);
        assert_eq!(extents(&mut client, 0, STEP + 5, 7), [[7, 0]]);
        let (value, _) = client.call(STATUS, 0, 1, 4 * STEP).unwrap_err();
        assert_eq!(value, EINVAL);

        let mut image = std::fs::read(&scene.image).unwrap();
        client.expect(&image, STEP - 9 * KIB, 20 * KIB);
        client.expect(&image, 2 * STEP - 9 * KIB, 20 * KIB);
        image[3 * STEP..].fill(0xAA);
        client.call(WRITE, 0, 3 * STEP, STEP).unwrap();
        assert_eq!(extents(&mut client, 0, 3 * STEP, STEP), [[STEP, 0]]);
        client.expect(&image, 0, 4 * STEP);
    }
}

#[test]
fn only_a_listing_has_wildcards_and_a_selection_replaces_the_one_before() {
    let scene = Scene::new(MIB);
    let _served = Served::start(&scene, "disk.img");
    let mut client = Client::greet(&scene.path("export.sock"), 3);
    assert_eq!(client.option(SET, &queries(&[]))[0].0, INVALID);

    let mut client = greet(&scene);
    let cases: [(u32, &[u8], u32); 8] = [
        (LIST, &queries(&[]), CONTEXT),
        (LIST, &queries(&["base:"]), CONTEXT),
        (LIST, &queries(&["qemu:dirty-bitmap:x"]), ACK),
        (LIST, &[0, 0, 0, 0, 255, 255, 255, 255], INVALID),
        (SET, &queries(&["other:x", "base:allocation"]), CONTEXT),
        (SET, &queries(&["base:"]), ACK),
        (SET, &queries(&["base:allocation"]), CONTEXT),
        (SET, &[0; 7], INVALID),
    ];
    for (index, (option, data, first)) in cases.into_iter().enumerate() {
        let (kind, data) = client.option(option, data).remove(0);
        assert_eq!(kind, first, "case {index}");
        assert!(kind != CONTEXT || &data[4..] == b"base:allocation");
    }
    client.option(7, &[0; 6]);
    assert_eq!(client.call(STATUS, 0, 0, KIB).unwrap_err().0, EINVAL);
}

#[test]
fn what_a_file_has_lost_by_shrinking_is_not_a_hole() {
    let scene = Scene::new(2 * MIB);
    let source = backend::open(&scene.image, &Default::default()).unwrap();
    let file = File::options().write(true).open(&scene.image).unwrap();
    file.set_len(MIB as u64).unwrap();
    let extents = source.block_status(0, 2 << 20).unwrap();
    assert_eq!(extents, [Allocation::data(1 << 20); 2]);
}

#[test]
fn a_copy_of_64_gib_with_64_mib_of_data_reads_little_and_is_identical_and_sparse() {
    for (is_remote, pieces) in [(true, 64), (true, 1024), (false, 64)] {
        let mut random = Pcg64::seed_from_u64(1);
        let offsets = (0..pieces).map(|_| random.random_range(0..64 << 10) << 20);
        let scene = sparse(64 << 30, offsets, 64 * MIB / pieces);
        let nbdkit = is_remote.then(|| Nbdkit::start(&scene, "--filter=delay rdelay=2ms"));
        let served = Served::start(&scene, nbdkit.as_ref().map_or("disk.img", |it| &it.url));
        succeed(&scene, "nbdcopy", &format!("{} copy.img", served.url));
        let read = match &nbdkit {
            Some(nbdkit) => nbdkit.reads().iter().map(|it| it.len()).sum(),
            // What the page cache holds is read and not fetched, so this is an upper bound.
            None => served.metric("fetched_bytes_total") + served.metric("read_bytes_total"),
        };
        served.stop();
        let taken = scene.path("copy.img").metadata().unwrap().blocks() as usize * 512;
        println!("{pieces} pieces, remote {is_remote}: read {read}, the copy takes {taken}");
        assert!(read < 256 * MIB && taken < 80 * MIB, "{read} {taken}");
        let arguments = "compare -f raw -F raw disk.img copy.img";
        succeed(&scene, "qemu-img", arguments);
    }
}
