//! A handle's log of its hits.
//!
//! A hit takes no lock of the controller's. It goes on a ring, which the housekeeper drains. When the
//! ring is full, neighbouring hits are merged and others dropped.

use std::time::Duration;

use ringbuf::{
    HeapCons, HeapProd, HeapRb,
    traits::{Producer, Split},
};

/// More than the reads in a strided window, whose hits cannot be joined.
const RING: usize = 256;
/// The longest run that is kept back as one hit.
const LONGEST: u64 = 4 << 20;

#[derive(Clone, Copy)]
pub(super) struct Hit {
    pub offset: u64,
    pub length: u64,
    pub time: Duration,
}

pub(super) type Receiver = HeapCons<Hit>;

pub(super) struct Sender {
    ring: HeapProd<Hit>,
    /// What found the ring full. Its neighbours join it, so that the controller learns of all that a fast
    /// stream has read: its window and the budget rest on that.
    held: Option<Hit>,
}

pub(super) fn channel() -> (Sender, Receiver) {
    let (ring, inbox) = HeapRb::new(RING).split();
    (Sender { ring, held: None }, inbox)
}

impl Sender {
    /// Says whether a hit was dropped.
    #[inline]
    pub fn push(&mut self, hit: Hit) -> bool {
        self.held = self.held.and_then(|held| self.ring.try_push(held).err());
        match &mut self.held {
            None => self.held = self.ring.try_push(hit).err(),
            Some(held)
                if held.length + hit.length <= LONGEST
                    && (held.offset + held.length == hit.offset
                        || hit.offset + hit.length == held.offset) =>
            {
                *held = Hit {
                    offset: held.offset.min(hit.offset),
                    length: held.length + hit.length,
                    ..hit
                }
            }
            Some(held) => {
                *held = hit;
                return true;
            }
        }
        false
    }

    pub fn take_held(&mut self) -> Option<Hit> {
        self.held.take()
    }
}
