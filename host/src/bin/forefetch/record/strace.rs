//! Runs a program under `strace`.

use std::{
    env,
    ffi::{OsStr, OsString},
    fs::File,
    io::{self, BufRead, BufReader, Cursor, ErrorKind, PipeReader, Read, Seek},
    os::{
        fd::{AsFd, AsRawFd},
        unix::fs::{MetadataExt, PermissionsExt},
    },
    path::Path,
    process::{self, Command, ExitStatus, Stdio},
    thread::{self, JoinHandle},
};

use anyhow::{Context, bail};
use rustix::{
    fs::{OFlags, fcntl_getfl},
    process::{Pid, Signal, kill_process},
};
use signal_hook::{
    consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM},
    iterator::{SignalsInfo, exfiltrator::WithRawSiginfo},
};

/// The calls that move a file's bytes, or change what a descriptor means.
const CALLS: &str = "read readv pread64 preadv preadv2 write writev pwrite64 pwritev pwritev2 \
    sendfile sendfile64 copy_file_range splice io_submit io_uring_setup open openat openat2 creat \
    close close_range dup dup2 dup3 fcntl fcntl64 lseek _llseek fstat fstat64 newfstatat fstatat64 \
    statx ftruncate clone clone3 fork vfork execve execveat mmap mmap2";

fn strace() -> Command {
    // `?` lets a call be absent, as on another architecture.
    let calls: Vec<_> = CALLS
        .split_whitespace()
        .map(|call| format!("?{call}"))
        .collect();
    let mut command = Command::new("strace");
    // Children and threads, descriptors' paths, Unix times, and none of the data.
    command.args([
        "-f",
        "-q",
        "-y",
        "-ttt",
        "-s0",
        "--seccomp-bpf",
        "-e",
        "signal=none",
    ]);
    command.args([
        "-e",
        "abbrev=!io_submit",
        "-e",
        &format!("trace={}", calls.join(",")),
    ]);
    command
}

/// Fails with the remedy if the program could not be traced.
pub fn check(program: &OsStr) -> anyhow::Result<()> {
    let mut trial = strace();
    trial
        .args(["-o", "/dev/null", "--"])
        .arg(env::current_exe()?)
        .arg("--version");
    let output = match trial.stdin(Stdio::null()).output() {
        Err(error) if error.kind() == ErrorKind::NotFound => {
            bail!(
                "record needs strace, which is not on the PATH: install it, as with `apt install strace` or `dnf install strace`"
            )
        }
        result => result.context("cannot run strace")?,
    };
    if !output.status.success() {
        let said = String::from_utf8_lossy(&output.stderr);
        let said = said.lines().last().unwrap_or("it gave no reason");
        if said.contains("option") || said.contains("-h") {
            bail!("strace is too old ({said}): install version 5.3 or later");
        }
        bail!(
            "strace may not attach to a program ({said}): in a container, allow ptrace, as with \
             `--cap-add SYS_PTRACE`; set the sysctl kernel.yama.ptrace_scope to 0 or 1; \
             and run record outside any debugger"
        );
    }
    let is_executable = |path: &Path| {
        path.metadata()
            .is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0)
    };
    let is_found = if program.as_encoded_bytes().contains(&b'/') {
        is_executable(program.as_ref())
    } else {
        let folders = env::var_os("PATH").unwrap_or_default();
        env::split_paths(&folders).any(|folder| is_executable(&folder.join(program)))
    };
    anyhow::ensure!(
        is_found,
        "{}: no such program, or it is not executable",
        program.display()
    );
    Ok(())
}

/// A program that is running under `strace`.
pub struct Session {
    log: PipeReader,
    /// Lines that stand before the log.
    preamble: String,
    signals: Option<SignalsInfo<WithRawSiginfo>>,
    waiter: JoinHandle<io::Result<ExitStatus>>,
}

impl Session {
    pub fn start(command: &[OsString]) -> anyhow::Result<Self> {
        // From here a signal is for the program, and the trace is finished when that ends.
        let signals =
            SignalsInfo::new([SIGINT, SIGTERM, SIGHUP, SIGQUIT]).context("cannot catch signals")?;
        let preamble = inherited_positions();
        let (log, end) = io::pipe()?;
        // By its path, so that the program does not inherit it.
        let path = format!("/proc/{}/fd/{}", process::id(), end.as_raw_fd());
        let child = strace().args(["-o", &path, "--"]).args(command).spawn();
        let mut child = child.context("cannot run strace")?;
        let waiter = thread::spawn(move || {
            let status = child.wait();
            drop(end);
            status
        });
        Ok(Self {
            log,
            preamble,
            signals: Some(signals),
            waiter,
        })
    }

    /// The log. Its first line gives the program's ID, to which signals are passed from then on.
    pub fn log(&mut self) -> io::Result<impl Read + Send + use<>> {
        let (mut log, mut first) = (BufReader::new(self.log.try_clone()?), Vec::new());
        log.read_until(b'\n', &mut first)?;
        let first = String::from_utf8_lossy(&first);
        let pid = first
            .split(' ')
            .next()
            .and_then(|pid| Pid::from_raw(pid.parse().ok()?));
        if let Some((pid, mut signals)) = pid.zip(self.signals.take()) {
            thread::spawn(move || {
                // What the terminal sends has reached the program already. What `kill` sends has not.
                let sent = signals.forever().filter(|info| info.si_code <= 0);
                for signal in sent.filter_map(|info| Signal::from_named_raw(info.si_signo)) {
                    let _ = kill_process(pid, signal);
                }
            });
        }
        Ok(Cursor::new(format!("{}{first}", self.preamble)).chain(log))
    }

    /// Discards the rest of the log, and gives the status of strace, which is the program's.
    pub fn wait(mut self) -> io::Result<ExitStatus> {
        io::copy(&mut self.log, &mut io::sink())?;
        self.waiter
            .join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}

/// Where standard input, output and error stand if they are files, as lines of a log.
fn inherited_positions() -> String {
    let (input, output, error) = (io::stdin(), io::stdout(), io::stderr());
    let (mut lines, mut last) = (String::new(), None);
    for (number, stream) in [input.as_fd(), output.as_fd(), error.as_fd()]
        .into_iter()
        .enumerate()
    {
        let state = || {
            let mut file = File::from(stream.try_clone_to_owned().ok()?);
            let metadata = file.metadata().ok().filter(|metadata| metadata.is_file())?;
            let appends = fcntl_getfl(&file).ok()?.contains(OFlags::APPEND);
            let position = if appends {
                metadata.len()
            } else {
                file.stream_position().ok()?
            };
            Some((metadata.dev(), metadata.ino(), position))
        };
        let state = state();
        match state {
            // As after `2>&1`.
            Some(_) if number == 2 && state == last => lines += "dup2(1, 2) = 2\n",
            Some((.., position)) => {
                lines += &format!("lseek({number}, 0, SEEK_CUR) = {position}\n")
            }
            None => {}
        }
        last = state;
    }
    lines
}
