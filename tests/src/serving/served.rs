//! `forefetch serve`, as a user runs it.

use std::{path::PathBuf, process::Command};

use super::{
    Scene,
    client::Client,
    http,
    process::{Process, command},
    url,
};

/// The call, to which a test may add variables.
pub fn serve(scene: &Scene, arguments: &str) -> Command {
    command(scene, crate::command::path(), &format!("serve {arguments}"))
}

/// The exit status and the message of a call that must not get as far as serving.
#[track_caller]
pub fn refusal(command: &mut Command) -> (i32, String) {
    let mut process = Process::start(command);
    assert!(
        !process.gets_ready(|it| !it.out().is_empty()),
        "it serves: {}",
        process.err()
    );
    (process.wait().code().unwrap(), process.err())
}

/// A server on the socket `export.sock`, with metrics.
pub struct Served {
    #[allow(missing_docs)]
    pub process: Process,
    /// Its export.
    pub url: String,
    /// Where its metrics are, as `127.0.0.1:PORT`.
    pub metrics: String,
    socket: PathBuf,
}

impl Served {
    /// `arguments` begin with the source.
    pub fn start(scene: &Scene, arguments: &str) -> Self {
        Self::of(scene, &mut serve(scene, arguments))
    }

    /// Starts a call from [`serve`].
    pub fn of(scene: &Scene, command: &mut Command) -> Self {
        let mut process =
            Process::start(command.args(["--socket", "export.sock", "--metrics", "0"]));
        let metrics = |process: &Process| {
            let out = process.out();
            Some(
                out.strip_suffix("/metrics\n")?
                    .split_once("http://")?
                    .1
                    .to_owned(),
            )
        };
        assert!(
            process.gets_ready(|it| metrics(it).is_some()),
            "{}",
            process.err()
        );
        let socket = scene.path("export.sock");
        Self {
            url: url(&socket),
            metrics: metrics(&process).unwrap(),
            process,
            socket,
        }
    }

    /// A new connection, with structured replies.
    pub fn client(&self) -> Client {
        Client::connect(&self.socket, true)
    }

    /// The page of metrics.
    pub fn page(&self) -> String {
        let (status, page) = http::ask(&self.metrics, "GET /metrics", "", &[]);
        assert_eq!(status, 200);
        page
    }

    /// A whole number on that page, named without `forefetch_`.
    pub fn metric(&self, name: &str) -> usize {
        let (page, name) = (self.page(), format!("forefetch_{name} "));
        let value = page.lines().find_map(|line| line.strip_prefix(&name));
        value
            .unwrap_or_else(|| panic!("no {name}in {page}"))
            .parse()
            .unwrap()
    }

    /// Ends it with SIGTERM, which must succeed, and returns its messages.
    #[track_caller]
    pub fn stop(mut self) -> String {
        self.process.signal("TERM");
        assert_eq!(
            self.process.wait().code(),
            Some(0),
            "{}",
            self.process.err()
        );
        self.process.err()
    }
}
