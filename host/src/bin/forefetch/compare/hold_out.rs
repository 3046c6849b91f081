//! For each trace, what `train --untrained --weights-only` makes of the others.

use std::sync::Arc;

use forefetch::{
    model::Model,
    replay::Options,
    train::{Trainer, TrainingRun, fit},
};
use indicatif::ProgressBar;
use rayon::prelude::*;

use super::{Args, input::Input};
use crate::{
    feed_trace::play,
    progress::bar,
    settings_args::{Chosen, refusal, scope},
};

pub fn models(
    args: &Args,
    chosen: &Chosen,
    inputs: &[Input],
    options: &Options,
) -> anyhow::Result<Vec<Option<Arc<Model>>>> {
    let (start, mut options) = (Arc::new(Model::untrained()), options.clone());
    let mut layers = args.settings.layers::<scope::Train>()?;
    (layers.flag("buffer", &scope::Train::BUFFER.to_string())).map_err(refusal)?;
    options.settings = layers.config().map_err(refusal)?.settings;
    options.model = Some(start.clone());
    let setup = args.setup.setup(&options.settings);

    let progress = bar(2 * inputs.len() as u64);
    let training_run = |input: &Input| {
        let mut trainer = Trainer::new(setup, &options).map_err(|error| chosen.blame(error))?;
        play(
            &mut input.open(&args.trace.options())?,
            ProgressBar::hidden(),
            |request| trainer.step(request),
        )?;
        progress.inc(1);
        Ok(trainer.finish())
    };
    let all: Vec<TrainingRun> = inputs
        .par_iter()
        .with_max_len(1)
        .map(training_run)
        .collect::<anyhow::Result<_>>()?;
    let without = |held: usize| {
        let others: Vec<_> = all[..held].iter().chain(&all[held + 1..]).collect();
        let model = fit(&start, &others);
        progress.inc(1);
        Some(Arc::new(model))
    };
    Ok((0..all.len()).into_par_iter().map(without).collect())
}
