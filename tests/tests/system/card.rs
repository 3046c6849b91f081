//! `pf_card` in simulation: its speed behind a slow link, its 2 GiB, and its faults.

use std::num::NonZeroUsize;

use forefetch::{
    bench,
    engine::{Accelerator, Batch, Completions, Engine},
};
use forefetch_driver::{
    Command, Device, Error, Extent, Fault, Flags, Kind, Opcode, Profile, Record, Rings, Setup,
    Ticket, Transport,
    registers::{self, fields},
};
use forefetch_rtl::CARD_DATA_BITS;
use forefetch_sim::{Bus, BusError, Options, Simulation};
use forefetch_tests::{lockstep, with_payload};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

/// A round trip over PCIe, in cycles.
const LINK: u32 = 250;
const EXTENT: Extent = Extent::new(0, 8, 2);

fn simulation(data_bits: u32, stall_percent: u8) -> Simulation {
    let mut options = Options::default();
    (options.data_bits, options.stall_percent) = (data_bits, stall_percent);
    options.bus_latency = LINK;
    Simulation::new(&Profile::CARD, &options).unwrap()
}

fn card(data_bits: u32, setup: Setup) -> Device<Simulation> {
    Device::open(simulation(data_bits, 0), setup).unwrap()
}

/// Reserves [`EXTENT`], fills it from the staging memory's start, and reads it to 8 KiB further on.
fn round_trip(device: &Device<Simulation>) -> [Command; 3] {
    let address = device.staging().bus_address;
    [
        Command::reserve(EXTENT, Flags::NONE),
        Command {
            address,
            ..Command::fill(EXTENT, Ticket(0))
        },
        Command {
            address: address + 8192,
            ..Command::new(Opcode::Read, EXTENT)
        },
    ]
}

fn bytes(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    Pcg64Mcg::seed_from_u64(seed).fill(&mut bytes[..]);
    bytes
}

fn assert_works_from_empty(device: &mut Device<Simulation>, seed: u64) {
    let (sent, mut back) = (bytes(seed, 8192), vec![0; 8192]);
    device.stage(0, &sent).unwrap();
    device
        .execute(&round_trip(device), &mut Vec::new())
        .unwrap();
    device.unstage(8192, &mut back).unwrap();
    assert!(back == sent);
}

#[test]
fn the_latency_of_a_link_is_hidden() {
    for data_bits in CARD_DATA_BITS {
        let mut tags = Accelerator::new(card(data_bits, Setup::default()));
        let mut figures = bench::measure(&mut tags, NonZeroUsize::new(4000).unwrap()).unwrap();
        let mut payload = Accelerator::new(card(data_bits, with_payload()));
        figures.add_payload(&mut payload).unwrap();
        let wanted = 7.0 * f64::from(data_bits / 64);
        assert!(figures.cycles_per_hit.unwrap() <= 8.0, "{figures:?}");
        assert!(figures.cycles_per_eviction.unwrap() <= 8.0, "{figures:?}");
        assert!(
            figures.fill_bytes_per_cycle.unwrap() >= wanted,
            "{figures:?}"
        );
        assert!(
            figures.read_bytes_per_cycle.unwrap() >= wanted,
            "{figures:?}"
        );
    }
}

#[test]
fn a_bus_error_in_payload_halts_the_card_before_it_answers() {
    // The last beat of the second line, so that all before it has gone well.
    let (first, second) = (8192 - 8, 2 * 8192 - 8);
    for error in [BusError::Slave, BusError::Decode] {
        for (step, bus, offset, fault) in [
            (1, Bus::Host, first, Fault::HostRead),
            (1, Bus::CardMemory, first, Fault::MemoryWrite),
            (2, Bus::CardMemory, first, Fault::MemoryRead),
            (2, Bus::Host, second, Fault::HostWrite),
        ] {
            let mut device = card(64, with_payload());
            let (work, mut records) = (round_trip(&device), Vec::new());
            device.execute(&work[..step], &mut records).unwrap();
            let base = if bus == Bus::Host { work[1].address } else { 0 };
            let failing = base + offset..base + offset + 8;
            device.transport().fail(bus, failing, error).unwrap();

            let result = device.execute(&work[step..], &mut Vec::new());
            assert!(
                matches!(result, Err(Error::Fault(it)) if it == fault),
                "{result:?}"
            );
            let progress = device
                .transport()
                .read_register(registers::PROGRESS)
                .unwrap();
            assert_eq!(
                fields::COMPLETION_TAIL.get(progress) as usize,
                records.len()
            );

            device.transport().fail(bus, 0..0, error).unwrap();
            device.reset().unwrap();
            assert_works_from_empty(&mut device, 1);
        }
    }
}

