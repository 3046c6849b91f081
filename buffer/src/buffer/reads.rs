//! The handles' reads, from arrival to answer.

use std::{collections::VecDeque, io, sync::Arc};

use ringbuf::traits::{Consumer, Observer};

use super::{
    answer::Answer,
    posts::{Inbox, Post},
    reader::{Open, Reader},
    state::State,
    stats::Counters,
};
use crate::{
    backend::with_context,
    controller::{Job, Read, Waiter},
    engine::{BlockData, Extent},
};

impl State {
    pub fn open(&mut self, device: u16, inbox: Inbox, counters: Arc<Counters>) -> u64 {
        let (id, contexts) = (self.opened, 1 << self.core.engine().profile().context_bits);
        self.opened += 1;
        let reader = Reader {
            device,
            context: (id % contexts) as u16,
            inbox,
            counters,
            prefetched: VecDeque::new(),
        };
        self.readers.insert(id, reader);
        id
    }

    pub fn close(&mut self, id: u64) {
        let Some(mut reader) = self.readers.remove(&id) else {
            return;
        };
        reader.counters.add_to(&mut self.stats);
        self.cancel(|owner| owner.context == reader.context);
        self.survive(|core| core.close(reader.context, reader.prefetched.make_contiguous()));
    }

    /// Shows the core a handle's hits, and returns how many there were.
    pub fn take_posts(&mut self, id: u64, held: Option<Post>) -> usize {
        let Some(reader) = self.readers.get_mut(&id) else {
            return 0;
        };
        let waiting = reader.inbox.occupied_len();
        let posts: Vec<_> = reader.inbox.pop_iter().take(waiting).chain(held).collect();
        for &post in &posts {
            let read = self.describe(id, post, true);
            self.survive(|core| core.read(&read, &mut Vec::new()));
            self.lane(read.span.extent.device)
                .scheduler
                .read(0, std::iter::empty());
            self.schedule(id, 0);
        }
        posts.len()
    }

    fn describe(&mut self, id: u64, post: Post, posted: bool) -> Read {
        let Reader {
            device, context, ..
        } = self.readers[&id];
        Read {
            span: self
                .core
                .interceptor
                .span_on(device, post.offset, post.length),
            context,
            bytes: post.length,
            posted,
            backend: Some(self.lane(device).scheduler.conditions(post.time)),
        }
    }

    /// Says whether the read is a hit. It must lie within its source.
    pub fn read(&mut self, id: u64, offset: u64, length: u64, answer: Arc<Answer>) -> bool {
        let (now, mut present) = (self.now, Vec::new());
        let read = self.describe(
            id,
            Post {
                offset,
                length,
                time: now,
            },
            false,
        );
        let mut attempt = |state: &mut Self| {
            present.clear();
            state.survive(|core| {
                core.expire(now)
                    .and_then(|()| core.read(&read, &mut present))
            })
        };
        let Some(hit) = attempt(self).or_else(|| attempt(self)) else {
            self.stats.read_errors += 1;
            self.answered.push((
                answer,
                Err(io::Error::other("the software engine has failed")),
            ));
            return false;
        };
        let (extent, count) = (read.span.extent, read.span.extent.count as usize);
        self.waiters += 1;
        let open = Open {
            extent,
            blocks: vec![None; count],
            missing: count,
            arrived: now,
            hedged: false,
            answer,
        };
        self.open.insert(self.waiters, open);
        self.deliver(self.waiters, present);
        if let Some(lane) = self.lanes.get_mut(&extent.device) {
            lane.scheduler.read(self.waiters, self.core.in_flight());
        }
        self.schedule(id, self.waiters);
        hit
    }

    pub fn advise(&mut self, id: u64, offset: u64, length: u64) {
        let (device, capacity) = (self.readers[&id].device, self.core.capacity());
        // Advice never waits, so nothing else would keep the queue from growing without end.
        if self.lane(device).scheduler.is_backlogged(capacity) {
            return;
        }
        let length = length.min(u64::from(capacity) << self.line_shift);
        let read = self.describe(
            id,
            Post {
                offset,
                length,
                time: self.now,
            },
            true,
        );
        self.survive(|core| core.advise(read.span.extent, read.context));
        self.schedule(id, 0);
    }

    /// Gives a read some of its blocks, unless it has ended.
    pub fn deliver(&mut self, waiter: Waiter, blocks: impl IntoIterator<Item = (u64, BlockData)>) {
        let Some(open) = self.open.get_mut(&waiter) else {
            return;
        };
        open.take(blocks);
        if open.missing == 0
            && let Some(open) = self.open.remove(&waiter)
        {
            self.answered
                .push((open.answer, Ok(open.blocks.into_iter().flatten().collect())));
        }
    }

    pub fn fail(&mut self, waiter: Waiter, error: io::Error) {
        let Some(open) = self.open.remove(&waiter) else {
            return;
        };
        let (offset, name) = (
            open.extent.first << self.line_shift,
            self.lane(open.extent.device).backend.name().to_owned(),
        );
        let error = with_context(format!("{name}: cannot read at {offset}"), error);
        self.stats.read_errors += 1;
        self.answered.push((open.answer, Err(error)));
    }

    /// Fails the reads whose time is up. At half of it their blocks are asked for again, as the
    /// request that they wait for may be a prefetch that hangs on other blocks.
    pub fn watch_reads(&mut self) {
        let (now, limit) = (self.now, self.settings.read_timeout);
        let mut overdue = Vec::new();
        for (&waiter, open) in self
            .open
            .iter_mut()
            .take_while(|(_, open)| now - open.arrived >= limit / 2)
        {
            if now - open.arrived >= limit {
                overdue.push(waiter);
            } else if !std::mem::replace(&mut open.hedged, true)
                && let Some(lane) = self.lanes.get_mut(&open.extent.device)
            {
                let mut missing = open
                    .extent
                    .blocks()
                    .zip(&open.blocks)
                    .filter(|(_, bytes)| bytes.is_none());
                let first = missing.next().map_or(open.extent.first, |(block, _)| block);
                let last = missing.last().map_or(first, |(block, _)| block);
                let extent = Extent::new(open.extent.device, first, (last - first + 1) as u32);
                lane.scheduler.push(extent, Job::Retry(waiter), now);
            }
        }
        for waiter in overdue {
            let message = format!("no answer within {}", humantime::format_duration(limit));
            self.fail(waiter, io::Error::new(io::ErrorKind::TimedOut, message));
        }
    }

    /// Forgets the reads of a source that has gone. Their tasks have been dropped.
    pub fn abandon_reads(&mut self, device: u16) {
        self.open.retain(|_, open| open.extent.device != device);
    }
}
