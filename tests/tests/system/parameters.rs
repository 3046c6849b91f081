//! Which parameters elaborate.

use std::process::Command;

use forefetch_driver::check_profile;
use forefetch_rtl::{BOARD_TOP, CARD_TOP, Profile, TOP};

/// What Verilator says if it refuses the parameters.
fn complaint<'a>(top: &str, parameters: impl Iterator<Item = (&'a str, u32)>) -> Option<String> {
    let rtl = forefetch_rtl::directory();
    let output = Command::new("verilator")
        .args(["--lint-only", "--top-module", top])
        .arg(format!("-I{}", rtl.display()))
        .arg(rtl.join("waivers.vlt"))
        .args(forefetch_rtl::sources().chain(forefetch_rtl::board_sources()))
        .args(forefetch_rtl::card_sources())
        .args(parameters.map(|(name, value)| format!("-G{name}={value}")))
        .output()
        .unwrap();
    (!output.status.success()).then(|| String::from_utf8(output.stderr).unwrap())
}

type Change = fn(&mut Profile);

fn tiny_with(change: Change) -> Profile {
    let mut profile = Profile::TINY;
    change(&mut profile);
    profile
}

#[test]
fn the_rtl_and_the_driver_both_name_a_parameter_that_cannot_work() {
    let changes: [(&str, Change); 14] = [
        ("Lines", |it| it.lines = 1),
        ("BlockBits", |it| it.block_bits = 31),
        ("BlockBits", |it| it.block_bits = 49),
        ("DeviceBits", |it| it.device_bits = 0),
        ("ContextBits", |it| it.context_bits = 17),
        ("TicketBits", |it| it.ticket_bits = 33),
        ("Streams", |it| it.streams = 1),
        ("Strides", |it| it.strides = 129),
        ("StrideHistory", |it| it.stride_history = 1),
        ("Loops", |it| it.loops = 1),
        ("Loops", |it| it.streams = 0),
        ("SramBits", |it| it.sram_bits = 9),
        ("BloomBits", |it| it.bloom_bits = 18),
        ("StrideBits", |it| it.stride_bits = 41),
    ];
    for (name, change) in changes {
        let profile = tiny_with(change);
        let said = complaint(TOP, profile.parameters()).unwrap_or_default();
        assert!(said.contains(&format!("{name} must be")), "{name}: {said}");
        assert!(
            check_profile(&profile)
                .unwrap_err()
                .to_string()
                .contains(name)
        );
    }
    let said = complaint(CARD_TOP, [("DataBits", 512)].into_iter()).unwrap_or_default();
    assert!(said.contains("DataBits must be"), "{said}");
    for parameters in [
        [("MemoryBits", 10), ("OneRam", 0)],
        [("MemoryBits", 17), ("OneRam", 1)],
    ] {
        let said = complaint(BOARD_TOP, parameters.into_iter()).unwrap_or_default();
        assert!(said.contains("MemoryBits must be"), "{said}");
    }
}

#[test]
fn any_detector_can_be_left_out_and_sizes_need_not_be_powers_of_two() {
    let changes: [Change; 5] = [
        |it| (it.streams, it.loops) = (0, 0),
        |it| it.strides = 0,
        |it| it.loops = 0,
        |it| it.bloom_bits = 0,
        |it| (it.lines, it.streams, it.strides, it.loops) = (3, 3, 5, 7),
    ];
    for profile in changes.map(tiny_with) {
        assert_eq!(complaint(TOP, profile.parameters()), None);
        check_profile(&profile).unwrap();
    }
}
