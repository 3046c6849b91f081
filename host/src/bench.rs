//! What a hit, an eviction and a byte of payload cost an engine.

use std::{num::NonZeroUsize, time::Instant};

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use serde::Serialize;

use crate::engine::{
    self, Batch, BlockData, Command, Completions, Engine, Extent, Flags, Kind, Opcode,
};

/// Enough that filling and draining the pipeline is lost in the mean.
pub const HITS: NonZeroUsize = NonZeroUsize::new(20_000).unwrap();
/// The buffer is filled to at most 64 MiB of 4 KiB blocks, as chains grow with its load.
const MOST_BLOCKS: u32 = 1 << 14;
const LONG_READ: u32 = 16;
/// Enough that a bus's latency at the start and the end is lost in the mean.
const PAYLOAD_BYTES: u32 = 4 << 20;

/// The figures of `forefetch bench`. Those in cycles need an engine with a clock.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Figures {
    /// For single-block hits, back to back through the rings, with every detector at work.
    pub cycles_per_hit: Option<f64>,
    /// For each block of a hit after its first.
    pub cycles_per_further_block: Option<f64>,
    /// For each block that is reserved in a full buffer, in commands of 16 blocks.
    pub cycles_per_eviction: Option<f64>,
    /// For single-block fills, back to back. [`Figures::add_payload`] measures it.
    pub fill_bytes_per_cycle: Option<f64>,
    /// The same for reads.
    pub read_bytes_per_cycle: Option<f64>,
    /// Clock cycles in a second of the host's time.
    pub sim_cycles_per_second: Option<f64>,
    /// Single-block hits in a second of the host's time.
    pub hits_per_second: f64,
}

/// Why an engine could not be measured.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The engine failed.
    #[error(transparent)]
    Engine(#[from] engine::Error),
    /// The figures would not be those of hits.
    #[error("a read of blocks that were just filled missed")]
    Missed,
    /// The figures would not be those of the right bytes.
    #[error("the bytes that were read are not those that were filled")]
    Payload,
}

impl Figures {
    /// Resets an engine that holds payload, and measures filling it and reading it back.
    pub fn add_payload(&mut self, engine: &mut impl Engine) -> Result<(), Error> {
        engine.reset()?;
        let setup = *engine.setup();
        let count = (PAYLOAD_BYTES >> setup.line_shift)
            .min(engine.profile().max_capacity(setup.line_shift))
            .min(engine.max_transfer());
        let (mut batch, mut completions) = (Batch::default(), Completions::default());
        batch.commands = vec![Command::reserve(Extent::new(0, 0, count), Flags::DEMAND)];
        engine.execute(&batch, &mut completions)?;
        let ticket = completions.records.last().ok_or(Error::Payload)?.ticket();

        let extents = (0..count).map(|block| Extent::new(0, block.into(), 1));
        let mut random = Pcg64Mcg::seed_from_u64(1);
        let mut bytes = vec![0; setup.line_bytes()];
        for _ in 0..count {
            random.fill(&mut bytes[..]);
            batch.blocks.push(BlockData::from(&bytes[..]));
        }
        batch.commands = extents
            .clone()
            .map(|it| Command::fill(it, ticket))
            .collect();
        let (filling, _) = run(engine, &batch, &mut completions)?;
        let filled = std::mem::take(&mut batch.blocks);
        batch.commands = extents.map(|it| Command::new(Opcode::Read, it)).collect();
        let (reading, _) = run(engine, &batch, &mut completions)?;
        if completions.blocks != filled {
            return Err(Error::Payload);
        }
        let rate = |cycles: u64| f64::from(count << setup.line_shift) / cycles as f64;
        self.fill_bytes_per_cycle = filling.map(rate);
        self.read_bytes_per_cycle = reading.map(rate);
        Ok(())
    }
}

/// Resets an engine that holds tags only, fills it, and measures so many hits and about as many
/// evictions.
pub fn measure(engine: &mut impl Engine, hits: NonZeroUsize) -> Result<Figures, Error> {
    let hits = hits.get();
    let capacity = engine.profile().max_capacity(engine.setup().line_shift);
    let long = LONG_READ.min(capacity).max(2);
    let (single, seconds) = time(engine, 1, hits)?;
    let (several, _) = time(engine, long, hits)?;
    let per_hit = |cycles: u64| cycles as f64 / hits as f64;
    Ok(Figures {
        cycles_per_hit: single.map(per_hit),
        cycles_per_further_block: several
            .zip(single)
            .map(|(several, single)| per_hit(several.saturating_sub(single)) / f64::from(long - 1)),
        cycles_per_eviction: evict(engine, hits)?,
        fill_bytes_per_cycle: None,
        read_bytes_per_cycle: None,
        sim_cycles_per_second: single.map(|cycles| cycles as f64 / seconds),
        hits_per_second: hits as f64 / seconds,
    })
}

