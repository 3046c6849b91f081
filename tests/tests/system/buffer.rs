//! Each command does what the manual says, on both engines. Expected records are worked by hand.

use forefetch::engine::{
    Batch, BlockData, Command, Completions, Engine, Error, Extent, Flags, Kind, Kind::*, LineState,
    LineState::*, Opcode, Profile, Status, Ticket,
};
use forefetch_tests::{lockstep, with_payload};

type Said = (Kind, LineState, u64, u32);

struct Buffer {
    engine: Box<dyn Engine>,
    answers: Completions,
}

fn at(first: u64, count: u32) -> Extent {
    Extent::new(0, first, count)
}

fn bytes(value: u8) -> BlockData {
    vec![value; 4096].into()
}

impl Buffer {
    fn new(capacity: u32) -> Self {
        let engine = Box::new(lockstep(Profile::TINY, with_payload()));
        let mut buffer = Self {
            engine,
            answers: Completions::default(),
        };
        buffer.send(Command::resize(capacity));
        buffer
    }

    fn send_with(&mut self, command: Command, blocks: Vec<BlockData>) -> Vec<Said> {
        self.engine
            .execute(
                &Batch {
                    commands: vec![command],
                    blocks,
                },
                &mut self.answers,
            )
            .unwrap();
        let (done, records) = self.answers.records.split_last().unwrap();
        assert_eq!(done.status(), Some(Status::Ok));
        records
            .iter()
            .map(|r| (Kind::decode(r.kind).unwrap(), r.state(), r.first, r.count))
            .collect()
    }

    fn send(&mut self, command: Command) -> Vec<Said> {
        self.send_with(command, vec![])
    }

    fn reserve(&mut self, extent: Extent) -> Ticket {
        self.send(Command::reserve(extent, Flags::NONE));
        self.answers.records.last().unwrap().ticket()
    }

    fn fill(&mut self, extent: Extent, ticket: Ticket) -> Vec<Said> {
        self.send_with(
            Command::fill(extent, ticket),
            extent.blocks().map(|block| bytes(block as u8)).collect(),
        )
    }

    fn load(&mut self, extent: Extent) {
        let ticket = self.reserve(extent);
        self.fill(extent, ticket);
    }
}

#[test]
fn an_access_refreshes_before_it_allocates() {
    let mut buffer = Buffer::new(3);
    buffer.load(at(5, 1));
    buffer.load(at(20, 2));
    assert_eq!(
        buffer.send(Command::access(at(4, 2), 0, Flags::ALLOCATE)),
        [
            (Found, Absent, 4, 1),
            (Found, Prefetched, 5, 1),
            (Evicted, Prefetched, 20, 1),
            (Reserved, Awaited, 4, 1)
        ]
    );
    assert_eq!(
        buffer.send(Command::new(Opcode::Probe, at(4, 2))),
        [(Found, Awaited, 4, 1), (Found, Used, 5, 1)]
    );
}

#[test]
fn probe_read_and_reserve_leave_present_blocks_where_they_are() {
    let mut buffer = Buffer::new(2);
    buffer.load(at(1, 2));
    buffer.send(Command::new(Opcode::Probe, at(1, 1)));
    buffer.send(Command::new(Opcode::Read, at(1, 1)));
    assert_eq!(buffer.send(Command::reserve(at(1, 1), Flags::NONE)), []);
    assert_eq!(
        buffer.send(Command::resize(1)),
        [(Evicted, Prefetched, 1, 1)]
    );
}

#[test]
fn a_read_moves_the_filled_blocks_alone() {
    let mut buffer = Buffer::new(8);
    let ticket = buffer.reserve(at(1, 3));
    assert_eq!(buffer.fill(at(2, 2), ticket), [(Landed, Prefetching, 2, 2)]);
    assert_eq!(
        buffer.send(Command::new(Opcode::Read, at(0, 4))),
        [
            (Gone, Absent, 0, 1),
            (Gone, Prefetching, 1, 1),
            (Moved, Prefetched, 2, 2)
        ]
    );
    assert_eq!(buffer.answers.blocks, [bytes(2), bytes(3)]);
}

