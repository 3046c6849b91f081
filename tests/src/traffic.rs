//! Seeded random commands that reach every corner of an engine.

use std::collections::BTreeSet;

use forefetch::engine::{
    Batch, Command, Completions, Detection, Engine, Error, Extent, Flags, Kind, Opcode, Profile,
    Setup, Ticket,
};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

/// Gives an engine so many random commands, with new settings and a reset now and then. Returns
/// each kind of record that came up, with its detail.
pub fn run(
    engine: &mut impl Engine,
    seed: u64,
    commands: usize,
) -> Result<BTreeSet<(u8, u8)>, Error> {
    let mut traffic = Traffic::new(seed, *engine.profile(), *engine.setup());
    let (mut completions, mut met) = (Completions::default(), BTreeSet::new());
    let (mut sent, mut batches) = (0, 0);
    while sent < commands {
        let batch = traffic.batch();
        engine.execute(&batch, &mut completions)?;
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
            engine.tune(traffic.detection())?;
        }
        if batches % 700 == 0 {
            engine.reset()?;
        }
    }
    Ok(met)
}

/// A reader that keeps to a pattern for a while. Positions are in 4096ths of a block.
#[derive(Clone, Copy, Default)]
struct Reader {
    device: u16,
    context: u16,
    origin: i64,
    length: i64,
    step: i64,
    /// It returns to its origin after this many reads.
    period: i64,
    /// Its reads have no order, though each pass has the same.
    scattered: bool,
    /// The share of its reads that are out of place.
    jitter: f64,
    made: i64,
}

/// The source of one run's commands.
pub struct Traffic {
    random: Pcg64Mcg,
    profile: Profile,
    setup: Setup,
    readers: Vec<Reader>,
    latest: Extent,
    /// Reservations that have not been ended, oldest first.
    open: Vec<(Extent, Ticket)>,
}

impl Traffic {
    /// Traffic for an engine of this profile and setup.
    pub fn new(seed: u64, profile: Profile, setup: Setup) -> Self {
        let random = Pcg64Mcg::seed_from_u64(seed);
        let latest = Extent::new(0, 0, 1);
        let mut traffic = Self {
            random,
            profile,
            setup,
            readers: Vec::new(),
            latest,
            open: Vec::new(),
        };
        traffic.change_readers();
        traffic
    }

    /// From one to forty commands.
    pub fn batch(&mut self) -> Batch {
        if self.random.random_ratio(1, 20) {
            self.change_readers();
        }
        let mut batch = Batch::default();
        for _ in 0..self.random.random_range(1..=40) {
            let mut command = self.command();
            if self.random.random_ratio(1, 50) {
                self.damage(&mut command);
            }
            command.tag = self.random.random();
            if self.setup.payload && (command.is(Opcode::Fill) || command.is(Opcode::Read)) {
                command.count = command.count.min(8);
            }
            let carries = self.setup.payload && command.is(Opcode::Fill);
            for _ in 0..if carries { command.count } else { 0 } {
                let mut bytes = vec![0; self.setup.line_bytes()];
                self.random.fill(&mut bytes[..]);
                batch.blocks.push(bytes.into());
            }
            batch.commands.push(command);
        }
        batch
    }

    /// Notes the reservations in a batch's answers, to end them later.
    pub fn learn(&mut self, completions: &Completions) {
        for answer in completions.answers() {
            let ticket = answer[answer.len() - 1].ticket();
            let reserved = answer.iter().filter(|record| record.is(Kind::Reserved));
            self.open
                .extend(reserved.map(|record| (record.extent(), ticket)));
        }
        self.open.drain(..self.open.len().saturating_sub(400));
    }

