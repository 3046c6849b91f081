//! The driver and the RTL when something goes wrong.

use std::time::Duration;

use forefetch_driver::{
    Command, Device, DmaRegion, Error, Extent, Fault, Flags, Kind, LineState, Opcode, Profile,
    Record, Rings, Setup, Status, Ticket, Transport, TransportError,
    registers::{self, fields},
};
use forefetch_sim::{Bus, BusError, Options, Simulation};
use forefetch_tests::with_payload;

const EXTENT: Extent = Extent::new(0, 8, 2);

fn simulation() -> Simulation {
    Simulation::new(&Profile::TINY, &Options::default()).unwrap()
}

fn send(device: &mut Device<impl Transport>, command: Command) -> Result<Vec<Record>, Error> {
    let mut records = Vec::new();
    device.execute(&[command], &mut records).map(|()| records)
}

fn status(device: &mut Device<impl Transport>, command: Command) -> Status {
    send(device, command)
        .unwrap()
        .last()
        .unwrap()
        .status()
        .unwrap()
}

fn assert_works_from_empty(device: &mut Device<impl Transport>) {
    let records = send(device, Command::access(EXTENT, 0, Flags::ALLOCATE)).unwrap();
    assert_eq!(
        records[..2],
        [
            Record::new(Kind::Found, 0, EXTENT),
            Record::new(Kind::Reserved, 5, EXTENT)
        ]
    );
    assert_eq!(records[2].ticket(), Ticket(0));
}

#[test]
fn the_probe_reads_each_profile_from_the_registers() {
    for (_, profile) in Profile::NAMED {
        let simulation = Simulation::new(profile, &Options::default()).unwrap();
        assert_eq!(
            Device::open(simulation, Setup::default())
                .unwrap()
                .profile(),
            profile
        );
    }
}

#[test]
fn a_bad_descriptor_is_refused_by_name_and_changes_nothing() {
    let mut device = Device::open(simulation(), with_payload()).unwrap();
    let reserve = |extent| Command::reserve(extent, Flags::NONE);
    for (command, wanted) in [
        (Command::default(), Status::BadOpcode),
        (
            Command {
                opcode: 0x13,
                ..reserve(EXTENT)
            },
            Status::BadOpcode,
        ),
        (Command::reserve(EXTENT, Flags::DETECT), Status::BadFlags),
        (reserve(Extent::new(0, 8, 0)), Status::BadExtent),
        (reserve(Extent::new(16, 8, 1)), Status::BadExtent),
        (reserve(Extent::new(0, (1 << 32) - 1, 2)), Status::BadExtent),
        (reserve(Extent::new(0, 1 << 32 | 8, 1)), Status::BadExtent),
        (
            Command::access(EXTENT, 16, Flags::ALLOCATE),
            Status::BadArgument,
        ),
        (Command::release(EXTENT, Ticket(256)), Status::BadArgument),
        (
            Command {
                address: 8,
                ..Command::new(Opcode::Read, EXTENT)
            },
            Status::BadAddress,
        ),
        (Command::resize(0), Status::BadCapacity),
        (Command::resize(17), Status::BadCapacity),
    ] {
        assert_eq!(status(&mut device, command), wanted, "{command:?}");
    }
    assert_works_from_empty(&mut device);
}

#[test]
fn a_bus_error_in_payload_ends_the_command_and_leaves_the_line_in_flight() {
    payload_fails_with(BusError::Slave);
    payload_fails_with(BusError::Decode);
}

