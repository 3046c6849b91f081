//! S3's errors and keys, by "Error responses" and "Naming Amazon S3 objects" in its documentation.

use std::{io::ErrorKind, time::SystemTime};

use forefetch::backend::{Bucket, ObjectInfo, Throttled, is_changed};

use super::*;

fn listed(mock: &Mock, key: &str) -> Arc<dyn Backend> {
    let bucket = Bucket::open("images", &s3_options(&mock.url)).unwrap();
    bucket.object(&ObjectInfo {
        key: key.into(),
        size: OLD.len() as u64,
        etag: Some("\"one\"".into()),
        modified: SystemTime::UNIX_EPOCH,
    })
}

#[test]
fn an_error_keeps_its_code_and_says_whether_to_try_again() {
    use ErrorKind::{InvalidData, NotFound, Other, PermissionDenied};
    for (status, code, meaning, kind) in [
        (400, "ExpiredToken", "expired", PermissionDenied),
        (403, "InvalidAccessKeyId", "access key", PermissionDenied),
        (403, "SignatureDoesNotMatch", "secret key", PermissionDenied),
        (403, "RequestTimeTooSkewed", "clock", PermissionDenied),
        (403, "InvalidObjectState", "restore", PermissionDenied),
        (403, "AccessDenied", "no credentials", PermissionDenied),
        (404, "NoSuchBucket", "no such bucket", NotFound),
        (404, "NoSuchKey", "has been removed", NotFound),
        (400, "RequestTimeout", "has failed", Other),
        (500, "InternalError", "has failed", Other),
        (503, "SlowDown", "fewer requests", Other),
        (400, "KMS.DisabledException", "refuses", InvalidData),
    ] {
        let mock = Mock::start(move |it| Reply::s3_error(it, status, code));
        let error = fails(read(&listed(&mock, "disk"), 0, STEP), code);
        assert!(error.to_string().contains(meaning), "{error}");
        assert_eq!(error.kind(), kind, "{code}");
        assert_eq!(Throttled::find(&error).is_some(), code == "SlowDown");
        assert_eq!(is_changed(&error), kind == NotFound);
    }
    let echo = Mock::start(|it| Reply::s3_error(it, 400, SECRET));
    fails(read(&listed(&echo, "disk"), 0, STEP), "HTTP 400");
}

#[test]
fn a_key_is_escaped_and_never_names_another_object() {
    let mock = Mock::start(sound);
    for (key, path) in [
        ("a b+c%2F?#", "a%20b%2Bc%252F%3F%23"),
        ("/a//b/", "/a//b/"),
        ("ü\\\n", "%C3%BC%5C%0A"),
        ("%2e%2e/...", "%252e%252e/..."),
    ] {
        let source = listed(&mock, key);
        assert!(!source.name().contains('\n'));
        reads_right(&source, 0);
        assert_eq!(
            mock.requests().pop().unwrap().target,
            format!("/images/{path}")
        );
    }
    for key in ["..", "a/../b", "./a", "a/.", ""] {
        fails(read(&listed(&mock, key), 0, STEP), "no URL names this key");
    }
    assert_eq!(mock.requests().len(), 4);
}

#[test]
fn a_listed_object_is_pinned_without_a_request() {
    let mock = Mock::start(|it| Reply::to(it, &NEW).with("ETag", "\"two\""));
    let (one, other) = (listed(&mock, "one"), listed(&mock, "other"));
    assert!(one.server().is_some() && one.server() == other.server());
    assert!(one.version() != other.version() && mock.requests().is_empty());
    assert!(is_changed(&fails(read(&one, 0, STEP), "has changed")));
    mock.change(sound);
    let opened = backend::open("s3://images/one", &s3_options(&mock.url)).unwrap();
    assert_eq!(opened.version(), one.version());
}

/// S3 repeats the `Content-Encoding` of the upload, and sends the bytes as they were stored.
#[test]
fn a_listed_object_that_was_stored_compressed_is_read_as_stored() {
    let mock = Mock::start(|it| sound(it).with("Content-Encoding", "gzip"));
    reads_right(&listed(&mock, "log.gz"), 0);
    mock.change(|it| Reply::to(it, &NEW[..MIB]).with("Content-Encoding", "gzip"));
    fails(read(&listed(&mock, "log.gz"), 0, STEP), "has changed");
}

#[test]
fn a_region_that_does_not_help_is_named() {
    let mock = Mock::start(|it| {
        Reply::s3_error(it, 301, "PermanentRedirect").with("x-amz-bucket-region", "eu-west-2")
    });
    fails(
        read(&listed(&mock, "disk"), 0, STEP),
        "the bucket is in eu-west-2",
    );
    assert_eq!(mock.requests().len(), 2);
}
