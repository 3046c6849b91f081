//! A map from blocks to values that keeps them in order of use.

use forefetch_driver::Extent;
use hashbrown::HashTable;

/// A block of a device, packed so that it is compared and hashed as one word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Key(u64);

impl Key {
    const BLOCK_BITS: u32 = 48;

    /// `block` must be below 2^48, as it is in every profile.
    pub fn new(device: u16, block: u64) -> Self {
        Self(u64::from(device) << Self::BLOCK_BITS | block)
    }

    /// The key of the extent's first block.
    pub fn of(extent: Extent) -> Self {
        Self::new(extent.device, extent.first)
    }

    /// The keys of all its blocks.
    pub fn all(extent: Extent) -> impl Iterator<Item = Self> {
        extent
            .blocks()
            .map(move |block| Self::new(extent.device, block))
    }

    pub fn from_bits(bits: u64) -> Self {
        Self(bits)
    }

    pub fn bits(self) -> u64 {
        self.0
    }

    /// The `count` blocks from this one on.
    pub fn extent(self, count: u32) -> Extent {
        Extent::new(self.device(), self.block(), count)
    }

    pub fn device(self) -> u16 {
        (self.0 >> Self::BLOCK_BITS) as u16
    }

    pub fn block(self) -> u64 {
        self.0 & ((1 << Self::BLOCK_BITS) - 1)
    }

    pub fn mixed(self) -> u64 {
        scramble(self.0)
    }
}

/// Folding both halves of the product lets every bit of the word reach every bit of the hash.
#[inline]
pub(crate) fn scramble(word: u64) -> u64 {
    let product = u128::from(word) * 0x9E37_79B9_7F4A_7C15;
    (product >> 64) as u64 ^ product as u64
}

/// The place of an entry. It is valid until the entry is removed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Slot(u32);

/// The list is a circle through this node, which holds no entry.
const ENDS: u32 = 0;

struct Node<V> {
    key: Key,
    warmer: u32,
    colder: u32,
    value: V,
}

/// Memory is taken as entries are added. The caller decides when to evict.
pub(crate) struct Lru<V> {
    index: HashTable<u32>,
    nodes: Vec<Node<V>>,
    spare: Vec<u32>,
}

impl<V: Copy + Default> Lru<V> {
    pub fn new() -> Self {
        let ends = Node {
            key: Key(0),
            warmer: ENDS,
            colder: ENDS,
            value: V::default(),
        };
        Self {
            index: HashTable::new(),
            nodes: vec![ends],
            spare: Vec::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.index.len()
    }

    #[inline]
    pub fn find(&self, key: Key) -> Option<Slot> {
        let found = self
            .index
            .find(key.mixed(), |&at| self.nodes[at as usize].key == key);
        found.map(|&at| Slot(at))
    }

    /// Takes the address space for so many entries at once, so that growing wastes none.
    pub fn reserve(&mut self, entries: usize) {
        self.nodes
            .reserve_exact((entries + 1).saturating_sub(self.nodes.len()));
    }

    /// The memory that is held.
    pub fn bytes(&self) -> usize {
        self.nodes.capacity() * size_of::<Node<V>>()
            + self.spare.capacity() * size_of::<u32>()
            + self.index.allocation_size()
    }

    /// The most that [`Lru::bytes`] can be, with so many entries reserved and never exceeded.
    pub fn most_bytes(entries: usize) -> usize {
        // The index doubles until removals can be tidied away in place: below 7/16 full.
        let buckets = (entries * 16 / 7 + 16).next_power_of_two();
        (entries + 1) * size_of::<Node<V>>()
            + entries.next_power_of_two() * size_of::<u32>()
            + buckets * 5
            + 16
    }

    #[inline]
    pub fn get(&self, key: Key) -> Option<V> {
        self.find(key).map(|slot| self.nodes[slot.0 as usize].value)
    }

    #[inline]
    pub fn value(&mut self, slot: Slot) -> &mut V {
        &mut self.nodes[slot.0 as usize].value
    }

    /// Adds an absent key at the hot end.
    #[inline]
    pub fn push(&mut self, key: Key, value: V) {
        let node = Node {
            key,
            warmer: ENDS,
            colder: ENDS,
            value,
        };
        let at = self.spare.pop().unwrap_or(self.nodes.len() as u32);
        match self.nodes.get_mut(at as usize) {
            Some(spare) => *spare = node,
            None => self.nodes.push(node),
        }
        self.index
            .insert_unique(key.mixed(), at, |&at| self.nodes[at as usize].key.mixed());
        self.link_after(ENDS, at);
    }

    /// Moves an entry to the hot end.
    #[inline]
    pub fn touch(&mut self, slot: Slot) {
        self.unlink(slot.0);
        self.link_after(ENDS, slot.0);
    }

    /// Moves an entry to the cold end.
    pub fn demote(&mut self, slot: Slot) {
        self.unlink(slot.0);
        self.link_after(self.nodes[ENDS as usize].warmer, slot.0);
    }

    #[inline]
    pub fn remove(&mut self, slot: Slot) -> (Key, V) {
        let Node { key, value, .. } = self.nodes[slot.0 as usize];
        if let Ok(entry) = self.index.find_entry(key.mixed(), |&at| at == slot.0) {
            entry.remove();
        }
        self.unlink(slot.0);
        self.spare.push(slot.0);
        (key, value)
    }

    /// Removes the entry at the cold end.
    #[inline]
    pub fn evict(&mut self) -> Option<(Key, V)> {
        let coldest = self.nodes[ENDS as usize].warmer;
        (coldest != ENDS).then(|| self.remove(Slot(coldest)))
    }

    /// The entry at the cold end.
    pub fn coldest(&self) -> Option<(Key, V)> {
        let node = &self.nodes[self.nodes[ENDS as usize].warmer as usize];
        (self.len() != 0).then_some((node.key, node.value))
    }

    /// Gives back the memory of the entries that have been removed, if they are many.
    pub fn shrink(&mut self) {
        if self.spare.len() > self.len() / 4 {
            let mut old = std::mem::replace(self, Self::new());
            self.reserve(old.len());
            while let Some((key, value)) = old.evict() {
                self.push(key, value);
            }
        }
    }

    fn unlink(&mut self, at: u32) {
        let Node { warmer, colder, .. } = self.nodes[at as usize];
        self.nodes[warmer as usize].colder = colder;
        self.nodes[colder as usize].warmer = warmer;
    }

    fn link_after(&mut self, warmer: u32, at: u32) {
        let colder = std::mem::replace(&mut self.nodes[warmer as usize].colder, at);
        self.nodes[colder as usize].warmer = at;
        let node = &mut self.nodes[at as usize];
        (node.warmer, node.colder) = (warmer, colder);
    }
}
