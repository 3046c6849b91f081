//! What changes the cache between reads: the clock, readers and devices that come and go, a new
//! window, and a new engine.

use std::time::Duration;

use super::{Cache, Error, window::Window};
use crate::{
    controller::fetch::{BackendState, Fetch, Owner, Reason},
    engine::{Command, Engine, Extent, Flags, Kind, Opcode},
    settings::Settings,
};

impl<E: Engine> Cache<E> {
    /// Moves the clock, and drops the blocks that have been idle too long.
    #[inline]
    pub fn expire(&mut self, now: Duration) -> Result<(), Error> {
        let due = self.expiry.as_mut().map(|expiry| expiry.advance(now));
        let Some(due) = due.filter(|due| !due.is_empty()) else {
            return Ok(());
        };
        for extent in due {
            self.manager.forget(extent);
            self.queue.push(Command::new(Opcode::Invalidate, extent));
        }
        self.flush()
    }

    /// Nothing is fetched ahead on `device` from block `end` on.
    pub fn limit(&mut self, device: u16, end: u64) {
        self.plan.limit(device, end);
    }

    /// Gives back what the engine has reserved by itself past its device's limit.
    pub(super) fn trim_fetches(&mut self) -> Result<(), Error> {
        let mut beyond = Vec::new();
        self.queue.fetches.retain_mut(|fetch| {
            let Extent {
                device,
                first,
                count,
            } = fetch.extent;
            let kept = self
                .plan
                .end(device)
                .saturating_sub(first)
                .min(count.into()) as u32;
            if fetch.reason.is_prefetch() && kept < count {
                let extent = Extent::new(device, first + u64::from(kept), count - kept);
                beyond.push(Fetch { extent, ..*fetch });
                fetch.extent.count = kept;
            }
            fetch.extent.count != 0
        });
        beyond.iter().try_for_each(|fetch| self.release(fetch))
    }

    /// Fetches ahead what a reader has announced, up to half the buffer.
    pub fn advise(&mut self, extent: Extent, context: u16) -> Result<(), Error> {
        let count = extent.count.min(self.capacity.div_ceil(2));
        self.queue
            .push(Command::reserve(Extent { count, ..extent }, Flags::NONE));
        self.flush()?;
        for fetch in &mut self.queue.fetches {
            (fetch.owner, fetch.reason) = (Owner::of(context), Reason::Advice);
        }
        Ok(())
    }

    pub fn has_speculation(&self) -> bool {
        (self.manager.auto.as_ref()).is_some_and(|auto| auto.has_work(self.capacity))
    }

    /// Reserves blocks for an idle backend, on the devices that `is_own` accepts. Says whether there
    /// was anything to plan, although it may all have been present.
    pub(in crate::controller) fn speculate(
        &mut self,
        backend: &BackendState,
        is_own: impl Fn(u16) -> bool,
    ) -> Result<bool, Error> {
        let auto = self.manager.auto.as_mut();
        let planned =
            auto.and_then(|it| it.speculate(backend, self.capacity, is_own, &mut self.plan));
        let Some((reason, context)) = planned else {
            return Ok(false);
        };
        self.carry_out_plan()?;
        for fetch in &mut self.queue.fetches {
            (fetch.owner, fetch.reason) = (Owner::of(context), reason);
        }
        if let Some(auto) = self
            .manager
            .auto
            .as_mut()
            .filter(|_| reason == Reason::Widening)
        {
            let old = auto.age(self.queue.fetches.iter().map(|it| it.extent), self.capacity);
            self.demote_unread(&old)?;
        }
        Ok(true)
    }

    /// Ends a context, and demotes what is still unread of the extents that it `prefetched`.
    pub fn close(&mut self, context: u16, prefetched: &[Extent]) -> Result<(), Error> {
        self.manager.streams.close(context);
        self.manager.cancel_speculation(Some(context));
        self.demote_unread(prefetched)
    }

    fn demote_unread(&mut self, extents: &[Extent]) -> Result<(), Error> {
        if extents.is_empty() {
            return Ok(());
        }
        for &extent in extents {
            self.queue.push(Command::new(Opcode::Probe, extent));
        }
        // What a probe finds has not been read, so it is neither counted nor shown to the predictors.
        self.queue.flush_unrecorded()?;
        let records = std::mem::take(&mut self.queue.completions.records);
        for record in records
            .iter()
            .filter(|record| record.is(Kind::Found) && record.state().is_unused())
        {
            self.queue
                .push(Command::new(Opcode::Demote, record.extent()));
        }
        self.flush()
    }

    /// Takes the windows and the detectors' settings anew.
    pub fn retune(&mut self, settings: &Settings) -> Result<(), Error> {
        let line_shift = self.engine().setup().line_shift;
        self.manager.set_window(Window::new(settings, line_shift));
        Ok(self.engine().tune(settings.setup().detection)?)
    }

    /// Goes on with an empty buffer in an engine that is fresh from a reset, or else in the present
    /// one. The predictors keep what they have learned, and fetches that are under way will not land.
    pub fn restart(&mut self, engine: Option<E>) -> Result<(), Error> {
        match engine {
            Some(engine) => self.queue.engine = engine,
            None => self.queue.engine.reset()?,
        }
        self.queue.restart();
        self.plan.clear();
        if let Some(hybrid) = self.manager.hybrid() {
            hybrid.forget_contents();
        }
        if let Some(evictor) = &mut self.manager.evictor {
            evictor.clear();
        }
        self.queue.push(Command::resize(self.capacity));
        self.flush()
    }
}
