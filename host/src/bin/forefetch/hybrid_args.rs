//! The arguments of the policy `hybrid` that are for experiments, and so are not settings.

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
    /// Start untrained, without even the built-in model
    #[arg(long, conflicts_with = "model", help_heading = HEADING)]
    untrained: bool,

    /// Predictors to switch off: engine, neighbours, history, deltas, demotion
    #[arg(long, alias = "leave-out", value_name = "LIST", value_delimiter = ',')]
    #[arg(value_parser = source, help_heading = HEADING)]
    disable_predictors: Vec<Source>,
}

fn source(text: &str) -> Result<Source, String> {
    Source::all()
        .chain([Source::Rules])
        .find(|source| source.to_string() == text)
        .ok_or_else(|| {
            let names: Vec<_> = Source::all().map(|source| source.to_string()).collect();
            format!("the predictors are {}", names.join(", "))
        })
}

impl HybridArgs {
    pub fn options(&self, chosen: &Chosen) -> anyhow::Result<Options> {
        let mut options = Options::default();
        options.settings = chosen.settings().clone();
        options.leave_out = self.disable_predictors.clone();
        options.model = match self.untrained {
            true => Some(Arc::new(Model::untrained())),
            false => chosen.model()?,
        };
        Ok(options)
    }

    /// For a run that has no `hybrid`: warns of each flag that does nothing. A settings file or a
    /// variable serves many runs, and causes no warning.
    pub fn warn_if_given(&self, chosen: &Chosen, uses_budget: bool) {
        let is_flag = |name| matches!(chosen.origin(name), Origin::Flag(_));
        for (flag, is_idle) in [
            ("--budget", is_flag("budget") && !uses_budget),
            ("--model", is_flag("model")),
            ("--untrained", self.untrained),
            ("--disable-predictors", !self.disable_predictors.is_empty()),
        ] {
            if is_idle {
                crate::note(format!(
                    "warning: {flag} has no effect without the policy hybrid"
                ));
            }
        }
    }
}
