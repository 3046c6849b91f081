//! Names the ways of prefetching. A [`Policy`] is parsed from, and printed as, the text of `--policy`.

mod eviction;
mod source;

use std::{fmt, str::FromStr};

#[doc(hidden)]
pub use self::{eviction::Eviction, source::Source};

/// A way of prefetching. A hand-tuned rival is parsed from its name, such as `linux:32`,
/// or `linux:32@arc` with another eviction than LRU.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Policy {
    /// No prefetch: the LRU buffer alone.
    None,
    /// The engine's own candidates, all of them.
    Detectors,
    /// The engine's candidates and the host's, scored by a neural network, within a byte budget.
    #[default]
    Hybrid,
    /// A hand-tuned prefetcher, to compare with.
    #[doc(hidden)]
    Rival(Rival),
    /// A hand-tuned prefetcher, and after it `mithril:2`.
    #[doc(hidden)]
    RivalAndMithril(Rival),
    /// Any other choice of up to two hand-tuned prefetchers, which run in turn, and an eviction.
    #[doc(hidden)]
    Combined([Option<Rival>; 2], Eviction),
}

impl Policy {
    /// The hand-tuned prefetchers, in the order in which they run.
    pub(crate) fn rivals(self) -> impl Iterator<Item = Rival> {
        let rivals = match self {
            Self::None | Self::Detectors | Self::Hybrid => [None; 2],
            Self::Rival(rival) => [Some(rival), None],
            Self::RivalAndMithril(rival) => [Some(rival), Some(MITHRIL)],
            Self::Combined(rivals, _) => rivals,
        };
        rivals.into_iter().flatten()
    }

    pub(crate) fn eviction(self) -> Eviction {
        match self {
            Self::Combined(_, eviction) => eviction,
            _ => Eviction::Lru,
        }
    }
}

/// A hand-tuned prefetcher. Sizes are in blocks, and `docs/rivals.md` has the rules.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[doc(hidden)]
pub enum Rival {
    /// So many blocks after every read.
    Window(u16),
    /// On a miss, the aligned chunks of this size around the read.
    Chunk(u16),
    /// On-demand readahead with marks, up to this window.
    Linux(u16),
    /// A table of streams with a doubling distance.
    Streams {
        /// How many streams are followed.
        count: u16,
        /// The largest distance.
        max: u16,
        /// The continuation from which a stream is fetched ahead of.
        after: u16,
    },
    /// So many steps along the majority's delta.
    Leap(u16),
    /// So many of the reads that followed this one before.
    Successor(u16),
    /// Pairs mined from reads that missed this often.
    Mithril(u16),
}

/// Text that names no policy.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ParsePolicyError(String);

/// Each rival's spelling, and the largest value of each of its numbers.
const RIVALS: [(&str, &[u16]); 7] = [
    ("window:N", &[u16::MAX]),
    ("chunk:N", &[u16::MAX]),
    ("linux:MAX", &[u16::MAX]),
    ("streams:COUNT:MAX:AFTER", &[1024, u16::MAX, u16::MAX]),
    ("leap:DEPTH", &[1024]),
    ("successor:N", &[64]),
    ("mithril:SUPPORT", &[8]),
];

const MITHRIL: Rival = Rival::Mithril(2);
/// The rivals that need no number after a `+`.
const SHORT_NAMES: [(&str, Rival); 2] = [("mithril", MITHRIL), ("successor", Rival::Successor(1))];

