//! Builds a cache from the settings.

use std::sync::Arc;

use super::{
    Cache, Error, PrefetchManager, auto_budget::AutoBudget, engine_queue::EngineQueue,
    eviction::Evictor, expiry::Expiry, prefetch_manager::Predictors, sizer::Sizer, window::Window,
};
use crate::{
    address_map::AddressMap,
    engine::{Command, Engine},
    model::{self, Model},
    policy::Source,
    predict::{
        Plan,
        hybrid::{self, Hybrid},
    },
    settings::{self, Settings},
    size::ByteSize,
};

/// Why a buffer cannot be set up.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    /// The buffer is too small or too large.
    #[error(
        "a buffer of {wanted} is not possible: with this profile and block size it holds from {least} to {most}"
    )]
    Buffer {
        /// The size that was asked for.
        wanted: ByteSize,
        /// One block.
        least: ByteSize,
        /// All the lines.
        most: ByteSize,
    },
    /// A setting is out of its range.
    #[error(transparent)]
    Settings(#[from] settings::Error),
    /// The model does not suit the engine.
    #[error(transparent)]
    Model(#[from] model::Error),
    /// The system has no thread to give.
    #[error("cannot start a thread")]
    Thread(#[source] std::io::Error),
    /// The engine failed.
    #[error(transparent)]
    Core(#[from] Error),
}

impl<E: Engine> Cache<E> {
    /// `engine` must be fresh from a reset. It brings the block size and the detectors' settings.
    pub fn new(
        engine: E,
        settings: &Settings,
        model: Option<&Arc<Model>>,
        without: &[Source],
    ) -> Result<Self, StartError> {
        settings.check()?;
        let (profile, setup) = (*engine.profile(), *engine.setup());
        let (line_shift, least) = (setup.line_shift, ByteSize(setup.line_bytes() as u64));
        let most = ByteSize(least.0 * u64::from(profile.max_capacity(line_shift)));
        let lines = |wanted: ByteSize| match (least..=most).contains(&wanted) {
            true => Ok((wanted.0 >> line_shift) as u32),
            false => Err(StartError::Buffer {
                wanted,
                least,
                most,
            }),
        };
        let default = Settings::DEFAULT_BUFFER
            .min(settings.buffer_max.unwrap_or(most))
            .min(most);
        let capacity = lines(settings.buffer.unwrap_or(default))?;
        let largest = match settings
            .buffer_max
            .filter(|_| settings.sizer != settings::Sizer::Off)
        {
            Some(size) => lines(size)?.max(capacity),
            None => capacity,
        };

        let mut addresses = AddressMap::new(profile, line_shift);
        let mut auto = None;
        let predictors = match Predictors::named(settings.policy) {
            Some(predictors) => predictors,
            None => {
                let model = model.cloned().unwrap_or_else(Model::built_in);
                let shape = hybrid::Config {
                    capacity: largest,
                    line_shift,
                    block_bits: profile.block_bits,
                    budget: settings.budget,
                    without,
                };
                let mut hybrid = Hybrid::new(&shape, model.weights.clone());
                let history = model.history(least, &mut addresses)?;
                history.iter().for_each(|&read| hybrid.add_history(read));
                if settings.prices_in_time() {
                    let history = if without.contains(&Source::History) {
                        Vec::new()
                    } else {
                        history
                    };
                    auto = Some(AutoBudget::new(largest, line_shift, history));
                }
                Predictors::Hybrid(Box::new(hybrid))
            }
        };
        let mut queue = EngineQueue::new(engine);
        queue.push(Command::resize(capacity));
        queue.flush()?;
        Ok(Self {
            queue,
            addresses,
            manager: PrefetchManager::new(
                predictors,
                auto,
                Evictor::new(settings.policy.eviction(), capacity),
                Window::new(settings, line_shift),
                capacity,
            ),
            attribution: None,
            sizer: Sizer::new(settings, capacity, largest, line_shift),
            expiry: settings.idle_expiry.map(Expiry::new),
            capacity,
            payload: setup.payload,
            answer: Box::default(),
            plan: Plan::new(profile.block_bits),
        })
    }
}
