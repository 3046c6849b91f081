//! Verilates the core once for each profile, `pf_card` for each width and `pf_board` for each board,
//! and compiles the benches around the models.

use std::{
    env,
    error::Error,
    path::{Path, PathBuf},
    process::{Command, ExitCode},
};

use forefetch_rtl::{Board, Profile};

/// Names a folder of files to build some models from instead: a netlist, or the RTL with faults.
const STAND_INS: &str = "FOREFETCH_STAND_INS";

const NEEDS: &str = "The RTL simulation needs the packages `verilator` (5.006 or later), `g++` and \
                     `make`. `--no-default-features` builds without it.";

type Result<T> = std::result::Result<T, Box<dyn Error>>;

fn main() -> ExitCode {
    // Clippy links nothing, and has an output folder of its own: the models would be built twice.
    if cfg!(clippy) {
        return ExitCode::SUCCESS;
    }
    if let Err(error) = build() {
        eprintln!("{error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

fn build() -> Result<()> {
    let out = PathBuf::from(env::var("OUT_DIR")?);
    check_version()?;
    let root = run(Command::new("verilator").args(["--getenv", "VERILATOR_ROOT"]))?;
    let runtime = Path::new(root.trim()).join("include");
    let mut bench = cxx_build::bridge("src/bridge.rs");
    let cores = Profile::NAMED
        .iter()
        .filter(|(_, it)| *it != Profile::CARD)
        .map(|(name, it)| Model::core(name, it));
    let cards = forefetch_rtl::CARD_DATA_BITS.map(Model::card);
    for mut model in cores
        .chain(cards)
        .chain(Board::ALL.iter().map(Model::board))
    {
        model.take_stand_in();
        bench.flag("-isystem").flag(model.build(&out)?);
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
        .files(["cpp/bench.cpp", "cpp/messages.cpp", "cpp/pins.cpp"])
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
    let sources = forefetch_rtl::sources()
        .chain(forefetch_rtl::board_sources())
        .chain(forefetch_rtl::card_sources());
    for input in sources.chain(inputs) {
        println!("cargo::rerun-if-changed={}", input.display());
    }
    println!("cargo::rerun-if-env-changed={STAND_INS}");
    Ok(())
}

/// Left to the build, an old Verilator would fail with a page of other text.
fn check_version() -> Result<()> {
    let version = run(Command::new("verilator").arg("--version"))?;
    let major = version.split([' ', '.']).nth(1);
    if major
        .and_then(|major| major.parse().ok())
        .is_some_and(|major: u32| major < 5)
    {
        return Err(format!("{} is too old. {NEEDS}", version.trim()).into());
    }
    Ok(())
}

struct Model {
    name: String,
    /// Under the build's own folder.
    folder: String,
    top: &'static str,
    parameters: Vec<(&'static str, u32)>,
    sources: Vec<PathBuf>,
    flags: &'static [&'static str],
    optimisation: &'static str,
}

impl Model {
    fn core(name: &str, profile: &Profile) -> Self {
        Self {
            name: name.into(),
            folder: name.into(),
            top: forefetch_rtl::TOP,
            parameters: profile.parameters().collect(),
            sources: forefetch_rtl::sources().collect(),
            flags: &["--trace"],
            optimisation: "OPT_FAST=-O2",
        }
    }

    fn card(data_bits: u32) -> Self {
        let mut model = Self::core(&format!("card{data_bits}"), &Profile::CARD);
        model.top = forefetch_rtl::CARD_TOP;
        model.parameters.push(("DataBits", data_bits));
        model.sources.extend(forefetch_rtl::card_sources());
        model
    }

    fn board(board: &Board) -> Self {
        let mut model = Self::core(&format!("{}_board", board.name), &board.profile);
        model.top = forefetch_rtl::BOARD_TOP;
        model.parameters = board.parameters().collect();
        model.sources.extend(forefetch_rtl::board_sources());
        model.flags = &[];
        model
    }

    /// `NAME.sv` stands for the sources, and `NAME.v` is a netlist, which has no parameters left.
    fn take_stand_in(&mut self) {
        let Some(folder) = env::var_os(STAND_INS).map(PathBuf::from) else {
            return;
        };
        println!("cargo::rerun-if-changed={}", folder.display());
        let [sources, netlist] = ["sv", "v"].map(|it| folder.join(&self.name).with_extension(it));
        if sources.exists() {
            self.sources = vec![sources];
            self.folder += "_changed";
        } else if netlist.exists() {
            self.sources = vec![netlist];
            self.folder += "_netlist";
            self.parameters.clear();
            // Spare the compiler: no code to trace thousands of small RAMs, and short functions.
            self.flags = &[
                "--trace",
                "--trace-max-array",
                "1",
                "--output-split-cfuncs",
                "500",
            ];
            self.optimisation = "OPT_FAST=-O1";
        } else {
            return;
        }
        println!(
            "cargo::warning=model {} is {}",
            self.name,
            self.sources[0].display()
        );
    }

    /// Returns the folder with the model's header.
    fn build(&self, out: &Path) -> Result<PathBuf> {
        let (rtl, folder) = (forefetch_rtl::directory(), out.join(&self.folder));
        let class = format!("Vpf_{}", self.name);
        let parameters = self.parameters.iter();
        run(Command::new("verilator")
            .args(["--cc", "-O3", "--assert"])
            .args(["--x-assign", "unique", "--x-initial", "unique"])
            .args(self.flags)
            // Warnings are the linter's to refuse: a newer Verilator's must not stop a user's build.
            .args(["-Wno-fatal", "--top-module", self.top])
            .args(["--prefix", &class, "--Mdir"])
            .arg(&folder)
            .arg(format!("-I{}", rtl.display()))
            .args(parameters.map(|(name, value)| format!("-G{name}={value}")))
            .arg(rtl.join("waivers.vlt"))
            .args(&self.sources))?;
        let archive = format!("{class}__ALL.a");
        run(Command::new("make")
            .current_dir(&folder)
            .env("MAKEFLAGS", env::var("CARGO_MAKEFLAGS").unwrap_or_default())
            .args(["-f", &format!("{class}.mk"), self.optimisation])
            .args(["USER_CPPFLAGS=-fPIC", &archive]))?;
        println!("cargo::rustc-link-search=native={}", folder.display());
        println!("cargo::rustc-link-lib=static:+verbatim={archive}");
        Ok(folder)
    }
}

fn run(command: &mut Command) -> Result<String> {
    let program = command.get_program().display().to_string();
    let output =
        (command.output()).map_err(|error| format!("cannot run `{program}` ({error}). {NEEDS}"))?;
    if !output.status.success() {
        return Err(format!(
            "`{program}` failed:\n{}",
            String::from_utf8_lossy(&output.stderr)
        )
        .into());
    }
    Ok(String::from_utf8(output.stdout)?)
}
