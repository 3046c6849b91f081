//! What one client may take from the others, and how the server stops.

use std::{
    os::unix::net::{UnixListener, UnixStream},
    thread,
    time::Duration,
};

use forefetch::nbd::Server;
use forefetch_tests::serving::{
    HANG, KIB, MIB, Scene,
    client::{Client, numbers::*},
    memory::Export,
    noise,
    proxy::open_with_timeouts,
    until, url,
};

/// A client that asks for far more than its share, and reads none of it.
fn deaf(export: &Export) -> Client {
    let mut client = export.client(true);
    for _ in 0..64 {
        client.send(READ, 0, 0, MIB);
    }
    client
}

fn until_in_flight(export: &Export, bytes: usize) {
    until("the memory is held", || {
        export.server.stats().bytes_in_flight == bytes as u64
    });
}

#[test]
fn a_client_that_never_reads_holds_its_share_and_no_more() {
    let scene = Scene::new(2 * MIB);
    let export = Export::start(&scene, |options| {
        options.patience = Duration::from_millis(5)
    });
    let mut deaf = deaf(&export);
    until_in_flight(&export, 8 * MIB);

    export.state().held = MIB..2 * MIB;
    let mut other = export.client(true);
    for _ in 0..64 {
        other.send(READ, 0, MIB, KIB);
    }
    export.until_held(64);
    until_in_flight(&export, 8 * MIB + 64 * KIB);
    export.release();

    // It harms nobody, so it may pause for many times the server's patience.
    thread::sleep(Duration::from_millis(100));
    for _ in 0..64 {
        assert!(deaf.receive().unwrap().1.unwrap() == scene.bytes[..MIB]);
    }
}

/// Here the replies to misses are sent by the one thread that receives from the source.
#[test]
fn a_client_that_never_reads_does_not_hold_up_the_backends_thread() {
    let scene = Scene::new(2 * MIB);
    let (source, socket) = (Export::start(&scene, |_| {}), scene.path("export.sock"));
    let backend = open_with_timeouts(&url(&source.socket), HANG, HANG);
    let listener = UnixListener::bind(&socket).unwrap();
    let server = Server::start(listener, backend, Default::default()).unwrap();
    for is_structured in [false, true] {
        let [mut deaf, mut other] = [(); 2].map(|()| Client::connect(&socket, is_structured));
        let before = source.server.stats().requests;
        for offset in 1..=8 {
            assert_eq!(deaf.send(READ, 0, offset, MIB), offset as u64);
        }
        until("the source has answered", || {
            let now = source.server.stats();
            (now.requests, now.bytes_in_flight) == (before + 8, 0)
        });
        other.expect(&scene.bytes, 3, MIB);
        for _ in 1..=8 {
            let (offset, bytes) = deaf.receive().unwrap();
            assert!(bytes.unwrap() == scene.bytes[offset as usize..][..MIB]);
        }
    }
    server.stop().unwrap();
    until("the memory is given back", || {
        server.stats().bytes_in_flight == 0
    });
}

#[test]
fn a_client_is_served_although_others_hold_all_the_memory() {
    let scene = Scene::new(2 * MIB);
    let export = Export::start(&scene, |options| options.patience = HANG);
    let _deaf: Vec<_> = (0..8).map(|_| deaf(&export)).collect();
    until_in_flight(&export, 32 * MIB);
    for is_structured in [false, true] {
        let mut client = export.client(is_structured);
        let bytes = noise(MIB - 1, 1 + u64::from(is_structured));
        client.write(MIB + 1, &bytes);
        client.call(FLUSH, 0, 0, 0).unwrap();
        client.expect(&[&scene.bytes[..=MIB], &bytes].concat(), 5, 2 * MIB - 5);
    }
    // A reply's memory is given back only after it has been sent.
    until_in_flight(&export, 32 * MIB);
}

#[test]
fn stalled_clients_are_dropped_once_another_goes_short() {
    let scene = Scene::new(MIB);
    let export = Export::start(&scene, |options| {
        options.patience = Duration::from_millis(20)
    });
    let _deaf: Vec<_> = (0..4).map(|_| deaf(&export)).collect();
    until_in_flight(&export, 32 * MIB);
    let mut client = export.client(true);
    until("one is dropped", || {
        client.expect(&scene.bytes, 0, KIB);
        export.server.stats().connections < 5
    });
}

#[test]
fn a_client_that_waits_for_the_source_has_not_stalled() {
    let scene = Scene::new(MIB);
    let export = Export::start(&scene, |options| {
        options.patience = Duration::from_millis(5)
    });
    export.state().held = 0..KIB;
    let mut waiting: Vec<_> = (0..4).map(|_| export.client(true)).collect();
    for client in &mut waiting {
        for _ in 0..64 {
            client.send(READ, 0, 0, KIB);
        }
    }
    export.until_held(256);
    // Each of these goes short, over many times the server's patience.
    let mut other = export.client(true);
    for _ in 0..20 {
        other.expect(&scene.bytes, KIB, KIB);
        thread::sleep(Duration::from_millis(5));
    }
    assert_eq!(export.server.stats().connections, 5);
    export.release();
    for client in &mut waiting {
        assert!(client.receive().unwrap().1.unwrap() == scene.bytes[..KIB]);
    }
}

#[test]
fn a_client_too_many_is_refused_until_another_leaves() {
    let scene = Scene::new(MIB);
    let export = Export::start(&scene, |options| options.connections = 2);
    let (mut first, mut second) = (export.client(true), export.client(true));
    assert!(Client::silent(&export.socket).is_dropped());
    first.expect(&scene.bytes, 0, KIB);
    second.send(DISCONNECT, 0, 0, 0);
    until("it has left", || export.server.stats().connections == 1);
    export.client(true).expect(&scene.bytes, 0, KIB);
}

#[test]
fn a_handshake_that_never_ends_is_cut_off() {
    let scene = Scene::new(MIB);
    let export = Export::start(&scene, |options| {
        options.handshake = Duration::from_millis(200)
    });
    let mut client = Client::silent(&export.socket);
    let mut greeting = Vec::new();
    std::io::Read::read_to_end(&mut client.stream, &mut greeting).unwrap();
    assert!(b"NBDMAGICIHAVEOPT\0\x03".starts_with(&greeting));
}

#[test]
fn a_stop_answers_what_has_begun_and_then_flushes() {
    let scene = Scene::new(MIB);
    let export = Export::start(&scene, |options| options.patience = HANG);
    export.state().held = 0..MIB;
    let (mut busy, mut idle) = (export.client(true), export.client(true));
    let cookie = busy.send_write(0, b"late");
    export.until_held(1);
    thread::scope(|scope| {
        scope.spawn(|| export.server.stop().unwrap());
        assert!(idle.is_dropped());
        export.release();
        busy.answer(cookie).unwrap();
    });
    assert_eq!(export.state().calls, ["write 0 4 durable=false", "flush"]);
    // A child that another test is just starting may hold the listener for a moment.
    until("nobody listens", || {
        UnixStream::connect(&export.socket).is_err()
    });
}

#[test]
fn a_client_that_never_reads_does_not_hold_up_a_stop() {
    let scene = Scene::new(MIB);
    let export = Export::start(&scene, |options| {
        options.patience = Duration::from_millis(50)
    });
    let _deaf = deaf(&export);
    until_in_flight(&export, 8 * MIB);
    export.server.stop().unwrap();
    let after = export.server.stats();
    assert_eq!((after.connections, after.bytes_in_flight), (0, 0));
}