/// Resets and fills `engine` with scattered extents of `count` blocks, and returns a batch of
/// `hits` reads of them in random order.
pub fn prepare_hits(
    engine: &mut impl Engine,
    count: u32,
    hits: usize,
) -> Result<Batch, engine::Error> {
    engine.reset()?;
    let capacity = engine.profile().max_capacity(engine.setup().line_shift);
    let mut random = Pcg64Mcg::seed_from_u64(1);
    let extents: Vec<_> = (0..(capacity.min(MOST_BLOCKS) / count).max(1))
        .map(|_| Extent::new(0, random.random_range(0..1 << 31), count))
        .collect();

    let (mut batch, mut completions) = (Batch::default(), Completions::default());
    batch.commands = extents
        .iter()
        .map(|&extent| Command::reserve(extent, Flags::DEMAND))
        .collect();
    engine.execute(&batch, &mut completions)?;
    let tickets = completions
        .records
        .iter()
        .filter(|record| record.is(Kind::Done));
    batch.commands = extents
        .iter()
        .zip(tickets)
        .map(|(&extent, done)| Command::fill(extent, done.ticket()))
        .collect();
    engine.execute(&batch, &mut completions)?;

    let flags = Flags::ALLOCATE | Flags::DETECT | Flags::PREFETCH;
    batch.commands = (0..hits)
        .map(|_| Command::access(extents[random.random_range(0..extents.len())], 0, flags))
        .collect();
    Ok(batch)
}

/// The cycles and the seconds of a batch of hits.
fn time(engine: &mut impl Engine, count: u32, hits: usize) -> Result<(Option<u64>, f64), Error> {
    let batch = prepare_hits(engine, count, hits)?;
    let mut completions = Completions::default();
    let taken = run(engine, &batch, &mut completions)?;
    let mut found = completions
        .records
        .iter()
        .filter(|record| record.is(Kind::Found));
    if !found.all(|record| record.state().is_filled()) {
        return Err(Error::Missed);
    }
    Ok(taken)
}

/// The cycles for each of about so many blocks that are reserved in a full buffer.
fn evict(engine: &mut impl Engine, blocks: usize) -> Result<Option<f64>, Error> {
    engine.reset()?;
    let capacity = (engine.profile().max_capacity(engine.setup().line_shift)).min(MOST_BLOCKS);
    let mut random = Pcg64Mcg::seed_from_u64(1);
    let mut reservations = std::iter::repeat_with(|| {
        let extent = Extent::new(0, random.random_range(0..1 << 31), LONG_READ);
        Command::reserve(extent, Flags::NONE)
    });
    let (mut batch, mut completions) = (Batch::default(), Completions::default());
    batch.commands.push(Command::resize(capacity));
    let enough = capacity.div_ceil(LONG_READ) as usize + 1;
    batch.commands.extend(reservations.by_ref().take(enough));
    engine.execute(&batch, &mut completions)?;

    batch.commands = reservations
        .take(blocks.div_ceil(LONG_READ as usize))
        .collect();
    let (cycles, _) = run(engine, &batch, &mut completions)?;
    let evicted = completions.records.iter().filter(|it| it.is(Kind::Evicted));
    let evicted: f64 = evicted.map(|record| f64::from(record.count)).sum();
    Ok(cycles.map(|cycles| cycles as f64 / evicted))
}

/// The cycles and the seconds of a batch.
fn run(
    engine: &mut impl Engine,
    batch: &Batch,
    completions: &mut Completions,
) -> Result<(Option<u64>, f64), Error> {
    let (before, start) = (engine.cycles()?, Instant::now());
    engine.execute(batch, completions)?;
    let (seconds, after) = (start.elapsed().as_secs_f64(), engine.cycles()?);
    let cycles = after.zip(before).map(|(after, before)| after - before);
    Ok((cycles, seconds))
}
