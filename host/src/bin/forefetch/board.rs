//! `forefetch board`: a virtual board on a pseudo-terminal.

#[derive(clap::Args)]
pub struct Args {
    /// The board to simulate
    #[arg(default_value = "ulx3s", value_parser = ["ulx3s", "icebreaker"])]
    board: String,

    /// Drop or flip one byte in N on the line, in both directions
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    damage: Option<u32>,

    /// The seed of the damage, and of the RTL's state at power-up
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
}

/// Prints the port's name, and serves it until the process is ended.
#[cfg(all(feature = "sim", unix))]
pub fn run(args: Args) -> anyhow::Result<()> {
    use std::{
        io::{self, Write},
        sync::atomic::AtomicBool,
    };

    use anyhow::Context;
    use forefetch_sim::board::{Board, Options, VirtualBoard};

    let mut options = Options::default();
    options.seed = args.seed;
    options.damage_one_in = args.damage.unwrap_or(0);
    let board = Board::named(&args.board).context("there is no such board")?;
    let mut board = VirtualBoard::new(&board, &options)?;
    let port = board.port().display();
    writeln!(io::stdout(), "{port}")?;
    crate::note(format_args!(
        "a simulated {} waits for --engine uart:{port}; Ctrl-C ends it",
        args.board
    ));
    Ok(board.serve(&AtomicBool::new(false))?)
}

#[cfg(not(all(feature = "sim", unix)))]
pub fn run(_: Args) -> anyhow::Result<()> {
    let advice = "it needs a Unix, Verilator, and a build without --no-default-features";
    Err(crate::WrongCall(format!("this build has no virtual board: {advice}")).into())
}
