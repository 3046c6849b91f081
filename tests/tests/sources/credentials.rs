//! Where the command finds S3's keys, region and endpoint, by the "AWS SDKs and Tools Reference Guide".
//! S3, STS and the metadata services are all mocks on loopback.

use std::{fs, process::Command, time::SystemTime};

use forefetch_tests::serving::{
    Scene,
    served::{Served, refusal, serve},
    until,
};

use super::*;

const KEYS: [(&str, &str); 2] = [
    ("AWS_ACCESS_KEY_ID", "ENV"),
    ("AWS_SECRET_ACCESS_KEY", SECRET),
];

struct Setup {
    scene: Scene,
    s3: Mock,
}

impl Setup {
    fn new(config: &str, credentials: &str) -> Self {
        let setup = Self {
            scene: Scene::new(1),
            s3: Mock::start(sound),
        };
        setup.write("aws-config", &config.replace("$S3", &setup.s3.url));
        setup.write("aws-credentials", credentials);
        setup
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.scene.path("new"), text).unwrap();
        fs::rename(self.scene.path("new"), self.scene.path(name)).unwrap();
    }

    fn call(&self, flags: &str, variables: &[(&str, &str)]) -> Command {
        let mut call = serve(
            &self.scene,
            &format!("s3://images/disk --policy none --retries 1 {flags}"),
        );
        call.env("AWS_ENDPOINT_URL", &self.s3.url);
        call.envs(variables.iter().copied());
        call
    }

    /// The request for a read of the block `step`.
    fn read(&self, served: &Served, step: usize) -> Request {
        served.client().expect(&OLD, step * 4 * KIB, 4 * KIB);
        self.s3.requests().pop().unwrap()
    }

    fn request(&self, mut call: Command) -> Request {
        self.read(&Served::of(&self.scene, &mut call), 0)
    }
}

/// The key and the region in `Credential=KEY/DATE/REGION/SERVICE/aws4_request`.
fn signer(request: &Request) -> Option<(&str, &str)> {
    let (_, scope) = request.header("authorization")?.split_once("Credential=")?;
    let mut parts = scope.split('/');
    parts.next().zip(parts.nth(1))
}

fn key_of(request: &Request) -> &str {
    signer(request).unwrap().0
}

fn json(key: &str, seconds: u64) -> String {
    let expiry = humantime::format_rfc3339(SystemTime::now() + Duration::from_secs(seconds));
    format!(
        r#"{{"Version": 1, "AccessKeyId": "{key}", "SecretAccessKey": "SECRET",
            "SessionToken": "SECRET-{key}", "Expiration": "{expiry}"}}"#
    )
}

fn sts(request: &Request) -> Reply {
    let action = request
        .body
        .split('&')
        .find_map(|it| it.strip_prefix("Action="))
        .unwrap();
    let fields = "<AccessKeyId>ROLE</AccessKeyId><SecretAccessKey>SECRET</SecretAccessKey>
        <SessionToken>SECRET</SessionToken><Expiration>2999-01-01T00:00:00Z</Expiration>";
    let result = format!("<{action}Result><Credentials>{fields}</Credentials></{action}Result>");
    Reply::new(
        200,
        format!("<{action}Response>{result}</{action}Response>"),
    )
}

#[track_caller]
fn is_refused(mut call: Command, code: i32, cause: &str) {
    let (status, message) = refusal(call.args(["--socket", "refused.sock"]));
    assert!(
        status == code && message.contains(cause),
        "{status}: {message}"
    );
    assert!(!message.contains(SECRET), "{message}");
}

#[test]
fn a_flag_comes_before_a_variable_and_that_before_the_profile() {
    let setup = Setup::new(
        "# A comment\n[default]\nregion = eu-west-1\n\n[profile work]\nregion=eu-west-2\n\
         s3 =\n  region = nested\naws_access_key_id = CONFIG\naws_secret_access_key = SECRET\n",
        "[default]\naws_access_key_id = DEFAULT\naws_secret_access_key = SECRET\r\n\
         [work] ; Another\n  AWS_ACCESS_KEY_ID = WORK\n  aws_secret_access_key = SECRET=\n",
    );
    let work = ("AWS_PROFILE", "work");
    let region = ("AWS_REGION", "us-west-1");
    for (flags, variables, expected) in [
        ("", &[][..], Some(("DEFAULT", "eu-west-1"))),
        ("", &[work], Some(("WORK", "eu-west-2"))),
        (
            "",
            &[work, KEYS[0], KEYS[1], region],
            Some(("ENV", "us-west-1")),
        ),
        (
            "--aws-profile work --region auto",
            &[KEYS[0], KEYS[1], region],
            Some(("WORK", "auto")),
        ),
        ("--no-sign-request", &KEYS, None),
    ] {
        let request = setup.request(setup.call(flags, variables));
        assert_eq!(signer(&request), expected, "{flags} {variables:?}");
    }
}

