//! `forefetch bench`: what a hit, an eviction and a byte of payload cost.

use std::{
    io::{self, Write},
    num::NonZeroUsize,
};

use forefetch::{
    bench::{self, Figures},
    engine::Setup,
};
use serde::Serialize;

use crate::{
    engine_args::{Choice, EngineArgs, profile_name},
    output::Replacement,
};

/// A serial link is slow, and as steady over a few hits as over many.
const BOARD_HITS: NonZeroUsize = NonZeroUsize::new(500).unwrap();

#[derive(clap::Args)]
pub struct Args {
    /// Print one JSON object
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    engine: EngineArgs,
}

#[derive(Serialize)]
struct Json {
    engine: String,
    profile: &'static str,
    #[serde(flatten)]
    figures: Figures,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let (drafted, waveform) = args.engine.with_draft(Replacement::of)?;
    let mut engine = drafted.build(Setup::default())?;
    let on_board = matches!(args.engine.engine, Choice::Uart(_));
    let hits = if on_board { BOARD_HITS } else { bench::HITS };
    let mut figures = bench::measure(&mut engine, hits)?;
    let profile = profile_name(engine.profile());
    // A card has one user at a time.
    drop(engine);
    if !args.engine.engine.is_simulated() {
        figures.sim_cycles_per_second = None;
    }
    if figures.cycles_per_hit.is_some() && !on_board {
        let (mut untraced, mut setup) = (args.engine.clone(), Setup::default());
        (untraced.waveform, setup.payload) = (None, true);
        figures.add_payload(&mut untraced.build(setup)?)?;
    }
    if on_board {
        crate::note(
            "these figures are the serial link's: the core spends its cycles waiting for it",
        );
    }
    waveform.map_or(Ok(()), Replacement::finish)?;
    let engine = args.engine.engine.to_string();
    let mut out = io::stdout().lock();
    if args.json {
        return Ok(writeln!(
            out,
            "{}",
            serde_json::to_string_pretty(&Json {
                engine,
                profile,
                figures
            })?
        )?);
    }
    writeln!(out, "engine         {engine}, profile {profile}")?;
    if let (Some(hit), Some(further)) = (figures.cycles_per_hit, figures.cycles_per_further_block) {
        writeln!(
            out,
            "a hit          {hit:.2} cycles, and {further:.2} for each further block"
        )?;
    }
    if let Some(eviction) = figures.cycles_per_eviction {
        writeln!(
            out,
            "an eviction    {eviction:.2} cycles, with the new block's reservation"
        )?;
    }
    if let (Some(fill), Some(read)) = (figures.fill_bytes_per_cycle, figures.read_bytes_per_cycle) {
        writeln!(
            out,
            "payload        {fill:.2} bytes a cycle in fills, and {read:.2} in reads"
        )?;
    }
    if let Some(speed) = figures.sim_cycles_per_second {
        writeln!(
            out,
            "simulation     {:.2} million cycles a second",
            speed / 1e6
        )?;
    }
    let speed = match figures.hits_per_second {
        speed if speed < 1e4 => format!("{speed:.0}"),
        speed => format!("{:.2} million", speed / 1e6),
    };
    writeln!(out, "on this host   {speed} hits a second")?;
    Ok(())
}
