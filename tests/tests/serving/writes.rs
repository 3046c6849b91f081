//! Writes through the command: who sees them, and when they are safe.

use std::{fs, time::Duration};

use forefetch_tests::serving::{
    KIB, MIB, Scene,
    client::{Client, numbers::*},
    memory::Export,
    noise,
    peers::Nbdkit,
    served::Served,
    url,
};

/// Aligned, within a block, and across several.
const RANGES: [(usize, usize); 3] = [(8 * KIB, 8 * KIB), (4097, 3), (1000, 20_001)];

/// Makes a change, and makes it in `image` too. Every source here reads a trim as zeros.
fn change(client: &mut Client, image: &mut [u8], command: u16, offset: usize, length: usize) {
    client.call(command, 0, offset, length).unwrap();
    image[offset..][..length].fill(if command == WRITE { 0xAA } else { 0 });
}

fn changes() -> impl Iterator<Item = (usize, (u16, (usize, usize)))> {
    let all = [WRITE, ZERO, TRIM].map(|command| RANGES.map(|range| (command, range)));
    (0..).step_by(64 * KIB).zip(all.into_iter().flatten())
}

#[test]
fn a_change_is_seen_by_the_next_read_on_every_connection() {
    for engine in ["soft", "rtl"] {
        let scene = Scene::new(MIB);
        let export = Export::start(&scene, |_| {});
        let served = Served::start(
            &scene,
            &format!("{} --engine {engine}", url(&export.socket)),
        );
        let (mut clients, mut image) = ([(); 3].map(|()| served.client()), scene.bytes.clone());
        for (area, (command, (offset, length))) in changes() {
            clients[1].expect(&image, area, 32 * KIB);
            change(&mut clients[0], &mut image, command, area + offset, length);
            clients
                .iter_mut()
                .for_each(|client| client.expect(&image, area, 32 * KIB));
        }
        assert!(export.state().bytes == image);
    }
}

#[test]
fn a_prefetch_that_holds_the_old_bytes_does_not_bring_them_back() {
    for engine in ["soft", "rtl"] {
        let scene = Scene::new(MIB);
        let export = Export::start(&scene, |_| {});
        let arguments = format!("{} --engine {engine} --policy none", url(&export.socket));
        let served = Served::start(&scene, &arguments);
        let (mut writer, mut reader, mut image) =
            (served.client(), served.client(), scene.bytes.clone());
        for (area, (command, (offset, length))) in changes() {
            // The prefetch is held at its last byte, which the change does not touch.
            export.state().held = area + 32 * KIB - 1..area + 32 * KIB;
            reader.call(CACHE, 0, area, 32 * KIB).unwrap();
            export.until_held(1);
            change(&mut writer, &mut image, command, area + offset, length);
            if command == WRITE {
                reader.expect(&image, area + offset, length);
            }
            export.release();
            reader.expect(&image, area + 32 * KIB - 1, 1);
            reader.expect(&image, area, 32 * KIB);
            writer.expect(&image, area, 32 * KIB);
        }
    }
}

#[test]
fn a_fetch_that_begins_during_a_write_does_not_outlast_it() {
    let scene = Scene::new(MIB);
    let export = Export::start(&scene, |_| {});
    let served = Served::start(&scene, &format!("{} --policy none", url(&export.socket)));
    let (mut writer, mut reader, mut image) =
        (served.client(), served.client(), scene.bytes.clone());
    export.state().held = 8 * KIB..8 * KIB + 1;
    let bytes = noise(9 * KIB, 1);
    let cookie = writer.send_write(0, &bytes);
    export.until_held(1);
    reader.expect(&image, 0, 4 * KIB);
    export.release();
    writer.answer(cookie).unwrap();
    image[..9 * KIB].copy_from_slice(&bytes);
    reader.expect(&image, 0, 16 * KIB);
}

#[test]
fn changes_just_ahead_of_a_stream_are_all_seen() {
    const STEP: usize = 64 * KIB;
    let scene = Scene::new(16 * MIB);
    let export = Export::start(&scene, |_| {});
    export.state().delay = Duration::from_millis(5);
    let served = Served::start(&scene, &url(&export.socket));
    let (mut writer, mut reader, mut image) =
        (served.client(), served.client(), scene.bytes.clone());
    for step in 0..240 {
        reader.expect(&image, step * STEP, STEP);
        let ahead = (step + 1 + step % 13) * STEP + step * 37;
        change(
            &mut writer,
            &mut image,
            [WRITE, ZERO, TRIM][step % 3],
            ahead,
            1 + step * 50,
        );
    }
    assert!(served.metric("prefetched_used_bytes_total") > 0);
}

#[test]
fn every_acknowledged_write_is_in_the_source_after_a_kill() {
    const SLOT: usize = 4001;
    for is_remote in [false, true] {
        let scene = Scene::new(MIB);
        let nbdkit = is_remote.then(|| Nbdkit::start(&scene, "--filter=delay wdelay=20ms"));
        let source = nbdkit.as_ref().map_or("disk.img", |nbdkit| &nbdkit.url);
        let mut served = Served::start(&scene, source);
        let mut client = served.client();
        let write = |client: &mut Client, slot: usize| {
            assert_eq!(
                client.send_write(slot * SLOT, &noise(SLOT, slot as u64)),
                slot as u64
            );
        };
        (1..=32).for_each(|slot| write(&mut client, slot));
        let mut replies = Vec::new();
        for slot in 33..=200 {
            replies.push(client.receive().unwrap());
            write(&mut client, slot);
        }
        served.process.kill();
        // With the source gone too, nothing can catch up after the fact.
        drop(nbdkit);
        replies.extend(std::iter::from_fn(|| client.receive().ok()));
        let image = fs::read(&scene.image).unwrap();
        for (slot, answer) in replies {
            answer.unwrap();
            assert!(
                image[slot as usize * SLOT..][..SLOT] == noise(SLOT, slot),
                "{slot}"
            );
        }
    }
}

#[test]
fn flush_and_fua_reach_the_source() {
    let scene = Scene::new(MIB);
    let export = Export::start(&scene, |_| {});
    let served = Served::start(&scene, &url(&export.socket));
    served.client().call(WRITE, FUA, 1, 2).unwrap();
    served.client().call(ZERO, NO_HOLE, 3, 4).unwrap();
    served.client().call(FLUSH, 0, 0, 0).unwrap();
    let calls = [
        "write 1 2 durable=true",
        "zero 3 4 trim=false durable=false",
        "flush",
    ];
    assert_eq!(export.state().calls, calls);
}

#[test]
fn a_read_only_export_refuses_every_change() {
    let scene = Scene::new(MIB);
    let served = Served::start(&scene, "disk.img --read-only");
    let mut client = served.client();
    for command in [WRITE, ZERO, TRIM] {
        assert_eq!(client.call(command, 0, 0, KIB).unwrap_err().0, EPERM);
    }
    client.expect(&scene.bytes, 0, MIB);
    assert!(fs::read(&scene.image).unwrap() == scene.bytes);
}
