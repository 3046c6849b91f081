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
    http::{Mock, Reply},
    noise,
    peers::{Moto, Nginx},
    process::succeed,
    served::{Served, refusal, serve},
};

const STEP: usize = 64 * KIB;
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
}

#[test]
fn a_signed_url_is_sent_as_it_is_and_shown_nowhere() {
    const TARGET: &str = "/a%2Fb+c//d%20e~?X-Signature=SECRET%2B%3D&empty=";
    let scene = Scene::new(MIB);
    let has_expired = Arc::new(AtomicBool::new(false));
    let (bytes, expired) = (scene.bytes.clone(), has_expired.clone());
    let mock = Mock::start(move |request| {
        let head = &request.head;
        // me:SECRET, in base64.
        let is_right = head.starts_with(&format!("GET {TARGET} "))
            && head.contains("authorization: Basic bWU6U0VDUkVU");
        if is_right && !expired.load(SeqCst) {
            return Reply::to(request, &bytes);
        }
        Reply::s3_error(request, 403, "AccessDenied")
    });
    let address = mock.url.trim_start_matches("http://");
    let call = || http(&scene, &format!("http://me:{SECRET}@{address}{TARGET}"));
    notices(
        &scene,
        call(),
        || has_expired.store(true, SeqCst),
        "expired (HTTP 403",
    );
    is_refused(call(), "HTTP 403");
    is_refused(signed(s3(&scene, address, "disk")), "HTTP 403");
}

#[test]
fn https_is_read_only_from_a_server_that_is_trusted_and_never_downgraded() {
    let scene = Scene::new(MIB);
    for name in ["own", "other"] {
        let arguments = format!(
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} \
             -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE \
             -keyout {name}.key -out {name}.pem"
        );
        succeed(&scene, "openssl", &arguments);
    }
    let plain = Mock::start(|_| Reply::none());
    let directives = format!(
        "ssl_certificate own.pem; ssl_certificate_key own.key; location /plain {{ return 302 {}; }}",
        plain.url
    );
    let nginx = Nginx::start(&scene, "ssl", &directives);
    let trusting = |file, name| {
        let mut call = http(
            &scene,
            &format!("https://{}/{name}?sig={SECRET}", nginx.address),
        );
        call.env("SSL_CERT_FILE", file).env_remove("SSL_CERT_DIR");
        call
    };
    is_refused(trusting("other.pem", "disk.img"), "certificate");
    is_refused(trusting("own.pem", "plain"), "from https to http");
    assert!(plain.requests().is_empty());
    Served::of(&scene, &mut trusting("own.pem", "disk.img"))
        .client()
        .expect(&scene.bytes, 0, MIB);
}