fn payload_fails_with(error: BusError) {
    let mut device = Device::open(simulation(), with_payload()).unwrap();
    let address = device.staging().bus_address;
    let fill = Command {
        address,
        ..Command::fill(EXTENT, Ticket(0))
    };
    let read = Command {
        address,
        ..Command::new(Opcode::Read, EXTENT)
    };
    assert_works_from_empty(&mut device);

    device
        .transport()
        .fail(Bus::Host, address + 5000..address + 5008, error)
        .unwrap();
    assert_eq!(status(&mut device, fill), Status::BusError);
    let found = send(&mut device, Command::new(Opcode::Probe, EXTENT)).unwrap();
    assert_eq!(
        [found[0].state(), found[1].state()],
        [LineState::Used, LineState::Awaited]
    );
    device.transport().fail_bus(0..0);
    assert_eq!(status(&mut device, fill), Status::Ok);

    device
        .transport()
        .fail(Bus::Host, address + 5000..address + 5008, error)
        .unwrap();
    let records = send(&mut device, read).unwrap();
    assert_eq!(
        records[0],
        Record::new(Kind::Moved, 7, Extent::new(0, 8, 1))
    );
    assert_eq!(records[1].status(), Some(Status::BusError));
}

#[test]
fn a_bus_error_on_a_ring_halts_the_core_until_a_reset() {
    let rings = Rings {
        command_order: 4,
        completion_order: 4,
    };
    for (offset, fault) in [(8, Fault::CommandRead), (512, Fault::CompletionWrite)] {
        let mut device = Device::with_rings(simulation(), Setup::default(), rings).unwrap();
        let address = device.transport().dma_region().bus_address + offset;
        device.transport().fail_bus(address..address + 8);
        let reserve = Command::reserve(EXTENT, Flags::NONE);
        assert!(matches!(send(&mut device, reserve), Err(Error::Fault(found)) if found == fault));
        device.transport().fail_bus(0..0);
        assert!(matches!(send(&mut device, reserve), Err(Error::NeedsReset)));
        device.reset().unwrap();
        assert_works_from_empty(&mut device);
    }
}

#[test]
fn an_impossible_doorbell_or_line_size_is_a_fault() {
    let mut device = Device::open(simulation(), Setup::default()).unwrap();
    let fault = |transport: &mut Simulation| {
        transport.wait(Duration::from_micros(5)).unwrap();
        Fault::decode(fields::FAULT.get(transport.read_register(registers::STATUS).unwrap()) as u8)
    };
    for doorbell in [
        fields::COMMAND_TAIL.with(5000u32),
        fields::COMPLETION_HEAD.with(1u32),
    ] {
        device
            .transport()
            .write_register(registers::DOORBELL, doorbell)
            .unwrap();
        assert_eq!(fault(device.transport()), Some(Fault::Doorbell));
        device.reset().unwrap();
    }
    assert_works_from_empty(&mut device);

    let mut bare = simulation();
    bare.write_register(registers::SETUP, fields::LINE_SHIFT.with(8u32))
        .unwrap();
    bare.write_register(registers::CONTROL, fields::ENABLE.with(true))
        .unwrap();
    assert_eq!(fault(&mut bare), Some(Fault::Setup));
}

#[test]
fn a_silent_device_is_a_time_out() {
    let mut device = Device::open(simulation(), Setup::default()).unwrap();
    device.transport().freeze_bus(true);
    let error = send(&mut device, Command::reserve(EXTENT, Flags::NONE)).unwrap_err();
    assert!(
        matches!(error, Error::Timeout { what: "answer", .. }),
        "{error}"
    );
    assert!(matches!(
        device.reset(),
        Err(Error::Timeout { what: "stop", .. })
    ));
    device.transport().freeze_bus(false);
    device.reset().unwrap();
    assert_works_from_empty(&mut device);
}

#[test]
fn a_reset_at_any_moment_ends_the_bus_transfers_and_leaves_a_working_core() {
    let mut options = Options::default();
    options.stall_percent = 30;
    let mut setup = with_payload();
    setup.line_shift = 9;
    let mut device =
        Device::open(Simulation::new(&Profile::TINY, &options).unwrap(), setup).unwrap();
    let address = device.staging().bus_address;
    let work = [
        Command::reserve(EXTENT, Flags::NONE),
        Command {
            address,
            ..Command::fill(EXTENT, Ticket(0))
        },
        Command {
            address,
            ..Command::new(Opcode::Read, EXTENT)
        },
    ];
    for polls in 0..200 {
        let transport = device.transport();
        transport
            .write_memory(0, bytemuck::cast_slice(&work))
            .unwrap();
        transport
            .write_register(registers::DOORBELL, fields::COMMAND_TAIL.with(3u32))
            .unwrap();
        for _ in 0..polls {
            transport.read_register(registers::STATUS).unwrap();
        }
        device.reset().unwrap();
        assert_works_from_empty(&mut device);
        device.reset().unwrap();
    }
}

