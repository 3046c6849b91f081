//! The RTL and the software engine agree on random commands.

use std::collections::BTreeSet;

use forefetch::engine::{
    Accelerator, Batch, Command, Completions, Engine, Error, Extent, Flags, Kind, Lockstep, Opcode,
    Profile, Setup,
};
use forefetch_driver::{Device, Rings};
use forefetch_sim::{Options, Simulation};
use forefetch_tests::{lockstep, traffic, with_payload};

/// Returns each kind of record that came up, with its detail.
fn agree(profile: Profile, seed: u64, commands: usize) -> BTreeSet<(u8, u8)> {
    let mut setup = Setup::default();
    setup.payload = seed % 2 == 1;
    setup.line_shift = if seed % 4 == 3 { 10 } else { 9 };
    let mut options = Options::default();
    options.seed = seed;
    options.stall_percent = [30, 10, 0, 60, 5][seed as usize % 5];
    options.memory_bytes = 32 << 10;
    if profile == Profile::CARD {
        options.data_bits = [64, 128, 256][seed as usize % 3];
        options.bus_latency = [0, 40, 3, 250][seed as usize / 2 % 4];
        options.card_memory_latency = [90, 0, 7][seed as usize / 3 % 3];
    }
    let rings = Rings {
        command_order: (seed % 7) as u8,
        completion_order: (seed * 3 % 8) as u8,
    };
    let device =
        Device::with_rings(Simulation::new(&profile, &options).unwrap(), setup, rings).unwrap();
    let mut engine = Lockstep::new(Accelerator::new(device)).unwrap();

    traffic::run(&mut engine, seed, commands).unwrap_or_else(|error| panic!("seed {seed}: {error}"))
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

/// Every width, with and without payload, behind buses of many latencies and rings of many sizes.
#[test]
fn random_commands_on_card() {
    for seed in [0, 1, 2, 3, 4, 5, 13, 47] {
        assert!(agree(Profile::CARD, seed, 3_000).len() > 25);
    }
}

#[test]
#[ignore = "long: make test-long"]
fn many_random_commands_on_card() {
    for seed in 100..124 {
        assert!(agree(Profile::CARD, seed, 10_000).len() > 30);
    }
}

#[test]
#[ignore = "long: make test-long"]
fn a_million_random_commands_on_tiny() {
    for seed in 100..110 {
        assert!(agree(Profile::TINY, seed, 100_000).len() > 50);
    }
}

/// The candidates that follow single-block reads of these blocks.
fn candidates(profile: Profile, blocks: impl Iterator<Item = u64>) -> Vec<u64> {
    let read = |block| Command::access(Extent::new(0, block, 1), 0, Flags::DETECT);
    let batch = Batch {
        commands: blocks.map(read).collect(),
        blocks: vec![],
    };
    let (mut engine, mut completions) =
        (lockstep(profile, Setup::default()), Completions::default());
    engine.execute(&batch, &mut completions).unwrap();
    let proposed = completions
        .records
        .iter()
        .filter(|it| it.is(Kind::Candidate));
    proposed.map(|record| record.first).collect()
}

#[test]
fn a_stride_may_end_on_the_very_last_block() {
    let last = (1 << Profile::TINY.block_bits) - 1;
    let blocks = (last - 40..=last).step_by(10);
    assert_eq!(candidates(Profile::TINY, blocks), [last]);
}

/// `tiny` has no room for a window to grow. Here a 32nd of the buffer is two blocks.
#[test]
fn a_stride_gets_further_ahead_as_its_window_grows() {
    let blocks = (100..=140).step_by(10);
    assert_eq!(candidates(Profile::ULX3S, blocks), [140, 150, 160]);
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
