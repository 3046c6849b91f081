//! A slow NBD source keeps its connection, and one that we leave gets a goodbye.
//!
//! NBD's `doc/proto.md`, "Terminating the transmission phase": a client may hang up only on a server
//! that breaks the protocol, and must answer `ESHUTDOWN` with `NBD_CMD_DISC`.

use std::{io::ErrorKind, sync::mpsc, thread, time::Duration};

use forefetch::backend::{self, Backend, PendingRead};
use forefetch_tests::serving::{
    HANG, KIB, MIB, Scene,
    client::numbers::*,
    noise,
    proxy::open_with_timeouts,
    scripted_nbd::{Action, ScriptedNbd},
    served::Served,
    until,
};

const SHORT: Duration = Duration::from_millis(200);

fn until_it_reads(source: &dyn Backend, expected: &[u8]) {
    let mut bytes = vec![0; expected.len()];
    until("it reads", || source.read_at(&mut bytes, 0).is_ok());
    assert!(bytes == expected);
}

#[test]
fn a_read_that_times_out_keeps_the_connection_and_its_late_reply_goes_nowhere() {
    let scene = Scene::new(MIB);
    let server = ScriptedNbd::start(&scene);
    let source = open_with_timeouts(&server.url, SHORT, HANG);
    let connections = server.disk().connections;
    server.once(READ, Action::Hold);
    let error = source.read_at(&mut [0; KIB], 5000).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::TimedOut);
    server.until_held();
    until_it_reads(&*source, &scene.bytes[..KIB]);
    server.release();
    until_it_reads(&*source, &scene.bytes);
    assert_eq!(server.disk().connections, connections);
}

#[test]
fn a_reply_that_stops_halfway_times_out_and_keeps_the_connection() {
    let scene = Scene::new(MIB);
    let server = ScriptedNbd::start(&scene);
    let source = open_with_timeouts(&server.url, SHORT, HANG);
    let connections = server.disk().connections;
    server.once(READ, Action::Trickle(10 * SHORT));
    let error = source.read_at(&mut [0; 1500], 5000).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::TimedOut);
    until_it_reads(&*source, &scene.bytes);
    assert_eq!(server.disk().connections, connections);
}

#[test]
fn a_transfer_that_keeps_moving_outlasts_the_time_out() {
    let scene = Scene::new(256 * KIB);
    let server = ScriptedNbd::start(&scene);
    let source = open_with_timeouts(&server.url, Duration::from_secs(2), HANG);
    server.once(READ, Action::Trickle(Duration::from_millis(12)));
    let (answer, answered) = mpsc::channel();
    let read = PendingRead::new(0, vec![1; 256 * KIB], move |it| answer.send(it).unwrap());
    let progress = read.progress().clone();
    assert!(source.start_read(read).is_none());
    assert!(answered.recv().unwrap().unwrap() == scene.bytes);
    assert_eq!(progress.received(), 256 << 10);
}

#[test]
fn a_write_and_a_flush_wait_for_longer_than_a_read() {
    let scene = Scene::new(MIB);
    let server = ScriptedNbd::start(&scene);
    let source = open_with_timeouts(&server.url, SHORT, HANG);
    server.script(|_| {
        thread::sleep(3 * SHORT);
        Action::Serve
    });
    source.write_at(b"slow", 0, false).unwrap();
    source.flush().unwrap();
    assert!(server.disk().durable.starts_with(b"slow"));
}

#[test]
fn a_server_that_takes_no_bytes_blocks_no_read_and_gets_the_whole_write_later() {
    let scene = Scene::new(4 * MIB);
    let server = ScriptedNbd::start(&scene);
    let source = open_with_timeouts(&server.url, SHORT, 2 * SHORT);
    let (connections, bytes) = (server.disk().connections, noise(4 * MIB, 1));
    server.disk().is_stalled = true;
    let error = source.write_at(&bytes, 0, false).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::TimedOut);

    let (answer, answered) = mpsc::channel();
    for _ in 0..1000 {
        let answer = answer.clone();
        let read = PendingRead::new(0, vec![0; KIB], move |it| answer.send(it).unwrap());
        assert!(source.start_read(read).is_none());
    }
    for result in answered.iter().take(1000) {
        assert_eq!(result.unwrap_err().kind(), ErrorKind::TimedOut);
    }

    server.disk().is_stalled = false;
    until("the write lands", || server.disk().live == bytes);
    until_it_reads(&*source, &bytes[..KIB]);
    assert_eq!(server.disk().connections, connections);
}

#[test]
fn eshutdown_gets_a_goodbye_and_the_write_goes_to_a_new_connection() {
    let scene = Scene::new(MIB);
    let server = ScriptedNbd::start(&scene);
    let source = open_with_timeouts(&server.url, HANG, HANG);
    server.once(WRITE, Action::Fail(ESHUTDOWN));
    source.write_at(b"again", 0, false).unwrap();
    source.flush().unwrap();
    assert!(server.disk().durable.starts_with(b"again"));
    until("it says goodbye", || server.disk().goodbyes == 1);
    drop(source);
    until("it says goodbye", || server.disk().goodbyes == 2);
    assert_eq!(server.disk().connections, 2);
}

#[test]
fn the_command_says_goodbye_although_a_prefetch_is_unanswered() {
    let scene = Scene::new(MIB);
    let server = ScriptedNbd::start(&scene);
    let served = Served::start(&scene, &server.url);
    server.once(READ, Action::Hold);
    served.client().call(CACHE, 0, 0, 64 * KIB).unwrap();
    server.until_held();
    served.stop();
    until("it says goodbye", || server.disk().goodbyes == 1);
}

#[test]
fn the_start_is_tried_again_only_after_a_failure_that_passes() {
    // A hang-up, `NBD_REP_ERR_SHUTDOWN`, `NBD_REP_ERR_POLICY` and `NBD_REP_ERR_UNKNOWN`.
    for (refusal, is_passing) in [(0, true), (7, true), (2, false), (6, false)] {
        let scene = Scene::new(MIB);
        let server = ScriptedNbd::start(&scene);
        server.disk().refusals = vec![refusal; 2];
        let opened = backend::open(&server.url, &Default::default());
        let expected = if is_passing { (true, 3) } else { (false, 1) };
        assert_eq!((opened.is_ok(), server.disk().connections), expected);
    }
}
