//! The arguments of the policy `hybrid`.

use std::{path::PathBuf, sync::Arc};

use anyhow::Context;
use forefetch::{
    model::Model,
    policy::Source,
    replay::{Error, Options, StartError},
};

use crate::WrongCall;

const HEADING: &str = "The policy hybrid";

#[derive(clap::Args)]
pub struct HybridArgs {
    /// The most that may be fetched, as a multiple of the bytes with no prefetch [default: 1.25]
    #[arg(long, value_name = "RATIO", help_heading = HEADING)]
    budget: Option<f64>,

    /// Start from this model instead of the built-in one, and go on learning
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    pub model: Option<PathBuf>,

    /// Start from no model at all
    #[arg(long, conflicts_with = "model", help_heading = HEADING)]
    untrained: bool,

    /// Parts to do without: engine, neighbours, history, rules, deltas, demotion
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = source, help_heading = HEADING)]
    leave_out: Vec<Source>,
}

fn source(text: &str) -> Result<Source, String> {
    Source::all()
        .find(|source| source.to_string() == text)
        .ok_or_else(|| {
            let names: Vec<_> = Source::all().map(|source| source.to_string()).collect();
            format!("the parts are {}", names.join(", "))
        })
}

impl HybridArgs {
    pub fn options(&self) -> anyhow::Result<Options> {
        let mut options = Options::default();
        options.settings.budget = self.budget.unwrap_or(options.settings.budget);
        options.leave_out = self.leave_out.clone();
        options.model = match &self.model {
            Some(path) => Some(Arc::new(
                Model::load(path).with_context(|| path.display().to_string())?,
            )),
            None => self.untrained.then(|| Arc::new(Model::untrained())),
        };
        Ok(options)
    }

    /// For a run that has no `hybrid`: says that these arguments do nothing.
    pub fn warn_if_given(&self) {
        if self.budget.is_some()
            || self.model.is_some()
            || self.untrained
            || !self.leave_out.is_empty()
        {
            crate::note(
                "warning: --budget, --model, --untrained and --leave-out are for the policy hybrid alone",
            );
        }
    }

    /// An error of starting a replay, as the fault of the call or of the model's file.
    pub fn blame(&self, error: Error) -> anyhow::Error {
        match (&error, &self.model) {
            (
                Error::Start(StartError::Buffer { .. } | StartError::Budget(_)) | Error::Timing(_),
                _,
            ) => WrongCall(error.to_string()).into(),
            (Error::Start(StartError::Model(_)), Some(path)) => {
                anyhow::Error::new(error).context(path.display().to_string())
            }
            _ => error.into(),
        }
    }
}
