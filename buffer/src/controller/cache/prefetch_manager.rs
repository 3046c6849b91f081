//! The prefetch manager: what the policy asks of the engine, and what it does with the answer.

use super::{
    auto_budget::{AutoBudget, FirstTouch},
    counters::Counters,
    eviction::Evictor,
    streams::{Direction, Streams},
    window::{Window, top_up},
};
use crate::{
    address_map::Span,
    controller::fetch::{BackendState, Owner},
    engine::{Extent, Finding, Flags, Record},
    lru::Key,
    policy::{Policy, Rival, Source},
    predict::{
        Plan, SeekCost, ShadowLru,
        hybrid::{Hybrid, ReadEvent},
        rivals::{self, Prefetcher},
    },
};

/// The gaps of a shorter stride may well be read next, as the other columns of a table are.
const LONG_STRIDE_BLOCKS: u32 = 512;

pub struct Read {
    pub span: Span,
    pub context: u16,
    pub bytes: u64,
    /// The reader has had its bytes from the store, so none are moved or fetched for it.
    pub is_served: bool,
    /// None where fetching takes no time.
    pub(in crate::controller) backend: Option<BackendState>,
}

pub(super) enum Predictors {
    None,
    /// The engine prefetches by itself.
    Detectors,
    Rivals(Vec<Box<dyn Prefetcher>>),
    Hybrid(Box<Hybrid>),
}

impl Predictors {
    /// None for `hybrid`, which needs more than its name.
    pub fn named(policy: Policy) -> Option<Self> {
        Some(match policy {
            Policy::None | Policy::Rival(Rival::Window(0)) => Self::None,
            Policy::Detectors => Self::Detectors,
            Policy::Hybrid => return None,
            // `none@arc` comes here too, as it needs the shadow to be compared with `none`.
            _ => Self::Rivals(policy.rivals().map(rivals::build).collect()),
        })
    }
}

pub struct PrefetchManager {
    predictors: Predictors,
    /// Absent where nothing is prefetched.
    shadow: Option<ShadowLru>,
    /// Present under `--budget auto`.
    pub(super) auto: Option<AutoBudget>,
    /// Present where a rival runs on another eviction than LRU.
    pub(super) evictor: Option<Evictor>,
    pub(super) streams: Streams,
    window: Window,
    capacity: u32,
    readahead: Vec<Extent>,
}

impl PrefetchManager {
    pub(super) fn new(
        predictors: Predictors,
        auto: Option<AutoBudget>,
        evictor: Option<Evictor>,
        window: Window,
        capacity: u32,
    ) -> Self {
        let shadow = (!matches!(predictors, Predictors::None)).then(|| ShadowLru::new(capacity));
        let mut manager = Self {
            predictors,
            shadow,
            auto,
            evictor,
            streams: Streams::default(),
            window,
            capacity,
            readahead: Vec::new(),
        };
        manager.set_window(window);
        manager.resize(capacity);
        manager
    }

    pub(super) fn set_window(&mut self, window: Window) {
        self.window = window;
        if window.largest == 0 {
            self.cancel_speculation(None);
        }
        if let Some(hybrid) = self.hybrid() {
            hybrid.window = window.largest;
        }
    }

    pub(super) fn resize(&mut self, capacity: u32) {
        self.capacity = capacity;
        self.shadow
            .iter_mut()
            .for_each(|shadow| shadow.resize(capacity));
        if let Some(hybrid) = self.hybrid() {
            hybrid.resize(capacity);
        }
    }

    /// Lets the predictors' memory come while the engine works on a read.
    #[inline(always)]
    pub(super) fn preload(&self, extent: Extent) {
        if let (Predictors::Hybrid(hybrid), Some(shadow)) = (&self.predictors, &self.shadow) {
            shadow.preload(Key::of(extent));
            hybrid.preload(extent);
        }
    }

    /// What an access does beside refreshing and allocating.
    #[inline]
    pub(super) fn flags(&self) -> Flags {
        match &self.predictors {
            _ if self.window.largest == 0 => Flags::NONE,
            Predictors::Detectors => Flags::DETECT | Flags::PREFETCH,
            Predictors::Hybrid(hybrid) if hybrid.uses(Source::Engine) => Flags::DETECT,
            _ => Flags::NONE,
        }
    }

    /// Whether `hybrid` has no use for what the detectors would make of a read, because its blocks have
    /// only just been read. Such reads would only push streams out of the detectors' tables.
    #[inline]
    pub(super) fn is_hot(&self, read: Extent) -> bool {
        match (&self.predictors, &self.shadow) {
            (Predictors::Hybrid(hybrid), Some(shadow)) => hybrid.is_hot(read, shadow),
            _ => false,
        }
    }

    /// Sees every record, so that the predictors know what the buffer holds.
    #[inline(always)]
    pub(super) fn handle_records(&mut self, records: &[Record]) {
        match (&mut self.predictors, &self.shadow) {
            (Predictors::Hybrid(hybrid), Some(shadow)) => {
                hybrid.handle_records(records, shadow.now());
                if let Some(auto) = &mut self.auto {
                    auto.handle_records(records, self.capacity);
                }
            }
            (Predictors::Rivals(rivals), _) => {
                for rival in rivals {
                    rival.handle_records(records);
                }
                if let Some(evictor) = &mut self.evictor {
                    evictor.handle_records(records);
                }
            }
            _ => {}
        }
    }

