//! Throttling, retries at the start, time-outs and cancelling.

use std::{io::ErrorKind, iter, sync::mpsc, thread, time::Instant};

use forefetch::backend::{PendingRead, Throttled};
use forefetch_tests::serving::until;

use super::*;

fn slowly(pause: Duration) -> impl Fn(&Request) -> Reply {
    move |request| {
        sound(request).body(|body| {
            let pieces: Vec<_> = body.chunks(KIB).map(Vec::from).collect();
            pieces.into_iter().inspect(move |_| thread::sleep(pause))
        })
    }
}

/// RFC 9110, 10.2.3, and RFC 6585, 4.
#[test]
fn throttling_is_reported_with_retry_after_in_either_form() {
    let mock = Mock::start(sound);
    let source = open(&mock);
    for (status, value, seconds) in [
        (429, "120", Some(120)),
        (503, "Fri, 31 Dec 1999 23:59:59 GMT", Some(59)),
        (503, "Friday, 31-Dec-99 23:59:59 GMT", Some(59)),
        (503, "Fri, 31 Dec 1999 23:00:00 GMT", Some(0)),
        (502, "3", Some(3)),
        (429, "99999999999999999999999", Some(3600)),
        (429, "-1", None),
        (503, "soon", None),
    ] {
        let reply = move |_: &Request| Reply::new(status, "").with("Retry-After", value);
        mock.change(move |it| reply(it).with("Date", "Fri, 31 Dec 1999 23:59:00 GMT"));
        let error = fails(read(&source, 0, STEP), &format!("HTTP {status}"));
        let wait = Throttled::find(&error).unwrap().retry_after;
        assert_eq!(wait, seconds.map(Duration::from_secs), "{value}");
    }
    // Retrying a read is the buffer's job.
    assert_eq!(mock.requests().len(), 1 + 8);
}

#[test]
fn the_start_is_retried_after_a_passing_failure_only() {
    for (status, requests) in [(500, 4), (408, 4), (403, 1), (404, 1)] {
        let mock = Mock::start(move |_| Reply::new(status, ""));
        let mut options = options();
        options.retries = 3;
        let error = fails(try_open(&mock, &options), &format!("HTTP {status}"));
        assert!(
            error
                .to_string()
                .starts_with(&format!("{}/disk: ", mock.url))
        );
        assert_eq!(mock.requests().len(), requests);
    }
}

#[test]
fn the_start_heeds_retry_after_within_the_time_out() {
    let mock = Mock::start(sound);
    mock.next(3, |_| Reply::new(503, ""));
    mock.next(1, |_| Reply::new(429, "").with("Retry-After", 1));
    let start = Instant::now();
    reads_right(&open(&mock), 0);
    assert!(start.elapsed() >= Duration::from_secs(1));
    mock.change(|_| Reply::new(429, "").with("Retry-After", 1000));
    fails(try_open(&mock, &options()), "told to wait 1000 s");
}

/// RFC 9112, 9.3.1.
#[test]
fn a_connection_that_closes_as_it_is_reused_costs_no_read() {
    let mock = Mock::start(sound);
    let source = open(&mock);
    mock.next(1, |_| Reply::none());
    reads_right(&source, 0);
}

#[test]
fn only_silence_is_a_time_out() {
    let mock = Mock::start(sound);
    let source = try_open(&mock, &with_timeout(Duration::from_secs(2))).unwrap();
    mock.change(slowly(Duration::from_millis(50)));
    reads_right(&source, 0);
    mock.change(|it| sound(it).body(|body| [body[..100].to_vec()]));
    let error = fails(read(&source, 0, STEP), "no answer within 2s");
    assert_eq!(error.kind(), ErrorKind::TimedOut);
}

#[test]
fn an_endless_error_page_is_not_waited_for() {
    for pause in [0, 50].map(Duration::from_millis) {
        let page = move |_| iter::repeat(vec![b'x'; 100]).inspect(move |_| thread::sleep(pause));
        let mock = Mock::start(move |_| Reply::new(403, "").body(page).chunked());
        fails(try_open(&mock, &options()), "HTTP 403");
    }
}

#[test]
fn a_cancelled_read_ends_and_gives_up_its_connection() {
    let mock = Mock::start(sound);
    let source = open(&mock);
    mock.change(|it| sound(it).body(|body| [body[..100].to_vec()]));
    let (done, result) = mpsc::channel();
    let pending = PendingRead::new(0, vec![0; STEP], move |it| done.send(it).unwrap());
    let progress = pending.progress().clone();
    assert!(source.start_read(pending).is_none());
    until("the first bytes have arrived", || {
        progress.received() == 100
    });
    progress.cancel();
    fails(result.recv().unwrap(), "cancelled");
    until("the server is hung up on", || mock.closed() > 0);
}
