//! The arguments that choose and build an engine.

use std::{
    fmt,
    path::{Path, PathBuf},
};

use clap::ValueEnum;
use forefetch::{
    engine::{Accelerator, Engine, Profile, Setup, Soft},
    settings::Settings,
};
use forefetch_driver::{Device, Transport, Uart};

use crate::WrongCall;
use crate::output::{Kind, Replacement};

#[derive(Clone, PartialEq, Eq)]
pub enum Choice {
    Rtl,
    Soft,
    Lockstep,
    Uart(PathBuf),
    Vfio(String),
}

impl Choice {
    /// `rtl` where it is built in.
    pub const PREFERRED: Self = if cfg!(feature = "sim") {
        Self::Rtl
    } else {
        Self::Soft
    };

    pub fn is_simulated(&self) -> bool {
        matches!(self, Self::Rtl | Self::Lockstep)
    }
}

impl fmt::Display for Choice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Rtl => f.write_str("rtl"),
            Self::Soft => f.write_str("soft"),
            Self::Lockstep => f.write_str("lockstep"),
            Self::Uart(port) => write!(f, "uart:{}", port.display()),
            Self::Vfio(address) => write!(f, "vfio:{address}"),
        }
    }
}

fn choice(text: &str) -> Result<Choice, String> {
    match text {
        "rtl" => Ok(Choice::Rtl),
        "soft" => Ok(Choice::Soft),
        "lockstep" => Ok(Choice::Lockstep),
        "uart" | "uart:" => Err("name the board's serial port, as in uart:/dev/ttyUSB0".into()),
        "vfio" | "vfio:" => Err("name the card's PCI address, as in vfio:0000:03:00.0".into()),
        _ => match text.split_once(':') {
            Some(("uart", port)) => Ok(Choice::Uart(port.into())),
            Some(("vfio", address)) => Ok(Choice::Vfio(address.into())),
            _ => Err(format!(
                "there is no engine `{text}`; there are rtl, soft, lockstep, uart:PORT and vfio:ADDRESS"
            )),
        },
    }
}

/// What a report calls a profile. A board may have been built with parameters that have no name.
pub fn profile_name(profile: &Profile) -> &'static str {
    profile.name().unwrap_or("custom")
}

fn profile(text: &str) -> Result<Profile, String> {
    Profile::named(text).ok_or_else(|| {
        let names: Vec<_> = Profile::NAMED.iter().map(|(name, _)| *name).collect();
        format!(
            "the accelerator has no profile `{text}`; there are {}; for an AWS profile, give --aws-profile",
            names.join(", ")
        )
    })
}

fn bus_width(text: &str) -> Result<u32, &'static str> {
    let bits = text
        .parse()
        .ok()
        .filter(|bits| [64, 128, 256].contains(bits));
    bits.ok_or("a card's buses have 64, 128 or 256 bits")
}

const HEADING: &str = "The engine";

#[derive(Clone, clap::Args)]
pub struct EngineArgs {
    /// rtl: the accelerator in Verilator. soft: the same logic in software. lockstep: both, compared. uart:PORT: a board. vfio:ADDRESS: a PCIe card
    #[arg(long, value_name = "NAME", value_parser = choice, default_value_t = Choice::PREFERRED, help_heading = HEADING)]
    pub engine: Choice,

    /// The accelerator's table sizes, for either engine: sim, tiny, ulx3s, icebreaker or card [default: sim, or the board's own]
    #[arg(long, value_name = "NAME", value_parser = profile, help_heading = HEADING)]
    profile: Option<Profile>,

    /// Write the RTL's signals to a VCD file. It grows by some kilobytes a request
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    pub waveform: Option<PathBuf>,

    /// Make the simulated buses stall at random, in this share of cycles
    #[arg(long, value_name = "PERCENT", default_value_t = 0, value_parser = clap::value_parser!(u8).range(..=95), help_heading = HEADING)]
    stalls: u8,

    /// Delay each of the simulated host memory's answers by so many cycles
    #[arg(long, value_name = "CYCLES", default_value_t = 0, value_parser = clap::value_parser!(u32).range(..=2000), help_heading = HEADING)]
    bus_latency: u32,

    /// The width of the simulated card's buses: 64, 128 or 256
    #[arg(long, value_name = "BITS", default_value_t = 64, value_parser = bus_width, help_heading = HEADING)]
    bus_width: u32,

    /// The seed of the stalls, and of the RTL's state at power-up
    #[arg(long, value_name = "N", default_value_t = 1, help_heading = HEADING)]
    seed: u64,
}