#[test]
fn the_endpoint_comes_from_the_flag_or_the_profile() {
    for (config, flags, path) in [
        ("[default]\nendpoint_url = $S3/own/", "", "/own"),
        (
            "[default]\nendpoint_url = $S3\nservices = x\n[services x]\ns3 =\n endpoint_url = $S3/x",
            "",
            "/x",
        ),
        (
            "[default]\nendpoint_url = $S3",
            "--endpoint-url $S3/flag",
            "/flag",
        ),
    ] {
        let setup = Setup::new(config, "");
        let mut call = setup.call(&flags.replace("$S3", &setup.s3.url), &KEYS);
        // Should the profile be passed over, the request to Amazon ends at the mock.
        call.env_remove("AWS_ENDPOINT_URL")
            .env("HTTPS_PROXY", &setup.s3.url);
        assert_eq!(setup.request(call).target, format!("{path}/images/disk"));
    }
}

#[test]
fn the_payer_and_further_headers_are_signed() {
    let setup = Setup::new("", "");
    setup.write("headers", "X-Amz-One: 1\r\n\nX-Two: a b\n");
    let request = setup.request(setup.call(
        "--requester-pays --header @headers --header X-Three:3",
        &KEYS,
    ));
    for (name, value) in [
        ("x-amz-request-payer", "requester"),
        ("x-amz-one", "1"),
        ("x-two", "a b"),
        ("x-three", "3"),
    ] {
        assert_eq!(request.header(name), Some(value));
        assert!(request.header("authorization").unwrap().contains(name));
    }
}

/// S3 names the region in `x-amz-bucket-region`, or in the body of `AuthorizationHeaderMalformed`.
#[test]
fn a_bucket_is_followed_to_its_region() {
    let refusals: [fn() -> Reply; 2] = [
        || Reply::new(301, "").with("x-amz-bucket-region", "ap-south-1"),
        || {
            Reply::new(
                400,
                "<Error><Code>AuthorizationHeaderMalformed</Code><Region>ap-south-1</Region></Error>",
            )
        },
    ];
    for refusal in refusals {
        let setup = Setup::new("", "");
        setup.s3.change(move |it| match signer(it) {
            Some((_, "ap-south-1")) => sound(it),
            _ => refusal(),
        });
        setup.request(setup.call("", &KEYS));
        assert_eq!(setup.s3.requests().len(), 3);
    }
}

#[test]
fn keys_from_a_process_are_renewed_before_they_expire() {
    let setup = Setup::new("[default]\ncredential_process = cat \"the keys\"", "");
    setup.write("the keys", &json("FIRST", 8));
    let served = Served::of(&setup.scene, &mut setup.call("", &[]));
    let start = setup.s3.requests().remove(0);
    assert_eq!(start.header("x-amz-security-token"), Some("SECRET-FIRST"));
    setup.write("the keys", &json("SECOND", 3600));
    let mut steps = 0..;
    until("the new keys are used", || {
        std::thread::sleep(Duration::from_millis(100));
        key_of(&setup.read(&served, steps.next().unwrap())) == "SECOND"
    });
    // They are kept, so the process is not needed.
    setup.write("the keys", "");
    assert_eq!(key_of(&setup.read(&served, 1000)), "SECOND");
}

#[test]
fn keys_that_the_server_calls_expired_are_read_anew() {
    let file =
        |key| format!("[default]\naws_access_key_id = {key}\naws_secret_access_key = SECRET");
    let setup = Setup::new("", &file("FIRST"));
    let served = Served::of(&setup.scene, &mut setup.call("", &[]));
    setup.s3.change(|it| match key_of(it) {
        "FIRST" => Reply::s3_error(it, 400, "ExpiredToken"),
        _ => sound(it),
    });
    assert!(
        served
            .client()
            .failure(0, KIB)
            .contains("the token has expired")
    );
    setup.write("aws-credentials", &file("SECOND"));
    assert_eq!(key_of(&setup.read(&served, 1)), "SECOND");
}

