//! Entries in order of their last match. The twin of `pf_match_table`.

/// Where an entry goes when it is written.
#[derive(Clone, Copy)]
pub enum Place {
    /// To rank 0.
    Front,
    /// Nowhere: it keeps its rank.
    Stay,
    /// A new entry, to the middle rank: it displaces only others that have yet to prove themselves.
    Probation,
}

/// A range, with both ends. Two match if they have one owner and touch.
#[derive(Clone, Copy)]
pub struct Key {
    pub owner: u32,
    pub low: i64,
    pub high: i64,
}

impl Key {
    pub fn point(owner: u32, at: i64) -> Self {
        let (low, high) = (at, at);
        Self { owner, low, high }
    }

    fn width(self) -> u32 {
        (self.high - self.low) as u32
    }
}

/// So many keys are compared at once.
const LANES: usize = 8;

pub struct Table<S> {
    /// The slot of each rank.
    order: Vec<u8>,
    entries: Vec<Option<(Key, S)>>,
    /// The low bits of each key's start, and its width. Most searches end at these.
    filter: Vec<[[u32; LANES]; 2]>,
    /// The latest entry is on probation.
    has_newcomer: bool,
}

impl<S: Copy> Table<S> {
    pub fn new(entries: u32) -> Self {
        Self {
            order: (0..entries).map(|slot| slot as u8).collect(),
            entries: vec![None; entries as usize],
            filter: vec![Default::default(); (entries as usize).div_ceil(LANES)],
            has_newcomer: false,
        }
    }

    pub fn len(&self) -> usize {
        self.order.len()
    }

    /// The rank and state of the latest entry if it matches, and else of the foremost that does.
    #[inline]
    pub fn find(&self, key: Key) -> Option<(usize, S)> {
        let (high, width, mut near) = (key.high as u32, key.width(), [0; LANES]);
        for [lows, widths] in &self.filter {
            for lane in 0..LANES {
                near[lane] |= u32::from(high.wrapping_sub(lows[lane]) <= widths[lane] + width);
            }
        }
        if near == [0; LANES] {
            return None;
        }
        let newcomer = self.has_newcomer.then_some(self.len() / 2);
        newcomer.into_iter().chain(0..self.len()).find_map(|rank| {
            let (other, state) = self.entries[usize::from(self.order[rank])].as_ref()?;
            let touches = (key.high - other.low) as u64 <= u64::from(other.width() + width);
            (touches && other.owner == key.owner).then_some((rank, *state))
        })
    }

    /// The state of the entry that a new one replaces.
    #[inline]
    pub fn last(&self) -> Option<&S> {
        let (_, state) = self.entries[usize::from(*self.order.last()?)].as_ref()?;
        Some(state)
    }

    /// Replaces the entry of this rank, or else the last one.
    #[inline]
    pub fn write(&mut self, rank: Option<usize>, place: Place, key: Key, state: S) {
        let from = rank.unwrap_or(self.len() - 1);
        let to = match place {
            Place::Front => 0,
            Place::Stay => from,
            Place::Probation => self.len() / 2,
        };
        let slot = usize::from(self.order[from]);
        if to != from {
            self.order.copy_within(to..from, to + 1);
            self.order[to] = slot as u8;
        }
        self.has_newcomer = matches!(place, Place::Probation);
        self.entries[slot] = Some((key, state));
        let [lows, widths] = &mut self.filter[slot / LANES];
        (lows[slot % LANES], widths[slot % LANES]) = (key.low as u32, key.width());
    }
}