impl EngineArgs {
    pub fn build(&self, setup: Setup) -> anyhow::Result<Box<dyn Engine + Send>> {
        if !self.engine.is_simulated() && self.shapes_a_simulation() {
            return Err(WrongCall(
                "--bus-latency, --bus-width, --waveform and --stalls need the engine rtl or lockstep".into(),
            )
            .into());
        }
        if self.bus_width != 64 && self.profile() != Profile::CARD {
            return Err(WrongCall("--bus-width needs --profile card".into()).into());
        }
        if let Some(path) = &self.waveform {
            Kind::Waveform.check(path)?;
        }
        match &self.engine {
            Choice::Soft => Ok(Box::new(Soft::new(self.profile(), setup)?)),
            Choice::Rtl | Choice::Lockstep => self.simulate(setup),
            Choice::Uart(port) => self.connect(Uart::open(port)?, port.display(), "board", setup),
            #[cfg(target_os = "linux")]
            Choice::Vfio(address) => {
                let card = forefetch_driver::vfio::Vfio::open(address)?;
                self.connect(card, address, "card", setup)
            }
            #[cfg(not(target_os = "linux"))]
            Choice::Vfio(_) => Err(WrongCall("the engine vfio needs Linux".into()).into()),
        }
    }

    /// The same arguments with the waveform sent to a draft, which the caller finishes.
    pub fn with_draft(
        &self,
        draft: fn(&Path, Kind) -> anyhow::Result<Replacement>,
    ) -> anyhow::Result<(Self, Option<Replacement>)> {
        let file = (self
            .waveform
            .as_deref()
            .map(|path| draft(path, Kind::Waveform)))
        .transpose()?;
        let mut args = self.clone();
        args.waveform = file.as_ref().map(|file| file.draft().into());
        Ok((args, file))
    }

    /// Whether they ask for no more than the software engine that the library builds by itself.
    pub fn is_plain(&self) -> bool {
        self.engine == Choice::Soft && self.profile.is_none() && !self.shapes_a_simulation()
    }

    fn shapes_a_simulation(&self) -> bool {
        self.waveform.is_some() || self.stalls != 0 || self.bus_latency != 0 || self.bus_width != 64
    }

    /// For every engine but a board or a card, which has its own.
    fn profile(&self) -> Profile {
        self.profile.unwrap_or(Profile::SIM)
    }

    fn connect(
        &self,
        transport: impl Transport + Send + 'static,
        place: impl fmt::Display,
        what: &str,
        setup: Setup,
    ) -> anyhow::Result<Box<dyn Engine + Send>> {
        let device = Device::open(transport, setup)?;
        if let Some(wanted) = self.profile.filter(|wanted| wanted != device.profile()) {
            let (own, wanted) = (profile_name(device.profile()), profile_name(&wanted));
            return Err(WrongCall(format!(
                "{place}: the {what} has profile {own}, not {wanted}"
            ))
            .into());
        }
        Ok(Box::new(Accelerator::new(device)))
    }

    #[cfg(feature = "sim")]
    fn simulate(&self, setup: Setup) -> anyhow::Result<Box<dyn Engine + Send>> {
        use forefetch::engine::Lockstep;

        let mut options = forefetch_sim::Options::default();
        options.seed = self.seed;
        options.stall_percent = self.stalls;
        options.bus_latency = self.bus_latency;
        options.data_bits = self.bus_width;
        options.waveform = self.waveform.clone();
        let simulation = forefetch_sim::Simulation::new(&self.profile(), &options)?;
        let rtl = Accelerator::new(Device::open(simulation, setup)?);
        Ok(match self.engine {
            Choice::Lockstep => Box::new(Lockstep::new(rtl)?),
            _ => Box::new(rtl),
        })
    }

    #[cfg(not(feature = "sim"))]
    fn simulate(&self, _: Setup) -> anyhow::Result<Box<dyn Engine + Send>> {
        let advice =
            "install Verilator and a C++ compiler, and build without --no-default-features";
        Err(WrongCall(format!(
            "this build has no engine `{}`: {advice}",
            self.engine
        ))
        .into())
    }
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Detector {
    Sequential,
    Stride,
    Loop,
    Bloom,
}

#[derive(clap::Args)]
pub struct SetupArgs {
    /// Detectors to switch off
    #[arg(long, alias = "without", value_name = "LIST", value_delimiter = ',', help_heading = HEADING)]
    disable_detectors: Vec<Detector>,
}

impl SetupArgs {
    pub fn setup(&self, settings: &Settings) -> Setup {
        let mut setup = settings.setup();
        let on = |detector| !self.disable_detectors.contains(&detector);
        setup.detection.sequential = on(Detector::Sequential);
        setup.detection.stride = on(Detector::Stride);
        setup.detection.loops = on(Detector::Loop);
        setup.detection.bloom = on(Detector::Bloom);
        setup
    }
}

/// For the commands that make many runs, for which a simulation would be too slow.
#[derive(clap::Args)]
pub struct SoftOnly {
    /// Only the software engine runs here. All engines give the same counts
    #[arg(long, default_value = "soft", value_parser = ["soft"])]
    engine: String,
}
