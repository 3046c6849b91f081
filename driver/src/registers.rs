//! The registers' byte offsets and fields, from the generated C header.

#[allow(
    dead_code,
    non_camel_case_types,
    non_snake_case,
    non_upper_case_globals
)]
mod header {
    include!("generated/registers.rs");
}

macro_rules! offsets {
    ($($name:ident)*) => {$(
        #[doc = concat!("The offset of `", stringify!($name), "`.")]
        pub const $name: u32 = std::mem::offset_of!(header::pf_regs_t, $name) as u32;
    )*};
}

offsets! {
    IDENTITY VERSION LINES WIDTHS TABLES SIZES CONTROL STATUS SETUP DETECT WINDOW
    COMMAND_LOW COMMAND_HIGH COMPLETION_LOW COMPLETION_HIGH DOORBELL PROGRESS
    CAPACITY OCCUPANCY CYCLES_LOW CYCLES_HIGH COMMANDS HITS MISSES RESERVED EVICTED STALE CANDIDATES
}

/// Some adjacent bits of a register.
#[derive(Clone, Copy, Debug)]
pub struct Field {
    mask: u32,
    pub(crate) reset: u32,
}

impl Field {
    /// The field's value in a register's.
    pub const fn get(self, register: u32) -> u32 {
        (register & self.mask) >> self.mask.trailing_zeros()
    }

    /// A register's value with this field set to `value` and all others zero.
    pub fn with(self, value: impl Into<u32>) -> u32 {
        (value.into() << self.mask.trailing_zeros()) & self.mask
    }
}

/// The fields of the registers that have several.
pub mod fields {
    use super::{Field, header};

    macro_rules! fields {
        ($($name:ident = $mask:ident $(, $reset:ident)?;)*) => {$(
            #[doc = concat!("The bits of `", stringify!($mask), "`.")]
            pub const $name: Field = Field { mask: header::$mask, reset: 0 $(| header::$reset)? };
        )*};
    }

    fields! {
        MAGIC = PF_REGS__IDENTITY__MAGIC_bm, PF_REGS__IDENTITY__MAGIC_reset;
        MINOR = PF_REGS__VERSION__MINOR_bm;
        MAJOR = PF_REGS__VERSION__MAJOR_bm, PF_REGS__VERSION__MAJOR_reset;
        BLOCK_BITS = PF_REGS__WIDTHS__BLOCK_BITS_bm;
        DEVICE_BITS = PF_REGS__WIDTHS__DEVICE_BITS_bm;
        CONTEXT_BITS = PF_REGS__WIDTHS__CONTEXT_BITS_bm;
        TICKET_BITS = PF_REGS__WIDTHS__TICKET_BITS_bm;
        STREAMS = PF_REGS__TABLES__STREAMS_bm;
        STRIDES = PF_REGS__TABLES__STRIDES_bm;
        STRIDE_HISTORY = PF_REGS__TABLES__STRIDE_HISTORY_bm;
        LOOP_ENTRIES = PF_REGS__TABLES__LOOPS_bm;
        SRAM_BITS = PF_REGS__SIZES__SRAM_BITS_bm;
        BLOOM_BITS = PF_REGS__SIZES__BLOOM_BITS_bm;
        STRIDE_BITS = PF_REGS__SIZES__STRIDE_BITS_bm;
        COUNTERS = PF_REGS__SIZES__COUNTERS_bm;
        ENABLE = PF_REGS__CONTROL__ENABLE_bm;
        IRQ = PF_REGS__CONTROL__IRQ_bm;
        STOPPED = PF_REGS__STATUS__STOPPED_bm;
        READY = PF_REGS__STATUS__READY_bm;
        FAULT = PF_REGS__STATUS__FAULT_bm;
        LINE_SHIFT = PF_REGS__SETUP__LINE_SHIFT_bm, PF_REGS__SETUP__LINE_SHIFT_reset;
        PAYLOAD = PF_REGS__SETUP__PAYLOAD_bm;
        COMMAND_ORDER = PF_REGS__SETUP__COMMAND_ORDER_bm;
        COMPLETION_ORDER = PF_REGS__SETUP__COMPLETION_ORDER_bm;
        SEQUENTIAL = PF_REGS__DETECT__SEQUENTIAL_bm, PF_REGS__DETECT__SEQUENTIAL_reset;
        STRIDE = PF_REGS__DETECT__STRIDE_bm, PF_REGS__DETECT__STRIDE_reset;
        LOOPS = PF_REGS__DETECT__LOOPS_bm, PF_REGS__DETECT__LOOPS_reset;
        BLOOM = PF_REGS__DETECT__BLOOM_bm, PF_REGS__DETECT__BLOOM_reset;
        THRESHOLD = PF_REGS__DETECT__THRESHOLD_bm, PF_REGS__DETECT__THRESHOLD_reset;
        GAP = PF_REGS__DETECT__GAP_bm, PF_REGS__DETECT__GAP_reset;
        FIRST_WINDOW = PF_REGS__WINDOW__FIRST_bm, PF_REGS__WINDOW__FIRST_reset;
        LARGEST_WINDOW = PF_REGS__WINDOW__LARGEST_bm, PF_REGS__WINDOW__LARGEST_reset;
        COMMAND_TAIL = PF_REGS__DOORBELL__COMMAND_TAIL_bm;
        COMPLETION_HEAD = PF_REGS__DOORBELL__COMPLETION_HEAD_bm;
        COMMAND_HEAD = PF_REGS__PROGRESS__COMMAND_HEAD_bm;
        COMPLETION_TAIL = PF_REGS__PROGRESS__COMPLETION_TAIL_bm;
    }
}
