//! The frames of the UART link, written from the manual and not with the driver's code.

use forefetch_driver::{Device, Setup, Transport, Uart, registers};
use forefetch_sim::board::{Board, Damage, Options};
use forefetch_tests::{
    board::{Plugged, fake, plug},
    serving::HANG,
};
use serial2::SerialPort;

fn frame(body: &[u8]) -> Vec<u8> {
    let bytes = [body, &crc32fast::hash(body).to_le_bytes()].concat();
    let escape = |byte: u8| match byte {
        0x7D | 0x7E => vec![0x7D, byte ^ 0x20],
        _ => vec![byte],
    };
    let inner: Vec<_> = bytes.into_iter().flat_map(escape).collect();
    [&[0x7E], &inner[..], &[0x7E]].concat()
}

/// A host that sends what it likes.
struct Host(SerialPort, #[expect(dead_code)] Plugged<Damage>);

impl Host {
    fn new() -> Self {
        let board = plug(&Board::ULX3S, &Options::default());
        let mut port = SerialPort::open(&board.port, Uart::BAUD).unwrap();
        port.set_read_timeout(HANG).unwrap();
        Self(port, board)
    }

    #[track_caller]
    fn expect(&self, request: &[u8], reply: &[u8]) {
        self.0.write_all(&frame(request)).unwrap();
        let mut line = frame(reply);
        self.0.read_exact(&mut line).unwrap();
        assert_eq!(line, frame(reply));
    }
}

#[test]
fn a_write_that_is_sent_again_is_answered_and_not_repeated() {
    let host = Host::new();
    host.expect(&[9, 0, 0, 0, 0, 3], &[9, 0x80, b'P', b'F', 1, 15]);
    host.expect(&[10, 5, 3, 1, 0, 1, 0x7E, 0x7D], &[10, 0x80]);
    // Other data under the same number shows whether the second frame takes effect.
    host.expect(&[10, 5, 3, 1, 0, 1, 1, 2], &[10, 0x80]);
    for _ in 0..2 {
        host.expect(&[11, 4, 3, 1, 0, 1], &[11, 0x80, 0x7E, 0x7D]);
    }
    let window = registers::WINDOW as u8;
    host.expect(&[12, 3, window, 0, 0, 3, 1, 2, 3, 4], &[12, 0x80]);
    host.expect(&[12, 3, window, 0, 0, 3, 5, 6, 7, 8], &[12, 0x80]);
    host.expect(&[13, 2, window, 0, 0, 3], &[13, 0x80, 1, 2, 3, 4]);
}

#[test]
fn a_damaged_frame_has_no_effect_and_no_reply() {
    let host = Host::new();
    host.expect(&[1, 5, 0, 0, 0, 0, 42], &[1, 0x80]);
    let write = frame(&[2, 5, 0, 0, 0, 0, 43]);
    for at in 1..write.len() - 1 {
        let (mut flipped, mut short) = (write.clone(), write.clone());
        flipped[at] ^= 1 << (at % 8);
        short.remove(at);
        host.0.write_all(&[flipped, short].concat()).unwrap();
    }
    // Intact, but shorter than a header, and longer than the board's buffer.
    host.0.write_all(&frame(&[2, 5])).unwrap();
    host.0.write_all(&frame(&[5; 600])).unwrap();
    host.expect(&[3, 4, 0, 0, 0, 0], &[3, 0x80, 42]);
}

#[test]
fn an_intact_frame_that_makes_no_sense_is_refused() {
    let host = Host::new();
    host.expect(&[1, 6, 0, 0, 0, 3], &[1, 0x81]);
    host.expect(&[2, 2, 0, 0, 0, 0], &[2, 0x81]);
    host.expect(&[3, 5, 0, 0, 0, 3, 42], &[3, 0x81]);
}

#[test]
fn the_real_bit_times_bear_a_host_clock_that_is_off_by_two_percent() {
    for (board, bit_cycles) in [(Board::ULX3S, 25), (Board::ICEBREAKER, 6)] {
        for skew in [-20, 20] {
            let mut options = Options::default();
            (options.bit_cycles, options.skew_permille) = (bit_cycles, skew);
            let plugged = plug(&board, &options);
            let mut uart = Uart::open(&plugged.port).unwrap();
            let (bytes, mut back) = (Vec::from_iter((0..=255).chain(0..9)), vec![0; 265]);
            let offset = uart.dma_region().size - bytes.len();
            uart.write_memory(offset, &bytes).unwrap();
            uart.read_memory(offset, &mut back).unwrap();
            assert_eq!(back, bytes);
            let past = uart.write_memory(offset + 1, &bytes).unwrap_err();
            assert!(past.to_string().contains("outside"), "{past}");
        }
    }
}

/// A device that greets with `greeting`, and whose first registers hold `registers`.
fn impostor(greeting: [u8; 4], registers: [u32; 2]) -> Plugged<()> {
    fake(move |request| match request[..] {
        [0x7E, sequence, 0, ..] => frame(&[&[sequence, 0x80], &greeting[..]].concat()),
        [0x7E, sequence, 2, offset @ (0 | 4), ..] => {
            let value = registers[usize::from(offset) / 4].to_le_bytes();
            frame(&[&[sequence, 0x80], &value[..]].concat())
        }
        _ => Vec::new(),
    })
}

#[test]
fn what_is_not_a_board_is_named_for_what_it_is() {
    let (greeting, identity) = (*b"PF\x01\x0f", u32::from_be_bytes(*b"FFCH"));
    for (device, wanted) in [
        (fake(|_| Vec::new()), "the device is silent"),
        (fake(|echo| echo), "not a forefetch board"),
        (fake(|_| b"$GPGGA,~,,,\r\n".into()), "not a forefetch board"),
        (impostor(*b"ELSE", [0; 2]), "not a forefetch board"),
        (impostor(*b"PF\x02\x0f", [0; 2]), "link version 2"),
        (impostor(greeting, [7, 0]), "identity is 0x00000007"),
        (impostor(greeting, [identity, 0x2_0001]), "has version 2.1"),
    ] {
        let error = match Uart::open(&device.port) {
            Ok(uart) => Device::open(uart, Setup::default())
                .err()
                .unwrap()
                .to_string(),
            Err(error) => error.to_string(),
        };
        assert!(error.contains(wanted), "{error}");
    }
}

#[test]
fn a_port_serves_one_host_and_its_loss_is_an_error() {
    let board = plug(&Board::ICEBREAKER, &Options::default());
    let mut uart = Uart::open(&board.port).unwrap();
    let second = Uart::open(&board.port).err().unwrap().to_string();
    assert!(second.contains("in use by another program"), "{second}");
    board.unplug();
    for wanted in ["the serial port is gone", "failed earlier"] {
        let error = uart.read_register(registers::STATUS).unwrap_err();
        assert!(error.to_string().contains(wanted), "{error}");
    }
}
