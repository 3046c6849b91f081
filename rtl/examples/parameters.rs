//! Prints the parameters of `core PROFILE` or `board BOARD` as the `-G` flags of Verilator and slang.

use std::process::ExitCode;

use forefetch_rtl::{Board, Profile};

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let parameters: Option<Vec<_>> = match &arguments[..] {
        [top, name] if top == "core" => Profile::named(name).map(|it| it.parameters().collect()),
        [top, name] if top == "board" => Board::named(name).map(|it| it.parameters().collect()),
        _ => None,
    };
    let Some(parameters) = parameters else {
        eprintln!("parameters: there is no `{}`", arguments.join(" "));
        return ExitCode::from(2);
    };
    for (parameter, value) in parameters {
        print!("-G{parameter}={value} ");
    }
    println!();
    ExitCode::SUCCESS
}
