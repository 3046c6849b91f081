//! Linux's block events, of which one a request counts: its issue to the driver (`D`) or, in a
//! file without those, its queueing (`Q`).

use std::collections::{BTreeMap, VecDeque};

use super::error::ParseError;
use super::reader::{Context, Reader};
use super::{Position, Reason, Request};

/// How many `Q` events wait for a first `D`. Far more than any device queues, and 4 MiB.
const MAX_PENDING: usize = 1 << 16;
/// How many issues back a requeue is matched: the depth of a deep NVMe queue.
const IN_FLIGHT: usize = 1024;
/// The kernel's device number is `major << 20 | minor`.
const MINOR_BITS: u32 = 20;

pub(super) fn linux_device(major: u64, minor: u64) -> Option<u64> {
    (major >> 12 == 0 && minor >> MINOR_BITS == 0).then_some(major << MINOR_BITS | minor)
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Action {
    Queue,
    Issue,
    Requeue,
}

/// A file of events. It passes over all but the three actions on reads and writes.
pub(super) trait Events: Send {
    fn next(&mut self, context: &mut Context) -> Result<Option<(Action, Request)>, ParseError>;
    fn position(&self) -> Position;
}

pub(super) struct OncePerRequest<E> {
    events: E,
    counted: Option<Action>,
    /// `Q` events met before the choice.
    pending: VecDeque<(Request, Position)>,
    /// The position of the last request, if it was a held one.
    pending_position: Option<Position>,
    /// The latest issues, and whether each was requeued and so will be issued again.
    issued: VecDeque<(Request, bool)>,
    requeued: usize,
    /// Whether each device has had a `D`.
    devices: BTreeMap<u64, bool>,
}

impl<E: Events> OncePerRequest<E> {
    pub fn new(events: E) -> Self {
        Self {
            events,
            counted: None,
            pending: VecDeque::new(),
            pending_position: None,
            issued: VecDeque::new(),
            requeued: 0,
            devices: BTreeMap::new(),
        }
    }

    /// Marks the latest issue of this extent, and says whether there was one to mark.
    fn mark(&mut self, request: &Request, requeued: bool) -> bool {
        let extent = |r: &Request| (r.device, r.offset, r.length, r.op);
        let mut latest_first = self.issued.iter_mut().rev();
        let found =
            latest_first.find(|(r, mark)| extent(r) == extent(request) && *mark != requeued);
        found.map(|(_, mark)| *mark = requeued).is_some()
    }

    fn is_first_issue(&mut self, request: &Request) -> bool {
        if self.requeued > 0 && self.mark(request, false) {
            self.requeued -= 1;
            return false;
        }
        if self.issued.len() == IN_FLIGHT {
            self.requeued -= usize::from(matches!(self.issued.pop_front(), Some((_, true))));
        }
        self.issued.push_back((*request, false));
        true
    }

    fn count_queued(&mut self, context: &mut Context) {
        self.counted = Some(Action::Queue);
        context.warn("no D (block_rq_issue) events at the start, so requests are counted by Q or another event, perhaps before merging");
    }

    fn warn_of_lost_devices(&self, context: &mut Context) {
        if let Some((device, _)) = self.devices.iter().find(|(_, issued)| !**issued) {
            context.warn(&format!(
                "device {},{} has Q events but no D, and is left out: trace it alone to count it",
                device >> MINOR_BITS,
                device % (1 << MINOR_BITS)
            ));
        }
    }
}

impl<E: Events> Reader for OncePerRequest<E> {
    fn next(&mut self, context: &mut Context) -> Result<Option<Request>, ParseError> {
        loop {
            if self.counted == Some(Action::Queue)
                && let Some((request, position)) = self.pending.pop_front()
            {
                self.pending_position = Some(position);
                return Ok(Some(request));
            }
            self.pending_position = None;
            let Some((action, request)) = self.events.next(context)? else {
                if !self.pending.is_empty() {
                    self.count_queued(context);
                    continue;
                }
                if self.counted == Some(Action::Issue) {
                    self.warn_of_lost_devices(context);
                }
                return Ok(None);
            };
            *self.devices.entry(request.device).or_default() |= action == Action::Issue;
            match (action, self.counted) {
                (Action::Queue, Some(Action::Queue)) => return Ok(Some(request)),
                (Action::Queue, None) => {
                    self.pending.push_back((request, self.events.position()));
                    if self.pending.len() == MAX_PENDING {
                        self.count_queued(context);
                    }
                    continue;
                }
                (Action::Issue, None | Some(Action::Issue)) => {
                    self.counted = Some(Action::Issue);
                    self.pending
                        .drain(..)
                        .for_each(|_| context.skip(Reason::OtherEvent));
                    if self.is_first_issue(&request) {
                        return Ok(Some(request));
                    }
                }
                (Action::Requeue, _) => self.requeued += usize::from(self.mark(&request, true)),
                _ => {}
            }
            context.skip(Reason::OtherEvent);
        }
    }

    fn position(&self) -> Position {
        self.pending_position
            .unwrap_or_else(|| self.events.position())
    }
}
