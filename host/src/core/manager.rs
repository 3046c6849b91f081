//! The prefetch manager: what the policy asks of the engine, and what it does with the answer.

use super::{Baseline, Span, Tally};
use crate::{
    engine::{Extent, Finding, Flags, Record},
    policy::{Policy, Rival, Source},
    predict::{
        Plan,
        hybrid::{Hybrid, Observed},
        rivals::{self, Prefetcher},
    },
};

enum Predictors {
    None,
    /// The engine prefetches by itself.
    Detectors,
    Rivals(Vec<Box<dyn Prefetcher>>),
    Hybrid(Box<Hybrid>),
}

pub(crate) struct Manager {
    predictors: Predictors,
    /// Absent where the buffer is its own baseline.
    baseline: Option<Baseline>,
}

impl Manager {
    /// `hybrid` is called for that policy alone.
    pub fn new(policy: Policy, capacity: u32, hybrid: impl FnOnce() -> Hybrid) -> Self {
        let predictors = match policy {
            Policy::None | Policy::Rival(Rival::Window(0)) => Predictors::None,
            Policy::Detectors => Predictors::Detectors,
            Policy::Hybrid => Predictors::Hybrid(Box::new(hybrid())),
            Policy::Rival(rival) => Predictors::Rivals(vec![rivals::build(rival)]),
            Policy::RivalAndMithril(rival) => {
                Predictors::Rivals([rival, Rival::Mithril(2)].map(rivals::build).into())
            }
        };
        let baseline = (!matches!(predictors, Predictors::None)).then(|| Baseline::new(capacity));
        Self {
            predictors,
            baseline,
        }
    }

    /// What an access does beside refreshing and allocating.
    #[inline]
    pub fn flags(&self) -> Flags {
        match &self.predictors {
            Predictors::Detectors => Flags::DETECT | Flags::PREFETCH,
            Predictors::Hybrid(hybrid) if hybrid.uses(Source::Engine) => Flags::DETECT,
            _ => Flags::NONE,
        }
    }

    /// Sees every record, so that the predictors know what the buffer holds.
    #[inline]
    pub fn note(&mut self, records: &[Record]) {
        match (&mut self.predictors, &self.baseline) {
            (Predictors::Hybrid(hybrid), Some(baseline)) => hybrid.note(records, baseline.now()),
            (Predictors::Rivals(rivals), _) => {
                rivals.iter_mut().for_each(|rival| rival.note(records))
            }
            _ => {}
        }
    }

    /// Plans the prefetch for a read whose own blocks have been reserved.
    #[inline]
    pub fn read(
        &mut self,
        span: Span,
        hit: bool,
        records: &[Record],
        tally: &Tally,
        plan: &mut Plan,
    ) {
        let Some(baseline) = &mut self.baseline else {
            return;
        };
        let idle = baseline.read(records);
        match &mut self.predictors {
            Predictors::Hybrid(hybrid) => {
                let finding = records.last().map_or(Finding::NONE, Record::finding);
                hybrid.read(
                    &Observed {
                        span,
                        records,
                        finding,
                        idle,
                    },
                    baseline,
                    tally.blocks_fetched,
                    plan,
                );
            }
            Predictors::Rivals(rivals) => rivals
                .iter_mut()
                .for_each(|rival| rival.read(span.extent, hit, plan)),
            Predictors::None | Predictors::Detectors => {}
        }
    }

    pub fn write(&mut self, extent: Extent) {
        let Some(baseline) = &mut self.baseline else {
            return;
        };
        baseline.write(extent);
        if let Predictors::Hybrid(hybrid) = &mut self.predictors {
            hybrid.write(extent, baseline.now());
        }
    }

    /// The missed reads and the fetched blocks that no prefetch would have meant.
    pub fn baseline(&self, tally: &Tally) -> (u64, u64) {
        match &self.baseline {
            Some(baseline) => (baseline.read_misses, baseline.blocks_fetched),
            None => (tally.read_misses, tally.blocks_fetched),
        }
    }

    /// The most that the predictors have held, as none of their tables shrinks. The baseline counts
    /// where a decision rests on it.
    pub fn metadata_bytes(&self) -> usize {
        match &self.predictors {
            Predictors::Hybrid(hybrid) => {
                hybrid.bytes() + self.baseline.as_ref().map_or(0, Baseline::bytes)
            }
            Predictors::Rivals(rivals) => rivals.iter().map(|rival| rival.bytes()).sum(),
            Predictors::None | Predictors::Detectors => 0,
        }
    }

    pub fn hybrid(&mut self) -> Option<&mut Hybrid> {
        match &mut self.predictors {
            Predictors::Hybrid(hybrid) => Some(hybrid),
            _ => None,
        }
    }
}
