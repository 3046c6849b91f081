//! The calls into `cpp/bench.h` and `cpp/pins.h`.

pub use ffi::{Bench, Pins, Wiring, new_bench, new_pins};

// Clippy does not see the section on safety through the macro.
#[allow(clippy::missing_safety_doc)]
#[cxx::bridge(namespace = "forefetch")]
mod ffi {
    /// How a bench is put together.
    struct Wiring<'a> {
        model: &'a str,
        seed: u64,
        stall_percent: u8,
        bus_address: u64,
        memory_bytes: usize,
        bus_latency: u32,
        card_memory_bytes: usize,
        card_memory_latency: u32,
        cycle_picoseconds: u64,
        /// Empty for none.
        waveform: &'a str,
    }

    unsafe extern "C++" {
        include!("forefetch-sim/cpp/bench.h");

        type Bench;

        fn new_bench(wiring: &Wiring) -> Result<UniquePtr<Bench>>;
        fn read_register(self: Pin<&mut Bench>, offset: u8) -> Result<u32>;
        fn write_register(self: Pin<&mut Bench>, offset: u8, value: u32) -> Result<()>;
        fn run(self: Pin<&mut Bench>, cycles: u64) -> Result<bool>;
        fn cycles(self: &Bench) -> u64;
        fn memory(self: Pin<&mut Bench>) -> &mut [u8];
        fn sram_bytes(self: &Bench) -> usize;
        fn fail_bus(
            self: Pin<&mut Bench>,
            of_card: bool,
            first: u64,
            stop: u64,
            response: u8,
        ) -> Result<()>;
        /// # Safety
        /// The bytes must stay valid until they are unmapped.
        unsafe fn map(self: Pin<&mut Bench>, address: u64, bytes: *mut u8, size: usize);
        fn unmap(self: Pin<&mut Bench>, address: u64, size: u64);
        fn freeze_bus(self: Pin<&mut Bench>, frozen: bool);
    }

    unsafe extern "C++" {
        include!("forefetch-sim/cpp/pins.h");

        type Pins;

        fn new_pins(
            board: &str,
            seed: u64,
            bit_cycles: u8,
            skew_permille: i8,
        ) -> Result<UniquePtr<Pins>>;
        fn exchange(self: Pin<&mut Pins>, bytes: &[u8]) -> Result<Vec<u8>>;
        fn cycles(self: &Pins) -> u64;
    }
}

// SAFETY: a bench owns its model and context, and every call that runs the model first points the
// calling thread at that context.
unsafe impl Send for Bench {}
// SAFETY: as for a bench.
unsafe impl Send for Pins {}
