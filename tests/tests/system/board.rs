//! The driver and the command, over a serial port to a virtual board.

use std::{
    io::{BufRead, BufReader},
    process::{self, Stdio},
};

use forefetch::engine::{Accelerator, Completions, Engine, Lockstep};
use forefetch_driver::{Device, Uart};
use forefetch_sim::board::{Board, Options};
use forefetch_tests::{
    board::plug,
    command::{self, forefetch, json},
    public,
    traffic::Traffic,
    with_payload,
};

fn noisy(one_in: u32) -> Options {
    let mut options = Options::default();
    options.damage_one_in = one_in;
    options
}

#[test]
fn random_commands_on_a_noisy_line_agree_with_the_software_engine() {
    for board in Board::ALL {
        let plugged = plug(board, &noisy(4000));
        let mut setup = with_payload();
        setup.line_shift = 9;
        let device = Device::open(Uart::open(&plugged.port).unwrap(), setup).unwrap();
        assert_eq!(device.profile(), &board.profile);
        let mut engine = Lockstep::new(Accelerator::new(device)).unwrap();
        let mut traffic = Traffic::new(5, board.profile, setup);
        let (mut completions, mut moved) = (Completions::default(), 0);
        for _ in 0..25 {
            engine.execute(&traffic.batch(), &mut completions).unwrap();
            traffic.learn(&completions);
            moved += completions.blocks.len();
        }
        assert!(moved > 0);
        assert!(engine.subject().device().transport().resent() > 0);
    }
}

/// Replays `trace` on a clean line and on a noisy one.
fn assert_counts_as_in_software(trace: &str, options: &str) {
    let replay = |engine: &str| {
        let call = format!("replay - --verify-data --policy detectors {options} --engine {engine}");
        let mut report = json(&call, trace);
        for key in ["engine", "cycles"] {
            report[key].take();
        }
        report
    };
    let wanted = replay("soft --profile ulx3s");
    assert!(wanted["prefetched_used"].as_u64() > Some(0), "{wanted}");
    for one_in in [0, 10_000] {
        let board = plug(&Board::ULX3S, &noisy(one_in));
        assert_eq!(replay(&board.engine()), wanted);
        let damage = board.unplug();
        assert_eq!(damage.dropped > 0 && damage.flipped > 0, one_in != 0);
    }
}

#[test]
fn part_of_a_public_trace_gives_the_counts_of_the_software_engine() {
    let Some(folder) = public::folder() else {
        return;
    };
    let mut trace = String::from("op,offset,length\n");
    for request in public::requests(public::file(&folder, "P2")).take(50) {
        trace += &format!("R,{},{}\n", request.offset, request.length);
    }
    assert_counts_as_in_software(&trace, "--block-size 512B");
}

#[test]
fn a_scan_with_writes_gives_the_counts_of_the_software_engine() {
    let mut trace = String::from("op,offset,length\n");
    for block in 0..12 {
        trace += &format!("R,{},4096\nW,{},512\n", block * 4096, block * 3 * 4096);
    }
    assert_counts_as_in_software(&trace, "--buffer 32KiB");
}

#[test]
fn the_command_serves_a_board_to_one_host_after_another() {
    struct Ended(process::Child);
    impl Drop for Ended {
        fn drop(&mut self) {
            self.0.kill().and_then(|()| self.0.wait()).unwrap();
        }
    }
    let mut board = command::command();
    board.args(["board", "icebreaker"]);
    let mut board = Ended(
        board
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap(),
    );
    let mut lines = BufReader::new(board.0.stdout.take().unwrap()).lines();
    let engine = format!("--engine uart:{}", lines.next().unwrap().unwrap());

    let bench = forefetch(&format!("bench --json {engine}"), "");
    assert!(bench.err.contains("the serial link's"), "{}", bench.err);
    let figures: serde_json::Value = serde_json::from_str(&bench.out).unwrap();
    assert_eq!(figures["profile"], "icebreaker");
    assert!(figures["cycles_per_hit"].as_f64() > Some(7.0));
    let trace = "op,offset,length\nR,0,4096\nR,0,4096\n";
    let report = json(&format!("replay - --verify-data {engine}"), trace);
    assert_eq!(
        [&report["read_misses"], &report["buffer_bytes"]],
        [1, 65536]
    );
}

#[test]
fn a_wrong_port_or_a_wish_beyond_the_board_gets_one_line_with_the_cause() {
    let board = plug(&Board::ULX3S, &Options::default());
    let folder = tempfile::tempdir().unwrap();
    let (missing, file) = (folder.path().join("ttyUSB9"), folder.path().join("notes"));
    std::fs::write(&file, "kept").unwrap();
    let (missing, uart) = (missing.display(), board.engine());
    for (engine, status, wanted) in [
        ("uart:".into(), 2, "name the board's serial port"),
        (
            format!("uart:{missing}"),
            1,
            "ttyUSB9: cannot open the serial port: No such file",
        ),
        (format!("uart:{}", file.display()), 1, "not a serial port"),
        (format!("{uart} --buffer 1MiB"), 2, "to 256"),
        (
            format!("{uart} --profile tiny"),
            2,
            "profile ulx3s, not tiny",
        ),
        (format!("{uart} --stalls 5"), 2, "rtl or lockstep"),
        (
            format!("{uart} --verify-data --block-size 64KiB"),
            1,
            "too small for the rings and a line",
        ),
    ] {
        let output = forefetch(
            &format!("replay - --engine {engine}"),
            "op,offset,length\nR,0,512\n",
        );
        let error = output.err;
        assert_eq!(output.code, status, "{error}");
        assert!(
            error.contains(wanted) && error.lines().count() == 1,
            "{error}"
        );
    }
    assert_eq!(std::fs::read(file).unwrap(), b"kept");
    let unknown = forefetch("board arty", "").err;
    assert!(unknown.contains("ulx3s, icebreaker"));
}