#[test]
fn a_role_is_assumed_with_a_web_identity_or_with_another_profile() {
    let setup = Setup::new(
        "[profile web]\nrole_arn = arn:web\nweb_identity_token_file = token\n\
         [profile chain]\nrole_arn = arn:chain\nsource_profile = base\nexternal_id = 7",
        "[base]\naws_access_key_id = BASE\naws_secret_access_key = SECRET",
    );
    setup.write("token", "SECRET+token\n");
    let service = Mock::start(sts);
    let call = |flags, variables| {
        let mut call = setup.call(flags, variables);
        call.env("AWS_ENDPOINT_URL_STS", &service.url);
        call
    };
    let pod = [
        ("AWS_WEB_IDENTITY_TOKEN_FILE", "token"),
        ("AWS_ROLE_ARN", "arn:pod"),
    ];
    for (flags, variables, role, proof, key) in [
        ("", &pod[..], "pod", "WebIdentityToken=SECRET%2Btoken", None),
        (
            "--aws-profile web",
            &[],
            "web",
            "WebIdentityToken=SECRET%2Btoken",
            None,
        ),
        (
            "--aws-profile chain",
            &[],
            "chain",
            "ExternalId=7",
            Some(("BASE", "us-east-1")),
        ),
    ] {
        assert_eq!(key_of(&setup.request(call(flags, variables))), "ROLE");
        let asked = service.requests().pop().unwrap();
        assert!(
            asked.body.contains(&format!("RoleArn=arn%3A{role}&")) && asked.body.ends_with(proof)
        );
        assert_eq!(signer(&asked), key);
    }
    assert_eq!(service.requests().len(), 3);
    let error = "<ErrorResponse><Error><Code>InvalidIdentityToken</Code><Message>SECRET</Message></Error></ErrorResponse>";
    service.change(move |_| Reply::new(400, error));
    is_refused(
        call("", &pod),
        1,
        "no credentials from STS: the token is not valid",
    );
}

#[test]
fn the_machines_role_is_used_only_when_asked_for() {
    const ROLES: &str = "/latest/meta-data/iam/security-credentials/";
    let setup = Setup::new("", "");
    let service = Mock::start(|it| {
        let has_session = it.header("x-aws-ec2-metadata-token") == Some("session");
        let keys = |key| Reply::new(200, json(key, 3600).replace("SessionToken", "Token"));
        match (it.target.as_str(), it.target.strip_prefix(ROLES)) {
            ("/latest/api/token", _) if it.head.starts_with("PUT") => Reply::new(200, "session"),
            (_, Some("")) if has_session => Reply::new(200, "reader"),
            (_, Some("reader")) if has_session => keys("INSTANCE"),
            ("/task", _) if it.header("authorization") == Some("pass") => keys("CONTAINER"),
            _ => Reply::new(401, ""),
        }
    });
    let task = format!("{}/task", service.url);
    let variables = [
        ("AWS_EC2_METADATA_SERVICE_ENDPOINT", &*service.url),
        ("AWS_EC2_METADATA_DISABLED", "false"),
        ("AWS_CONTAINER_CREDENTIALS_FULL_URI", &task),
        ("AWS_CONTAINER_AUTHORIZATION_TOKEN", "pass"),
    ];
    for (count, key) in [(2, "INSTANCE"), (4, "CONTAINER")] {
        let before = service.requests().len();
        assert_eq!(
            signer(&setup.request(setup.call("", &variables[..count]))),
            None
        );
        assert_eq!(service.requests().len(), before);
        let request = setup.request(setup.call("--instance-role", &variables[..count]));
        assert_eq!(key_of(&request), key);
        assert_eq!(
            request.header("x-amz-security-token"),
            Some(&*format!("SECRET-{key}"))
        );
    }
    is_refused(
        setup.call("--instance-role", &variables[..1]),
        2,
        "AWS_EC2_METADATA_DISABLED",
    );
    setup.write(
        "aws-config",
        "[default]\nrole_arn = a\ncredential_source = Ec2InstanceMetadata",
    );
    is_refused(setup.call("", &variables[..2]), 2, "needs --instance-role");
}

#[test]
fn a_wrong_setup_names_its_cause_and_no_secret() {
    for (config, flags, code, cause) in [
        ("", "--aws-profile absent", 2, "no profile \"absent\""),
        ("[default]\nSECRET", "", 2, "aws-config: line 2"),
        (
            "[default]\naws_secret_access_key = SECRET",
            "",
            2,
            "needs both",
        ),
        (
            "[default]\nrole_arn = a\nsource_profile = default",
            "",
            2,
            "a loop",
        ),
        ("[default]\nsso_session = a", "", 2, "export-credentials"),
        (
            "[default]\ncredential_process = echo SECRET >&2; exit 3",
            "",
            1,
            "exit status: 3",
        ),
        (
            "[default]\ncredential_process = echo SECRET",
            "",
            1,
            "not JSON",
        ),
        (
            "[default]\ncredential_process = echo '{\"AccessKeyId\": \"SECRET\"}'",
            "",
            1,
            "is missing",
        ),
        (
            "[default]\ncredential_process = yes SECRET",
            "",
            1,
            "prints too much",
        ),
        (
            "[default]\ncredential_process = exec sleep 20",
            "--read-timeout 2s",
            1,
            "credential_process",
        ),
        ("", "--region a/b", 2, "--region"),
        (
            "",
            "--endpoint-url http://me:SECRET@127.0.0.1:0",
            2,
            "--endpoint-url",
        ),
        ("", "--header SECRET", 2, "Name: value"),
        ("", "--header Range:SECRET", 2, "cannot be set"),
        ("", "--header @absent", 1, "cannot read absent"),
    ] {
        let setup = Setup::new(config, "");
        is_refused(setup.call(flags, &[]), code, cause);
        assert!(setup.s3.requests().is_empty());
    }
}
