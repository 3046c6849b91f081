//! Writers of every format and compression, from their descriptions and apart from the readers.

use std::io::Write;

use forefetch::trace::{Format, Op, Request};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Form {
    Text(Format),
    Fio2,
    Vscsi1,
    Vscsi2,
    Oracle,
    Blktrace { big_endian: bool },
}

pub fn forms() -> Vec<Form> {
    let mut forms = vec![Form::Fio2];
    for &format in Format::ALL {
        forms.extend(match format {
            Format::Vscsi => vec![Form::Vscsi1, Form::Vscsi2],
            Format::OracleGeneral => vec![Form::Oracle],
            Format::Blktrace => [false, true]
                .map(|big_endian| Form::Blktrace { big_endian })
                .into(),
            _ => vec![Form::Text(format)],
        });
    }
    forms
}

impl Form {
    pub fn format(self) -> Format {
        match self {
            Self::Text(format) => format,
            Self::Fio2 => Format::Fio,
            Self::Vscsi1 | Self::Vscsi2 => Format::Vscsi,
            Self::Oracle => Format::OracleGeneral,
            Self::Blktrace { .. } => Format::Blktrace,
        }
    }

    /// What the form can hold of a request that is in whole sectors and microseconds.
    pub fn keep(self, mut r: Request) -> Request {
        use Format::*;
        let format = self.format();
        if matches!(format, Blocks | Arc | OracleGeneral) {
            r.op = Op::Read;
        }
        if matches!(
            format,
            Blocks
                | Arc
                | OracleGeneral
                | Vscsi
                | VscsiCsv
                | Fio
                | FioLog
                | Strace
                | Darshan
                | ProcMon
        ) {
            r.device = 0;
        }
        if matches!(format, Tencent | OracleGeneral | VscsiCsv) {
            r.time = r
                .time
                .map(|time| std::time::Duration::from_secs(time.as_secs()));
        }
        if format == FioLog {
            r.time = r
                .time
                .map(|time| std::time::Duration::from_millis(time.as_millis() as u64));
        }
        if matches!(format, Blocks | Arc | ProcMon) || self == Self::Fio2 {
            r.time = None;
        }
        if format == Blocks {
            (r.offset, r.length) = (r.offset / 4096 * 4096, 4096);
        }
        r
    }

    pub fn encode(self, requests: &[Request]) -> Vec<u8> {
        let header = match self {
            Self::Text(Format::Plain) => "op,offset,length,device,time\n",
            Self::Text(Format::Table) => "bytes\tlun\ttime_us\tsector\tdirection\n",
            Self::Text(Format::Wpa) => "IO Type;Init Time (s);Size (B);Min Offset;Disk\r\n",
            Self::Text(Format::Systor) => "Timestamp,Response,IOType,LUN,Offset,Size\n",
            Self::Text(Format::VscsiCsv) => "version,time,op,size,lbn\n",
            Self::Text(Format::Fio) => "fio version 3 iolog\n0 /f add\n0 /f open\n",
            Self::Text(Format::Darshan) => "# DXT, file_id: 1, file_name: /f\n",
            Self::Text(Format::ProcMon) => "Operation,Path,Result,Detail\r\n",
            Self::Fio2 => "fio version 2 iolog\n/f add\n/f open\n",
            _ => "",
        };
        let records = requests
            .iter()
            .zip(0..)
            .flat_map(|(r, serial)| self.record(r, serial));
        header.bytes().chain(records).collect()
    }

