//! `forefetch bench`: what a hit costs.

use std::io::{self, Write};

use forefetch::{
    bench::{self, Figures},
    engine::Setup,
};
use serde::Serialize;

use crate::engine_args::EngineArgs;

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
    let figures = bench::measure(&mut args.engine.build(Setup::default())?)?;
    let (engine, profile) = (
        args.engine.engine.to_string(),
        args.engine.profile.name().unwrap_or_default(),
    );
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
    if let Some(speed) = figures.sim_cycles_per_second {
        writeln!(
            out,
            "simulation     {:.2} million cycles a second",
            speed / 1e6
        )?;
    }
    writeln!(
        out,
        "on this host   {:.2} million hits a second",
        figures.hits_per_second / 1e6
    )?;
    Ok(())
}
