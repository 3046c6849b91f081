//! The events of several files in order of time, holding one event of each.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;
use std::time::Duration;

use crate::trace::error::ParseError;
use crate::trace::events::{Action, Events};
use crate::trace::reader::Context;
use crate::trace::{Position, Request};

type Event = (Action, Request);

pub struct Merge<E> {
    /// Each file's name, its events, and the one that waits in `heap`.
    files: Vec<(Arc<str>, E, Option<Event>)>,
    heap: BinaryHeap<Reverse<(Option<Duration>, usize)>>,
    /// The files whose next event is not in the heap.
    unread: Vec<usize>,
    returned: u64,
}

impl<E: Events> Merge<E> {
    pub fn new(files: impl IntoIterator<Item = (Arc<str>, E)>) -> Self {
        let files: Vec<_> = files
            .into_iter()
            .map(|(name, events)| (name, events, None))
            .collect();
        Self {
            unread: (0..files.len()).rev().collect(),
            files,
            heap: BinaryHeap::new(),
            returned: 0,
        }
    }
}

impl<E: Events> Events for Merge<E> {
    fn next(&mut self, context: &mut Context) -> Result<Option<(Action, Request)>, ParseError> {
        // After an error the file stays unread, so that the next call goes on with it.
        while let Some(&index) = self.unread.last() {
            let (name, events, waiting) = &mut self.files[index];
            *waiting = (events.next(context))
                .map_err(|error| error.at(events.position()).of_member(name))?;
            self.heap
                .extend(waiting.map(|(_, request)| Reverse((request.time, index))));
            self.unread.pop();
        }
        let Some(Reverse((_, index))) = self.heap.pop() else {
            return Ok(None);
        };
        self.unread.push(index);
        self.returned += 1;
        Ok(self.files[index].2.take())
    }

    fn position(&self) -> Position {
        Position::Event(self.returned)
    }
}
