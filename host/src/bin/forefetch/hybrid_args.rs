//! The arguments of the policy `hybrid` that are no settings: they are for experiments.

use std::sync::Arc;

use forefetch::{
    model::Model,
    policy::Source,
    replay::Options,
    settings::layers::{Origin, Topic},
};

use crate::settings_args::{Chosen, heading};

const HEADING: &str = heading(Topic::Hybrid);

#[derive(clap::Args)]
pub struct HybridArgs {
    /// Start from no model at all
    #[arg(long, conflicts_with = "model", help_heading = HEADING)]
    untrained: bool,

    /// Parts to do without: engine, neighbours, history, deltas, demotion
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = source, help_heading = HEADING)]
    leave_out: Vec<Source>,
}

fn source(text: &str) -> Result<Source, String> {
    Source::all()
        .chain([Source::Rules])
        .find(|source| source.to_string() == text)
        .ok_or_else(|| {
            let names: Vec<_> = Source::all().map(|source| source.to_string()).collect();
            format!("the parts are {}", names.join(", "))
        })
}

impl HybridArgs {
    pub fn options(&self, chosen: &Chosen) -> anyhow::Result<Options> {
        let mut options = Options::default();
        options.settings = chosen.settings().clone();
        options.leave_out = self.leave_out.clone();
        options.model = match self.untrained {
            true => Some(Arc::new(Model::untrained())),
            false => chosen.model()?,
        };
        Ok(options)
    }

    /// For a run that has no `hybrid`: says that these arguments do nothing. A file or a variable
    /// is there for many runs, and earns no warning.
    pub fn warn_if_given(&self, chosen: &Chosen) {
        let is_flag = |name| matches!(chosen.origin(name), Origin::Flag(_));
        if is_flag("budget") || is_flag("model") || self.untrained || !self.leave_out.is_empty() {
            crate::note(
                "warning: --budget, --model, --untrained and --leave-out are for the policy hybrid alone",
            );
        }
    }
}
