//! The forms that a reply with bytes may take, and those that it may not.

use std::{io::ErrorKind, iter, sync::Mutex};

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::*;

type Script = fn(&Request) -> Reply;

fn whole(_: &Request) -> Reply {
    Reply::new(200, &OLD[..]).with("ETag", "\"one\"")
}

fn size_unknown(request: &Request) -> Reply {
    match request.range() {
        Some(range) => sound(request).with(
            "Content-Range",
            format!("bytes {}-{}/*", range.start, range.end - 1),
        ),
        None => sound(request),
    }
}

#[test]
fn every_valid_form_of_reply_is_read() {
    let scripts: [Script; 8] = [
        // RFC 9112, 7.1 and 6.3.
        |it| {
            sound(it)
                .body(|body| body.chunks(999).map(Vec::from).collect::<Vec<_>>())
                .chunked()
        },
        |it| sound(it).until_close(),
        // RFC 9110, 5.5: other bytes than ASCII are opaque.
        |it| sound(it).with("Content-Disposition", "attachment; filename=\"größe\""),
        |it| sound(it).with("ETag", "\"größe\""),
        // RFC 9112, 5.2.
        |it| sound(it).with("X-Folded", "one\r\n two"),
        |it| sound(it).with("Content-Encoding", "Identity"),
        // RFC 9110, 14.4.
        size_unknown,
        // Not valid, but its label leaves no doubt.
        |it| sound(it).status(200),
    ];
    for script in scripts {
        reads_right(&open(&Mock::start(script)), MIB + 1);
    }
}

/// RFC 9110, 8.4 and 14.1.2; RFC 9112, 7.2.
#[test]
fn an_encoded_reply_is_refused_by_name_at_the_start_and_later() {
    for (header, value, name) in [
        ("Content-Encoding", "gzip", "gzip"),
        ("Content-Encoding", "identity, BR", "br"),
        ("Content-Encoding", "deflate", "deflate"),
        ("Content-Encoding", "zstd", "zstd"),
        ("Content-Encoding", SECRET, "unknown"),
        ("Transfer-Encoding", "gzip, chunked", "gzip"),
        ("Transfer-Encoding", "chunked, identity", "unknown"),
    ] {
        let mock = Mock::start(sound);
        let source = open(&mock);
        assert_eq!(
            mock.requests()[0].header("accept-encoding"),
            Some("identity")
        );
        mock.change(move |it| sound(it).chunked().with(header, value));
        let cause = format!("{}: {name}", header.to_lowercase());
        assert_eq!(
            fails(read(&source, 0, STEP), &cause).kind(),
            ErrorKind::Unsupported
        );
        fails(try_open(&mock, &options()), &cause);
    }
}

/// RFC 9110, 15.3.7: a 206 may hold less than was asked for.
#[test]
fn the_rest_of_a_short_or_broken_reply_is_asked_for() {
    const MOST: usize = STEP / 4;
    let scripts: [Script; 4] = [
        |it| {
            it.range()
                .map(|range| Reply::part(&OLD, range.start..range.end.min(range.start + MOST)))
                .unwrap()
        },
        |it| sound(it).cut(MOST),
        |it| sound(it).until_close().cut(MOST),
        // The chunk's own header is in the count.
        |it| {
            sound(it)
                .chunked()
                .cut(MOST + format!("{:x}\r\n", it.range().unwrap().len()).len())
        },
    ];
    for script in scripts {
        let mock = Mock::start(sound);
        let source = open(&mock);
        mock.change(script);
        reads_right(&source, MIB);
        let starts: Vec<_> = mock
            .requests()
            .iter()
            .map(|it| it.range().unwrap().start)
            .collect();
        assert_eq!(starts, [0, MIB, MIB + MOST, MIB + 2 * MOST, MIB + 3 * MOST]);
    }
}

/// RFC 9110, 14.2: a server may ignore `Range`.
#[test]
fn a_whole_object_is_used_if_the_range_is_near_and_else_asked_for_again() {
    let mock = Mock::start(sound);
    mock.next(2, whole);
    let source = open(&mock);
    for (offset, requests) in [(STEP, 1), (3 * MIB, 2)] {
        let before = mock.requests().len();
        mock.next(1, whole);
        reads_right(&source, offset);
        assert_eq!(mock.requests().len() - before, requests);
    }
    for script in [whole, |it: &Request| whole(it).chunked()] as [Script; 2] {
        mock.change(script);
        reads_right(&source, 3 * MIB);
    }
    fails(try_open(&mock, &options()), "ignores ranges");
}