    /// Plans the prefetch for a read whose own blocks have been reserved, and says whose it is.
    #[inline(always)]
    pub(super) fn read(
        &mut self,
        read: &Read,
        hit: bool,
        records: &[Record],
        counters: &Counters,
        plan: &mut Plan,
    ) -> Owner {
        let mut owner = Owner::of(read.context);
        let Some(shadow) = &mut self.shadow else {
            return owner;
        };
        let idle = shadow.read(records);
        if self.window.largest == 0 {
            return owner;
        }
        self.readahead.clear();
        let mut terms = None;
        if let Some(backend) = &read.backend {
            let stream = (self.streams).read(read.span, read.context, records, backend.now);
            let mut touch = FirstTouch::of(read.span.extent, read.context, records);
            if let Some((stream, _)) = &stream {
                owner.stream = Some(stream.id);
                owner.descends = stream.direction == Direction::Backward;
                let is_sequential = owner.descends || stream.direction == Direction::Forward;
                let is_long = stream.blocks_read >= LONG_STRIDE_BLOCKS;
                let streamed = (is_sequential || is_long).then_some(stream.blocks_read);
                touch = touch.map(|touch| FirstTouch { streamed, ..touch });
            }
            let (totals, bounds) = (
                (shadow.blocks_fetched, counters),
                (self.capacity, self.window.largest),
            );
            terms =
                (self.auto.as_mut()).map(|it| it.handle_read(touch, backend, totals, bounds, plan));
            // A stream through blocks that were read before has no need of the backend.
            if let (Predictors::Hybrid(hybrid), Some((stream, streams)), Some(_)) =
                (&self.predictors, stream, touch)
            {
                let break_even = terms.map(|terms| terms.stream_break_even);
                let wanted =
                    (self.window).wanted(stream, streams, self.capacity, backend, break_even);
                let spare = match terms {
                    Some(_) => u64::MAX,
                    None => hybrid.spare(shadow, counters.blocks_fetched),
                };
                let spare = spare.min(u32::MAX.into()) as u32;
                top_up(stream, wanted, spare, backend, &mut self.readahead);
            }
        }
        match &mut self.predictors {
            _ if owner.stream.is_none() && terms.is_some_and(|terms| terms.skips_scorer) => {}
            Predictors::Hybrid(hybrid) => {
                let observed = ReadEvent {
                    span: read.span,
                    records,
                    finding: records.last().map_or(Finding::NONE, Record::finding),
                    idle,
                    is_paced: owner.stream.is_some(),
                    readahead: &self.readahead,
                    terms: terms.map(|terms| terms.scorer),
                    seeks: read
                        .backend
                        .filter(BackendState::is_contended)
                        .map(|backend| SeekCost {
                            block_cost: (backend.per_block / backend.latency).min(1.0) as f32,
                            head: backend.head,
                        }),
                };
                hybrid.read(&observed, shadow, counters.blocks_fetched, plan);
            }
            Predictors::Rivals(rivals) => rivals
                .iter_mut()
                .for_each(|rival| rival.read(read.span.extent, hit, plan)),
            Predictors::None | Predictors::Detectors => {}
        }
        owner
    }

    /// Gives up the widenings and the recorded run of one reader, or of all.
    pub fn cancel_speculation(&mut self, context: Option<u16>) {
        self.auto.iter_mut().for_each(|auto| auto.cancel(context));
    }

    pub fn forget_source(&mut self, device: u16) {
        self.auto.iter_mut().for_each(|auto| auto.forget(device));
    }

    pub(super) fn write(&mut self, extent: Extent) {
        let Some(shadow) = &mut self.shadow else {
            return;
        };
        shadow.write(extent);
        if let Predictors::Hybrid(hybrid) = &mut self.predictors {
            hybrid.write(extent, shadow.now());
        }
    }

    /// With no prefetch, these blocks would have expired too.
    pub(super) fn forget(&mut self, extent: Extent) {
        self.shadow
            .iter_mut()
            .for_each(|shadow| shadow.write(extent));
    }

    /// The missed reads and the fetched blocks that no prefetch would have meant.
    pub fn without_prefetch(&self, counters: &Counters) -> (u64, u64) {
        match &self.shadow {
            Some(shadow) => (shadow.read_misses, shadow.blocks_fetched),
            None => (counters.read_misses, counters.blocks_fetched),
        }
    }

    /// The most that the predictors have held, as none of their tables shrinks. The shadow counts
    /// where a decision rests on it.
    pub fn metadata_bytes(&self) -> usize {
        match &self.predictors {
            Predictors::Hybrid(hybrid) => {
                hybrid.bytes()
                    + self.shadow.as_ref().map_or(0, ShadowLru::bytes)
                    + self.auto.as_ref().map_or(0, AutoBudget::bytes)
            }
            Predictors::Rivals(rivals) => {
                let tables: usize = rivals.iter().map(|rival| rival.bytes()).sum();
                tables + self.evictor.as_ref().map_or(0, Evictor::bytes)
            }
            Predictors::None | Predictors::Detectors => 0,
        }
    }

    pub(crate) fn hybrid(&mut self) -> Option<&mut Hybrid> {
        match &mut self.predictors {
            Predictors::Hybrid(hybrid) => Some(hybrid),
            _ => None,
        }
    }
}
