//! What counts as a change of the object, and what does not.

use forefetch::backend::is_changed;

use super::*;

/// One time in the three forms of RFC 9110, 5.6.7.
const DATES: [&str; 3] = [
    "Sun, 06 Nov 1994 08:49:37 GMT",
    "Sunday, 06-Nov-94 08:49:37 GMT",
    "Sun Nov  6 08:49:37 1994",
];
const LATER: &str = "Sun, 06 Nov 1994 08:49:38 GMT";

/// An ETag and a date, each left out if it is empty.
type Validators = (&'static str, &'static str);

fn labelled((tag, date): Validators) -> impl Fn(&Request) -> Reply {
    move |request| {
        let headers = [("ETag", tag), ("Last-Modified", date)].into_iter();
        let headers = headers.filter(|(_, value)| !value.is_empty());
        headers.fold(sound(request).without("ETag"), |reply, (name, value)| {
            reply.with(name, value)
        })
    }
}

fn read_after(before: Validators, after: Validators) -> io::Result<Vec<u8>> {
    let mock = Mock::start(labelled(before));
    let source = open(&mock);
    mock.change(labelled(after));
    read(&source, 0, STEP)
}

/// RFC 9110, 8.8.3.2.
#[test]
fn another_spelling_of_a_validator_is_no_change() {
    for (before, after) in [
        (("W/\"1\"", DATES[0]), ("\"1\"", DATES[0])),
        (("\"1\"", ""), ("W/\"1\"", "")),
        (("1", ""), ("\"1\"", "")),
        (("\"1\"", DATES[0]), ("\"1\"", LATER)),
        (("", DATES[0]), ("", DATES[1])),
        (("", DATES[2]), ("\"1\"", DATES[0])),
        (("", "yesterday"), ("", "yesterday")),
    ] {
        assert!(
            read_after(before, after).unwrap() == OLD[..STEP],
            "{before:?}"
        );
    }
}

#[test]
fn another_validator_is_a_change() {
    for (before, after) in [
        (("\"1\"", DATES[0]), ("\"2\"", DATES[0])),
        (("W/\"1\"", ""), ("W/\"2\"", "")),
        (("W/\"1\"", DATES[0]), ("\"1\"", LATER)),
        (("1", ""), ("2", "")),
        (("", DATES[1]), ("", LATER)),
        (("\"\"", DATES[0]), ("\"\"", LATER)),
    ] {
        assert!(is_changed(&fails(read_after(before, after), "has changed")));
    }
}

#[test]
fn a_reply_without_the_validator_is_not_used() {
    let error = fails(read_after(("\"1\"", DATES[0]), ("", DATES[0])), "no ETag");
    assert!(!is_changed(&error));
    fails(read_after(("", DATES[0]), ("", "")), "no date");
    fails(
        try_open(&Mock::start(labelled(("", ""))), &options()),
        "no ETag and no date",
    );
}

#[test]
fn another_size_or_a_removal_is_a_change() {
    let mock = Mock::start(sound);
    let source = open(&mock);
    mock.change(|it| Reply::to(it, &OLD[..MIB]));
    for offset in [0, 2 * MIB] {
        assert!(is_changed(&fails(
            read(&source, offset, STEP),
            "has changed"
        )));
    }
    mock.change(|_| Reply::new(410, ""));
    assert!(is_changed(&fails(
        read(&source, 0, STEP),
        "has been removed"
    )));
}

#[test]
fn a_change_between_two_parts_of_a_read_fails_it() {
    let mock = Mock::start(sound);
    let source = open(&mock);
    mock.change(|it| Reply::to(it, &NEW).with("ETag", "\"two\""));
    mock.next(1, |it| sound(it).cut(100));
    assert!(is_changed(&fails(read(&source, 0, STEP), "has changed")));
}

#[test]
fn a_server_that_mishandles_conditions_is_read() {
    let mock = Mock::start(|it| match it.head.contains("\nif-") {
        true => Reply::new(412, ""),
        false => sound(it),
    });
    reads_right(&open(&mock), STEP);
}

#[test]
fn the_version_is_the_same_only_for_the_same_bytes() {
    let mock = Mock::start(sound);
    let version = |target: &str| {
        let source = backend::open(format!("{}{target}", mock.url), &options()).unwrap();
        assert_eq!(source.server(), Some(&*mock.url));
        source.version().unwrap().to_owned()
    };
    let first = version("/a?id=1&X-Amz-Signature=SECRET");
    assert!(!first.contains(SECRET));
    assert_eq!(first, version("/a?id=1&X-Amz-Signature=other"));
    assert_ne!(first, version("/a?id=2"));
    assert_ne!(first, version("/b?id=1"));
    mock.change(labelled(("\"two\"", "")));
    assert_ne!(first, version("/a?id=1"));
}
