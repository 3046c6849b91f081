//! Fills that come late, which a replay with an instant backend never has.

use super::*;
use crate::{
    engine::{Profile, Setup, Soft},
    policy::Policy,
    settings::Settings,
};

struct Rig {
    cache: Cache<Soft>,
}

fn engine() -> Soft {
    let mut setup = Setup::default();
    setup.payload = true;
    Soft::new(Profile::TINY, setup).unwrap()
}

impl Rig {
    fn new() -> Self {
        let settings = Settings {
            policy: Policy::None,
            ..Settings::default()
        };
        Self {
            cache: Cache::new(engine(), &settings, None, &[]).unwrap(),
        }
    }

    /// The first byte of the block if it is present, and the fetch that the read sets off.
    fn read(&mut self, block: u64) -> (Option<u8>, Option<Fetch>) {
        let mut blocks = Vec::new();
        let span = self.cache.addresses.span(0, block * 4096, 4096).unwrap();
        let read = Read {
            span,
            context: 0,
            bytes: 4096,
            is_served: false,
            backend: None,
        };
        self.cache.access(&read, &mut blocks).unwrap();
        let byte = blocks[0].as_ref().map(|bytes| bytes[0]);
        (byte, self.cache.take_fetches().pop())
    }

    fn fill(&mut self, fetch: &Fetch, byte: u8) {
        self.cache.fill(fetch, &[vec![byte; 4096].into()]);
    }

    /// Reserves block 0, writes it, and reserves it again as the `later`-th reservation after.
    fn overtake(&mut self, later: u64) -> (Fetch, Fetch) {
        let old = self.read(0).1.unwrap();
        self.cache.begin_write(Extent::new(0, 0, 1)).unwrap();
        for block in 1..later {
            self.read(block);
        }
        (old, self.read(0).1.unwrap())
    }
}

#[test]
fn a_fetch_from_before_a_write_does_not_land() {
    let mut rig = Rig::new();
    let (old, new) = rig.overtake(1);
    rig.fill(&old, 1);
    assert_eq!(rig.read(0).0, None);
    rig.fill(&new, 2);
    assert_eq!(rig.read(0).0, Some(2));
}

#[test]
fn a_fetch_whose_ticket_has_come_round_does_not_land() {
    let mut rig = Rig::new();
    let (old, new) = rig.overtake(256);
    assert_eq!(old.ticket, new.ticket);
    rig.fill(&old, 1);
    assert_eq!(rig.read(0).0, None);
}

#[test]
fn a_ticket_outlives_255_reservations() {
    let mut rig = Rig::new();
    let fetch = rig.read(0).1.unwrap();
    for block in 1..=255 {
        rig.read(block);
        rig.read(0);
    }
    rig.fill(&fetch, 1);
    assert_eq!(rig.read(0).0, Some(1));
}

#[test]
fn a_fetch_for_an_earlier_engine_does_not_land() {
    let mut rig = Rig::new();
    let old = rig.read(0).1.unwrap();
    rig.cache.restart(Some(engine())).unwrap();
    let new = rig.read(0).1.unwrap();
    assert_eq!(old.ticket, new.ticket);
    rig.fill(&old, 1);
    assert_eq!(rig.read(0).0, None);
    rig.fill(&new, 2);
    assert_eq!(rig.read(0).0, Some(2));
}
