//! The command over a source that fails.

use std::fs;

use forefetch_sim::board::Board;
use forefetch_tests::board::plug;
use forefetch_tests::serving::{
    KIB, MIB, Scene, client::numbers::*, memory::Export, peers::Nbdkit, served::Served, until, url,
};

const STEP: usize = 64 * KIB;

#[test]
fn a_source_that_fails_now_and_then_fails_no_read() {
    let scene = Scene::new(8 * MIB);
    let nbdkit = Nbdkit::start(
        &scene,
        "--filter=error --filter=delay rdelay=2ms error-pread-rate=20%",
    );
    let served = Served::start(
        &scene,
        &format!("{} --retries 30 --read-timeout 2m", nbdkit.url),
    );
    let mut client = served.client();
    (0..8 * MIB)
        .step_by(STEP)
        .for_each(|offset| client.expect(&scene.bytes, offset, STEP));
    assert_eq!(served.metric("read_errors_total"), 0);
}

#[test]
fn a_failed_prefetch_fails_no_read() {
    let scene = Scene::new(MIB);
    let export = Export::start(&scene, |_| {});
    let served = Served::start(
        &scene,
        &format!("{} --retries 0 --policy none", url(&export.socket)),
    );
    export.state().broken = STEP - 1..STEP;
    export.state().held = STEP - 1..STEP;
    let mut client = served.client();
    client.call(CACHE, 0, 0, STEP).unwrap();
    export.until_held(1);
    let cookie = client.send(READ, 0, 0, 4 * KIB);
    until("the read waits for the prefetch", || {
        served.metric("prefetched_late_bytes_total") > 0
    });
    export.release();
    assert_eq!(client.answer(cookie).unwrap(), scene.bytes[..4 * KIB]);
}

#[test]
fn a_read_is_tried_within_limits_and_is_then_an_error() {
    let scene = Scene::new(MIB);
    let nbdkit = Nbdkit::start(&scene, "--filter=error error-rate=100% error-file=fault");
    let served = Served::start(&scene, &format!("{} --retries 3 --policy none", nbdkit.url));
    let mut client = served.client();
    fs::write(scene.path("fault"), "").unwrap();
    let message = client.failure(0, STEP);
    assert!(
        message.contains("the server reports an I/O error"),
        "{message}"
    );
    assert_eq!(nbdkit.reads().len(), 1 + 3);
    assert_eq!(client.call(WRITE, 0, 0, STEP).unwrap_err().0, EIO);

    fs::remove_file(scene.path("fault")).unwrap();
    client.expect(&scene.bytes, 0, STEP);
    assert_eq!(served.metric("request_errors_total"), 2);
    assert!(served.stop().contains(&message));
}

#[test]
fn a_full_source_is_reported_as_full() {
    let scene = Scene::new(0);
    let nbdkit = Nbdkit::plugin(&scene, "full 1M");
    let served = Served::start(&scene, &nbdkit.url);
    assert_eq!(
        served.client().call(WRITE, 0, 0, KIB).unwrap_err().0,
        ENOSPC
    );
}

#[test]
fn a_source_that_hangs_is_an_error_in_the_end() {
    let scene = Scene::new(MIB);
    let export = Export::start(&scene, |_| {});
    export.state().held = 0..MIB;
    let served = Served::start(
        &scene,
        &format!("{} --read-timeout 3s", url(&export.socket)),
    );
    let message = served.client().failure(0, STEP);
    assert!(message.contains("no answer within 3s"), "{message}");
}

#[test]
fn a_file_that_has_shrunk_is_an_error_and_never_zeros() {
    let scene = Scene::new(MIB);
    let served = Served::start(&scene, "disk.img --retries 1");
    let file = fs::File::options().write(true).open(&scene.image).unwrap();
    file.set_len(10_000).unwrap();
    let message = served.client().failure(0, STEP);
    assert!(
        message.contains("shorter than when it was opened"),
        "{message}"
    );
    served.client().expect(&scene.bytes, 0, 8 * KIB);
}

#[test]
fn a_source_that_restarts_in_mid_stream_is_reconnected() {
    let scene = Scene::new(8 * MIB);
    let start = || Nbdkit::start(&scene, "--filter=delay rdelay=5ms");
    let mut nbdkit = start();
    let served = Served::start(
        &scene,
        &format!("{} --retries 100 --read-timeout 2m", nbdkit.url),
    );
    let mut client = served.client();
    for half in [0, 4 * MIB] {
        (half..half + MIB)
            .step_by(STEP)
            .for_each(|offset| client.expect(&scene.bytes, offset, STEP));
        // The write takes a block out of the buffer, so that the read must wait for the source.
        let offset = half + 3 * MIB;
        client.write(offset, &scene.bytes[offset..][..1]);
        drop(nbdkit);
        let cookie = client.send(READ, 0, offset, STEP);
        nbdkit = start();
        assert!(client.answer(cookie).unwrap() == scene.bytes[offset..][..STEP]);
    }
    client.expect(&scene.bytes, 0, 8 * MIB);
}

#[test]
fn a_source_that_says_it_is_stopping_is_left_and_connected_anew() {
    let scene = Scene::new(MIB);
    let nbdkit = Nbdkit::start(
        &scene,
        "--filter=error error=ESHUTDOWN error-rate=1 error-file=fault",
    );
    let served = Served::start(
        &scene,
        &format!("{} --retries 100 --read-timeout 2m", nbdkit.url),
    );
    fs::write(scene.path("fault"), "").unwrap();
    let mut client = served.client();
    let cookie = client.send(READ, 0, 0, STEP);
    until("it connects again", || {
        nbdkit.log().contains("connection=2 Connect")
    });
    fs::remove_file(scene.path("fault")).unwrap();
    assert!(client.answer(cookie).unwrap() == scene.bytes[..STEP]);
}

#[test]
fn a_source_that_comes_back_with_another_size_is_an_error_that_says_so() {
    let scene = Scene::new(MIB);
    let nbdkit = Nbdkit::start(&scene, "");
    let served = Served::start(&scene, &nbdkit.url);
    drop(nbdkit);
    let _other = Nbdkit::plugin(&scene, "null 2M");
    // Until it has connected again, the cause is the lost connection.
    until("the error names the sizes", || {
        let message = served.client().failure(0, STEP);
        message.contains("it had 1048576 bytes, and came back with 2097152")
    });
}

#[test]
fn a_board_that_is_unplugged_is_a_warning_and_fails_no_read() {
    let scene = Scene::new(MIB);
    let board = plug(&Board::ULX3S, &Default::default());
    let arguments = format!(
        "disk.img --engine {} --policy none --read-timeout 2m",
        board.engine()
    );
    let served = Served::start(&scene, &arguments);
    let mut client = served.client();
    client.expect(&scene.bytes, 1, 100);
    client.expect(&scene.bytes, 2, 100);
    assert_eq!(served.metric("hits_total"), 1);
    board.unplug();
    client.expect(&scene.bytes, 0, MIB);
    assert_eq!(served.metric("engine_failures_total"), 1);
    assert!(served.stop().contains("the software engine takes over"));
}

#[test]
fn a_flood_of_failures_is_no_flood_of_warnings() {
    let scene = Scene::new(MIB);
    let export = Export::start(&scene, |_| {});
    export.state().broken = 0..MIB;
    let served = Served::start(&scene, &format!("{} --retries 0", url(&export.socket)));
    let mut client = served.client();
    (0..200).for_each(|_| drop(client.failure(0, KIB)));
    let messages = served.stop();
    assert!(messages.lines().count() < 150 && messages.contains("more were left out"));
}
