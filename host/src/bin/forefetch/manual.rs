//! `forefetch manual`: one page of roff, with the help of every command.

use std::io::{self, Write};

use anyhow::Context;
use clap::{Command, CommandFactory};
use clap_mangen::{
    Man,
    roff::{Roff, roman},
};
use forefetch::settings::layers::{FILE_VARIABLE, LOG_VARIABLE};

pub fn run() -> anyhow::Result<()> {
    io::stdout().write_all(&page()?).context("standard output")
}

fn page() -> io::Result<Vec<u8>> {
    let mut command = crate::Cli::command().disable_help_subcommand(true);
    command.build();
    let (mut page, man) = (Vec::new(), Man::new(command.clone()));
    man.render_title(&mut page)?;
    man.render_name_section(&mut page)?;
    man.render_synopsis_section(&mut page)?;
    examples(&command, "SH", &mut page)?;

    for command in command.get_subcommands() {
        let about = command.get_about().map(ToString::to_string);
        let title = format!("FOREFETCH {}", command.get_name().to_uppercase());
        section(&title, &about.unwrap_or_default(), &mut page)?;
        let (mut parts, man) = (Vec::new(), Man::new(command.clone()));
        man.render_synopsis_section(&mut parts)?;
        man.render_options_section(&mut parts)?;
        // What would be the sections of a page of its own are subsections here.
        let parts = String::from_utf8_lossy(&parts).replace("\n.SH ", "\n.SS ");
        page.extend(parts.as_bytes());
        examples(command, "SS", &mut page)?;
    }

    let environment = format!(
        "Each flag that forefetch config lists is also a variable, as FOREFETCH_BLOCK_SIZE is for \
         --block-size, and a key of the TOML file that --config or {FILE_VARIABLE} names. Flags go \
         over variables, and variables override the file. {LOG_VARIABLE} sets the log level."
    );
    section("ENVIRONMENT", &environment, &mut page)?;
    let status = "0, or 2 for a usage error, or 1 for any other failure.";
    section("EXIT STATUS", status, &mut page)?;
    Ok(page)
}

fn section(title: &str, text: &str, page: &mut Vec<u8>) -> io::Result<()> {
    let mut roff = Roff::new();
    roff.control("SH", [title]).text([roman(text)]);
    roff.to_writer(page)
}

/// The help's closing text, with its lines kept as they are.
fn examples(command: &Command, level: &str, page: &mut Vec<u8>) -> io::Result<()> {
    let text = command.get_after_help().map(ToString::to_string);
    let mut roff = Roff::new();
    roff.control(level, ["EXAMPLES"]).control("nf", []);
    for line in text.unwrap_or_default().lines().skip(1) {
        roff.text([roman(line.trim_start())]);
    }
    roff.control("fi", []).to_writer(page)
}
