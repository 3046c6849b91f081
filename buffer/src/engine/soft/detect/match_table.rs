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

pub struct Table<K, S> {
    /// The key and the slot of each rank.
    ranks: Vec<(Option<K>, u8)>,
    states: Vec<S>,
}

impl<K: Copy, S: Copy + Default> Table<K, S> {
    pub fn new(entries: u32) -> Self {
        Self {
            ranks: (0..entries).map(|slot| (None, slot as u8)).collect(),
            states: vec![S::default(); entries as usize],
        }
    }

    /// The rank and state of the foremost entry that matches.
    #[inline]
    pub fn find(&self, matches: impl Fn(&K) -> bool) -> Option<(usize, S)> {
        let rank = self
            .ranks
            .iter()
            .position(|(key, _)| key.as_ref().is_some_and(&matches))?;
        Some((rank, self.states[usize::from(self.ranks[rank].1)]))
    }

    /// Replaces the entry of this rank, or else the last one.
    #[inline]
    pub fn write(&mut self, rank: Option<usize>, place: Place, key: K, state: S) {
        let from = rank.unwrap_or(self.ranks.len() - 1);
        let to = match place {
            Place::Front => 0,
            Place::Stay => from,
            Place::Probation => self.ranks.len() / 2,
        };
        let slot = self.ranks[from].1;
        self.ranks.copy_within(to..from, to + 1);
        self.ranks[to] = (Some(key), slot);
        self.states[usize::from(slot)] = state;
    }
}