#[test]
fn a_bus_error_on_a_ring_is_not_hidden_by_the_bursts_after_it() {
    let rings = Rings {
        command_order: 6,
        completion_order: 8,
    };
    let probes = [Command::new(Opcode::Probe, EXTENT); 64];
    for (offset, fault) in [(0, Fault::CommandRead), (2048, Fault::CompletionWrite)] {
        let mut device = Device::with_rings(simulation(128, 0), Setup::default(), rings).unwrap();
        let address = device.transport().dma_region().bus_address + offset;
        device.transport().fail_bus(address..address + 8);
        let result = device.execute(&probes, &mut Vec::new());
        assert!(
            matches!(result, Err(Error::Fault(it)) if it == fault),
            "{result:?}"
        );
        device.transport().run(10 * u64::from(LINK)).unwrap();
        let progress = device
            .transport()
            .read_register(registers::PROGRESS)
            .unwrap();
        assert_eq!(fields::COMPLETION_TAIL.get(progress), 0);
        assert!(fault != Fault::CommandRead || fields::COMMAND_HEAD.get(progress) == 0);
    }
}

#[test]
fn an_impossible_doorbell_is_a_fault() {
    let mut device = card(64, Setup::default());
    for doorbells in [
        [0, fields::COMMAND_TAIL.with(5000u32)],
        [0, fields::COMPLETION_HEAD.with(1u32)],
        [
            fields::COMMAND_TAIL.with(2u32),
            fields::COMMAND_TAIL.with(1u32),
        ],
    ] {
        let transport = device.transport();
        for doorbell in doorbells {
            transport
                .write_register(registers::DOORBELL, doorbell)
                .unwrap();
        }
        assert!(transport.run(100).unwrap());
        let status = transport.read_register(registers::STATUS).unwrap();
        assert_eq!(fields::FAULT.get(status), Fault::Doorbell as u32);
        device.reset().unwrap();
    }
}

#[test]
fn a_message_comes_once_and_again_when_the_host_leaves_records_unread() {
    let mut device = card(64, Setup::default());
    let transport = device.transport();
    let probe = Command::new(Opcode::Probe, EXTENT);
    transport
        .write_memory(0, bytemuck::bytes_of(&probe))
        .unwrap();
    // A probe of absent blocks has two records.
    for (read, messages) in [(0u32, 1), (0, 0), (1, 1), (2, 0)] {
        let doorbell = fields::COMMAND_TAIL.with(1u32) | fields::COMPLETION_HEAD.with(read);
        transport
            .write_register(registers::DOORBELL, doorbell)
            .unwrap();
        let came = (0..3).filter(|_| transport.run(2000).unwrap()).count();
        assert_eq!(came, messages, "with {read} records read");
    }
}

