//! What the tests in `tests/` share.

pub mod board;
pub mod command;
pub mod meddle;
pub mod mock;
pub mod public;
pub mod scripted;
pub mod serving;
pub mod traffic;

use forefetch::{
    engine::{Accelerator, Engine, Lockstep, Profile, Setup, Soft},
    policy::Policy,
    replay::{Options, Replay, Report},
    size::ByteSize,
    trace::{Op, Request},
};
use forefetch_driver::Device;
use forefetch_sim::Simulation;

/// The RTL on quiet buses.
pub fn rtl(profile: Profile, setup: Setup) -> Accelerator<Simulation> {
    let simulation = Simulation::new(&profile, &Default::default()).unwrap();
    Accelerator::new(Device::open(simulation, setup).unwrap())
}

/// The RTL, checked against the software engine.
pub fn lockstep(profile: Profile, setup: Setup) -> Lockstep<Accelerator<Simulation>> {
    Lockstep::new(rtl(profile, setup)).unwrap()
}

/// The software engine as the command builds it by default.
pub fn soft() -> Soft {
    Soft::new(Profile::SIM, Setup::default()).unwrap()
}

/// The default setup, with bytes.
pub fn with_payload() -> Setup {
    let mut setup = Setup::default();
    setup.payload = true;
    setup
}

/// A replay that is ready for its first request.
pub fn start<'log, E: Engine>(engine: E, policy: Policy, buffer: u64) -> Replay<'log, E> {
    let mut options = Options::default();
    options.settings.policy = policy;
    options.settings.buffer = Some(ByteSize(buffer));
    Replay::new(engine, &options).unwrap()
}

/// A whole replay.
pub fn replay(
    engine: impl Engine,
    policy: Policy,
    buffer: u64,
    requests: impl IntoIterator<Item = Request>,
) -> Report {
    let mut replay = start(engine, policy, buffer);
    for request in requests {
        replay
            .step(&request)
            .unwrap_or_else(|error| panic!("{request:?}: {error}"));
    }
    replay.report().unwrap()
}

/// A read on device 0.
pub fn read(offset: u64, length: u64) -> Request {
    Request::new(Op::Read, offset, length)
}

/// A write on device 0.
pub fn write(offset: u64, length: u64) -> Request {
    Request::new(Op::Write, offset, length)
}
