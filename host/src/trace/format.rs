//! The formats and their names.

use std::fmt;
use std::str::FromStr;

use serde::{Serialize, Serializer};

use super::ParseOptionError;

/// A trace format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Format {
    /// Our own CSV: `op,offset,length,device,time`.
    Plain,
    /// Any other table, read by the names of its columns.
    Table,
    /// One block number a line.
    Blocks,
    /// The traces of the ARC paper.
    Arc,
    /// DiskSim's ASCII format, which MQSim also uses.
    DiskSim,
    /// The disk usage table of Windows Performance Analyzer.
    Wpa,
    /// Microsoft Research Cambridge.
    Msr,
    /// Fujitsu's SYSTOR 2017 traces.
    Systor,
    /// Tencent Cloud Block Storage.
    Tencent,
    /// Alibaba's block traces.
    Alibaba,
    /// The Storage Performance Council's format, used by the UMass traces.
    Spc,
    /// VMware's binary vscsi records, version 1 or 2.
    Vscsi,
    /// libCacheSim's CSV form of vscsi records.
    VscsiCsv,
    /// libCacheSim's binary oracleGeneral records.
    OracleGeneral,
    /// The default output of `blkparse`.
    Blkparse,
    /// The binary events of `blktrace`.
    Blktrace,
    /// fio's iolog, version 2 or 3.
    Fio,
    /// fio's latency, bandwidth and IOPS logs, with `log_offset`.
    FioLog,
    /// The log of `strace`.
    Strace,
    /// Block tracepoints as `perf script` prints them.
    Perf,
    /// Block tracepoints as ftrace and `trace-cmd report` print them.
    Ftrace,
    /// The output of `darshan-dxt-parser`.
    Darshan,
    /// The CSV of Sysinternals Process Monitor.
    ProcMon,
    /// The log of Sysinternals DiskMon.
    DiskMon,
    /// The traces of Florida International University.
    Fiu,
}

impl Format {
    /// Every format.
    pub const ALL: &[Self] = &[
        Self::Plain,
        Self::Table,
        Self::Blocks,
        Self::Arc,
        Self::DiskSim,
        Self::Wpa,
        Self::Msr,
        Self::Systor,
        Self::Tencent,
        Self::Alibaba,
        Self::Spc,
        Self::Vscsi,
        Self::VscsiCsv,
        Self::OracleGeneral,
        Self::Blkparse,
        Self::Blktrace,
        Self::Fio,
        Self::FioLog,
        Self::Strace,
        Self::Perf,
        Self::Ftrace,
        Self::Darshan,
        Self::ProcMon,
        Self::DiskMon,
        Self::Fiu,
    ];

    /// The name that `--format` takes.
    pub fn name(self) -> &'static str {
        self.names().0
    }

    fn names(self) -> (&'static str, &'static str) {
        match self {
            Self::Plain => ("plain", "plain format"),
            Self::Table => ("table", "table"),
            Self::Blocks => ("blocks", "one block number a line"),
            Self::Arc => ("arc", "ARC"),
            Self::DiskSim => ("disksim", "DiskSim"),
            Self::Wpa => ("wpa", "Windows Performance Analyzer"),
            Self::Msr => ("msr", "MSR Cambridge"),
            Self::Systor => ("systor", "SYSTOR 2017"),
            Self::Tencent => ("tencent", "Tencent CBS"),
            Self::Alibaba => ("alibaba", "Alibaba"),
            Self::Spc => ("spc", "SPC"),
            Self::Vscsi => ("vscsi", "vscsi"),
            Self::VscsiCsv => ("vscsi-csv", "vscsi as CSV"),
            Self::OracleGeneral => ("oracle-general", "oracleGeneral"),
            Self::Blkparse => ("blkparse", "blkparse"),
            Self::Blktrace => ("blktrace", "blktrace"),
            Self::Fio => ("fio", "fio iolog"),
            Self::FioLog => ("fio-log", "fio log"),
            Self::Strace => ("strace", "strace"),
            Self::Perf => ("perf", "perf script"),
            Self::Ftrace => ("ftrace", "ftrace"),
            Self::Darshan => ("darshan", "Darshan DXT"),
            Self::ProcMon => ("procmon", "Process Monitor"),
            Self::DiskMon => ("diskmon", "DiskMon"),
            Self::Fiu => ("fiu", "FIU"),
        }
    }
}

/// The name that people know it by.
impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.names().1)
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
