//! The `forefetch` command.

mod bench;
mod board;
mod cache_args;
mod compare;
mod completions;
mod config;
mod convert;
mod daemon;
mod engine_args;
mod examples;
mod feed_trace;
mod generate;
mod hybrid_args;
mod inspect;
mod interrupt;
mod listen;
mod logging;
mod manual;
mod metrics;
#[cfg(target_os = "linux")]
mod mount;
mod output;
mod progress;
#[cfg(target_os = "linux")]
mod record;
mod replay;
mod serve;
mod settings_args;
mod signals;
mod source_args;
mod summary;
mod timing_args;
mod trace_args;
mod train;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{Parser, Subcommand};
use forefetch::backend::without_secrets;

/// A prefetching read cache for object stores and other slow storage.
#[derive(Parser)]
#[command(name = "forefetch", version, after_help = examples::FOREFETCH)]
struct Cli {
    #[command(subcommand)]
    command: Command,

    /// Log each request to the source; -vv logs more. FOREFETCH_LOG sets levels by module
    #[arg(short, long, global = true, action = clap::ArgAction::Count, display_order = 900)]
    verbose: u8,
}

#[derive(Subcommand)]
enum Command {
    /// Run a trace through the buffer, and count hits and bytes
    #[command(after_help = examples::REPLAY)]
    Replay(Box<replay::Args>),
    /// Run traces, policies and buffer sizes side by side
    #[command(after_help = examples::COMPARE)]
    Compare(Box<compare::Args>),
    /// Train a prefetch model from traces
    #[command(after_help = examples::TRAIN)]
    Train(Box<train::Args>),
    /// Export a file, an NBD export or an object over NBD, with prefetch
    #[command(after_help = examples::SERVE)]
    Serve(Box<serve::Args>),
    /// Mount a bucket, a directory or one source read-only, with prefetch across its files
    #[cfg(target_os = "linux")]
    #[command(after_help = examples::MOUNT)]
    Mount(Box<mount::Args>),
    #[cfg(target_os = "linux")]
    /// Run a program under strace, and write its file reads and writes as a trace
    #[command(after_help = examples::RECORD)]
    Record(record::Args),
    /// Describe a trace: its requests, sizes, footprint and patterns
    #[command(after_help = examples::INSPECT)]
    Inspect(inspect::Args),
    /// Print a trace in the plain format
    #[command(after_help = examples::CONVERT)]
    Convert(convert::Args),
    /// Print a synthetic trace in the plain format
    #[command(after_help = examples::GENERATE)]
    Generate(generate::Args),
    /// Print each effective setting, and where it came from
    #[command(after_help = examples::CONFIG)]
    Config(config::Args),
    /// Measure an engine: clock cycles for a hit, an eviction and payload, and speed
    #[command(after_help = examples::BENCH)]
    Bench(bench::Args),
    /// Simulate an FPGA board on a pseudo-terminal, for --engine uart:PORT
    #[command(after_help = examples::BOARD)]
    Board(board::Args),
    /// Print the completions for a shell
    #[command(after_help = examples::COMPLETIONS)]
    Completions(completions::Args),
    /// Print the manual page
    #[command(after_help = examples::MANUAL)]
    Manual,
}

/// An error in the arguments that only shows once they are put together. It exits with 2.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct WrongCall(String);

/// Writes a line to standard error. Unlike `eprintln!`, it survives a closed pipe.
fn note(message: impl std::fmt::Display) {
    let _ = writeln!(io::stderr(), "forefetch: {message}");
}

fn run() -> anyhow::Result<()> {
    let cli = Cli::try_parse().map_err(wrong_call)?;
    logging::start(cli.verbose);
    match cli.command {
        Command::Replay(args) => replay::run(*args),
        Command::Bench(args) => bench::run(args),
        Command::Board(args) => board::run(args),
        Command::Compare(args) => compare::run(*args),
        Command::Config(args) => config::run(args),
        Command::Train(args) => train::run(*args),
        Command::Serve(args) => serve::run(*args),
        #[cfg(target_os = "linux")]
        Command::Mount(args) => mount::run(*args),
        #[cfg(target_os = "linux")]
        Command::Record(args) => record::run(args),
        Command::Inspect(args) => inspect::run(args),
        Command::Convert(args) => convert::run(args),
        Command::Generate(args) => generate::run(args),
        Command::Completions(args) => completions::run(args),
        Command::Manual => manual::run(),
    }
}

/// clap's complaint on one line, without the usage. Help and the version are printed as they are.
fn wrong_call(error: clap::Error) -> WrongCall {
    if !error.use_stderr()
        || error.kind() == clap::error::ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand
    {
        error.exit();
    }
    let mut text = error.to_string();
    for argument in std::env::args_os() {
        let argument = argument.to_string_lossy();
        text = text.replace(&*argument, &without_secrets(&argument));
    }
    let parts = text.trim_start_matches("error: ").split("\n\n");
    let parts = parts.filter(|part| !part.starts_with("Usage:") && !part.starts_with("For more"));
    let parts: Vec<_> = parts
        .map(|part| part.split_whitespace().collect::<Vec<_>>().join(" "))
        .collect();
    WrongCall(format!("{}; see --help", parts.join("; ")))
}

fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.chain().any(|cause| {
        let of_json = || cause.downcast_ref::<serde_json::Error>()?.io_error_kind();
        cause.downcast_ref().map(io::Error::kind).or_else(of_json)
            == Some(io::ErrorKind::BrokenPipe)
    })
}

fn main() -> ExitCode {
    signals::survive_file_size_limit();
    let result = run();
    logging::finish();
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            note(format_args!("{error:#}"));
            ExitCode::from(if error.is::<WrongCall>() { 2 } else { 1 })
        }
    }
}
