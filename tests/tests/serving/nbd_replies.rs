//! What an NBD source may answer, and what it may not.
//!
//! The rules are those of NBD's `doc/proto.md`: "Error values", "Structured reply types", and
//! `NBD_CMD_READ` and `NBD_CMD_BLOCK_STATUS` under "Request types".

use std::sync::Arc;

use forefetch::backend::{Allocation, Backend};
use forefetch_tests::serving::{
    HANG, KIB, MIB, Scene,
    client::numbers::*,
    process::command,
    proxy::{Proxy, open_with_timeouts},
    scripted_nbd::{Action, Request, ScriptedNbd},
    served::Served,
    until,
};

const ERROR: u16 = (1 << 15) + 1;

type Answer = fn(&Request) -> Action;

fn structured() -> (Scene, ScriptedNbd, Arc<dyn Backend>) {
    let scene = Scene::new(MIB);
    let server = ScriptedNbd::start(&scene);
    server.disk().is_structured = true;
    let source = open_with_timeouts(&server.url, HANG, HANG);
    (scene, server, source)
}

fn data(request: &Request, is_last: bool, offset: u64, bytes: &[u8]) -> Vec<u8> {
    request.chunk(is_last, 1, &[&offset.to_be_bytes(), bytes].concat())
}

fn hole(request: &Request, is_last: bool, offset: u64, length: u32) -> Vec<u8> {
    let payload = [&offset.to_be_bytes()[..], &length.to_be_bytes()];
    request.chunk(is_last, 2, &payload.concat())
}

fn status(request: &Request, numbers: &[u32]) -> Action {
    let payload: Vec<_> = numbers.iter().flat_map(|it| it.to_be_bytes()).collect();
    Action::Send(request.chunk(true, 5, &payload))
}

#[test]
fn each_error_value_reaches_the_client_and_an_unknown_one_is_einval() {
    let scene = Scene::new(MIB);
    let server = ScriptedNbd::start(&scene);
    let proxy = Proxy::start(&scene, open_with_timeouts(&server.url, HANG, HANG));
    let known = [EPERM, EIO, ENOMEM, EINVAL, ENOSPC, EOVERFLOW, ENOTSUP].map(|it| (it, it));
    for (sent, expected) in known.into_iter().chain([(1234, EINVAL)]) {
        server.script(move |_| Action::Fail(sent));
        for (command, length) in [(WRITE, 1), (ZERO, 1), (TRIM, 1), (FLUSH, 0), (READ, 1)] {
            let (value, message) = proxy.client().call(command, 0, 0, length).unwrap_err();
            assert_eq!(value, expected, "command {command}: {message}");
        }
    }
}

/// `EFBIG` has no value of its own, and the specification maps it to `ENOSPC`.
#[test]
fn a_files_errno_reaches_the_client_and_the_log() {
    let scene = Scene::new(MIB);
    let program = forefetch_tests::command::path();
    let arguments = format!("--fsize=65536 {} serve disk.img", program.display());
    let served = Served::of(&scene, &mut command(&scene, "prlimit", &arguments));
    let (value, message) = served.client().call(WRITE, 0, 512 * KIB, 1).unwrap_err();
    assert_eq!(value, ENOSPC);
    assert!(message.contains("File too large"), "{message}");
    assert!(served.stop().contains(&message));
}

#[test]
fn the_chunks_of_a_read_may_be_holes_and_come_in_any_order() {
    let (_scene, server, source) = structured();
    server.script(|it| {
        let chunks = [
            data(it, false, 106, b"tail"),
            data(it, false, 100, b"he"),
            hole(it, false, 102, 4),
            it.chunk(true, 0, &[]),
        ];
        Action::Send(chunks.concat())
    });
    let mut bytes = [1; 10];
    source.read_at(&mut bytes, 100).unwrap();
    assert_eq!(&bytes, b"he\0\0\0\0tail");
}