#[test]
fn a_fault_raises_the_interrupt_and_no_further_command_is_read() {
    let mut device = Device::open(simulation(), Setup::default()).unwrap();
    let transport = device.transport();
    let impossible = fields::COMPLETION_HEAD.with(1u32);
    for doorbell in [impossible, fields::COMMAND_TAIL.with(1u32)] {
        transport
            .write_register(registers::DOORBELL, doorbell)
            .unwrap();
        let before = transport.cycles();
        transport.wait(Duration::from_millis(1)).unwrap();
        assert!(transport.cycles() - before < 10);
    }
    for _ in 0..50 {
        assert_eq!(transport.read_register(registers::PROGRESS).unwrap(), 0);
    }
}

#[test]
fn the_core_does_not_start_again_before_its_last_burst_has_ended() {
    let mut device = Device::open(simulation(), Setup::default()).unwrap();
    device.transport().freeze_bus(true);
    send(&mut device, Command::new(Opcode::Probe, EXTENT)).unwrap_err();
    let transport = device.transport();
    for enable in [false, true] {
        let control = fields::ENABLE.with(enable);
        transport
            .write_register(registers::CONTROL, control)
            .unwrap();
    }
    for frozen in [true, false] {
        transport.freeze_bus(frozen);
        transport.wait(Duration::from_micros(20)).unwrap();
        let status = transport.read_register(registers::STATUS).unwrap();
        assert_eq!(fields::READY.get(status) == 0, frozen);
    }
}

#[test]
fn a_reset_in_the_middle_of_a_read_writes_no_wrong_byte() {
    let mut device = Device::open(simulation(), with_payload()).unwrap();
    let (address, block) = (device.staging().bus_address, Extent::new(0, 8, 1));
    let bytes: Vec<_> = (1..=512u64).flat_map(u64::to_le_bytes).collect();
    let work = [
        Command::reserve(block, Flags::NONE),
        Command {
            address,
            ..Command::fill(block, Ticket(0))
        },
    ];
    let read = Command {
        address,
        ..Command::new(Opcode::Read, block)
    };
    device.stage(0, &bytes).unwrap();
    device.execute(&work, &mut Vec::new()).unwrap();
    device.stage(0, &[0; 4096]).unwrap();

    let transport = device.transport();
    transport
        .write_memory(size_of_val(&work), bytemuck::bytes_of(&read))
        .unwrap();
    let doorbell = fields::COMMAND_TAIL.with(3u32) | fields::COMPLETION_HEAD.with(4u32);
    transport
        .write_register(registers::DOORBELL, doorbell)
        .unwrap();
    transport.wait(Duration::from_micros(2)).unwrap();
    device.reset().unwrap();

    let mut staged = vec![0; 4096];
    device.unstage(0, &mut staged).unwrap();
    let written = 8 * staged.chunks(8).take_while(|word| word != &[0; 8]).count();
    assert_eq!(staged[..written], bytes[..written]);
    assert!(staged[written..].iter().all(|&byte| byte == 0));
    assert!(written % 512 != 0, "the reset fell between two bursts");
}

#[test]
fn a_read_is_counted_as_a_miss_whichever_of_its_blocks_is_absent() {
    let mut device = Device::open(simulation(), Setup::default()).unwrap();
    let read = |first| Command::access(Extent::new(0, first, 2), 0, Flags::NONE);
    let (reserve, fill) = (
        Command::reserve(EXTENT, Flags::NONE),
        Command::fill(EXTENT, Ticket(0)),
    );
    device
        .execute(&[reserve, fill, read(7), read(8), read(9)], &mut Vec::new())
        .unwrap();
    let counters = device.counters().unwrap();
    assert_eq!((counters.hits, counters.misses), (1, 2));
}

