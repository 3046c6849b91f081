//! The LRU order of the software engine and the shadow LRU. [`Lru`] is a hash map from a block's
//! [`Key`] to a value, whose entries are also linked in order of use.

use forefetch_driver::Extent;

use crate::cpu_prefetch::preload;

/// A block of a device, packed so that it is compared and hashed as one word.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[doc(hidden)]
pub struct Key(u64);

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
        hash_word(self.0)
    }
}

/// Folding both halves of the product lets every bit of the word reach every bit of the hash.
#[inline]
pub(crate) fn hash_word(word: u64) -> u64 {
    let product = u128::from(word) * 0x9E37_79B9_7F4A_7C15;
    (product >> 64) as u64 ^ product as u64
}

/// The place of an entry. It is valid until the entry is removed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Slot(u32);

/// The list is a circle through this node, which holds no entry. It also ends a chain.
const SENTINEL: u32 = 0;
/// At least so many for each entry, so that most searches for an absent key meet no node.
const BUCKETS_PER_ENTRY: usize = 4;
const BUCKETS_TOGETHER: u64 = 16;

#[derive(Clone, Copy, Default)]
struct Node<V> {
    key: Key,
    warmer: u32,
    colder: u32,
    /// The next node in its bucket, or the next spare one.
    chain: u32,
    value: V,
}

/// Memory is taken as entries are added. The caller decides when to evict.
///
/// The hash table is chained through the list's own nodes. Beside a general one, that saves a cache
/// miss in every search, and most of a replay's time is searches.
pub(crate) struct Lru<V> {
    /// A power of two of them.
    buckets: Vec<u32>,
    nodes: Vec<Node<V>>,
    free: u32,
    len: usize,
}

impl<V: Copy + Default> Lru<V> {
    pub fn new() -> Self {
        Self {
            buckets: vec![SENTINEL; BUCKETS_PER_ENTRY],
            nodes: vec![Node::default()],
            free: SENTINEL,
            len: 0,
        }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// Neighbouring blocks are read together, so their buckets share a cache line.
    #[inline]
    fn bucket(&self, key: Key) -> usize {
        (hash_word(key.0 / BUCKETS_TOGETHER) ^ (key.0 % BUCKETS_TOGETHER)) as usize
            & (self.buckets.len() - 1)
    }

    /// Says that the key will be looked up soon.
    #[inline]
    pub fn preload(&self, key: Key) {
        preload(&self.buckets[self.bucket(key)]);
    }

    /// The next step of the same, some time after it.
    #[inline]
    pub fn preload_entry(&self, key: Key) {
        preload(&self.nodes[self.buckets[self.bucket(key)] as usize]);
    }

    #[inline]
    pub fn find(&self, key: Key) -> Option<Slot> {
        let mut at = self.buckets[self.bucket(key)];
        while at != SENTINEL {
            let node = &self.nodes[at as usize];
            if node.key == key {
                return Some(Slot(at));
            }
            at = node.chain;
        }
        None
    }

    /// Takes the address space for so many entries at once, so that growing wastes none.
    pub fn reserve(&mut self, entries: usize) {
        self.nodes
            .reserve_exact((entries + 1).saturating_sub(self.nodes.len()));
    }

    /// The memory that is held.
    pub fn bytes(&self) -> usize {
        self.nodes.capacity() * size_of::<Node<V>>() + size_of_val(&self.buckets[..])
    }

    /// A bound on [`Lru::bytes`], with so many entries reserved and never exceeded.
    pub fn max_bytes(entries: usize) -> usize {
        // While the buckets double, the old ones are there too.
        let buckets = entries.next_power_of_two() * BUCKETS_PER_ENTRY * 3 / 2;
        (entries + 1) * size_of::<Node<V>>() + buckets * size_of::<u32>() + 16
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
        if self.free == SENTINEL {
            self.grow();
        }
        let (at, bucket) = (self.free, self.bucket(key));
        let node = &mut self.nodes[at as usize];
        self.free = node.chain;
        (node.key, node.value) = (key, value);
        node.chain = std::mem::replace(&mut self.buckets[bucket], at);
        self.len += 1;
        self.link_after(SENTINEL, at);
    }

    /// Adds a spare node, when every other holds an entry.
    fn grow(&mut self) {
        if self.len * BUCKETS_PER_ENTRY == self.buckets.len() {
            self.buckets = vec![SENTINEL; 2 * self.buckets.len()];
            for at in 1..self.nodes.len() {
                let bucket = self.bucket(self.nodes[at].key);
                self.nodes[at].chain = std::mem::replace(&mut self.buckets[bucket], at as u32);
            }
        }
        self.free = self.nodes.len() as u32;
        self.nodes.push(Node::default());
    }

    /// Moves an entry to the hot end.
    #[inline]
    pub fn touch(&mut self, slot: Slot) {
        self.unlink(slot.0);
        self.link_after(SENTINEL, slot.0);
    }

    /// Moves an entry to the cold end.
    pub fn demote(&mut self, slot: Slot) {
        self.unlink(slot.0);
        self.link_after(self.nodes[SENTINEL as usize].warmer, slot.0);
    }

    #[inline]
    pub fn remove(&mut self, slot: Slot) -> (Key, V) {
        let Node {
            key, value, chain, ..
        } = self.nodes[slot.0 as usize];
        let bucket = self.bucket(key);
        let mut link = &mut self.buckets[bucket];
        while *link != slot.0 {
            let at = *link as usize;
            link = &mut self.nodes[at].chain;
        }
        *link = chain;
        self.unlink(slot.0);
        self.nodes[slot.0 as usize].chain = std::mem::replace(&mut self.free, slot.0);
        self.len -= 1;
        (key, value)
    }

    /// Removes the entry at the cold end.
    #[inline]
    pub fn evict(&mut self) -> Option<(Key, V)> {
        let coldest = self.nodes[SENTINEL as usize].warmer;
        let evicted = (coldest != SENTINEL).then(|| self.remove(Slot(coldest)));
        let next = &self.nodes[self.nodes[SENTINEL as usize].warmer as usize];
        self.preload(next.key);
        preload(&self.nodes[next.warmer as usize]);
        evicted
    }

    /// The entry at the cold end.
    pub fn coldest(&self) -> Option<(Key, V)> {
        let node = &self.nodes[self.nodes[SENTINEL as usize].warmer as usize];
        (self.len() != 0).then_some((node.key, node.value))
    }

    /// Gives back the memory of the entries that have been removed, if they are many.
    pub fn shrink(&mut self) {
        if self.nodes.len() - 1 - self.len > self.len / 4 {
            let mut old = std::mem::replace(self, Self::new());
            self.reserve(old.len());
            while let Some((key, value)) = old.evict() {
                self.push(key, value);
            }
        }
    }

    #[inline]
    fn unlink(&mut self, at: u32) {
        let Node { warmer, colder, .. } = self.nodes[at as usize];
        self.nodes[warmer as usize].colder = colder;
        self.nodes[colder as usize].warmer = warmer;
    }

    #[inline]
    fn link_after(&mut self, warmer: u32, at: u32) {
        let colder = std::mem::replace(&mut self.nodes[warmer as usize].colder, at);
        self.nodes[colder as usize].warmer = at;
        let node = &mut self.nodes[at as usize];
        (node.warmer, node.colder) = (warmer, colder);
    }
}
