//! Verilates the core once for each profile, and compiles the bench around the models.

use std::{
    env,
    error::Error,
    path::{Path, PathBuf},
    process::{Command, ExitCode},
};

use forefetch_rtl::Profile;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

fn main() -> ExitCode {
    if let Err(error) = build() {
        eprintln!("{error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

fn build() -> Result<()> {
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let root = run(Command::new("verilator").args(["--getenv", "VERILATOR_ROOT"]))?;
    let runtime = Path::new(root.trim()).join("include");
    let mut bench = cxx_build::bridge("src/bridge.rs");
    for (name, profile) in Profile::NAMED {
        let folder = out.join(name);
        build_model(&format!("Vpf_{name}"), profile, &folder)?;
        bench.flag("-isystem").flag(folder);
    }
    bench
        .std("c++17")
        .opt_level(2)
        .debug(false)
        .flags(["-isystem".as_ref(), runtime.as_os_str()])
        .flags(["-isystem".as_ref(), runtime.join("vltstd").as_os_str()])
        // A failed assertion's text goes into the error, and not to standard output.
        .flags([
            "-include",
            "cpp/messages.h",
            "-Wno-unused-parameter",
            "-Wno-sign-compare",
        ])
        .files(["cpp/bench.cpp", "cpp/messages.cpp"])
        .files(
            [
                "verilated.cpp",
                "verilated_threads.cpp",
                "verilated_vcd_c.cpp",
            ]
            .map(|name| runtime.join(name)),
        )
        .compile("forefetch_bench");

    let rtl = forefetch_rtl::directory();
    let inputs = [
        rtl.join("pf_assert.svh"),
        rtl.join("waivers.vlt"),
        "cpp".into(),
        "src/bridge.rs".into(),
    ];
    for input in forefetch_rtl::sources().chain(inputs) {
        println!("cargo::rerun-if-changed={}", input.display());
    }
    Ok(())
}

fn build_model(model: &str, profile: &Profile, folder: &Path) -> Result<()> {
    let rtl = forefetch_rtl::directory();
    run(Command::new("verilator")
        .args([
            "--cc",
            "-O3",
            "--assert",
            "--trace",
            "--x-assign",
            "unique",
            "--x-initial",
            "unique",
        ])
        // Warnings are the linter's to refuse: a newer Verilator's must not stop a user's build.
        .args([
            "-Wno-fatal",
            "--top-module",
            forefetch_rtl::TOP,
            "--prefix",
            model,
            "--Mdir",
        ])
        .arg(folder)
        .arg(format!("-I{}", rtl.display()))
        .args(
            profile
                .parameters()
                .map(|(name, value)| format!("-G{name}={value}")),
        )
        .arg(rtl.join("waivers.vlt"))
        .args(forefetch_rtl::sources()))?;
    let archive = format!("{model}__ALL.a");
    run(Command::new("make")
        .current_dir(folder)
        .env("MAKEFLAGS", env::var("CARGO_MAKEFLAGS").unwrap_or_default())
        .args([
            "-f",
            &format!("{model}.mk"),
            "OPT_FAST=-O2",
            "USER_CPPFLAGS=-fPIC",
            &archive,
        ]))?;
    println!("cargo::rustc-link-search=native={}", folder.display());
    println!("cargo::rustc-link-lib=static:+verbatim={archive}");
    Ok(())
}

fn run(command: &mut Command) -> Result<String> {
    let program = command.get_program().display().to_string();
    let output = command.output().map_err(|error| {
        format!(
            "cannot run `{program}` ({error}). The RTL simulation needs the packages `verilator` \
             (5.006 or later), `g++` and `make`. `--no-default-features` builds without it."
        )
    })?;
    if !output.status.success() {
        return Err(format!(
            "`{program}` failed:\n{}",
            String::from_utf8_lossy(&output.stderr)
        )
        .into());
    }
    Ok(String::from_utf8(output.stdout)?)
}
