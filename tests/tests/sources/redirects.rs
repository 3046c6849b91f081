//! Redirects to signed URLs and to mirrors (RFC 9110, 15.4).

use std::{
    collections::HashSet,
    sync::{
        Mutex,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
};

use forefetch::backend::is_changed;

use super::*;

fn lead_to(mirror: &Mock) -> impl Fn(&Request) -> Reply + use<> {
    let url = format!("{}/disk", mirror.url);
    move |_| Reply::redirect(&url)
}

/// A source that has been read at 0 and at `MIB`, and whose mirror has since lost the file.
fn with_lost_mirror(prepare: impl FnOnce(&Arc<dyn Backend>)) -> (Arc<dyn Backend>, Mock, Mock) {
    let first = Mock::start(sound);
    let front = Mock::start(lead_to(&first));
    let source = open(&front);
    reads_right(&source, 0);
    reads_right(&source, MIB);
    prepare(&source);
    first.change(|_| Reply::new(404, ""));
    (source, front, first)
}

#[test]
fn each_kind_of_redirect_is_followed_once() {
    for status in [301, 302, 303, 307, 308] {
        let mock = Mock::start(move |it| match it.target.as_str() {
            "/gr%C3%B6%C3%9Fe" => sound(it),
            _ => Reply::redirect("größe#part").status(status),
        });
        let source = open(&mock);
        (0..3).for_each(|step| reads_right(&source, step * STEP));
        assert_eq!(mock.requests().len(), 2 + 3);
    }
}

#[test]
fn a_signed_url_is_renewed_when_it_expires() {
    for (form, uses) in [
        ("/file?token=", 1),
        ("/file?token=", 3),
        ("/file/", 1),
        ("/file/", 3),
    ] {
        let (issued, used) = (AtomicUsize::new(0), Mutex::new(HashSet::new()));
        let mock = Mock::start(move |it| match it.target.strip_prefix(form) {
            None => Reply::redirect(&format!("{form}{SECRET}{}", issued.fetch_add(1, SeqCst))),
            Some(token)
                if (0..uses).any(|n| used.lock().unwrap().insert((token.to_owned(), n))) =>
            {
                sound(it)
            }
            Some(_) => Reply::s3_error(it, 403, "AccessDenied"),
        });
        let source = open(&mock);
        (0..8).for_each(|step| reads_right(&source, step * STEP));
    }
}

#[test]
fn an_object_that_changes_behind_a_new_signature_is_a_change() {
    let store = Mock::start(sound);
    let front = Mock::start(lead_to(&store));
    let source = open(&front);
    let url = format!("{}/disk?renewed", store.url);
    front.change(move |_| Reply::redirect(&url));
    store.change(|it| match it.target.ends_with("renewed") {
        true => sound(it).with("ETag", "\"two\""),
        false => Reply::new(403, ""),
    });
    assert!(is_changed(&fails(read(&source, 0, STEP), "has changed")));
}

/// RFC 9110, 8.8.1: an ETag speaks only for its own URL.
#[test]
fn another_mirror_is_taken_if_it_has_what_was_read() {
    let (source, front, _first) = with_lost_mirror(|_| {});
    let second = Mock::start(|it| sound(it).with("ETag", "\"own\""));
    front.change(lead_to(&second));
    reads_right(&source, 2 * MIB);
    let visits = front.requests().len();
    reads_right(&source, 3 * MIB);
    assert_eq!((front.requests().len(), source.version()), (visits, None));
    second.change(|it| Reply::to(it, &NEW));
    assert!(is_changed(&fails(read(&source, 0, STEP), "has changed")));
}

#[test]
fn a_mirror_that_differs_in_one_byte_is_refused_whatever_its_etag() {
    for tag in ["\"one\"", "\"own\""] {
        let (source, front, _first) = with_lost_mirror(|_| {});
        let mut bytes = OLD.clone();
        bytes[MIB + 5] ^= 1;
        let second = Mock::start(move |it| Reply::to(it, &bytes).with("ETag", tag));
        front.change(lead_to(&second));
        assert!(is_changed(&fails(
            read(&source, 2 * MIB, STEP),
            "has changed"
        )));
    }
}

#[test]
fn a_mirror_with_another_etag_is_refused_if_it_cannot_be_compared() {
    let ways: [fn(&Arc<dyn Backend>); 2] = [
        |source| (0..17).for_each(|_| drop(read(source, 0, 4 * MIB).unwrap())),
        |source| assert!(source.version().is_some()),
    ];
    for prepare in ways {
        let (source, front, _first) = with_lost_mirror(prepare);
        let second = Mock::start(|it| sound(it).with("ETag", "\"own\""));
        front.change(lead_to(&second));
        fails(read(&source, 2 * MIB, STEP), "a mirror with another ETag");
        second.change(sound);
        reads_right(&source, 2 * MIB);
    }
}

#[test]
fn a_mirror_that_keeps_failing_is_left() {
    let failures: [fn(&Request) -> Reply; 3] = [
        |_| Reply::new(500, ""),
        |_| Reply::new(503, ""),
        |_| Reply::none(),
    ];
    for failure in failures {
        let (source, front, first) = with_lost_mirror(|_| {});
        let second = Mock::start(sound);
        first.change(failure);
        front.change(lead_to(&second));
        assert!(read(&source, 0, STEP).is_err() && read(&source, 0, STEP).is_err());
        reads_right(&source, 0);
    }
}

#[test]
fn a_mirror_that_hangs_is_left() {
    let (first, second) = (Mock::start(sound), Mock::start(sound));
    let front = Mock::start(lead_to(&first));
    let source = try_open(&front, &with_timeout(Duration::from_secs(2))).unwrap();
    first.change(|it| sound(it).body(|_| []));
    front.change(lead_to(&second));
    fails(read(&source, 0, STEP), "no answer within 2s");
    reads_right(&source, 0);
}

/// RFC 9110, 15.4: a client removes `Authorization`, `Cookie` and the like when it is redirected.
#[test]
fn credentials_stay_with_their_origin() {
    let far = Mock::start(sound);
    let onward = lead_to(&far);
    let near = Mock::start(move |it| match it.target.as_str() {
        "/inner" => onward(it),
        _ => Reply::redirect("/inner"),
    });
    let mut options = options();
    options.headers.push("X-Key: SECRET".parse().unwrap());
    assert!(!format!("{options:?}").contains(SECRET));
    // The example of RFC 7617, 2.
    let url = near.url.replace("//", "//Aladdin:open%20sesame@") + "/disk?SECRET";
    reads_right(&backend::open(url, &options).unwrap(), 0);
    assert_eq!((near.requests().len(), far.requests().len()), (2, 2));
    for request in near.requests() {
        assert_eq!(
            request.header("authorization"),
            Some("Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ==")
        );
        assert_eq!(request.header("x-key"), Some(SECRET));
    }
    for request in far.requests() {
        assert!(!request.head.contains(SECRET) && request.header("authorization").is_none());
    }
}

#[test]
fn a_redirect_that_leads_nowhere_is_an_error() {
    for (location, cause) in [
        ("/again?SECRET", "too many redirects"),
        ("file:///SECRET", "not HTTP"),
        ("http://[SECRET", "not a URL"),
    ] {
        let mock = Mock::start(move |_| Reply::redirect(location));
        fails(try_open(&mock, &options()), cause);
    }
    let mock = Mock::start(|_| Reply::new(302, ""));
    fails(try_open(&mock, &options()), "cannot be followed (HTTP 302");
}
