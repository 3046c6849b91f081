//! Fetches the rest of a directory whose files are being opened in no order, as in a shuffled epoch.
//!
//! This is ski rental. Once a share of the directory has been paid for in round trips, and all of it
//! fits in the buffer, each further open buys a few of the files that are left.

use std::{collections::VecDeque, rc::Rc};

use hashbrown::HashMap;

use super::{Context, expected::Expected};
use crate::mount::{
    files::ATTACHED_FILES,
    metadata::{Missing, View},
    path::{self, Path},
};

/// It starts when one file in so many has been opened, and no fewer files than this. Each open then
/// buys as many.
const SHARE: usize = 8;
/// Purchases that are held until they have had time to arrive. Dropping one cancels it, and each has a
/// handle of some 8 KiB.
const HELD: usize = 1024;
const DIRECTORIES: usize = 4096;

enum Progress {
    Counting(usize),
    Fetching { from: Box<[u8]> },
    Done,
}

#[derive(Default)]
pub struct Bulk {
    directories: HashMap<Path, Progress>,
    bought: VecDeque<Rc<Expected>>,
}

impl Bulk {
    /// `is_surprise`: this is the file's first open, and no stream predicted it.
    pub fn opened(&mut self, path: &Path, is_surprise: bool, context: &Context) {
        self.bought.retain(|file| file.path != *path);
        if !is_surprise || context.fetcher.has_budget() {
            return;
        }
        if self.directories.len() == DIRECTORIES {
            self.directories.clear();
        }
        let (directory, view) = (path::parent(path), context.metadata.view_for_prefetch());
        let progress = (self.directories.entry(directory.into())).or_insert(Progress::Counting(0));
        if let Progress::Counting(opened) = progress {
            *opened += 1;
            match decide(view, directory, *opened, context) {
                Ok(decision) => *progress = decision,
                Err(missing) => context.metadata.prefetch(missing),
            }
        }
        let Progress::Fetching { from } = progress else {
            return;
        };
        let mut left = SHARE;
        for listed in view.entries(directory, from) {
            let entry = match listed {
                Ok(listed) => listed.entry,
                Err(missing) => return context.metadata.prefetch(missing),
            };
            let file = path::file(directory, &entry.key);
            if entry.is_file() && !context.history.was_opened(&file) {
                if self.bought.len() == HELD {
                    self.bought.pop_front();
                }
                let Some(expected) = context.fetcher.expect(&file, &entry) else {
                    return;
                };
                self.bought.push_back(expected);
                left -= 1;
            }
            *from = path::successor(&entry.key);
            if left == 0 {
                return;
            }
        }
        *progress = Progress::Done;
    }
}

fn decide(
    view: View<'_>,
    directory: &[u8],
    opened: usize,
    context: &Context,
) -> Result<Progress, Missing> {
    if opened < SHARE {
        return Ok(Progress::Counting(opened));
    }
    let mut pages = vec![view.page(directory, b"")?];
    let mut files = 0;
    while let Some(page) = pages.last() {
        files += page.entries.len() - page.directories.len();
        match &page.until {
            _ if files > ATTACHED_FILES / 2 => return Ok(Progress::Done),
            _ if files > SHARE * opened => return Ok(Progress::Counting(opened)),
            Some(until) => pages.push(view.page(directory, until)?),
            None => break,
        }
    }
    let files = (pages.iter().flat_map(|page| &page.entries)).filter(|entry| entry.is_file());
    Ok(match context.fetcher.fits(files) {
        true => Progress::Fetching {
            from: Box::default(),
        },
        false => Progress::Done,
    })
}
