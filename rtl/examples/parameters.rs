//! Prints a profile as the `-G` flags that Verilator and slang take.

use std::process::ExitCode;

use forefetch_rtl::Profile;

fn main() -> ExitCode {
    let name = std::env::args().nth(1).unwrap_or_default();
    let Some(profile) = Profile::named(&name) else {
        eprintln!("parameters: no profile is named `{name}`");
        return ExitCode::from(2);
    };
    for (parameter, value) in profile.parameters() {
        print!("-G{parameter}={value} ");
    }
    println!();
    ExitCode::SUCCESS
}
