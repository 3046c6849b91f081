//! Child processes that do not outlive their test.

use std::{
    env,
    ffi::OsStr,
    fs,
    process::{Child, Command, ExitStatus, Stdio},
};

use tempfile::NamedTempFile;

use super::{Scene, until};

/// A program in a scene's folder, with arguments that are split at spaces. It inherits no setting,
/// credential, endpoint or proxy.
pub fn command(scene: &Scene, program: impl AsRef<OsStr>, arguments: &str) -> Command {
    let mut command = Command::new(program);
    for (name, _) in env::vars_os() {
        let upper = name.to_string_lossy().to_uppercase();
        if upper.starts_with("AWS_") || upper.starts_with("FOREFETCH_") || upper.ends_with("_PROXY")
        {
            command.env_remove(name);
        }
    }
    command.env("AWS_CONFIG_FILE", scene.path("aws-config"));
    command.env("AWS_SHARED_CREDENTIALS_FILE", scene.path("aws-credentials"));
    command.env("AWS_EC2_METADATA_DISABLED", "true");
    command.current_dir(scene.folder());
    command.args(arguments.split_whitespace());
    command
}

/// Runs a program that must succeed, and returns its output.
#[track_caller]
pub fn succeed(scene: &Scene, program: impl AsRef<OsStr>, arguments: &str) -> String {
    let mut process = Process::start(&mut command(scene, program, arguments));
    let status = process.wait();
    assert!(
        status.success(),
        "{arguments}: {status}\n{}{}",
        process.out(),
        process.err()
    );
    process.out()
}

/// Is killed when dropped.
pub struct Process {
    child: Child,
    out: NamedTempFile,
    err: NamedTempFile,
}

impl Process {
    /// Its output goes to files, so that it never waits for a reader.
    pub fn start(command: &mut Command) -> Self {
        let [out, err] = [(); 2].map(|()| NamedTempFile::new().unwrap());
        command.stdin(Stdio::null());
        command.stdout(out.reopen().unwrap());
        command.stderr(err.reopen().unwrap());
        let child = command.spawn().unwrap_or_else(|error| {
            panic!(
                "{:?}: {error}; `make test` installs it",
                command.get_program()
            )
        });
        Self { child, out, err }
    }

    /// Its process ID.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Its standard output so far.
    pub fn out(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.out).unwrap()).into()
    }

    /// Its standard error so far.
    pub fn err(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.err).unwrap()).into()
    }

    /// Waits until it is ready or has ended, and says whether it is ready.
    pub fn gets_ready(&mut self, is_ready: impl Fn(&Self) -> bool) -> bool {
        until("a server is ready", || self.has_ended() || is_ready(self));
        !self.has_ended()
    }

    /// Sends a signal, named as for `kill -s`.
    pub fn signal(&mut self, name: &str) {
        assert!(!self.has_ended(), "it has ended early: {}", self.err());
        let line = format!("kill -s {name} {}", self.child.id());
        assert!(
            Command::new("sh")
                .args(["-c", &line])
                .status()
                .unwrap()
                .success()
        );
    }

    /// Waits for its end.
    pub fn wait(&mut self) -> ExitStatus {
        until("a process ends", || self.has_ended());
        self.child.wait().unwrap()
    }

    /// SIGKILL.
    pub fn kill(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }

    fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            eprint!("{}", self.err());
        }
    }
}
