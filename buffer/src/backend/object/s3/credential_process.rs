//! A profile's `credential_process`: a command that prints keys as JSON.
//!
//! Neither the command nor what it prints is ever shown, as either may hold a secret.

use std::{
    io::{self, Read},
    process::{Child, Command, Stdio},
    sync::mpsc,
    thread,
    time::{Duration, Instant},
};

use super::keys::{Keys, denied};
use crate::{backend::no_answer, sync::spawn};

const LONGEST_OUTPUT: u64 = 64 << 10;
/// How often it is looked at between closing its output and ending.
const POLL: Duration = Duration::from_millis(2);

/// Is killed when dropped.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

/// Blocks until the command has ended, or for `timeout`.
pub fn run(command: &str, timeout: Duration) -> io::Result<Keys> {
    let start = Instant::now();
    let mut shell = Command::new("/bin/sh");
    shell.args(["-c", command]).stdin(Stdio::null());
    let mut child = Running(shell.stdout(Stdio::piped()).stderr(Stdio::null()).spawn()?);
    let pipe = child.0.stdout.take().expect("it is piped");
    let (done, output) = mpsc::sync_channel(1);
    let read = move || {
        let mut output = Vec::new();
        let result = pipe.take(LONGEST_OUTPUT).read_to_end(&mut output);
        let _ = done.send(result.map(|_| output));
    };
    spawn("forefetch-keys", read)?;
    let output = output.recv_timeout(timeout.saturating_sub(start.elapsed()));
    let output = output.map_err(|_| no_answer(timeout))??;
    if output.len() as u64 == LONGEST_OUTPUT {
        return Err(denied("it prints too much"));
    }
    loop {
        match child.0.try_wait()? {
            Some(status) if status.success() => return Keys::of_json(&output),
            Some(status) => {
                return Err(denied(format!(
                    "it has failed ({status}); run it to see why"
                )));
            }
            None if start.elapsed() >= timeout => return Err(no_answer(timeout)),
            None => thread::sleep(POLL),
        }
    }
}
