//! The `forefetch` command, as a user calls it.

use serde_json::Value;

/// The `forefetch` command, which `cargo test --workspace` builds beside the tests.
pub fn path() -> std::path::PathBuf {
    let test = std::env::current_exe().unwrap();
    let command = test.ancestors().nth(2).unwrap().join("forefetch");
    assert!(
        command.exists(),
        "run these tests with `cargo test --workspace`"
    );
    command
}

/// The command, without the settings of whoever runs the tests.
pub fn command() -> std::process::Command {
    let mut command = std::process::Command::new(path());
    for (name, _) in std::env::vars_os() {
        if name.to_string_lossy().starts_with("FOREFETCH_") {
            command.env_remove(name);
        }
    }
    command
}

/// What a call left behind.
#[allow(missing_docs)]
pub struct Outcome {
    pub code: i32,
    pub out: String,
    pub err: String,
}

/// Runs the command with arguments that are split at spaces.
pub fn forefetch(arguments: &str, input: &str) -> Outcome {
    forefetch_with(&[], arguments, input)
}

/// The same, with variables.
pub fn forefetch_with(variables: &[(&str, &str)], arguments: &str, input: &str) -> Outcome {
    let output = assert_cmd::Command::from_std(command())
        .envs(variables.iter().copied())
        .args(arguments.split(' '))
        .write_stdin(input)
        .output()
        .unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Outcome {
        code: output.status.code().unwrap(),
        out: text(output.stdout),
        err: text(output.stderr),
    }
}

/// The JSON of a call that must succeed, with no warning.
pub fn json(arguments: &str, input: &str) -> Value {
    let outcome = forefetch(&format!("{arguments} --json"), input);
    assert_eq!((outcome.code, outcome.err.as_str()), (0, ""));
    serde_json::from_str(&outcome.out).unwrap()
}
