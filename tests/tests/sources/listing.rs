//! Listings, by "ListObjectsV2" in S3's API reference.

use std::{iter, time::SystemTime};

use forefetch::backend::{Bucket, ListPage, ListQuery, ObjectInfo, is_changed};
use forefetch_tests::serving::{Scene, http::ask, peers::Moto};

use super::*;

fn page(inner: &str) -> Reply {
    let root = "ListBucketResult";
    let space = "http://s3.amazonaws.com/doc/2006-03-01/";
    Reply::new(
        200,
        format!("<?xml version=\"1.0\"?>\n<{root} xmlns=\"{space}\">{inner}</{root}>"),
    )
}

fn entry(key: &str) -> String {
    format!(
        "<Contents><Key>{key}</Key><LastModified>2009-10-12T17:50:30.000Z</LastModified>
         <ETag>&quot;fba9&quot;</ETag><Size>434234</Size><Owner><ID/></Owner></Contents>"
    )
}

fn list(mock: &Mock, query: &ListQuery) -> io::Result<ListPage> {
    Bucket::open("images", &s3_options(&mock.url))?.list(query)
}

#[test]
fn a_query_is_escaped_and_its_page_is_read() {
    let mock = Mock::start(|_| {
        page(&format!(
            "<IsTruncated>true</IsTruncated><NextContinuationToken>2+/=</NextContinuationToken>{}
             <CommonPrefixes><Prefix>a+b/d%2B/</Prefix></CommonPrefixes><EncodingType>url</EncodingType>",
            entry("a+b/c%01%C3%BC")
        ))
    });
    mock.next(2, |it| Reply::s3_error(it, 503, "SlowDown"));
    let query = ListQuery {
        prefix: "a b/".into(),
        delimiter: true,
        start_after: Some("a b/&".into()),
        token: Some("1+/=".into()),
        max_keys: Some(2),
    };
    let object = ObjectInfo {
        key: "a b/c\u{1}ü".into(),
        size: 434234,
        etag: Some("\"fba9\"".into()),
        modified: SystemTime::UNIX_EPOCH + Duration::from_secs(1_255_369_830),
    };
    let expected = ListPage {
        objects: vec![object],
        prefixes: vec!["a b/d+/".into()],
        next: Some("2+/=".into()),
    };
    assert_eq!(list(&mock, &query).unwrap(), expected);
    assert_eq!(
        mock.requests()[0].target,
        "/images/?continuation-token=1%2B%2F%3D&delimiter=%2F&encoding-type=url&list-type=2\
         &max-keys=2&prefix=a%20b%2F&start-after=a%20b%2F%26"
    );
}

#[test]
fn keys_are_not_decoded_unless_the_page_says_so() {
    let mock = Mock::start(|_| page(&entry(" a+%41&amp;&#13; ")));
    let page = list(&mock, &ListQuery::default()).unwrap();
    assert_eq!((&*page.objects[0].key, page.next), (" a+%41&\r ", None));
}

#[test]
fn a_bad_page_never_passes_for_a_smaller_folder() {
    type Script = fn(&Request) -> Reply;
    let cases: [(Script, &str); 9] = [
        (
            |_| page(&entry("a")).until_close().cut(150),
            "not a complete XML",
        ),
        (|_| Reply::new(200, ""), "not a complete XML"),
        (|_| Reply::new(200, "<html>Sign in</html>"), "not a listing"),
        (|_| page("<IsTruncated>true</IsTruncated>"), "no next page"),
        (
            |_| page("<NextContinuationToken>1</NextContinuationToken>"),
            "is itself",
        ),
        (|_| page(&entry("a").replace("434234", "-1")), "no size"),
        (|_| page(&"<a>".repeat(100_000)), "not a complete XML"),
        (
            |_| page("").body(|_| iter::repeat(vec![b' '; MIB])).chunked(),
            "longer than",
        ),
        (
            |it| Reply::s3_error(it, 404, "NoSuchBucket"),
            "s3://images: there is no such bucket",
        ),
    ];
    let query = ListQuery {
        token: Some("1".into()),
        ..ListQuery::default()
    };
    for (script, cause) in cases {
        fails(list(&Mock::start(script), &query), cause);
    }
}

#[test]
fn moto_gives_every_key_as_it_was_stored() {
    let scene = Scene::new(1);
    let moto = Moto::start(&scene);
    let public = "x-amz-acl: public-read\r\n";
    assert_eq!(ask(&moto.address, "PUT /images?acl", public, &[]).0, 200);
    let keys = [
        (" a ", "%20a%20"),
        ("a%41", "a%2541"),
        ("a+b", "a%2Bb"),
        ("a//b", "a//b"),
        ("ü<&", "%C3%BC%3C%26"),
    ];
    for (key, path) in keys {
        moto.put(path, "public-read", key.as_bytes());
    }
    let bucket = Bucket::open("images", &s3_options(&format!("http://{}", moto.address))).unwrap();
    let (mut query, mut objects) = (ListQuery::default(), Vec::new());
    query.max_keys = Some(2);
    loop {
        let page = bucket.list(&query).unwrap();
        assert!(page.objects.len() <= 2);
        objects.extend(page.objects);
        query.token = page.next;
        if query.token.is_none() {
            break;
        }
    }
    assert_eq!(objects.len(), keys.len());
    for (info, (key, _)) in objects.iter().zip(keys) {
        assert_eq!(info.key, key);
        assert_eq!(
            read(&bucket.object(info), 0, key.len()).unwrap(),
            key.as_bytes()
        );
    }
    moto.put(keys[0].1, "public-read", b"new");
    assert!(is_changed(&fails(
        read(&bucket.object(&objects[0]), 0, 3),
        "has changed"
    )));
}
