//! The settings as flags, one for each row of the library's table that bears on a command.

use std::{env, marker::PhantomData, path::PathBuf, sync::Arc};

use anyhow::Context;
use clap::{Arg, ArgMatches, Command, ValueHint};
use forefetch::{
    model::Model,
    replay,
    settings::{
        self, Config, Settings,
        layers::{FILE_VARIABLE, KEYS, Key, Layers, Origin, Topic},
    },
};

use crate::WrongCall;

/// How a command takes the settings.
pub trait Scope {
    /// Settings for which the command has flags of its own.
    const OWN_FLAGS: &[&str] = &[];

    fn bears(topic: Topic) -> bool;

    /// Changes the library's defaults to the command's.
    fn prefer(_: &mut Settings) {}

    fn defaults() -> Config {
        let mut config = Config::default();
        Self::prefer(&mut config.settings);
        config
    }
}

pub mod scope {
    use forefetch::{
        settings::{Settings, Sizer, layers::Topic},
        size::ByteSize,
    };

    use super::Scope;

    pub struct Replay;
    pub struct Compare;
    pub struct Train;
    /// Every setting, with the library's defaults but for the budget.
    pub struct Serve;

    impl Train {
        /// The buffer that a model is trained for, unless told otherwise.
        pub const BUFFER: ByteSize = ByteSize(64 << 20);
    }

    impl Scope for Replay {
        fn bears(topic: Topic) -> bool {
            topic != Topic::Source
        }

        fn prefer(settings: &mut Settings) {
            settings.sizer = Sizer::Curve;
        }
    }

    impl Scope for Compare {
        const OWN_FLAGS: &[&str] = &["buffer", "policy"];

        fn bears(topic: Topic) -> bool {
            Replay::bears(topic)
        }
    }

    impl Scope for Train {
        fn bears(topic: Topic) -> bool {
            matches!(topic, Topic::Buffer | Topic::Hybrid | Topic::Streams)
        }

        fn prefer(settings: &mut Settings) {
            settings.buffer = Some(Self::BUFFER);
        }
    }

    impl Scope for Serve {
        fn bears(_: Topic) -> bool {
            true
        }

        fn prefer(settings: &mut Settings) {
            settings.auto_budget = true;
        }
    }
}

pub const fn heading(topic: Topic) -> &'static str {
    match topic {
        Topic::Policy | Topic::Buffer => "Policy and buffer",
        Topic::Hybrid => "The policy hybrid",
        Topic::Streams => "Streams",
        Topic::Scheduler => "The scheduler",
        Topic::Sizer => "The sizer",
        Topic::Source => "The source",
    }
}

/// For `#[command(flatten)]`.
pub struct SettingsArgs<S> {
    file: Option<PathBuf>,
    flags: Vec<(&'static str, String)>,
    scope: PhantomData<S>,
}

impl<S: Scope> SettingsArgs<S> {
    fn keys() -> impl Iterator<Item = &'static Key> {
        (KEYS.iter()).filter(|key| S::bears(key.topic) && !S::OWN_FLAGS.contains(&key.name))
    }

    /// The settings in force.
    pub fn choose(&self) -> anyhow::Result<Chosen> {
        self.settle(self.layers::<S>()?)
    }

    /// What was given, as the command `T` would take it.
    pub fn layers<T: Scope>(&self) -> anyhow::Result<Layers> {
        let mut layers = Layers::new(T::defaults(), T::bears);
        if let Some(path) = &self.file {
            layers.file(path).map_err(refusal)?;
        }
        layers.variables(env::vars_os()).map_err(refusal)?;
        for (name, value) in &self.flags {
            layers.flag(name, value).map_err(refusal)?;
        }
        Ok(layers)
    }

    pub fn settle(&self, layers: Layers) -> anyhow::Result<Chosen> {
        Ok(Chosen {
            config: layers.config().map_err(refusal)?,
            layers,
            file: self.file.clone(),
        })
    }
}

/// A wrong name or value is a wrong call, wherever it was given.
pub fn refusal(error: settings::Error) -> anyhow::Error {
    match error {
        settings::Error::Invalid(message) => WrongCall(message).into(),
        _ => error.into(),
    }
}

impl<S: Scope> clap::Args for SettingsArgs<S> {
    fn augment_args(command: Command) -> Command {
        let help = format!(
            "A TOML file of settings. FOREFETCH_* variables override it, and flags override both [default: ${FILE_VARIABLE}]"
        );
        let file = (Arg::new("config").long("config").value_name("FILE"))
            .value_parser(clap::value_parser!(PathBuf))
            .help(help);
        let defaults = S::defaults();
        let flag = |key: &Key| {
            (Arg::new(key.name).long(key.name).value_name(key.form))
                .value_hint(match key.form {
                    "FILE" => ValueHint::FilePath,
                    _ => ValueHint::Other,
                })
                .allow_negative_numbers(true)
                .help(format!("{} [default: {}]", key.help, (key.show)(&defaults)))
                .help_heading(heading(key.topic))
        };
        command.arg(file).args(Self::keys().map(flag))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl<S: Scope> clap::FromArgMatches for SettingsArgs<S> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let named = || env::var_os(FILE_VARIABLE).filter(|path| !path.is_empty());
        let given = |key: &Key| Some((key.name, matches.get_one::<String>(key.name)?.clone()));
        Ok(Self {
            file: (matches.get_one("config").cloned()).or_else(|| named().map(PathBuf::from)),
            flags: Self::keys().filter_map(given).collect(),
            scope: PhantomData,
        })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|args| *self = args)
    }
}

/// The settings in force, which agree with one another.
pub struct Chosen {
    pub config: Config,
    layers: Layers,
    pub file: Option<PathBuf>,
}

impl Chosen {
    pub fn settings(&self) -> &Settings {
        &self.config.settings
    }

    pub fn origin(&self, name: &str) -> &Origin {
        self.layers.origin(name)
    }

    /// The files that the settings came from or name, which no output may replace.
    pub fn files(&self) -> impl Iterator<Item = &PathBuf> {
        self.file.iter().chain(&self.config.model)
    }

    /// The model that was named, read from its file.
    pub fn model(&self) -> anyhow::Result<Option<Arc<Model>>> {
        let load = |path| Model::load(path).with_context(|| self.place("model"));
        (self.config.model.as_deref().map(load).transpose()).map(|model| model.map(Arc::new))
    }

    /// An error of starting a replay, as the fault of the call or of the model's file.
    pub fn blame(&self, error: replay::Error) -> anyhow::Error {
        use replay::{
            Error::{Start, Timing},
            StartError::{Buffer, Model},
        };
        match error {
            Start(Buffer { wanted, .. }) => {
                let is_maximum = self.settings().buffer_max == Some(wanted);
                let place = self.place(if is_maximum { "buffer-max" } else { "buffer" });
                WrongCall(format!("{place}: {error}")).into()
            }
            Timing(_) => WrongCall(error.to_string()).into(),
            Start(Model(_)) => anyhow::Error::new(error).context(self.place("model")),
            _ => error.into(),
        }
    }

    /// A setting and where it was given, to head a complaint.
    fn place(&self, name: &str) -> String {
        let place = match self.origin(name) {
            Origin::Default => name.into(),
            origin @ Origin::Flag(_) => origin.to_string(),
            origin => format!("{origin}: {name}"),
        };
        match &self.config.model {
            Some(path) if name == "model" => format!("{place}: {}", path.display()),
            _ => place,
        }
    }
}
