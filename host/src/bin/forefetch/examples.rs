//! What each command's help ends with.

pub const FOREFETCH: &str = "Examples:
  forefetch generate mixed | forefetch replay - --buffer 64MiB
  forefetch compare boot.csv --backend s3 --budget auto --report report.html
  forefetch replay --help";

pub const REPLAY: &str = "Examples:
  forefetch replay boot.csv --buffer 64MiB
  forefetch replay boot.csv --engine soft --backend s3 --sizer off --json
  forefetch generate strided | forefetch replay - --engine lockstep --verify-data";

pub const COMPARE: &str = "Examples:
  forefetch compare boot.csv build.csv --report report.html
  forefetch compare boot.csv --buffer 64MiB --policy none,linux:32,hybrid --backend hdd";

pub const TRAIN: &str = "Examples:
  forefetch train boot.csv --output boot.model
  forefetch train boot.csv build.csv --weights-only --output site.model";

pub const SERVE: &str = "Examples:
  forefetch serve /mnt/nfs/disk.img --socket disk.sock
  forefetch serve s3://bucket/disk.img --buffer 512MiB --metrics 9809
  forefetch serve nbd://storage/disk --read-only --record boot.csv";

#[cfg(target_os = "linux")]
pub const MOUNT: &str = "Examples:
  forefetch mount s3://bucket/datasets data
  forefetch mount /mnt/nfs/photos photos --buffer 512MiB --metadata-ttl 10min
  forefetch mount s3://bucket data --cache ~/.cache/forefetch --record job.csv";

#[cfg(target_os = "linux")]
pub const RECORD: &str = "Examples:
  forefetch record --output tar.csv -- tar -cf photos.tar photos
  forefetch record --output query.csv -- sqlite3 shop.db .dump";

pub const INSPECT: &str = "Examples:
  forefetch inspect boot.csv
  forefetch generate zipf | forefetch inspect - --json";

pub const CONVERT: &str = "Examples:
  forefetch convert sda.blktrace.* > boot.csv
  forefetch convert table.txt --columns time,-,lba,sectors,op --unit time=us";

pub const GENERATE: &str = "Examples:
  forefetch generate mixed > mixed.csv
  forefetch generate strided --size 64KiB --stride 1MiB --streams 4";

pub const CONFIG: &str = "Examples:
  forefetch config
  FOREFETCH_BUFFER=256MiB forefetch config replay --config site.toml --json";

pub const BENCH: &str = "Examples:
  forefetch bench
  forefetch bench --profile card --bus-latency 250
  forefetch bench --engine soft --json";

pub const BOARD: &str = "Examples:
  forefetch board
  forefetch board icebreaker --damage 1000";

pub const COMPLETIONS: &str = "Examples:
  forefetch completions bash > ~/.forefetch.bash && source ~/.forefetch.bash
  forefetch completions fish | source";

pub const MANUAL: &str = "Examples:
  forefetch manual | man -l -
  mkdir -p ~/.local/share/man/man1 && forefetch manual > ~/.local/share/man/man1/forefetch.1";

#[cfg(test)]
mod tests {
    use clap::{CommandFactory, Parser, error::ErrorKind};

    use crate::Cli;

    #[test]
    fn every_help_has_examples_that_the_command_takes() {
        let cli = Cli::command();
        for command in cli.get_subcommands().chain([&cli]) {
            let text = command.get_after_help().map(ToString::to_string);
            let text = text.unwrap_or_default();
            let calls = text.split(['\n', '|', '>', '&']);
            let calls: Vec<_> = (calls.filter_map(|call| call.split_once(" forefetch ")))
                .map(|(_, call)| format!("forefetch {call}"))
                .collect();
            let name = command.get_name();
            assert!(calls.iter().any(|call| call.contains(name)), "{name}");
            for call in calls {
                if let Err(error) = Cli::try_parse_from(call.split_whitespace()) {
                    assert_eq!(error.kind(), ErrorKind::DisplayHelp, "{call}: {error}");
                }
            }
        }
    }
}