#[test]
fn the_counters_count() {
    let mut device = Device::open(simulation(), Setup::default()).unwrap();
    let read =
        |first| Command::access(Extent::new(0, first, 1), 0, Flags::ALLOCATE | Flags::DETECT);
    let fill = Command::fill(Extent::new(0, 0, 3), Ticket(0));
    device
        .execute(
            &[Command::resize(2), read(0), fill, read(0), read(1), read(2)],
            &mut Vec::new(),
        )
        .unwrap();
    let counters = device.counters().unwrap();
    assert_eq!(
        (counters.commands, counters.hits, counters.misses),
        (6, 1, 3)
    );
    assert_eq!(
        (
            counters.reserved,
            counters.evicted,
            counters.stale,
            counters.candidates
        ),
        (3, 1, 2, 2)
    );
    assert_eq!((counters.capacity, counters.occupancy), (2, 2));
    assert!((6 * 7..device.transport().cycles()).contains(&counters.cycles));
}

/// The simulation, with its registers and records changed on their way to the driver.
struct Liar {
    simulation: Simulation,
    register: (u32, u32),
    records: fn(&mut [Record]),
}

impl Transport for Liar {
    fn read_register(&mut self, offset: u32) -> Result<u32, TransportError> {
        let value = self.simulation.read_register(offset)?;
        Ok(if offset == self.register.0 {
            self.register.1
        } else {
            value
        })
    }
    fn write_register(&mut self, offset: u32, value: u32) -> Result<(), TransportError> {
        self.simulation.write_register(offset, value)
    }
    fn dma_region(&self) -> DmaRegion {
        self.simulation.dma_region()
    }
    fn read_memory(&mut self, offset: usize, bytes: &mut [u8]) -> Result<(), TransportError> {
        self.simulation.read_memory(offset, bytes)?;
        (self.records)(bytemuck::cast_slice_mut(bytes));
        Ok(())
    }
    fn write_memory(&mut self, offset: usize, bytes: &[u8]) -> Result<(), TransportError> {
        self.simulation.write_memory(offset, bytes)
    }
    fn wait(&mut self, limit: Duration) -> Result<(), TransportError> {
        self.simulation.wait(limit)
    }
    fn now(&self) -> Duration {
        self.simulation.now()
    }
}

fn complaint(register: (u32, u32), records: fn(&mut [Record])) -> String {
    let device = Device::open(
        Liar {
            simulation: simulation(),
            register,
            records,
        },
        Setup::default(),
    );
    let access = Command::access(EXTENT, 0, Flags::ALLOCATE);
    device
        .and_then(|mut device| send(&mut device, access))
        .unwrap_err()
        .to_string()
}

#[test]
fn impossible_registers_are_refused() {
    for (register, wanted) in [
        (
            (registers::IDENTITY, u32::MAX),
            "not a forefetch accelerator",
        ),
        ((registers::VERSION, 0x2_0003), "version 2.3"),
        ((registers::WIDTHS, 0x0808_0840), "BlockBits = 64"),
        ((registers::PROGRESS, 0x8000_0000), "PROGRESS"),
    ] {
        let complaint = complaint(register, |_| {});
        assert!(complaint.contains(wanted), "{complaint}");
    }
}

#[test]
fn impossible_answers_are_refused() {
    type Change = fn(&mut [Record]);
    let lies: [(Change, &str); 8] = [
        (|records| records[0].kind = 99, "no such kind"),
        (
            |records| records[0].kind = Kind::Moved as u8,
            "no such record",
        ),
        (|records| records[0].detail = 1, "no such line state"),
        (|records| records[0].count = 1, "not accounted for"),
        (|records| records[1] = records[0], "out of order"),
        (|records| records[1].first += 1, "not asked for"),
        (|records| records[2].device = 1, "another command's"),
        (|records| records[1] = records[2], "done already"),
    ];
    for (lie, wanted) in lies {
        let complaint = complaint((u32::MAX, 0), lie);
        assert!(complaint.contains(wanted), "{complaint}");
    }
}
