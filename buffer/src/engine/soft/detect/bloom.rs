//! Whether a recent read started at the same block. The twin of `pf_bloom`.

use super::Read;
use crate::{cpu_prefetch::preload, engine::Profile};

/// One word ages every so many reads, so a generation of a word takes in about this many keys.
const READS_PER_AGEING: u32 = 4;

#[derive(Clone, Copy, Default)]
struct Word {
    young: u32,
    old: u32,
}

pub struct Bloom {
    words: Vec<Word>,
    /// The word that ages next.
    sweep: usize,
}

impl Bloom {
    pub fn new(profile: &Profile) -> Self {
        Self {
            words: vec![Word::default(); 1 << profile.bloom_bits],
            sweep: 0,
        }
    }

    #[inline]
    pub fn preload(&self, read: &Read) {
        preload(&self.words[(hash(read) >> 15) as usize & (self.words.len() - 1)]);
    }

    pub fn observe(&mut self, read: &Read) -> bool {
        let (hash, last) = (hash(read), self.words.len() - 1);
        let bits = 1 << (hash & 31) | 1 << (hash >> 5 & 31) | 1 << (hash >> 10 & 31);
        let word = &mut self.words[(hash >> 15) as usize & last];
        let seen = (word.young & bits == bits) | (word.old & bits == bits);
        word.young |= bits;

        if read.now % READS_PER_AGEING == READS_PER_AGEING - 1 {
            let word = &mut self.words[self.sweep];
            *word = Word {
                young: 0,
                old: word.young,
            };
            self.sweep = (self.sweep + 1) & last;
        }
        seen
    }
}

/// Shifts and additions only, which hardware has without a multiplier.
fn hash(read: &Read) -> u32 {
    let folded = read.first as u32 ^ ((read.first >> 32) as u32) << 9 ^ read.owner.reverse_bits();
    [(10, 6), (3, 11), (15, 16), (7, 13)]
        .into_iter()
        .fold(folded, |hash, (left, right)| {
            let sum = hash.wrapping_add(hash << left);
            sum ^ sum >> right
        })
}
