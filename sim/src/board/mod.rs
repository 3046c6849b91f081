//! A virtual board: `pf_board` in Verilator, with its UART's pins on a pseudo-terminal.

mod terminal;

use std::{
    io,
    path::Path,
    sync::atomic::{AtomicBool, Ordering},
    time::Duration,
};

pub use forefetch_rtl::Board;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

pub use self::terminal::Terminal;
use crate::{Error, bridge};

/// The clock stops after this many cycles of an idle line, which is more than any reply takes to begin.
const AWAKE_CYCLES: u64 = 4096;
/// How soon a sleeping board notices that it is to stop.
const NAP: Duration = Duration::from_millis(20);

/// The line to a virtual board.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The seed of the damage, and of what registers and memories hold at power-up.
    pub seed: u64,
    /// Clock cycles of one bit: at least 2. The real boards' 25 and 6 only make the simulation slower.
    pub bit_cycles: u8,
    /// A bit of the host's lasts this many thousandths longer than one of the board's.
    pub skew_permille: i8,
    /// One byte in so many, in either direction, is dropped or has a bit flipped. Zero for none.
    pub damage_one_in: u32,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            seed: 1,
            bit_cycles: 2,
            skew_permille: 0,
            damage_one_in: 0,
        }
    }
}

/// The bytes that the line has damaged.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Damage {
    /// Those that never arrived.
    pub dropped: u64,
    /// Those that arrived with a bit flipped.
    pub flipped: u64,
}

/// A board that programs reach as they would a real one, through a serial port.
pub struct VirtualBoard {
    pins: cxx::UniquePtr<bridge::Pins>,
    terminal: Terminal,
    random: Pcg64Mcg,
    damage_one_in: u32,
    damage: Damage,
}

impl VirtualBoard {
    /// Powers a board up on a new pseudo-terminal.
    pub fn new(board: &Board, options: &Options) -> Result<Self, Error> {
        if options.bit_cycles < 2 {
            return Err(Error::Options("a bit must last at least 2 cycles"));
        }
        if !Board::ALL.contains(board) {
            return Err(Error::Options("only the named boards are simulated"));
        }
        let pins = bridge::new_pins(
            board.name,
            options.seed,
            options.bit_cycles,
            options.skew_permille,
        );
        Ok(Self {
            pins: pins.map_err(|error| Error::Model(error.what().into()))?,
            terminal: Terminal::new().map_err(Error::Terminal)?,
            random: Pcg64Mcg::seed_from_u64(options.seed),
            damage_one_in: options.damage_one_in,
            damage: Damage::default(),
        })
    }

    /// The serial port's name.
    pub fn port(&self) -> &Path {
        self.terminal.port()
    }

    /// What the line has damaged so far.
    pub fn damage(&self) -> Damage {
        self.damage
    }

    /// Answers whoever opens the port, until `stop` is set.
    pub fn serve(&mut self, stop: &AtomicBool) -> io::Result<()> {
        let mut last_heard = self.pins.cycles();
        while !stop.load(Ordering::Relaxed) {
            let awake = self.pins.cycles() - last_heard < AWAKE_CYCLES;
            let request = self
                .terminal
                .receive(if awake { Duration::ZERO } else { NAP })?;
            if request.is_empty() && !awake {
                continue;
            }
            let arrived = self.carry(&request);
            let reply = self.pins.pin_mut().exchange(&arrived);
            let reply = self.carry(&reply.map_err(io::Error::other)?);
            self.terminal.send(&reply)?;
            if !request.is_empty() {
                last_heard = self.pins.cycles();
            }
        }
        Ok(())
    }

    /// What the line makes of these bytes.
    fn carry(&mut self, bytes: &[u8]) -> Vec<u8> {
        let carry = |&byte: &u8| {
            if self.damage_one_in == 0 || !self.random.random_ratio(1, self.damage_one_in) {
                Some(byte)
            } else if self.random.random() {
                self.damage.dropped += 1;
                None
            } else {
                self.damage.flipped += 1;
                Some(byte ^ 1 << self.random.random_range(0..8))
            }
        };
        bytes.iter().filter_map(carry).collect()
    }
}
