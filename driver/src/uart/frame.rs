//! Frames on the line. `rtl/board/pf_link_pkg.sv` is the other end.

const FLAG: u8 = 0x7E;
const ESCAPE: u8 = 0x7D;
const FLIP: u8 = 0x20;
/// Longer than any frame, so that a line without flags takes no more memory than this.
const LONGEST: usize = 512;

/// The bytes on the line for `body`. The first flag ends whatever came before.
pub fn encode(body: &[u8]) -> Vec<u8> {
    let checksum = crc32fast::hash(body).to_le_bytes();
    let mut line = vec![FLAG];
    for &byte in body.iter().chain(&checksum) {
        match byte {
            FLAG | ESCAPE => line.extend([ESCAPE, byte ^ FLIP]),
            _ => line.push(byte),
        }
    }
    line.push(FLAG);
    line
}

/// Finds the intact frames in what the line delivers.
#[derive(Default)]
pub struct Decoder {
    bytes: Vec<u8>,
    escaped: bool,
}

impl Decoder {
    /// Takes a byte, and returns the body of the frame that it completes.
    pub fn push(&mut self, byte: u8) -> Option<Vec<u8>> {
        let escaped = std::mem::replace(&mut self.escaped, byte == ESCAPE);
        match byte {
            FLAG => {
                let frame = std::mem::take(&mut self.bytes);
                let (body, &checksum) = frame.split_last_chunk()?;
                let intact = crc32fast::hash(body) == u32::from_le_bytes(checksum);
                return intact.then(|| body.to_vec());
            }
            ESCAPE => {}
            _ if self.bytes.len() == LONGEST => {}
            _ => self.bytes.push(if escaped { byte ^ FLIP } else { byte }),
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decode(line: &[u8]) -> Vec<Vec<u8>> {
        let mut decoder = Decoder::default();
        line.iter().filter_map(|&byte| decoder.push(byte)).collect()
    }

    #[test]
    fn the_checksum_is_the_standard_crc_32() {
        assert_eq!(encode(b"123456789"), b"\x7e123456789\x26\x39\xf4\xcb\x7e");
    }

    #[test]
    fn a_lost_byte_or_a_flipped_bit_never_changes_a_frame_nor_costs_the_next() {
        let body: Vec<u8> = (0x70..0x80).collect();
        let line = encode(&body);
        for at in 1..line.len() - 1 {
            let lost = [&line[..at], &line[at + 1..]].concat();
            let flipped = (0..8).map(|bit| {
                let mut line = line.clone();
                line[at] ^= 1 << bit;
                line
            });
            for damaged in flipped.chain([lost]) {
                assert_eq!(decode(&[damaged, encode(b"next")].concat()), [b"next"]);
            }
        }
        assert_eq!(decode(&line), [body]);
    }
}
