//! A profile's `credential_process`: a command that prints keys as JSON.
//!
//! Neither the command nor what it prints is ever shown, as either may hold a secret.

use std::{
    io::{self, Read},
    process::{Child, Command, Stdio},
    thread,
    time::Duration,
};

use tokio::{sync::oneshot, time::sleep};

use super::credentials::{Keys, denied};
use crate::backend::no_answer;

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

pub async fn run(command: &str, timeout: Duration) -> io::Result<Keys> {
    let keys = tokio::time::timeout(timeout, async {
        let mut shell = Command::new("/bin/sh");
        shell.args(["-c", command]).stdin(Stdio::null());
        let mut child = Running(shell.stdout(Stdio::piped()).stderr(Stdio::null()).spawn()?);
        let mut pipe = child
            .0
            .stdout
            .take()
            .expect("it is piped")
            .take(LONGEST_OUTPUT);
        let (done, output) = oneshot::channel();
        thread::Builder::new()
            .name("forefetch-keys".into())
            .spawn(move || {
                let mut output = Vec::new();
                let _ = done.send(pipe.read_to_end(&mut output).map(|_| output));
            })?;
        let output = output.await.map_err(io::Error::other)??;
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
                None => sleep(POLL).await,
            }
        }
    });
    keys.await.unwrap_or_else(|_| Err(no_answer(timeout)))
}
