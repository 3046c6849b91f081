//! `forefetch config`: each setting in force, and where it came from.

use std::io::{self, Write};

use forefetch::settings::layers::{KEYS, Key, Origin};
use serde_json::json;

use crate::settings_args::{Chosen, Scope, SettingsArgs, scope};

#[derive(Clone, Copy, clap::ValueEnum)]
enum Taker {
    Replay,
    Compare,
    Train,
    #[value(alias = "mount")]
    Serve,
}

#[derive(clap::Args)]
pub struct Args {
    /// Only what this command takes, with its own defaults. serve and mount take every setting
    #[arg(default_value = "serve")]
    command: Taker,

    /// Print one JSON object
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    settings: SettingsArgs<scope::Serve>,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    match args.command {
        Taker::Replay => print::<scope::Replay>(&args),
        Taker::Compare => print::<scope::Compare>(&args),
        Taker::Train => print::<scope::Train>(&args),
        Taker::Serve => print::<scope::Serve>(&args),
    }
}

fn print<S: Scope>(args: &Args) -> anyhow::Result<()> {
    let chosen = args.settings.settle(args.settings.layers::<S>()?)?;
    // The default of a command's own flag is not the table's.
    let is_own =
        |key: &Key| S::OWN_FLAGS.contains(&key.name) && *chosen.origin(key.name) == Origin::Default;
    let keys = (KEYS.iter()).filter(|key| S::bears(key.topic) && !is_own(key));
    let mut out = io::stdout().lock();
    if args.json {
        let entry = |key: &Key| (key.name.to_string(), entry(key, &chosen));
        let object = serde_json::Value::Object(keys.map(entry).collect());
        return Ok(writeln!(out, "{object:#}")?);
    }
    let row = |key: &Key| {
        let (value, origin) = ((key.show)(&chosen.config), chosen.origin(key.name));
        [key.name.into(), value, origin.to_string()].map(|cell| cell.replace(char::is_control, "?"))
    };
    let headings = ["setting", "value", "from"].map(String::from);
    let rows: Vec<_> = [headings].into_iter().chain(keys.map(row)).collect();
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max();
    let [names, values] = [0, 1].map(|column| width(column).unwrap_or(0));
    for [name, value, origin] in &rows {
        writeln!(out, "{name:names$}  {value:values$}  {origin}")?;
    }
    Ok(())
}

fn entry(key: &Key, chosen: &Chosen) -> serde_json::Value {
    let origin = chosen.origin(key.name);
    let (from, place) = match origin {
        Origin::Default => ("default", None),
        Origin::File(..) => ("file", Some(origin.to_string())),
        Origin::Variable(_) => ("variable", Some(origin.to_string())),
        Origin::Flag(_) => ("flag", Some(origin.to_string())),
    };
    json!({
        "value": (key.json)(&chosen.config),
        "text": (key.show)(&chosen.config),
        "from": from,
        "place": place,
    })
}
