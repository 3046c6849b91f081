//! Other people's servers.

use std::{
    fs,
    net::TcpListener,
    ops::Range,
    path::{Path, PathBuf},
};

use super::{
    Scene, http,
    process::{Process, command},
    url,
};

/// A program where `make test` puts it, or else on the `PATH`.
fn find(program: &str, folders: &[&str]) -> PathBuf {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let mut paths = folders.iter().map(|folder| root.join(folder).join(program));
    paths.find(|path| path.exists()).unwrap_or(program.into())
}

/// nbdkit on the socket `source.sock`, with a log of its requests.
pub struct Nbdkit {
    /// Its export.
    pub url: String,
    #[allow(missing_docs)]
    pub process: Process,
    log: PathBuf,
}

impl Nbdkit {
    /// Serves the scene's image. `arguments` are options, filters and their parameters.
    pub fn start(scene: &Scene, arguments: &str) -> Self {
        Self::plugin(scene, &format!("file disk.img {arguments}"))
    }

    /// Serves the plugin that `arguments` begin with.
    pub fn plugin(scene: &Scene, arguments: &str) -> Self {
        let (socket, ready) = (scene.path("source.sock"), scene.path("source.pid"));
        let _ = (fs::remove_file(&socket), fs::remove_file(&ready));
        let own = "--exit-with-parent -t 64 -U source.sock -P source.pid --filter=log";
        let arguments = format!("{own} {arguments} logfile=source.log");
        let mut process = Process::start(&mut command(scene, "nbdkit", &arguments));
        assert!(process.gets_ready(|_| ready.exists()), "{}", process.err());
        let (url, log) = (url(&socket), scene.path("source.log"));
        Self { url, process, log }
    }

    /// The log: a line as a request begins, and another as it ends.
    pub fn log(&self) -> String {
        fs::read_to_string(&self.log).unwrap()
    }

    /// The reads that have begun, in their order.
    pub fn reads(&self) -> Vec<Range<usize>> {
        let read = |line: &str| {
            let (_, fields) = line.strip_suffix(" ...")?.split_once(" Read id=")?;
            let (offset, count) = fields.split_once(" offset=0x")?.1.split_once(" count=0x")?;
            let [offset, count] =
                [offset, count].map(|hex| usize::from_str_radix(hex, 16).unwrap());
            Some(offset..offset + count)
        };
        self.log().lines().filter_map(read).collect()
    }
}

/// nginx, serving the scene's folder.
pub struct Nginx {
    /// `127.0.0.1:PORT`.
    pub address: String,
    _process: Process,
}

impl Nginx {
    /// `listen` ends the directive of that name, and `directives` go into the `server` block.
    pub fn start(scene: &Scene, listen: &str, directives: &str) -> Self {
        let program = find("nginx", &["target/nginx/usr/sbin", "/usr/sbin"]);
        let folder = scene.folder().display();
        let scratch = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|kind| format!("{kind}_temp_path {folder}/scratch;"))
            .concat();
        // It cannot choose a port itself, and another process may take the one that was free.
        for _ in 0..10 {
            let address = TcpListener::bind("127.0.0.1:0")
                .unwrap()
                .local_addr()
                .unwrap();
            let config = format!(
                "daemon off; master_process off; pid {folder}/nginx.pid; events {{}}
                 http {{ {scratch} access_log off;
                   server {{ listen {address} {listen}; root {folder}; {directives} }} }}"
            );
            fs::write(scene.path("nginx.conf"), config).unwrap();
            let arguments = format!("-e stderr -p {folder} -c nginx.conf");
            let mut command = command(scene, &program, &arguments);
            let mut process = Process::start(&mut command);
            if process.gets_ready(|_| scene.path("nginx.pid").exists()) {
                return Self {
                    address: address.to_string(),
                    _process: process,
                };
            }
            assert!(process.err().contains("in use"), "{}", process.err());
        }
        panic!("nginx finds no port");
    }
}

/// moto's S3, with the bucket `images`.
pub struct Moto {
    /// `127.0.0.1:PORT`.
    pub address: String,
    _process: Process,
}

impl Moto {
    /// On a port of its own choice.
    pub fn start(scene: &Scene) -> Self {
        let program = find("moto_server", &[".venv/bin"]);
        let mut process = Process::start(&mut command(scene, program, "-H 127.0.0.1 -p 0"));
        let address = |process: &Process| {
            let log = process.err();
            let (address, _) = log.split_once("Running on http://")?.1.split_once('\n')?;
            Some(address.to_owned())
        };
        assert!(
            process.gets_ready(|it| address(it).is_some()),
            "{}",
            process.err()
        );
        let moto = Self {
            address: address(&process).unwrap(),
            _process: process,
        };
        moto.put("", "private", &[]);
        moto
    }

    /// Stores an object. `access` is `private` or `public-read`.
    pub fn put(&self, key: &str, access: &str, bytes: &[u8]) {
        let headers = format!(
            "Authorization: AWS4-HMAC-SHA256 Credential=test/20260101/us-east-1/s3/aws4_request\r\n\
             Content-Type: application/octet-stream\r\nx-amz-acl: {access}\r\n"
        );
        let (status, text) = http::ask(
            &self.address,
            &format!("PUT /images/{key}"),
            &headers,
            bytes,
        );
        assert_eq!(status, 200, "{text}");
    }
}
