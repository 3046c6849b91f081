//! The command over HTTP and S3: versions, ranges and secrets.

use std::{
    fs,
    process::Command,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    time::SystemTime,
};

use forefetch_tests::serving::{
    KIB, MIB, Scene,
    http::{Mock, partial},
    noise,
    peers::{Moto, Nginx},
    process::succeed,
    served::{Served, refusal, serve},
};

const STEP: usize = 64 * KIB;
const TAG: &str = "ETag: \"one\"\r\n";
/// Every secret here has it.
const SECRET: &str = "SECRET";
/// Keeps the buffer from fetching what a test has not read.
const PLAIN: &str = "--policy none --retries 2";

fn http(scene: &Scene, url: &str) -> Command {
    serve(scene, &format!("{url} {PLAIN}"))
}

fn s3(scene: &Scene, endpoint: &str, key: &str) -> Command {
    let mut call = serve(scene, &format!("s3://images/{key} {PLAIN}"));
    call.env("AWS_ENDPOINT_URL", format!("http://{endpoint}"));
    call
}

fn signed(mut call: Command) -> Command {
    for name in [
        "AWS_ACCESS_KEY_ID",
        "AWS_SECRET_ACCESS_KEY",
        "AWS_SESSION_TOKEN",
    ] {
        call.env(name, SECRET);
    }
    call
}

#[track_caller]
fn is_refused(mut call: Command, cause: &str) {
    let (code, message) = refusal(call.args(["--socket", "refused.sock"]));
    assert!(code == 1 && message.contains(cause), "{code}: {message}");
    assert!(!message.contains(SECRET), "{message}");
}

/// Reads a part, has the object changed, and must then get no byte of the new one.
#[track_caller]
fn notices(scene: &Scene, mut call: Command, change: impl FnOnce(), cause: &str) {
    let served = Served::of(scene, &mut call);
    let mut client = served.client();
    client.expect(&scene.bytes, 0, STEP);
    change();
    let message = client.failure(0, 2 * STEP);
    assert!(message.contains(cause), "{message}");
    let everything = [message, served.page(), served.process.out(), served.stop()].concat();
    assert!(!everything.contains(SECRET), "{everything}");
}

#[test]
fn a_file_that_changes_behind_nginx_is_an_error_that_says_so() {
    for directives in ["", "etag off;"] {
        let scene = Scene::new(MIB);
        let file = fs::File::open(&scene.image).unwrap();
        // nginx knows a version by its size and its second.
        file.set_modified(SystemTime::now() - std::time::Duration::from_secs(100))
            .unwrap();
        let nginx = Nginx::start(&scene, "", directives);
        let call = || {
            http(
                &scene,
                &format!("http://{}/disk.img?sig={SECRET}", nginx.address),
            )
        };
        let write = |bytes: &[u8]| fs::write(&scene.image, bytes).unwrap();
        notices(
            &scene,
            call(),
            || write(&noise(MIB, 1)),
            "the object has changed",
        );
        write(&scene.bytes);
        notices(&scene, call(), || write(b"short"), "the object has changed");
        write(&scene.bytes);
        notices(
            &scene,
            call(),
            || fs::remove_file(&scene.image).unwrap(),
            "has been removed",
        );
    }
}

#[test]
fn s3_is_signed_only_with_credentials_and_is_pinned_to_its_version() {
    let scene = Scene::new(MIB);
    let moto = Moto::start(&scene);
    let call = |key| s3(&scene, &moto.address, key);
    moto.put("private", "private", &scene.bytes);
    moto.put("public", "public-read", &scene.bytes);
    is_refused(call("private"), "the credentials are missing");
    is_refused(signed(call("absent")), "there is no such object");
    for (call, key) in [
        (call("public"), "public"),
        (signed(call("private")), "private"),
    ] {
        let change = || moto.put(key, "public-read", &noise(MIB, 1));
        notices(&scene, call, change, "the object has changed");
    }
}

#[test]
fn a_change_is_noticed_although_the_server_ignores_if_match() {
    for tags in [["\"one\"", "\"two\""], ["W/\"one\"", "W/\"two\""]] {
        let scene = Scene::new(MIB);
        let has_changed = Arc::new(AtomicBool::new(false));
        let (bytes, version) = (scene.bytes.clone(), has_changed.clone());
        let mock = Mock::start(move |head, range| {
            assert!(!head.contains("if-match: W/"));
            let tag = tags[usize::from(version.load(SeqCst))];
            partial(&bytes, range, &format!("ETag: {tag}\r\n"))
        });
        let call = http(&scene, &format!("http://{}/disk", mock.address));
        notices(
            &scene,
            call,
            || has_changed.store(true, SeqCst),
            "the object has changed",
        );
    }
}

