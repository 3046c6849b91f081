//! The formats and their names.

use std::fmt;
use std::str::FromStr;

use serde::{Serialize, Serializer};

use super::ParseOptionError;

macro_rules! formats {
    ($($(#[$doc:meta])* $format:ident $name:literal $title:literal,)*) => {
        /// A trace format.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Format {
            $($(#[$doc])* $format,)*
        }

        impl Format {
            /// Every format.
            pub const ALL: &[Self] = &[$(Self::$format),*];
            const TITLES: &[&str] = &[$($title),*];

            /// The name that `--format` takes.
            pub fn name(self) -> &'static str {
                [$($name),*][self as usize]
            }
        }
    };
}

// Every format, once: its name for `--format`, and the one that people know it by.
formats! {
    /// Our own CSV: `op,offset,length,device,time`.
    Plain "plain" "plain format",
    /// Any other table, read by the names of its columns.
    Table "table" "table",
    /// One block number a line.
    Blocks "blocks" "one block number a line",
    /// The traces of the ARC paper.
    Arc "arc" "ARC",
    /// DiskSim's ASCII format, which MQSim also uses.
    DiskSim "disksim" "DiskSim",
    /// The disk usage table of Windows Performance Analyzer.
    Wpa "wpa" "Windows Performance Analyzer",
    /// Microsoft Research Cambridge.
    Msr "msr" "MSR Cambridge",
    /// Fujitsu's SYSTOR 2017 traces.
    Systor "systor" "SYSTOR 2017",
    /// Tencent Cloud Block Storage.
    Tencent "tencent" "Tencent CBS",
    /// Alibaba's block traces.
    Alibaba "alibaba" "Alibaba",
    /// The Storage Performance Council's format, used by the UMass traces.
    Spc "spc" "SPC",
    /// VMware's binary vscsi records, version 1 or 2.
    Vscsi "vscsi" "vscsi",
    /// libCacheSim's CSV form of vscsi records.
    VscsiCsv "vscsi-csv" "vscsi as CSV",
    /// libCacheSim's binary oracleGeneral records.
    OracleGeneral "oracle-general" "oracleGeneral",
    /// The default output of `blkparse`.
    Blkparse "blkparse" "blkparse",
    /// The binary events of `blktrace`.
    Blktrace "blktrace" "blktrace",
    /// fio's iolog, version 2 or 3.
    Fio "fio" "fio iolog",
    /// fio's latency, bandwidth and IOPS logs, with `log_offset`.
    FioLog "fio-log" "fio log",
    /// The log of `strace`.
    Strace "strace" "strace",
    /// Block tracepoints as `perf script` prints them.
    Perf "perf" "perf script",
    /// Block tracepoints as ftrace and `trace-cmd report` print them.
    Ftrace "ftrace" "ftrace",
    /// The output of `darshan-dxt-parser`.
    Darshan "darshan" "Darshan DXT",
    /// The CSV of Sysinternals Process Monitor.
    ProcMon "procmon" "Process Monitor",
    /// The log of Sysinternals DiskMon.
    DiskMon "diskmon" "DiskMon",
    /// The traces of Florida International University.
    Fiu "fiu" "FIU",
}

/// The name that people know it by.
impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(Self::TITLES[*self as usize])
    }
}

impl FromStr for Format {
    type Err = ParseOptionError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let bare = |name: &str| name.replace(['-', '_'], "").to_ascii_lowercase();
        let found = Self::ALL
            .iter()
            .find(|format| bare(format.name()) == bare(text));
        found.copied().ok_or_else(|| {
            let names: Vec<_> = Self::ALL.iter().map(|format| format.name()).collect();
            ParseOptionError(format!("the formats are {}", names.join(", ")))
        })
    }
}

impl Serialize for Format {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}
