//! The server's answers to requests, right and wrong.

use std::{io::Write, net::Shutdown};

use forefetch_tests::serving::{KIB, MIB, Scene, client::numbers::*, memory::Export, noise, until};

fn start(size: usize) -> (Scene, Export) {
    let scene = Scene::new(size);
    let export = Export::start(&scene, |_| {});
    (scene, export)
}

#[test]
fn each_command_reaches_the_backend_with_its_flags() {
    let (_scene, export) = start(MIB);
    let mut client = export.client(false);
    let cases = [
        (WRITE, 0, "write 3 5 durable=false"),
        (WRITE, FUA, "write 3 5 durable=true"),
        (ZERO, 0, "zero 3 5 trim=true durable=false"),
        (ZERO, FUA | NO_HOLE, "zero 3 5 trim=false durable=true"),
        (TRIM, FUA, "trim 3 5 durable=true"),
        (CACHE, 0, "advise 3 5"),
    ];
    for (command, flags, call) in cases {
        client.call(command, flags, 3, 5).unwrap();
        assert_eq!(export.state().calls.pop().unwrap(), call);
    }
    client.call(FLUSH, 0, 0, 0).unwrap();
    assert_eq!(export.state().calls, ["flush"]);
}

#[test]
fn a_wrong_request_gets_its_error_and_the_connection_goes_on() {
    const SIZE: usize = 33 * MIB;
    let (scene, export) = start(SIZE);
    let cases = [
        (READ, 0, SIZE - 1, 2, EINVAL),
        (READ, 0, usize::MAX, 2, EINVAL),
        (READ, 0, 0, 32 * MIB + 1, EINVAL),
        (READ, 0, 0, 0, EINVAL),
        (READ, NO_HOLE, 0, 1, EINVAL),
        (WRITE, 0, SIZE - 1, 100 * KIB, ENOSPC),
        (WRITE, 0, usize::MAX, 2, ENOSPC),
        (WRITE, 1 << 15, 0, 512, EINVAL),
        (ZERO, 0, 1, SIZE, ENOSPC),
        (TRIM, 0, 1, SIZE, EINVAL),
        (CACHE, 0, SIZE, 1, EINVAL),
        (FLUSH, 0, 0, 1, EINVAL),
        (7, 0, 0, 512, EINVAL),
        (999, 0, 0, 0, EINVAL),
    ];
    for is_structured in [false, true] {
        let mut client = export.client(is_structured);
        for case @ (command, flags, offset, length, error) in cases {
            let (code, message) = client.call(command, flags, offset, length).unwrap_err();
            assert_eq!(
                (code, !message.is_empty()),
                (error, is_structured),
                "{case:?}"
            );
            client.expect(&scene.bytes, SIZE - 9, 9);
        }
    }
    assert!(export.state().calls.is_empty());
    assert_eq!(export.server.stats().failures, 2 * cases.len() as u64);
}

#[test]
fn a_malformed_request_costs_its_own_connection_alone() {
    let (scene, export) = start(MIB);
    let mut other = export.client(true);

    let mut client = export.client(true);
    client.stream.write_all(&noise(28, 1)).unwrap();
    assert!(client.is_dropped());

    let mut client = export.client(true);
    client.send(WRITE, 0, 0, u32::MAX as usize);
    assert!(client.is_dropped());

    let mut client = export.client(true);
    client.send(WRITE, 0, 0, 8 * KIB);
    client.stream.write_all(&[1; 5000]).unwrap();
    client.stream.shutdown(Shutdown::Write).unwrap();
    assert!(client.is_dropped());

    other.expect(&scene.bytes, 0, MIB);
    until("all is given back", || {
        let now = export.server.stats();
        (now.connections, now.bytes_in_flight) == (1, 0)
    });
}

#[test]
fn a_backend_that_fails_or_panics_fails_one_request() {
    let (scene, export) = start(MIB);
    export.state().broken = 0..1;
    export.state().fatal = 1..2;
    let mut client = export.client(true);
    assert_eq!(client.failure(0, 1), "a planted fault");
    assert_eq!(client.failure(1, 1), "the backend has panicked");
    client.expect(&scene.bytes, 2, 100);
    let mut client = export.client(false);
    client.failure(0, 100);
    client.expect(&scene.bytes, 2, 100);
}

#[test]
fn many_requests_wait_at_once_and_a_hit_overtakes_them() {
    let (scene, export) = start(2 * MIB);
    export.state().held = 0..MIB;
    export.state().cached = MIB..2 * MIB;
    let mut client = export.client(true);
    let cookies: Vec<_> = (0..64)
        .map(|index| client.send(READ, 0, index * KIB, KIB))
        .collect();
    export.until_held(64);
    client.expect(&scene.bytes, MIB, 4 * KIB);
    export.release();
    for _ in &cookies {
        let (cookie, bytes) = client.receive().unwrap();
        let index = cookies.iter().position(|&sent| sent == cookie).unwrap();
        assert_eq!(bytes.unwrap(), scene.bytes[index * KIB..][..KIB]);
    }
}

#[test]
fn the_longest_write_and_read_arrive_whole() {
    let (scene, export) = start(32 * MIB + 3);
    for is_structured in [false, true] {
        let mut client = export.client(is_structured);
        let bytes = noise(32 * MIB, 1 + u64::from(is_structured));
        client.write(3, &bytes);
        client.expect(&[&scene.bytes[..3], &bytes].concat(), 1, 32 * MIB);
    }
}

#[test]
fn a_long_read_that_fails_late_is_never_taken_for_whole() {
    let (scene, export) = start(20 * MIB);
    export.state().broken = 19 * MIB..20 * MIB;
    let mut client = export.client(true);
    assert_eq!(client.failure(0, 20 * MIB), "a planted fault");
    client.expect(&scene.bytes, 0, KIB);
    // A simple reply cannot take back its success.
    let mut client = export.client(false);
    client.send(READ, 0, 0, 20 * MIB);
    assert!(client.receive().is_err());
}

#[test]
fn a_disconnect_lets_open_requests_end() {
    let (_scene, export) = start(MIB);
    export.state().held = 0..MIB;
    let mut client = export.client(true);
    let cookie = client.send_write(0, b"last words");
    client.send(DISCONNECT, 0, 0, 0);
    export.until_held(1);
    export.release();
    client.answer(cookie).unwrap();
    assert!(client.is_dropped());
    assert!(export.state().bytes.starts_with(b"last words"));
}
