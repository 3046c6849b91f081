//! The server's handshake.

use std::io::Write;

use forefetch_tests::serving::{Scene, client::Client, memory::Export, process::succeed, url};
use serde_json::Value;

const SIZE: usize = 70_001;
const ACK: u32 = 1;
const ERROR: u32 = 1 << 31;

fn start() -> (Scene, Export) {
    let scene = Scene::new(SIZE);
    let export = Export::start(&scene, |_| {});
    (scene, export)
}

#[test]
fn nbdinfo_lists_one_export_and_all_that_it_can_do() {
    let (scene, export) = start();
    let json = succeed(
        &scene,
        "nbdinfo",
        &format!("--list --json {}", url(&export.socket)),
    );
    let json: Value = serde_json::from_str(&json).unwrap();
    assert_eq!(json["protocol"], "newstyle-fixed");
    assert_eq!(json["structured"], true);
    let [export] = &json["exports"].as_array().unwrap()[..] else {
        panic!("{json}");
    };
    assert_eq!(export["export-name"], "");
    assert_eq!(export["export-size"], SIZE);
    assert_eq!(export["is_read_only"], false);
    assert_eq!(export["block_size_minimum"], 1);
    assert_eq!(export["block_size_maximum"], 32 << 20);
    for ability in ["cache", "flush", "fua", "multi_conn", "trim", "zero"] {
        assert_eq!(export[format!("can_{ability}")], true, "{ability}");
    }
}

#[test]
fn export_name_is_padded_unless_the_client_declines() {
    let (scene, export) = start();
    for (flags, padding) in [(0, 124), (1, 124), (3, 0)] {
        let mut client = Client::greet(&export.socket, flags);
        client.propose(1, b"");
        let answer = client.take(10 + padding).unwrap();
        assert_eq!(answer[..8], (SIZE as u64).to_be_bytes());
        assert_eq!(answer[10..], vec![0; padding]);
        client.expect(&scene.bytes, 7, 100);
    }
}

#[test]
fn info_tells_what_go_does_and_haggling_goes_on() {
    let (scene, export) = start();
    let mut client = Client::greet(&export.socket, 1);
    // No name, and requests for the block sizes and for something unknown.
    let data = [0, 0, 0, 0, 0, 2, 0, 3, 9, 9];
    let info = client.option(6, &data);
    assert_eq!(info[0].1[2..10], (SIZE as u64).to_be_bytes());
    assert_eq!(client.option(7, &data), info);
    client.expect(&scene.bytes, 0, SIZE);
}

#[test]
fn a_wrong_option_gets_its_error_and_haggling_goes_on() {
    let (scene, export) = start();
    let mut client = Client::greet(&export.socket, 3);
    let long = vec![0; 100_000];
    let cases: [(u32, &[u8], u32); 10] = [
        (5, b"", 1),
        (999, b"data", 1),
        (999, &long, 1),
        (3, b"data", 3),
        (8, b"data", 3),
        (7, b"", 3),
        (7, &[255, 255, 255, 255, 0, 0], 3),
        (7, &[0, 0, 0, 0, 0, 2, 0, 3], 3),
        (7, &[0, 0, 0, 1, b'x', 0, 0], 6),
        (7, &long, 9),
    ];
    for (case, (option, data, error)) in cases.into_iter().enumerate() {
        assert_eq!(
            client.option(option, data)[0].0,
            ERROR + error,
            "case {case}"
        );
    }
    assert_eq!(client.option(7, &[0; 6]).last().unwrap().0, ACK);
    client.expect(&scene.bytes, 1, 2);
}

#[test]
fn abort_is_acknowledged() {
    let (_scene, export) = start();
    let mut client = Client::greet(&export.socket, 3);
    assert_eq!(client.option(2, b""), [(ACK, vec![])]);
    assert!(client.is_dropped());
}

#[test]
fn what_has_no_answer_costs_its_own_connection_alone() {
    let (scene, export) = start();
    let mut other = export.client(true);
    assert!(Client::greet(&export.socket, 7).is_dropped());

    let mut client = Client::greet(&export.socket, 3);
    client.stream.write_all(b"GET / HTTP/1.1\r\n\r\n").unwrap();
    assert!(client.is_dropped());

    let mut client = Client::greet(&export.socket, 3);
    client.propose(1, b"another");
    assert!(client.is_dropped());
    other.expect(&scene.bytes, 0, SIZE);
}
