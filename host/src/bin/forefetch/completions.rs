//! `forefetch completions`: what a shell needs to complete commands and flags.

use std::io::{self, Write};

use anyhow::Context;
use clap::CommandFactory;
use clap_complete::Shell;

#[derive(clap::Args)]
pub struct Args {
    /// The shell
    shell: Shell,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    // Not straight to the output: the generator panics when a write fails.
    let mut script = Vec::new();
    clap_complete::generate(
        args.shell,
        &mut crate::Cli::command(),
        "forefetch",
        &mut script,
    );
    io::stdout().write_all(&script).context("standard output")
}
