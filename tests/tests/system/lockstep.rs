//! The RTL and the software engine agree on random commands.

use std::collections::BTreeSet;

use forefetch::engine::{
    Accelerator, Batch, Command, Completions, Engine, Error, Extent, Flags, Kind, Lockstep, Opcode,
    Profile, Setup,
};
use forefetch_driver::{Device, Rings};
use forefetch_sim::{Options, Simulation};
use forefetch_tests::{lockstep, traffic::Traffic, with_payload};

/// Returns each kind of record that came up, with its detail.
fn agree(profile: Profile, seed: u64, commands: usize) -> BTreeSet<(u8, u8)> {
    let mut setup = Setup::default();
    setup.payload = seed % 2 == 1;
    setup.line_shift = if seed % 4 == 3 { 10 } else { 9 };
    let mut options = Options::default();
    options.seed = seed;
    options.stall_percent = [30, 10, 0, 60, 5][seed as usize % 5];
    options.memory_bytes = 32 << 10;
    let rings = Rings {
        command_order: (seed % 7) as u8,
        completion_order: (seed * 3 % 8) as u8,
    };
    let device =
        Device::with_rings(Simulation::new(&profile, &options).unwrap(), setup, rings).unwrap();
    let mut engine = Lockstep::new(Accelerator::new(device)).unwrap();

    let mut traffic = Traffic::new(seed, profile, setup);
    let (mut completions, mut met) = (Completions::default(), BTreeSet::new());
    let (mut sent, mut batches) = (0, 0);
    while sent < commands {
        let batch = traffic.batch();
        engine
            .execute(&batch, &mut completions)
            .unwrap_or_else(|error| panic!("seed {seed}: {error}"));
        traffic.learn(&completions);
        met.extend(
            completions
                .records
                .iter()
                .map(|record| (record.kind, record.detail)),
        );
        sent += batch.commands.len();
        batches += 1;
        if batches % 50 == 0 {
            engine.tune(traffic.detection()).unwrap();
        }
        if batches % 700 == 0 {
            engine.reset().unwrap();
        }
    }
    met
}

#[test]
fn random_commands_on_tiny() {
    let met: BTreeSet<_> = (0..10)
        .flat_map(|seed| agree(Profile::TINY, seed, 15_000))
        .collect();
    let live = [4, 5, 6, 7];
    for (kind, details) in [
        (Kind::Found, &[0, 4, 5, 6, 7][..]),
        (Kind::Reserved, &[4, 5]),
        (Kind::Evicted, &live),
        (Kind::Landed, &[4, 5]),
        (Kind::Stale, &[0, 4, 5, 6, 7]),
        (Kind::Freed, &[4, 5]),
        (Kind::Moved, &[6, 7]),
        (Kind::Gone, &[0, 4, 5]),
        (Kind::Dropped, &live),
        (Kind::Demoted, &live),
        (Kind::Candidate, &[1, 2, 3, 4]),
        (Kind::Loop, &[1, 2, 15]),
        (Kind::Done, &[0, 1, 2, 3, 4, 6]),
    ] {
        for &detail in details {
            assert!(
                met.contains(&(kind as u8, detail)),
                "no {kind:?} with detail {detail} came up"
            );
        }
    }
}

#[test]
fn random_commands_on_sim() {
    for seed in [2, 11] {
        assert!(agree(Profile::SIM, seed, 15_000).len() > 30);
    }
}

#[test]
fn random_commands_on_ulx3s() {
    for seed in [2, 9] {
        assert!(agree(Profile::ULX3S, seed, 5_000).len() > 30);
    }
}

#[test]
fn random_commands_on_icebreaker() {
    for seed in [2, 9] {
        assert!(agree(Profile::ICEBREAKER, seed, 5_000).len() > 30);
    }
}

#[test]
#[ignore = "long: make test-long"]
fn a_million_random_commands_on_tiny() {
    for seed in 100..110 {
        assert!(agree(Profile::TINY, seed, 100_000).len() > 50);
    }
}

#[test]
fn a_difference_names_the_command_and_both_answers() {
    let mut engine = lockstep(Profile::TINY, with_payload());
    let extent = Extent::new(0, 7, 1);
    engine
        .subject()
        .device()
        .execute(&[Command::reserve(extent, Flags::NONE)], &mut Vec::new())
        .unwrap();
    let batch = Batch {
        commands: vec![Command::new(Opcode::Probe, extent)],
        blocks: vec![],
    };
    let error = engine
        .execute(&batch, &mut Completions::default())
        .unwrap_err();
    assert!(matches!(error, Error::Difference(_)));
    let text = error.to_string();
    assert!(text.contains("Probe 0:7+1"), "{text}");
    assert!(
        text.contains("says Found 0:7+1 (detail 4), the software engine Found 0:7+1 (detail 0)"),
        "{text}"
    );
}
