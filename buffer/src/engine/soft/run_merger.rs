//! Joins what is said of single blocks into records. The twin of `pf_run_merger`.

use crate::{
    engine::{Extent, Kind, LineState, Record},
    lru::Key,
};

/// The record that the next block may still join.
#[derive(Default)]
pub struct Run(Record);

impl Run {
    pub fn len(&self) -> u32 {
        self.0.count
    }

    #[inline]
    pub fn add(&mut self, kind: Kind, state: LineState, key: Key, records: &mut Vec<Record>) {
        let open = &mut self.0;
        let alike = open.is(kind) && open.detail == state as u8 && open.device == key.device();
        if alike && open.first + u64::from(open.count) == key.block() {
            open.count += 1;
        } else {
            self.close(records);
            self.0 = Record::new(kind, state as u8, Extent::new(key.device(), key.block(), 1));
        }
    }

    #[inline]
    pub fn close(&mut self, records: &mut Vec<Record>) {
        if self.len() != 0 {
            records.push(std::mem::take(&mut self.0));
        }
    }
}
