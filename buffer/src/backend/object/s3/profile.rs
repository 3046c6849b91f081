//! AWS's shared files, `~/.aws/config` and `~/.aws/credentials`.
//!
//! They are in a dialect of INI with indented sub-settings. No error quotes a line, as it may hold
//! a key.

use std::{
    collections::HashMap,
    env,
    fs::File,
    io::{self, ErrorKind, Read},
    path::{Path, PathBuf},
};

use crate::backend::wrong;

/// Ends the reading of a device or of the wrong file.
const LONGEST_FILE: u64 = 16 << 20;

/// Settings by name. One that is indented below `s3 =` is called `s3.NAME`.
pub type Section = HashMap<String, String>;

/// Both files, merged.
#[derive(Default)]
pub struct Profiles {
    /// By their headings in the config file, such as `profile work` or `services local`.
    sections: HashMap<String, Section>,
}

impl Profiles {
    pub fn read() -> io::Result<Self> {
        let mut profiles = Self::default();
        // Where both have a setting, the later one counts.
        for (variable, name) in [
            ("AWS_CONFIG_FILE", "config"),
            ("AWS_SHARED_CREDENTIALS_FILE", "credentials"),
        ] {
            let path = match env::var_os(variable).filter(|path| !path.is_empty()) {
                Some(path) => PathBuf::from(path),
                None => Path::new("~/.aws").join(name),
            };
            let path = match (path.strip_prefix("~"), env::var_os("HOME")) {
                (Ok(rest), Some(home)) => Path::new(&home).join(rest),
                (Ok(_), None) => continue,
                (Err(_), _) => path,
            };
            let blame = |cause: String| wrong(format!("{}: {cause}", path.display()));
            match read_text(&path) {
                Ok(text) => profiles.add(&text, name == "config").map_err(blame)?,
                Err(error)
                    if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {}
                // A service may have been left with the home of whoever started it.
                Err(error) if error.kind() == ErrorKind::PermissionDenied => {
                    tracing::warn!("{} is ignored: {error}", path.display());
                }
                Err(error) => return Err(blame(error.to_string())),
            }
        }
        Ok(profiles)
    }

    pub fn profile(&self, name: &str) -> Option<&Section> {
        self.sections.get(&format!("profile {name}"))
    }

    pub fn services(&self, name: &str) -> Option<&Section> {
        self.sections.get(&format!("services {name}"))
    }

    fn add(&mut self, text: &str, is_config: bool) -> Result<(), String> {
        let mut section = None;
        // The last setting that was not indented below another, and its own indentation.
        let mut parent: Option<(String, usize)> = None;
        for (index, raw) in text.trim_start_matches('\u{feff}').lines().enumerate() {
            let (line, indent) = (raw.trim(), raw.len() - raw.trim_start().len());
            if line.is_empty() || line.starts_with(['#', ';']) {
                continue;
            }
            let bad = || {
                format!(
                    "line {} is neither [PROFILE] nor NAME = VALUE below one",
                    index + 1
                )
            };
            if let Some(rest) = line.strip_prefix('[') {
                let heading = rest.split_once(']').ok_or_else(bad)?.0.trim();
                let heading = match heading.split_once(char::is_whitespace) {
                    Some((kind, name)) if is_config => {
                        format!("{kind} {}", name.trim().trim_matches(['"', '\'']))
                    }
                    _ if is_config && heading != "default" => heading.to_owned(),
                    _ => format!("profile {heading}"),
                };
                (section, parent) = (Some(self.sections.entry(heading).or_default()), None);
                continue;
            }
            let section = section.as_mut().ok_or_else(bad)?;
            let setting = line.split_once(['=', ':']);
            let setting =
                setting.map(|(name, value)| (name.trim().to_ascii_lowercase(), value.trim()));
            match (
                setting,
                parent.as_ref().filter(|(_, depth)| indent > *depth),
            ) {
                (Some((name, value)), Some((parent, _))) => {
                    section.insert(format!("{parent}.{name}"), value.into());
                }
                (Some((name, value)), None) => {
                    if !value.is_empty() {
                        section.insert(name.clone(), value.into());
                    }
                    parent = Some((name, indent));
                }
                // It continues a value, and none that is used here has several lines.
                (None, Some(_)) => {}
                (None, None) => return Err(bad()),
            }
        }
        Ok(())
    }
}

/// A small file of settings, or one with a token.
pub fn read_text(path: &Path) -> io::Result<String> {
    let mut bytes = Vec::new();
    File::open(path)?
        .take(LONGEST_FILE + 1)
        .read_to_end(&mut bytes)?;
    if bytes.len() as u64 > LONGEST_FILE {
        return Err(ErrorKind::FileTooLarge.into());
    }
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}
