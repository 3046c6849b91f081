//! Flags over variables over a file over defaults. This is for the command, and may change.

use std::{collections::BTreeMap, ffi::OsString, path::Path};

pub use super::origin::Origin;
pub use super::table::{KEYS, Key, Topic};
use super::{Config, Error, constraints, file};

/// The variable that names a settings file.
pub const FILE_VARIABLE: &str = "FOREFETCH_CONFIG";
/// The variable that sets the log level.
pub const LOG_VARIABLE: &str = "FOREFETCH_LOG";
/// What the build and the tests read is no setting, and no slip either.
const OTHER_VARIABLES: [&str; 4] = [
    FILE_VARIABLE,
    LOG_VARIABLE,
    "FOREFETCH_TRACES",
    "FOREFETCH_STAND_INS",
];

/// Values and their origins. Each call lays its values over the earlier ones.
#[derive(Clone, Debug)]
pub struct Layers {
    config: Config,
    origins: BTreeMap<&'static str, Origin>,
    bears: fn(Topic) -> bool,
}

impl Layers {
    /// A value whose topic does not bear is checked on its own, and then left out.
    pub fn new(defaults: Config, bears: fn(Topic) -> bool) -> Self {
        Self {
            config: defaults,
            origins: BTreeMap::new(),
            bears,
        }
    }

    /// Takes a TOML file.
    pub fn file(&mut self, path: &Path) -> Result<(), Error> {
        for file::Entry { line, name, value } in file::entries(path)? {
            let origin = Origin::File(path.into(), line);
            let fault = |cause| Error::invalid(format!("{origin}: {name}: {cause}"));
            let value = value.map_err(fault)?;
            let Some(key) = KEYS.iter().find(|key| key.name == name) else {
                let advice = advice(&name, KEYS.iter().map(|key| key.name.into()));
                let message = format!("{origin}: there is no setting `{name}`; {advice}");
                return Err(Error::invalid(message));
            };
            self.set(key, &value, origin)?;
        }
        // So that the file means the same from any folder.
        if let (Origin::File(..), Some(folder)) = (self.origin("model"), path.parent()) {
            self.config.model = self.config.model.take().map(|model| folder.join(model));
        }
        Ok(())
    }

    /// Takes the `FOREFETCH_*` among `variables`. An empty one counts as not set.
    pub fn variables(
        &mut self,
        variables: impl IntoIterator<Item = (OsString, OsString)>,
    ) -> Result<(), Error> {
        for (name, value) in variables {
            let name = name.to_string_lossy().into_owned();
            if !name.starts_with("FOREFETCH_") || OTHER_VARIABLES.contains(&name.as_str()) {
                continue;
            }
            let Some(key) = KEYS.iter().find(|key| key.variable() == name) else {
                let known = KEYS.iter().map(Key::variable);
                let advice = advice(&name, known.chain(OTHER_VARIABLES.map(String::from)));
                let message = format!("the variable {name} is no setting; {advice}");
                return Err(Error::invalid(message));
            };
            match value.to_str() {
                Some("") => {}
                Some(value) => self.set(key, value, Origin::Variable(name))?,
                None => return Err(Error::invalid(format!("{name}: it is not in UTF-8"))),
            }
        }
        Ok(())
    }

    /// Takes the value of the flag `--name`.
    pub fn flag(&mut self, name: &str, value: &str) -> Result<(), Error> {
        let key = KEYS.iter().find(|key| key.name == name);
        let key = key.ok_or_else(|| Error::invalid(format!("there is no setting `{name}`")))?;
        self.set(key, value, Origin::Flag(key.name))
    }

    fn set(&mut self, key: &Key, value: &str, origin: Origin) -> Result<(), Error> {
        let mut config = self.config.clone();
        let parsed = (key.parse)(&mut config, value.trim());
        if let Err(cause) = parsed.and_then(|()| (key.check)(&config.settings)) {
            return Err(Error::invalid(match origin {
                Origin::Flag(_) => format!("{origin}: {cause}"),
                _ => format!("{origin}: {}: {cause}", key.name),
            }));
        }
        if (self.bears)(key.topic) {
            self.config = config;
            self.origins.insert(key.name, origin);
        }
        Ok(())
    }

    /// Where the setting's value in force was given.
    pub fn origin(&self, name: &str) -> &Origin {
        self.origins.get(name).unwrap_or(&Origin::Default)
    }

    /// The values in force, if they agree with one another.
    pub fn config(&self) -> Result<Config, Error> {
        let Some(pair) = constraints::fault(&self.config.settings) else {
            return Ok(self.config.clone());
        };
        let [low, high] = pair.map(|(name, value)| match self.origin(name) {
            Origin::Default => format!("{name} ({value}, by default)"),
            origin => format!("{name} ({value}, from {origin})"),
        });
        Err(Error::invalid(format!("{low} is above {high}")))
    }
}

/// The name that `wrong` is a slip for, or where to find them all.
fn advice(wrong: &str, names: impl Iterator<Item = String>) -> String {
    let plain = |name: &str| name.to_lowercase().replace('_', "-");
    let distance = |name: &str| strsim::damerau_levenshtein(&plain(wrong), &plain(name));
    // Length first, as the distance takes the product of the two in time and memory.
    let near = names.filter(|name| name.len().abs_diff(wrong.len()) <= 2 && distance(name) <= 2);
    match near.min_by_key(|name| distance(name)) {
        Some(name) => format!("did you mean {name}?"),
        None => "`forefetch config --help` lists them".into(),
    }
}