#[test]
fn a_server_that_cannot_serve_the_object_is_refused_with_the_cause() {
    let scene = Scene::new(MIB);
    fs::write(scene.path("empty"), "").unwrap();
    let nginx = Nginx::start(&scene, "", "location /disk { max_ranges 0; }");
    let call = |address, name| http(&scene, &format!("http://{address}/{name}?sig={SECRET}"));
    is_refused(
        call(&nginx.address, "disk.img"),
        "the server ignores ranges",
    );
    is_refused(call(&nginx.address, "absent"), "there is no such object");
    is_refused(call(&nginx.address, "empty"), "the object is empty");

    let bare = Mock::start(|_, range| partial(&[0; 100], range, ""));
    is_refused(call(&bare.address, "disk"), "no ETag");
    let whole = Mock::start(|_, _| b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nab".into());
    is_refused(
        s3(&scene, &whole.address, "disk"),
        "the server ignores ranges",
    );
    let rude = Mock::start(|_, _| Vec::new());
    is_refused(call(&rude.address, "disk"), "connection closed");
    let circular = Mock::start(|_, _| {
        format!("HTTP/1.1 302 Found\r\nConnection: close\r\nLocation: /again?sig={SECRET}\r\n\r\n")
            .into()
    });
    is_refused(call(&circular.address, "disk"), "too many redirects");
}

#[test]
fn a_signed_url_is_sent_as_it_is_and_shown_nowhere() {
    const TARGET: &str = "/a%2Fb+c//d%20e~?X-Signature=SECRET%2B%3D&empty=";
    let scene = Scene::new(MIB);
    let has_expired = Arc::new(AtomicBool::new(false));
    let (bytes, expired) = (scene.bytes.clone(), has_expired.clone());
    let mock = Mock::start(move |head, range| {
        // me:SECRET, in base64.
        let is_right = head.starts_with(&format!("GET {TARGET} "))
            && head.contains("authorization: Basic bWU6U0VDUkVU");
        if is_right && !expired.load(SeqCst) {
            return partial(&bytes, range, TAG);
        }
        // As S3 does, it quotes what it refuses.
        format!("HTTP/1.1 403 Forbidden\r\nConnection: close\r\n\r\n{head}").into()
    });
    let call = || {
        http(
            &scene,
            &format!("http://me:{SECRET}@{}{TARGET}", mock.address),
        )
    };
    notices(
        &scene,
        call(),
        || has_expired.store(true, SeqCst),
        "expired (HTTP 403",
    );
    is_refused(call(), "HTTP 403");
    is_refused(signed(s3(&scene, &mock.address, "disk")), "HTTP 403");
}

#[test]
fn a_redirect_is_followed_without_the_signed_url() {
    let scene = Scene::new(MIB);
    let bytes = scene.bytes.clone();
    let far = Mock::start(move |head, range| match head.contains(SECRET) {
        true => Vec::new(),
        false => partial(&bytes, range, TAG),
    });
    let onward = format!(
        "HTTP/1.1 302 Found\r\nConnection: close\r\nLocation: http://{}/\r\n\r\n",
        far.address
    );
    let near = Mock::start(move |_, _| onward.clone().into());
    let served = Served::start(
        &scene,
        &format!("http://{}/disk?sig={SECRET}", near.address),
    );
    served.client().expect(&scene.bytes, 1, STEP);
}

#[test]
fn https_is_read_only_from_a_server_that_is_trusted() {
    let scene = Scene::new(MIB);
    for name in ["own", "other"] {
        let arguments = format!(
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} \
             -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE \
             -keyout {name}.key -out {name}.pem"
        );
        succeed(&scene, "openssl", &arguments);
    }
    let nginx = Nginx::start(
        &scene,
        "ssl",
        "ssl_certificate own.pem; ssl_certificate_key own.key;",
    );
    let trusting = |file| {
        let mut call = http(
            &scene,
            &format!("https://{}/disk.img?sig={SECRET}", nginx.address),
        );
        call.env("SSL_CERT_FILE", file).env_remove("SSL_CERT_DIR");
        call
    };
    is_refused(trusting("other.pem"), "certificate");
    Served::of(&scene, &mut trusting("own.pem"))
        .client()
        .expect(&scene.bytes, 0, MIB);
}
