//! `forefetch generate`: a synthetic trace.

use std::io;

use anyhow::Context;
use forefetch::size::ByteSize;
use forefetch::trace::Writer;
use forefetch::workload::{Pattern, Shape, Workload};

use crate::WrongCall;

#[derive(clap::Args)]
pub struct Args {
    /// How each stream moves
    #[arg(ignore_case = true)]
    pattern: Pattern,

    /// How many requests in all
    #[arg(long, short = 'n', value_name = "N", default_value_t = Shape::default().requests)]
    requests: u64,

    /// The length of each request
    #[arg(long, default_value_t = Shape::default().size)]
    size: ByteSize,

    /// The lowest offset
    #[arg(long, value_name = "SIZE", default_value_t = Shape::default().start)]
    start: ByteSize,

    /// The body of a loop [default: 16 MiB], or the region of zipf and random [default: 1 GiB]
    #[arg(long, value_name = "SIZE")]
    span: Option<ByteSize>,

    /// From one strided request's start to the next, of either sign [default: 16 times --size]
    #[arg(long, value_name = "SIZE", allow_hyphen_values = true, value_parser = signed_size)]
    stride: Option<i64>,

    /// How many streams take turns at random, each in a region of its own
    #[arg(long, value_name = "N", default_value_t = Shape::default().streams)]
    streams: u32,

    /// The exponent of zipf [default: 0.99]
    #[arg(long, value_name = "EXPONENT")]
    skew: Option<f64>,

    /// The share of writes, from 0 to 1
    #[arg(long, value_name = "SHARE", default_value_t = Shape::default().writes)]
    writes: f64,

    /// The same seed gives the same trace
    #[arg(long, value_name = "N", default_value_t = Shape::default().seed)]
    seed: u64,
}

fn signed_size(text: &str) -> anyhow::Result<i64> {
    let (sign, size) = text.strip_prefix('-').map_or((1, text), |size| (-1, size));
    Ok(sign * i64::try_from(size.parse::<ByteSize>()?.0).context("a stride is below 8 EiB")?)
}

impl Args {
    fn shape(&self) -> Result<Shape, WrongCall> {
        use Pattern::{Looping, Mixed, Random, Strided, Zipf};
        for (flag, given, patterns) in [
            (
                "--span",
                self.span.is_some(),
                &[Looping, Zipf, Random, Mixed][..],
            ),
            ("--stride", self.stride.is_some(), &[Strided, Mixed]),
            ("--skew", self.skew.is_some(), &[Zipf, Mixed]),
        ] {
            if given && !patterns.contains(&self.pattern) {
                return Err(WrongCall(format!("{flag} has no effect on this pattern")));
            }
        }
        let mut shape = Shape::default();
        shape.requests = self.requests;
        shape.size = self.size;
        shape.start = self.start;
        shape.span = self.span;
        shape.stride = self.stride;
        shape.streams = self.streams;
        shape.skew = self.skew.unwrap_or(shape.skew);
        shape.writes = self.writes;
        shape.seed = self.seed;
        Ok(shape)
    }
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let workload =
        Workload::new(args.pattern, &args.shape()?).map_err(|e| WrongCall(e.to_string()))?;
    let mut writer = Writer::new(io::stdout().lock());
    for request in workload {
        writer.write(&request).context("standard output")?;
    }
    drop(writer.finish().context("standard output")?);
    Ok(())
}
