//! The buffer sizes and policies to run: the flag's list, or the one value of a variable or a
//! file, or a default list.

use std::str::FromStr;

use forefetch::{
    policy::{ParsePolicyError, Policy, Rival},
    settings::layers::Origin,
    size::ByteSize,
};

use super::Args;
use crate::settings_args::{Chosen, refusal, scope};

const SIZES: [ByteSize; 3] = [ByteSize(16 << 20), ByteSize(64 << 20), ByteSize(256 << 20)];
const POLICIES: [Policy; 6] = [
    Policy::None,
    Policy::Rival(Rival::Window(4)),
    Policy::Rival(Rival::Linux(32)),
    Policy::Rival(Rival::Mithril(2)),
    Policy::Detectors,
    Policy::Hybrid,
];

/// An item of `--policy`.
#[derive(Clone, Copy, PartialEq)]
pub enum Choice {
    Named(Policy),
    /// Whichever rival turns out best.
    Best,
}

impl FromStr for Choice {
    type Err = ParsePolicyError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "best" => Ok(Self::Best),
            _ => text.parse().map(Self::Named),
        }
    }
}

/// The settings with each buffer size, smallest first. There is at least one.
pub fn sizes(args: &Args) -> anyhow::Result<Vec<Chosen>> {
    let layers = args.settings.layers::<scope::Compare>()?;
    let mut sizes = match (&args.buffer[..], layers.origin("buffer")) {
        ([], Origin::Default) => SIZES.to_vec(),
        ([], _) => return Ok(vec![args.settings.settle(layers)?]),
        (given, _) => given.to_vec(),
    };
    sizes.sort();
    sizes.dedup();
    let choose = |size: ByteSize| {
        let mut layers = layers.clone();
        (layers.flag("buffer", &size.0.to_string())).map_err(refusal)?;
        args.settings.settle(layers)
    };
    sizes.into_iter().map(choose).collect()
}

pub fn policies(args: &Args, chosen: &Chosen) -> Vec<Choice> {
    match (&args.policy[..], chosen.origin("policy")) {
        ([], Origin::Default) => POLICIES.map(Choice::Named).into(),
        ([], _) => vec![Choice::Named(chosen.settings().policy)],
        (given, _) => given.to_vec(),
    }
}