    fn record(self, r: &Request, serial: u64) -> Vec<u8> {
        let Request {
            offset,
            length,
            device,
            ..
        } = *r;
        let (sector, sectors, write) = (offset / 512, length / 512, usize::from(r.op == Op::Write));
        let (letter, word, scsi) = [("R", "Read", 0x28), ("W", "Write", 0x8A)][write];
        let time = r.time.unwrap_or_default();
        let (s, ns, us) = (time.as_secs(), time.subsec_nanos(), time.as_micros() as u64);
        let format = match self {
            Self::Text(format) => format,
            Self::Fio2 => return format!("/f {} {offset} {length}\n", word.to_lowercase()).into(),
            Self::Vscsi1 => return vscsi1(scsi, sector, length, us),
            Self::Vscsi2 => return vscsi2(scsi, sector, length, us),
            Self::Oracle => return oracle(s, sector, length, -1),
            Self::Blktrace { big_endian } => {
                let event = |action: u64| {
                    let action = action | 1 << (16 + write);
                    let fields = [
                        (0x6561_7407, 4),
                        (serial, 4),
                        (us * 1000, 8),
                        (sector, 8),
                        (length, 4),
                        (action, 4),
                        (1, 4),
                        (device, 4),
                        (0, 4),
                        (0, 2),
                        (0, 2),
                    ];
                    pack(&fields, big_endian)
                };
                return [0x10_0001, 0x40_0007, 0x80_0008].map(event).concat();
            }
        };
        let text = match format {
            Format::Plain => format!("{letter},{offset},{length},{device},{s}.{ns:09}"),
            Format::Table => format!("{length}\t{device}\t{us}\t{sector}\t{word}"),
            Format::Blocks => format!("{}", offset / 4096),
            Format::Arc => format!("{sector} {sectors} 0 {serial}"),
            Format::DiskSim => format!("{}.{:03}000 {device} {sector} {sectors} {}", us / 1000, us % 1000, 1 - write),
            Format::Wpa => format!("{word};{s},{ns:09};{};0x{offset:016X};{device}\r", grouped(length, ".")),
            Format::Msr => format!("{},hm,{device},{word},{offset},{length},77", us * 10),
            Format::Systor => format!("{s}.{ns:09},0.000806000,{letter},{device},{offset},{length}"),
            Format::Tencent => format!("{s},{sector},{sectors},{write},{device}"),
            Format::Alibaba => format!("{device},{letter},{offset},{length},{us}"),
            Format::Spc => format!("{device},{sector},{length},{letter},{s}.{:06}", ns / 1000),
            Format::VscsiCsv => format!("1,{s},{scsi:x},{length},{sector}"),
            Format::Fio => format!("{us} /f {} {offset} {length}", word.to_lowercase()),
            Format::Blkparse => ["Q", "D", "C"]
                .map(|event| format!("  0,{device:<3} 1 {serial:8} {s}.{ns:09} 41  {event} {letter}S {sector} + {sectors} [dd]"))
                .join("\n"),
            Format::FioLog => format!("{}, 900, {write}, {length}, {offset}, 0", us / 1000),
            Format::Strace => format!("{s}.{ns:09} p{}64(3</f>, \"\"..., {length}, {offset}) = {length}", word.to_lowercase()),
            Format::Perf => format!("dd 7 [000] {s}.{ns:09}: block:block_rq_issue: 0,{device} {letter} {length} () {sector} + {sectors} [dd]"),
            Format::Ftrace => format!("dd-7 [000] .... {s}.{ns:09}: block_rq_issue: 0,{device} {letter} {length} () {sector} + {sectors} [dd]"),
            Format::Darshan => format!(" X_POSIX 0 {} {serial} {offset} {length} {s}.{ns:09} {s}.{ns:09}", word.to_lowercase()),
            Format::ProcMon => format!("{word}File,C:\\f,SUCCESS,\"Offset: {}, Length: {}\"\r", grouped(offset, ","), grouped(length, ",")),
            Format::DiskMon => format!("{serial}\t{s}.{ns:09}\t0.00012\t{device}\t{word}\t{sector}\t{sectors}\t"),
            Format::Fiu => format!("{} 7 dd {sector} {sectors} {letter} 0 {device} {serial:032x}", us * 1000),
            _ => panic!("{format} has no writer"),
        };
        (text + "\n").into()
    }
}

pub fn grouped(number: u64, mark: &str) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{}{mark}{:03}", grouped(number / 1000, mark), number % 1000),
    }
}

/// Integers of the given widths.
pub fn pack(fields: &[(u64, usize)], big_endian: bool) -> Vec<u8> {
    let bytes = |&(value, width): &(u64, usize)| match big_endian {
        true => value.to_be_bytes()[8 - width..].to_vec(),
        false => value.to_le_bytes()[..width].to_vec(),
    };
    fields.iter().flat_map(bytes).collect()
}

pub fn vscsi1(opcode: u64, sector: u64, bytes: u64, us: u64) -> Vec<u8> {
    pack(
        &[
            (0x8000_0001, 4),
            (bytes, 4),
            (1, 4),
            (opcode, 2),
            (0x0100, 2),
            (sector, 8),
            (us, 8),
        ],
        false,
    )
}

pub fn vscsi2(opcode: u64, sector: u64, bytes: u64, us: u64) -> Vec<u8> {
    pack(
        &[
            (opcode, 2),
            (0x0200, 2),
            (9, 4),
            (bytes, 4),
            (1, 4),
            (sector, 8),
            (us, 8),
            (77, 8),
        ],
        false,
    )
}

pub fn oracle(seconds: u64, object: u64, bytes: u64, next: i64) -> Vec<u8> {
    pack(
        &[(seconds, 4), (object, 8), (bytes, 4), (next as u64, 8)],
        false,
    )
}

pub const COMPRESSIONS: [&str; 4] = ["gzip", "zstd", "xz", "bzip2"];

pub fn compress(name: &str, content: &[u8]) -> Vec<u8> {
    let mut out = Vec::new();
    // Each encoder finishes as it is dropped.
    let mut encoder: Box<dyn Write> = match name {
        "gzip" => Box::new(flate2::write::GzEncoder::new(
            &mut out,
            flate2::Compression::fast(),
        )),
        "zstd" => Box::new(zstd::Encoder::new(&mut out, 1).unwrap().auto_finish()),
        "xz" => return liblzma::encode_all(content, 0).unwrap(),
        _ => Box::new(bzip2::write::BzEncoder::new(
            &mut out,
            bzip2::Compression::fast(),
        )),
    };
    encoder.write_all(content).unwrap();
    drop(encoder);
    out
}