    /// Settings from mild to extreme.
    pub fn detection(&mut self) -> Detection {
        let mut detection = Detection::default();
        for enable in [
            &mut detection.sequential,
            &mut detection.stride,
            &mut detection.loops,
            &mut detection.bloom,
        ] {
            *enable = self.random.random_ratio(7, 8);
        }
        detection.threshold = self.pick(&[0, 1, 1, 2, 2, 2, 3, 15]);
        detection.gap = self.pick(&[0, 1, 1, 1, 3, u16::MAX]);
        detection.first_window = self.pick(&[0, 1, 4, 4, u16::MAX]);
        detection.largest_window = self.pick(&[0, 2, 256, 256, u16::MAX]);
        detection
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.random.random_range(0..choices.len())]
    }

    fn change_readers(&mut self) {
        let most = self.pick(&[1, 1, 2, 3, self.profile.streams + 2]);
        self.readers = (0..most).map(|_| self.reader()).collect();
    }

    fn reader(&mut self) -> Reader {
        let top = 1i64 << self.profile.block_bits;
        let anywhere = self.random.random_range(0..top);
        let block = self.pick(&[0, top - 64, anywhere]) + self.random.random_range(0..64);
        let length = self.pick(&[512, 4096, 4096, 4096, 8192, 11776, 40_000]);
        let far = self
            .random
            .random_range(0..1 << (self.profile.stride_bits + 1).min(50));
        let step = self.pick(&[
            length,
            length,
            length,
            length + 4096,
            length / 4,
            5 * length + 512,
            far,
        ]);
        let last_device = ((1u32 << self.profile.device_bits) - 1) as u16;
        let last_context = ((1u32 << self.profile.context_bits) - 1) as u16;
        Reader {
            device: self.pick(&[0, 0, 1, last_device]),
            context: self.pick(&[0, 0, 1, last_context]),
            origin: (block << 12) + self.pick(&[0, 0, 512, 4095]),
            length,
            step: step * self.pick(&[1, 1, -1]),
            period: self.pick(&[2, 3, 6, 11, 30, 1000]),
            scattered: self.random.random_ratio(1, 8),
            jitter: self.pick(&[0.0, 0.0, 0.1, 0.4]),
            made: 0,
        }
    }

    fn access(&mut self) -> Command {
        let index = self.random.random_range(0..self.readers.len());
        let reader = self.readers[index];
        self.readers[index].made += 1;
        let mut place = reader.made % reader.period;
        if reader.scattered {
            place = place * place * 7 % 101;
        }
        if self.random.random_bool(reader.jitter) {
            place += self.random.random_range(-2..=2);
        }
        let room = (1 << (self.profile.block_bits + 12)) - reader.length;
        let start = (reader.origin + place * reader.step).clamp(0, room);
        let end = start + reader.length - 1;
        self.latest = Extent::new(
            reader.device,
            (start >> 12) as u64,
            ((end >> 12) - (start >> 12) + 1) as u32,
        );
        let flags = Flags(self.pick(&[7, 7, 7, 7, 7, 7, 3, 3, 2, 6, 1, 0, 5]));
        Command::access(self.latest, reader.context, flags)
            .within(start as u16 & 4095, end as u16 & 4095)
    }

    /// Blocks around the latest read, where the lines are.
    fn nearby(&mut self) -> Extent {
        let count = self.pick(&[1, 1, 2, 3, 5, 9, 40]);
        let first = self
            .latest
            .first
            .saturating_add_signed(self.random.random_range(-8..4));
        Extent::new(
            self.latest.device,
            first.min((1 << self.profile.block_bits) - u64::from(count)),
            count,
        )
    }

    fn command(&mut self) -> Command {
        let (extent, roll) = (self.nearby(), self.random.random_range(0..100));
        match roll {
            0..24 if !self.open.is_empty() => {
                // Mostly a recent one, which still has its lines.
                let age = self.pick(&[1, 1, 1, 2, 4, 400]).min(self.open.len());
                let age = self.random.random_range(1..=age);
                let (reserved, ticket) = self.open.remove(self.open.len() - age);
                let extent = self.pick(&[reserved, reserved, reserved, extent]);
                if roll < 20 {
                    Command::fill(extent, ticket)
                } else {
                    Command::release(extent, ticket)
                }
            }
            24..28 => Command::reserve(extent, self.pick(&[Flags::NONE, Flags::DEMAND])),
            28..31 => Command::new(Opcode::Probe, extent),
            31..37 => Command::new(Opcode::Read, extent),
            37..39 => Command::new(Opcode::Invalidate, extent),
            39..42 => Command::new(Opcode::Demote, extent),
            42 => {
                let most = self.profile.max_capacity(self.setup.line_shift);
                let some = self.random.random_range(0..=most.min(300) + 1);
                Command::resize(self.pick(&[most, most, some]))
            }
            _ => self.access(),
        }
    }

    fn damage(&mut self, command: &mut Command) {
        match self.random.random_range(0..7) {
            0 => command.opcode = self.pick(&[0, 10, 17, 255]),
            1 => command.flags.0 ^= 1 << self.random.random_range(0..8),
            2 => command.device ^= 1 << self.random.random_range(0..16),
            3 => command.context ^= 1 << self.random.random_range(0..16),
            4 => {
                command.first = self.pick(&[
                    (1 << self.profile.block_bits) - 1,
                    1 << self.profile.block_bits,
                    u64::MAX,
                ])
            }
            5 => command.count = self.pick(&[0, 1 << 24, (1 << 24) + 1, u32::MAX]),
            _ => command.argument ^= 1 << self.random.random_range(0..32),
        }
    }
}