#[test]
fn a_fill_is_stale_after_eviction_invalidation_resize_or_release() {
    let ways: [fn(&mut Buffer, Ticket); 4] = [
        |buffer, _| buffer.load(at(50, 2)),
        |buffer, _| drop(buffer.send(Command::new(Opcode::Invalidate, at(9, 1)))),
        |buffer, _| {
            buffer.load(at(50, 1));
            buffer.send(Command::resize(1));
        },
        |buffer, ticket| {
            assert_eq!(
                buffer.send(Command::release(at(9, 1), ticket)),
                [(Freed, Prefetching, 9, 1)]
            )
        },
    ];
    for lose_line in ways {
        let mut buffer = Buffer::new(2);
        let old = buffer.reserve(at(9, 1));
        lose_line(&mut buffer, old);
        assert_eq!(buffer.fill(at(9, 1), old), [(Stale, Absent, 9, 1)]);
        let new = buffer.reserve(at(9, 1));
        assert_eq!(buffer.fill(at(9, 1), old), [(Stale, Prefetching, 9, 1)]);
        assert_eq!(buffer.send(Command::release(at(9, 1), old)), []);
        assert_eq!(buffer.fill(at(9, 1), new), [(Landed, Prefetching, 9, 1)]);
        assert_eq!(buffer.fill(at(9, 1), new), [(Stale, Prefetched, 9, 1)]);
    }
}

#[test]
fn demoted_blocks_leave_first() {
    let mut buffer = Buffer::new(4);
    buffer.load(at(0, 4));
    assert_eq!(
        buffer.send(Command::new(Opcode::Demote, at(3, 5))),
        [(Demoted, Prefetched, 3, 1)]
    );
    assert_eq!(
        buffer.send(Command::resize(1)),
        [(Evicted, Prefetched, 3, 1), (Evicted, Prefetched, 0, 2)]
    );
}

#[test]
fn a_reservation_longer_than_the_buffer_replays_in_order() {
    assert_eq!(
        Buffer::new(2).send(Command::reserve(at(0, 3), Flags::DEMAND)),
        [
            (Reserved, Awaited, 0, 2),
            (Evicted, Awaited, 0, 1),
            (Reserved, Awaited, 2, 1)
        ]
    );
}

#[test]
fn devices_are_separate_address_spaces() {
    let mut buffer = Buffer::new(4);
    buffer.load(at(3, 1));
    assert_eq!(
        buffer.send(Command::new(Opcode::Probe, Extent::new(1, 3, 1))),
        [(Found, Absent, 3, 1)]
    );
}

#[test]
fn a_fill_without_its_bytes_is_refused_and_changes_nothing() {
    let mut buffer = Buffer::new(4);
    let ticket = buffer.reserve(at(0, 1));
    for blocks in [vec![], vec![BlockData::from([1, 2, 3])]] {
        let batch = Batch {
            commands: vec![Command::fill(at(0, 1), ticket)],
            blocks,
        };
        assert!(matches!(
            buffer.engine.execute(&batch, &mut buffer.answers),
            Err(Error::Payload(_))
        ));
    }
    assert_eq!(buffer.fill(at(0, 1), ticket), [(Landed, Prefetching, 0, 1)]);
}

#[test]
fn a_hit_takes_at_most_8_cycles_and_a_further_block_4() {
    let figures = forefetch::bench::measure(
        &mut forefetch_tests::rtl(Profile::SIM, Default::default()),
        forefetch::bench::HITS,
    )
    .unwrap();
    assert!(
        (4.0..=8.0).contains(&figures.cycles_per_hit.unwrap()),
        "{figures:?}"
    );
    assert!(
        (1.0..=4.0).contains(&figures.cycles_per_further_block.unwrap()),
        "{figures:?}"
    );
}
