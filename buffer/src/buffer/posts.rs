//! A handle's ring, on which it tells the core of its hits.

use std::time::Duration;

use ringbuf::{
    HeapCons, HeapProd, HeapRb,
    traits::{Producer, Split},
};

/// More than the reads in a strided window, whose posts cannot be joined.
const RING: usize = 256;
/// The longest run that is kept back as one post.
const LONGEST: u64 = 4 << 20;

#[derive(Clone, Copy)]
pub(super) struct Post {
    pub offset: u64,
    pub length: u64,
    pub time: Duration,
}

pub(super) type Inbox = HeapCons<Post>;

pub(super) struct Outbox {
    ring: HeapProd<Post>,
    /// What found the ring full. Its neighbours join it, so that the core learns of all that a fast
    /// stream has read: its window and the budget rest on that.
    held: Option<Post>,
}

pub(super) fn ring() -> (Outbox, Inbox) {
    let (ring, inbox) = HeapRb::new(RING).split();
    (Outbox { ring, held: None }, inbox)
}

impl Outbox {
    /// Says whether a post was dropped.
    #[inline]
    pub fn post(&mut self, post: Post) -> bool {
        self.held = self.held.and_then(|held| self.ring.try_push(held).err());
        match &mut self.held {
            None => self.held = self.ring.try_push(post).err(),
            Some(held)
                if held.length + post.length <= LONGEST
                    && (held.offset + held.length == post.offset
                        || post.offset + post.length == held.offset) =>
            {
                *held = Post {
                    offset: held.offset.min(post.offset),
                    length: held.length + post.length,
                    ..post
                }
            }
            Some(held) => {
                *held = post;
                return true;
            }
        }
        false
    }

    pub fn take_held(&mut self) -> Option<Post> {
        self.held.take()
    }
}