#[test]
fn an_error_chunk_of_any_type_fails_its_read_and_its_message_stays_text() {
    let (_scene, server, source) = structured();
    for kind in [ERROR, ERROR + 1, ERROR + 99] {
        server.script(move |it| {
            let error = it.chunk(false, kind, b"\0\0\0\x05\0\x05bad\n\x1b\0\0\0\0\0\0\0\0");
            Action::Send([error, data(it, true, 0, b"data")].concat())
        });
        let error = source.read_at(&mut [0; 4], 0).unwrap_err().to_string();
        assert!(error.contains(r#"I/O error ("bad\n\u{1b}")"#), "{error}");
    }
    assert_eq!(server.disk().connections, 1);
}

#[test]
fn a_reply_that_is_malformed_endless_or_oversized_is_an_error_that_says_so() {
    use Action::{Repeat, Send};
    let cases: [(Answer, &str); 13] = [
        (|it| Send(data(it, true, 100, &[7; 11])), "outside"),
        (|it| Send(data(it, true, 99, &[7; 10])), "outside"),
        (|it| Send(hole(it, true, u64::MAX, 10)), "outside"),
        (|it| Send(hole(it, true, 100, u32::MAX)), "outside"),
        (|it| Send(data(it, true, 100, &[7; 9])), "ends before"),
        (|it| Send(it.chunk(true, 0, &[])), "ends before"),
        (|it| Repeat(data(it, false, 100, &[7; 5])), "overlap"),
        (|it| Repeat(it.chunk(false, 0, &[])), "type 0"),
        (|it| Send(it.chunk(true, 77, &[])), "type 77"),
        (|it| status(it, &[9, 10, 0]), "not asked for"),
        (|it| Send(it.chunk(true, ERROR, &[0; 6])), "malformed"),
        (|it| Send(it.chunk(true, ERROR, &[1; MIB])), "length"),
        (
            |it| Repeat(it.chunk(false, ERROR, &[0, 0, 0, 5, 0, 0]).repeat(1000)),
            "does not end",
        ),
    ];
    let (scene, server, source) = structured();
    for (index, (answer, cause)) in cases.into_iter().enumerate() {
        server.script(answer);
        let error = source.read_at(&mut [0; 10], 100).unwrap_err().to_string();
        assert!(error.contains(cause), "case {index}: {error}");
        until("it says goodbye", || server.disk().goodbyes == index + 1);
    }
    server.script(|_| Action::Serve);
    let mut bytes = [0; 10];
    source.read_at(&mut bytes, 100).unwrap();
    assert_eq!(bytes, scene.bytes[100..110]);
}

#[test]
fn a_write_that_is_answered_with_data_fails_and_names_the_source() {
    let (scene, server, source) = structured();
    server.script(|it| Action::Send(data(it, true, 0, b"x")));
    let proxy = Proxy::start(&scene, source);
    let (_, message) = proxy.client().call(WRITE, 0, 0, 1).unwrap_err();
    assert!(message.contains("not asked for"), "{message}");
    assert!(message.contains(&server.url), "{message}");
}

#[test]
fn a_block_status_is_cut_to_the_request_and_a_malformed_one_is_an_error() {
    let (_scene, server, source) = structured();
    server.script(|it| status(it, &[9, 10, 0, 20, 1, u32::MAX, 3]));
    let mut backed = Allocation::hole(20);
    backed.is_zero = false;
    let expected = [Allocation::data(10), backed, Allocation::hole(70)];
    assert_eq!(source.block_status(0, 100).unwrap(), expected);

    let cases: [(Answer, &str); 5] = [
        (|it| status(it, &[9]), "length"),
        (|it| status(it, &[9, 10, 0, 10]), "length"),
        (|it| status(it, &[9, 0, 3]), "empty extent"),
        (|it| status(it, &[8, 10, 3]), "not asked for"),
        (|it| Action::Send(it.simple(0, &[])), "no extents"),
    ];
    for (answer, cause) in cases {
        server.script(answer);
        let error = source.block_status(0, 100).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
