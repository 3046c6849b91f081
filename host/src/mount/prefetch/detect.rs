//! Finds the orders that explain an open, from the opens just before it.
//!
//! Two neighbours in a listing or a count are evidence enough, whichever threads opened them. A stride
//! needs three files at equal distances. Where several orders fit, each gets a stream, and the wrong
//! ones end when they part from the program.

use std::collections::VecDeque;

use super::{
    Context,
    numbered::Numbered,
    order::Order,
    walk::{self, Filter, Traversal, Walk},
};
use crate::mount::{
    metadata::View,
    path::{self, Path},
    store::Entry,
};

/// The opens that are kept, to find each thread's last two.
const RECENT: usize = 64;
/// Those that are tried as a new file's neighbour. With more, chance would often find one.
const NEIGHBOURS: usize = 16;
/// An open of one of the last few files says nothing new.
const REPEATS: usize = 4;
/// The longest stride that is counted out across directories.
const LONGEST_TREE_STRIDE: usize = 128;
/// So often, one file of a recorded run is taken as the sign that the run is being repeated.
const GUESSES: usize = 3;

#[derive(Default)]
pub struct Detector {
    /// With their threads, the latest first.
    recent: VecDeque<(Path, u32)>,
    guesses: usize,
}

impl Detector {
    pub fn is_repeat(&self, path: &Path) -> bool {
        self.latest(REPEATS).any(|other| other == path)
    }

    pub fn add(&mut self, path: &Path, thread: u32) {
        self.recent.truncate(RECENT - 1);
        self.recent.push_front((path.clone(), thread));
    }

    pub fn detect(
        &mut self,
        path: &Path,
        thread: u32,
        was_listed: bool,
        context: &Context,
    ) -> Vec<Order> {
        if let Some(order) = self.remembered(path, context) {
            return vec![order];
        }
        let view = context.metadata.view_for_prefetch();
        let mut pairs = self
            .latest(NEIGHBOURS)
            .map(|before| self.neighbours(before, path, view));
        if let Some(orders) = pairs.find(|orders| !orders.is_empty()) {
            return orders;
        }
        let (directory, name) = path::split(path);
        let is_alike = |other: &Path| {
            let (parent, other) = path::split(other);
            parent == directory && path::extension(other) == path::extension(name)
        };
        // The last two opens of anyone, of this thread, and of this thread among files of this kind.
        for strictness in 0..3 {
            let mut earlier = (self.recent.iter())
                .filter(|(other, by)| {
                    strictness == 0 || *by == thread && (strictness == 1 || is_alike(other))
                })
                .map(|(other, _)| other);
            if let (Some(second), Some(first)) = (earlier.next(), earlier.next())
                && let Some(order) = stride([first, second, path], context)
            {
                return vec![order];
            }
        }
        // A program that lists a directory and opens its first file will most likely go on.
        let first = || {
            walk::first(view, directory, b"", Entry::is_file)
                .ok()
                .flatten()
        };
        match was_listed && first().is_some_and(|first| first.name() == name) {
            true => vec![Order::Walk(Walk {
                top: directory.into(),
                traversal: Traversal::Flat,
                filter: Filter::All,
                stride: 1,
            })],
            false => Vec::new(),
        }
    }

    fn latest(&self, count: usize) -> impl Iterator<Item = &Path> {
        self.recent.iter().take(count).map(|(path, _)| path)
    }

    fn remembered(&mut self, path: &Path, context: &Context) -> Option<Order> {
        let history = &context.history;
        let then = history.position(path)?;
        let came_before = |other: &Path| {
            (then.saturating_sub(REPEATS as u64)..then).any(|at| history.get(at) == Some(other))
        };
        let is_repeated = self.latest(REPEATS).any(came_before);
        let is_guessed = !is_repeated && !history.was_opened(path) && self.guesses < GUESSES;
        self.guesses += usize::from(is_guessed);
        (is_repeated || is_guessed).then_some(Order::Remembered { next: then + 1 })
    }