impl FromStr for Rival {
    type Err = ParsePolicyError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut words = text.split(':');
        let name = words.next();
        let Some((form, limits)) = RIVALS
            .into_iter()
            .find(|(form, _)| form.split(':').next() == name)
        else {
            let rivals = RIVALS.map(|(form, _)| form).join(", ");
            let known = format!("there are hybrid, detectors, none, {rivals}");
            return Err(ParsePolicyError(match text {
                "best" => format!(
                    "`best` is chosen in hindsight, so it works only as \
                     `forefetch compare TRACE --policy best`; otherwise {known}"
                ),
                "hybrid" | "detectors" | "none" => {
                    format!("`+` joins two rivals, and `{text}` is not one; they are {rivals}")
                }
                _ => format!("there is no policy `{text}`; {known}"),
            }));
        };
        let least = u16::from(name != Some("window"));
        let numbers: Vec<u16> = words
            .map(str::parse)
            .collect::<Result<_, _>>()
            .unwrap_or_default();
        if numbers.len() != limits.len()
            || numbers
                .iter()
                .zip(limits)
                .any(|(n, &most)| !(least..=most).contains(n))
        {
            let parts = form.split(':').skip(1).zip(limits);
            let ranges: Vec<_> = parts
                .map(|(part, most)| format!("{part} from {least} to {most}"))
                .collect();
            return Err(ParsePolicyError(format!(
                "write it as {form}, with {}",
                ranges.join(", ")
            )));
        }
        Ok(match (name, &numbers[..]) {
            (_, &[count, max, after]) => Self::Streams { count, max, after },
            (Some("window"), _) => Self::Window(numbers[0]),
            (Some("chunk"), _) => Self::Chunk(numbers[0]),
            (Some("linux"), _) => Self::Linux(numbers[0]),
            (Some("leap"), _) => Self::Leap(numbers[0]),
            (Some("successor"), _) => Self::Successor(numbers[0]),
            _ => Self::Mithril(numbers[0]),
        })
    }
}

impl FromStr for Policy {
    type Err = ParsePolicyError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (name, eviction) = match text.split_once('@') {
            Some((name, eviction)) => (name, eviction.parse()?),
            None => (text, Eviction::Lru),
        };
        Ok(match (name, eviction) {
            ("none", Eviction::Lru) => Self::None,
            ("detectors", Eviction::Lru) => Self::Detectors,
            ("hybrid", Eviction::Lru) => Self::Hybrid,
            ("none", _) => Self::Combined([None; 2], eviction),
            ("detectors" | "hybrid", _) => {
                let reason = match name {
                    "hybrid" => "it chooses what leaves first by demoting blocks in the LRU order",
                    _ => "the engine prefetches and evicts by itself, and knows only LRU",
                };
                return Err(ParsePolicyError(format!(
                    "`{name}` cannot run on {eviction}: {reason}; `@{eviction}` is for none and the rivals"
                )));
            }
            _ => match (parse_rivals(name)?, eviction) {
                ((first, None), Eviction::Lru) => Self::Rival(first),
                ((first, Some(MITHRIL)), Eviction::Lru) => Self::RivalAndMithril(first),
                ((first, second), _) => Self::Combined([Some(first), second], eviction),
            },
        })
    }
}

/// One rival, or two that are joined by `+`.
fn parse_rivals(text: &str) -> Result<(Rival, Option<Rival>), ParsePolicyError> {
    let Some((first, second)) = text.split_once('+') else {
        return Ok((text.parse()?, None));
    };
    if second.contains('+') {
        return Err(ParsePolicyError("`+` joins two rivals at most".into()));
    }
    let first = first.parse()?;
    match SHORT_NAMES.into_iter().find(|&(name, _)| name == second) {
        Some((_, second)) => Ok((first, Some(second))),
        None => Ok((first, Some(second.parse()?))),
    }
}

impl fmt::Display for Rival {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Window(blocks) => write!(f, "window:{blocks}"),
            Self::Chunk(blocks) => write!(f, "chunk:{blocks}"),
            Self::Linux(max) => write!(f, "linux:{max}"),
            Self::Streams { count, max, after } => write!(f, "streams:{count}:{max}:{after}"),
            Self::Leap(depth) => write!(f, "leap:{depth}"),
            Self::Successor(reads) => write!(f, "successor:{reads}"),
            Self::Mithril(support) => write!(f, "mithril:{support}"),
        }
    }
}

impl fmt::Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut rivals = self.rivals();
        match (self, rivals.next()) {
            (Self::Detectors, _) => f.write_str("detectors")?,
            (Self::Hybrid, _) => f.write_str("hybrid")?,
            (_, None) => f.write_str("none")?,
            (_, Some(first)) => first.fmt(f)?,
        }
        if let Some(second) = rivals.next() {
            match SHORT_NAMES.into_iter().find(|&(_, rival)| rival == second) {
                Some((name, _)) => write!(f, "+{name}")?,
                None => write!(f, "+{second}")?,
            }
        }
        match self.eviction() {
            Eviction::Lru => Ok(()),
            eviction => write!(f, "@{eviction}"),
        }
    }
}