#[test]
fn a_huge_object_is_not_downloaded_to_reach_a_range() {
    const SIZE: usize = 1 << 40;
    let mock = Mock::start(|it| sound(it).with("Content-Range", format!("bytes 0-0/{SIZE}")));
    let source = open(&mock);
    mock.change(|it| {
        whole(it)
            .with("Content-Length", SIZE)
            .body(|_| iter::repeat(vec![7; STEP]))
    });
    fails(read(&source, SIZE / 2, STEP), "sends the whole object");
    assert!(read(&source, STEP, STEP).unwrap() == [7; STEP]);
}

/// RFC 9110, 14.4 and 15.3.7.
#[test]
fn a_malformed_endless_or_oversized_reply_is_an_error_with_its_cause() {
    let cases: [(Script, &str); 15] = [
        (
            |_| Reply::part(&OLD, 0..STEP),
            "the range 0-65535 for 65536-131071",
        ),
        (
            |_| Reply::part(&OLD, STEP + 1..2 * STEP),
            "the range 65537-",
        ),
        (
            |_| Reply::part(&OLD, STEP..3 * STEP),
            "the range 65536-196607",
        ),
        (|it| sound(it).without("Content-Range"), "no Content-Range"),
        (
            |it| sound(it).with("Content-Range", SECRET),
            "not a range of bytes",
        ),
        (
            |it| sound(it).with("content-range", "bytes 0-65535/4194304"),
            "not a range of bytes",
        ),
        (
            |it| {
                sound(it)
                    .without("Content-Range")
                    .with("Content-Type", "multipart/byteranges")
            },
            "multipart",
        ),
        (
            |it| sound(it).with("Content-Length", STEP - 1),
            "Content-Length is not",
        ),
        (|it| sound(it).body(iter::repeat).chunked(), "more bytes"),
        (
            |it| sound(it).body(iter::repeat).until_close(),
            "more bytes",
        ),
        (
            |it| sound(it).body(|body| [body[1..].to_vec()]).chunked(),
            "fewer bytes",
        ),
        (|it| sound(it).cut(0), "breaks off"),
        (
            |it| {
                it.range()
                    .map(|range| Reply::part(&OLD, range.start..range.start + 1))
                    .unwrap()
            },
            "only a few bytes",
        ),
        (
            |it| sound(it).with("X-Long", "x".repeat(4 * MIB)),
            "too large",
        ),
        (|_| Reply::new(204, ""), "without the bytes"),
    ];
    let mock = Mock::start(sound);
    let source = open(&mock);
    for (script, cause) in cases {
        mock.change(script);
        fails(read(&source, STEP, STEP), cause);
    }
}

#[test]
fn a_range_that_is_sent_as_the_whole_object_is_never_taken_for_it() {
    let mock = Mock::start(sound);
    let source = open(&mock);
    let bare = |it: &Request| sound(it).status(200).without("Content-Range");
    mock.change(bare);
    fails(read(&source, 1, STEP), "not the object's size");
    mock.change(move |it| bare(it).until_close());
    fails(read(&source, 1, STEP), "breaks off");
}

#[test]
fn reads_share_one_connection() {
    let scripts: [Script; 2] = [sound, |it| sound(it).chunked()];
    for script in scripts {
        let mock = Mock::start(script);
        let source = open(&mock);
        for step in 0..40 {
            reads_right(&source, step * STEP);
        }
        // One may be opened before the last is back in the pool.
        let most = mock.requests().iter().map(|it| it.connection).max();
        assert!(most < Some(10), "{most:?}");
    }
}

#[test]
fn no_run_of_faults_gives_a_wrong_byte() {
    let mock = Mock::start(sound);
    let source = open(&mock);
    let faults = Mutex::new(Pcg64::seed_from_u64(1));
    mock.change(move |it| {
        let (mut random, range) = (faults.lock().unwrap(), it.range().unwrap());
        let part = range.start..random.random_range(range.clone()) + 1;
        let reply = match random.random_range(0..10) {
            0 => Reply::part(&NEW, part).with("ETag", "\"two\""),
            1 => Reply::part(&NEW, part).without("ETag"),
            2 => Reply::part(&OLD, part.start / 2..part.end),
            3 => Reply::part(&OLD, part).status(200).without("Content-Range"),
            4 => whole(it),
            5 | 6 => Reply::part(&OLD, part),
            _ => sound(it),
        };
        let reply = match random.random_range(0..3) {
            0 => reply.chunked(),
            1 => reply.until_close(),
            _ => reply,
        };
        match random.random_bool(0.3) {
            true => reply.cut(random.random_range(0..range.len())),
            false => reply,
        }
    });
    let (mut random, mut successes) = (Pcg64::seed_from_u64(2), 0);
    for _ in 0..300 {
        let (offset, length) = (
            random.random_range(0..2 * STEP),
            random.random_range(1..STEP),
        );
        if let Ok(bytes) = read(&source, offset, length) {
            assert!(bytes == OLD[offset..][..length], "{length} at {offset}");
            successes += 1;
        }
    }
    assert!((60..260).contains(&successes), "{successes}");
}
