//! Reads the `AWS_` variables, and checks the endpoints that they name.

use std::{env, io};

use url::Url;

use crate::backend::wrong;

/// The first that is set.
pub fn variable(names: &[&str]) -> io::Result<Option<String>> {
    let set = |name| Some((name, env::var_os(name).filter(|value| !value.is_empty())?));
    let Some((name, value)) = names.iter().find_map(set) else {
        return Ok(None);
    };
    match value.into_string() {
        Ok(value) if !value.contains(char::is_control) => Ok(Some(value)),
        _ => Err(wrong(format!("{name} has a character that is not text"))),
    }
}

/// A URL without credentials and query, which may be shown. `what` says where it is from.
pub fn endpoint(text: &str, what: &str) -> io::Result<Url> {
    let is_plain = |url: &Url| {
        ["http", "https"].contains(&url.scheme())
            && !url.as_str().contains(['@', '?', '#'])
            && url.as_str().parse::<hyper::Uri>().is_ok()
    };
    let url = Url::parse(text).ok().filter(is_plain);
    url.ok_or_else(|| {
        wrong(format!(
            "{what} is not of the form https://HOST:PORT or http://HOST:PORT"
        ))
    })
}