    /// The orders in which `path` comes right after `before`.
    fn neighbours(&self, before: &Path, path: &Path, view: View<'_>) -> Vec<Order> {
        let (directory, name) = path::split(path);
        let traversals = match path::parent(before) == directory {
            true => &[Traversal::Flat][..],
            false => &[Traversal::DepthFirst, Traversal::FilesFirst],
        };
        let filters = || {
            let all = self.latest(NEIGHBOURS).chain([path]);
            let mut extensions: Vec<Box<[u8]>> = all
                .map(|it| path::extension(path::split(it).1).into())
                .collect();
            extensions.sort();
            extensions.dedup();
            let shape = (path::split(before).1.len() == name.len()).then(|| Filter::Shape {
                extension: path::extension(name).into(),
                length: name.len(),
            });
            [Filter::All, Filter::Extensions(extensions)]
                .into_iter()
                .chain(shape)
        };
        let fitting = |&traversal: &Traversal| {
            let walk = |filter| Walk {
                top: path::common_directory(before, path).into(),
                traversal,
                filter,
                stride: 1,
            };
            let fits =
                |walk: &Walk| matches!(walk.next(before, view), Ok(Some(next)) if next == *path);
            filters().map(walk).find(fits).map(Order::Walk)
        };
        let mut orders: Vec<_> = traversals.iter().filter_map(fitting).collect();
        let counts_up = |numbered: &Numbered| numbered.steps().all(|step| matches!(step, 0 | 1));
        if let Some(numbered) = Numbered::between(before, path).filter(counts_up)
            && (orders.is_empty() || !numbered.is_in_listing_order())
        {
            orders.push(Order::Numbered(numbered));
        }
        orders
    }
}

/// The order in which three files lie at equal distances.
fn stride(paths: [&Path; 3], context: &Context) -> Option<Order> {
    let view = context.metadata.view_for_prefetch();
    let [
        (directory, first),
        (second_directory, second),
        (third_directory, third),
    ] = paths.map(|path| path::split(path));
    let numbered = || {
        let (before, after) =
            Numbered::between(paths[0], paths[1]).zip(Numbered::between(paths[1], paths[2]))?;
        before.steps().eq(after.steps()).then_some(after)
    };
    if directory != second_directory || directory != third_directory {
        return tree_stride(paths, view).or_else(|| numbered().map(Order::Numbered));
    }
    let distances = view
        .distance(directory, first, second)
        .zip(view.distance(directory, second, third));
    match (numbered(), distances) {
        // With gaps in the numbers, or without padding, only one of the two is regular for long.
        (Some(numbered), Some((a, b)))
            if a != b || !numbered.steps().any(|step| step == b as i64) =>
        {
            Some(Order::Numbered(numbered))
        }
        (_, Some((a, b))) if a == b && a != 0 => Some(Order::Strided {
            directory: directory.into(),
            distance: a,
        }),
        (Some(numbered), _) => Some(Order::Numbered(numbered)),
        // Names from a sorted manifest, in a local directory that nothing has listed.
        (None, None) if first < second && second < third => {
            let missing = view
                .entries(directory, second)
                .take(2)
                .find_map(Result::err);
            missing
                .into_iter()
                .for_each(|page| context.metadata.prefetch(page));
            None
        }
        _ => None,
    }
}

fn tree_stride([first, second, third]: [&Path; 3], view: View<'_>) -> Option<Order> {
    let top = [first, second].map(|other| path::common_directory(third, other));
    let mut walk = Walk {
        top: top.into_iter().min_by_key(|top| top.len())?.into(),
        traversal: Traversal::DepthFirst,
        filter: Filter::All,
        stride: 1,
    };
    let after = |path: &Path| walk.next(path, view).ok().flatten();
    let stride = std::iter::successors(Some(first.clone()), after)
        .take(LONGEST_TREE_STRIDE + 1)
        .position(|path| path == *second)?;
    walk.stride = stride;
    (stride != 0 && walk.next(second, view).ok()?? == *third).then_some(Order::Walk(walk))
}
