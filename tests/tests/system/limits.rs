//! The RTL's wide counters at their limits, which random commands never reach.

use forefetch::engine::{
    Batch, Command, Completions, Engine, Extent, Flags, Kind, Opcode, Pattern, Profile, Setup,
};
use forefetch_tests::{lockstep, rtl};

fn execute(engine: &mut impl Engine, commands: impl IntoIterator<Item = Command>) -> Completions {
    let (mut batch, mut completions) = (Batch::default(), Completions::default());
    batch.commands.extend(commands);
    engine.execute(&batch, &mut completions).unwrap();
    completions
}

/// A stream may skip a gap, so with the widest one it travels far in few reads.
fn widest_gap() -> Setup {
    let mut setup = Setup::default();
    (setup.detection.gap, setup.detection.threshold) = (u16::MAX, 1);
    setup
}

fn step(number: u64) -> Command {
    Command::access(Extent::new(0, number << 16, 1), 0, Flags::DETECT)
}

/// A stream's `travel` has 32 bits, and shows in the length of the loop that the stream becomes.
/// This one travels 2^32 + 1 blocks. Were the count to wrap, the loop would seem one block long.
#[test]
fn a_stream_that_outruns_its_counter_is_not_taken_for_a_short_loop() {
    let mut engine = lockstep(Profile::SIM, widest_gap());
    let completions = execute(&mut engine, (0..=1 << 16).chain(0..3).map(step));
    let last = completions.answers().last().unwrap();
    assert_eq!(last.last().unwrap().finding().pattern, Pattern::Loop);
}

#[test]
fn a_register_that_counts_blocks_uses_all_its_bits_and_wraps() {
    let mut setup = widest_gap();
    (setup.detection.first_window, setup.detection.largest_window) = (u16::MAX, u16::MAX);
    let (mut engine, mut proposed) = (rtl(Profile::SIM, setup), 0);
    for reads in [0..40_000, 40_000..70_000] {
        let records = execute(&mut engine, reads.map(step)).records;
        let candidates = records.iter().filter(|it| it.is(Kind::Candidate));
        proposed += candidates.map(|it| u64::from(it.count)).sum::<u64>();
        let counted = engine.device().counters().unwrap().candidates;
        assert_eq!(u64::from(counted), proposed % (1 << 32));
    }
    assert!(proposed > 1 << 32);
}

#[test]
fn the_longest_extent_is_walked_to_its_end() {
    // It ends at the last block that the profile can name.
    let count = Extent::MAX_COUNT;
    let extent = Extent::new(0, (1 << 32) - u64::from(count), count);
    let mut engine = rtl(Profile::ICEBREAKER, Setup::default());
    let records = execute(&mut engine, [Command::new(Opcode::Probe, extent)]).records;
    assert_eq!(records.len(), 2);
    assert_eq!(records[0].extent(), extent);
}

/// The rings' indices wrap here too, and the blocks are the last of the last device.
#[test]
fn tickets_wrap_at_the_end_of_their_range() {
    let extent = |block| Extent::new(255, u64::from(u32::MAX) - block, 1);
    let reservations = (0..=1 << 16).map(|it| Command::reserve(extent(it), Flags::NONE));
    let completions = execute(&mut lockstep(Profile::CARD, Setup::default()), reservations);
    let tickets = completions
        .answers()
        .map(|it| it.last().unwrap().ticket().0);
    assert!(tickets.eq((0..1 << 16).chain([0])));
}