#[test]
fn a_reset_at_any_moment_writes_no_wrong_byte_and_leaves_a_working_card() {
    let mut device = Device::open(simulation(64, 20), with_payload()).unwrap();
    let work = round_trip(&device);
    let mut cut_short = 0;
    for moment in 0..100 {
        let (sent, mut back) = (bytes(moment, 8192), vec![0; 8192]);
        device.stage(0, &sent).unwrap();
        device.stage(8192, &back).unwrap();
        let transport = device.transport();
        transport
            .write_memory(0, bytemuck::cast_slice(&work))
            .unwrap();
        let doorbell = fields::COMMAND_TAIL.with(3u32);
        transport
            .write_register(registers::DOORBELL, doorbell)
            .unwrap();
        let stop = transport.cycles() + 53 * moment;
        while transport
            .run(stop.saturating_sub(transport.cycles()))
            .unwrap()
        {}
        device.reset().unwrap();

        device.unstage(8192, &mut back).unwrap();
        let written = 8 * back.chunks(8).take_while(|word| word != &[0; 8]).count();
        assert!(back[..written] == sent[..written]);
        assert!(back[written..].iter().all(|&byte| byte == 0));
        cut_short += usize::from(written % 512 != 0);
        assert_works_from_empty(&mut device, !moment);
        device.reset().unwrap();
    }
    assert!(cut_short > 0, "no reset fell inside a burst");
}

/// Reserves and fills blocks with bytes that follow from their numbers. Returns the evictions.
fn fill(engine: &mut impl Engine, extent: Extent) -> Vec<Record> {
    let (mut batch, mut completions) = (Batch::default(), Completions::default());
    batch.commands = vec![Command::reserve(extent, Flags::NONE)];
    engine.execute(&batch, &mut completions).unwrap();
    let mut records = completions.records.clone();
    batch.commands = vec![Command::fill(extent, records.last().unwrap().ticket())];
    let line = engine.setup().line_bytes();
    batch.blocks = extent.blocks().map(|it| bytes(it, line).into()).collect();
    engine.execute(&batch, &mut completions).unwrap();
    records.retain(|record| record.is(Kind::Evicted));
    records
}

fn assert_holds(engine: &mut impl Engine, extent: Extent) {
    let (mut batch, mut completions) = (Batch::default(), Completions::default());
    batch.commands = vec![Command::new(Opcode::Read, extent)];
    engine.execute(&batch, &mut completions).unwrap();
    assert_eq!(completions.blocks.len(), extent.count as usize);
    for (block, back) in extent.blocks().zip(&completions.blocks) {
        assert!(back[..] == bytes(block, back.len()), "block {block}");
    }
}

#[test]
fn lines_of_up_to_a_mebibyte_keep_every_byte() {
    for (profile, line_shift) in [
        (Profile::TINY, 17),
        (Profile::TINY, 20),
        (Profile::CARD, 17),
        (Profile::CARD, 20),
    ] {
        let mut setup = with_payload();
        setup.line_shift = line_shift;
        let extent = Extent::new(0, 5, profile.max_capacity(line_shift).min(2));
        let mut engine = lockstep(profile, setup);
        fill(&mut engine, extent);
        // Or a read that stops short would leave the fill's own bytes there, and seem right.
        let device = engine.subject().device();
        device.stage(0, &vec![0; device.staging().size]).unwrap();
        assert_holds(&mut engine, extent);
    }
}

#[test]
#[ignore = "long: make test-long"]
fn two_gibibytes_are_filled_evicted_from_and_read_back() {
    const STEP: u32 = 32;
    let mut setup = with_payload();
    setup.line_shift = 17;
    let mut engine = Accelerator::new(card(256, setup));
    let extent = |first: u32| Extent::new(0, first.into(), STEP);
    let lines = Profile::CARD.lines;
    for first in (0..lines).step_by(STEP as usize) {
        assert_eq!(fill(&mut engine, extent(first)), []);
    }
    assert_eq!(engine.device().transport().sram_bytes(), 2 << 30);

    let evicted = fill(&mut engine, extent(lines));
    assert_eq!(evicted, [Record::new(Kind::Evicted, 6, extent(0))]);
    for first in (STEP..=lines).step_by(31 * STEP as usize).chain([lines]) {
        assert_holds(&mut engine, extent(first));
    }
    // The lines filled from the bottom up, so these lie above 1 GiB and need nothing below it.
    let transport = engine.device().transport();
    transport
        .fail(Bus::CardMemory, 0..1 << 30, BusError::Slave)
        .unwrap();
    for first in [lines / 2, lines - STEP] {
        assert_holds(&mut engine, extent(first));
    }
}
