//! How each kind of value is written, the same in a flag, a variable and a file.

use std::{path::PathBuf, time::Duration};

use serde_json::Value as Json;

use super::Sizer;
use crate::{policy::Policy, size::ByteSize};

pub(super) trait Value: Sized {
    /// The word for an optional value that is left out.
    const ABSENT: &str = "auto";

    fn parse(text: &str) -> Result<Self, String>;

    /// A text that parses to the same value.
    fn show(&self) -> String;

    fn json(&self) -> Json {
        self.show().into()
    }
}

impl<T: Value> Value for Option<T> {
    fn parse(text: &str) -> Result<Self, String> {
        match text.eq_ignore_ascii_case(T::ABSENT) {
            true => Ok(None),
            false => T::parse(text).map(Some),
        }
    }

    fn show(&self) -> String {
        self.as_ref().map_or(T::ABSENT.into(), T::show)
    }

    fn json(&self) -> Json {
        self.as_ref().map_or(Json::Null, T::json)
    }
}

impl Value for ByteSize {
    fn parse(text: &str) -> Result<Self, String> {
        text.parse().map_err(|error| format!("{error}"))
    }

    fn show(&self) -> String {
        let rounded = self.to_string();
        match rounded.parse() == Ok(*self) {
            true => rounded,
            false => format!("{} B", self.0),
        }
    }

    fn json(&self) -> Json {
        self.0.into()
    }
}

impl Value for Duration {
    const ABSENT: &str = "never";

    fn parse(text: &str) -> Result<Self, String> {
        // humantime takes a capital M for months, where a slip for a size is far likelier.
        let time = humantime::parse_duration(text).ok();
        time.filter(|_| !text.contains('M')).ok_or_else(|| {
            format!("{text:?} is not a time such as 30ms: use ns, us, ms, s, min, h or d")
        })
    }

    fn show(&self) -> String {
        humantime::format_duration(*self).to_string()
    }

    fn json(&self) -> Json {
        self.as_secs_f64().into()
    }
}

macro_rules! whole_numbers {
    ($($kind:ty),*) => {$(
        impl Value for $kind {
            fn parse(text: &str) -> Result<Self, String> {
                let number: i128 = (text.parse())
                    .map_err(|_| format!("{text:?} is not a whole number"))?;
                let fault = if number < 0 { "negative" } else { "too large" };
                number.try_into().map_err(|_| format!("{number} is {fault}"))
            }

            fn show(&self) -> String {
                self.to_string()
            }

            fn json(&self) -> Json {
                (*self).into()
            }
        }
    )*};
}
whole_numbers!(u8, u32, u64);

impl Value for f64 {
    fn parse(text: &str) -> Result<Self, String> {
        text.parse()
            .map_err(|_| format!("{text:?} is not a number such as 0.8"))
    }

    fn show(&self) -> String {
        self.to_string()
    }

    fn json(&self) -> Json {
        (*self).into()
    }
}

impl Value for bool {
    fn parse(text: &str) -> Result<Self, String> {
        match text.to_ascii_lowercase().as_str() {
            "on" | "true" | "yes" | "1" => Ok(true),
            "off" | "false" | "no" | "0" => Ok(false),
            _ => Err(format!("{text:?} is neither on nor off")),
        }
    }

    fn show(&self) -> String {
        if *self { "on" } else { "off" }.into()
    }

    fn json(&self) -> Json {
        (*self).into()
    }
}

impl Value for Policy {
    fn parse(text: &str) -> Result<Self, String> {
        text.to_ascii_lowercase()
            .parse()
            .map_err(|error| format!("{error}"))
    }

    fn show(&self) -> String {
        self.to_string()
    }
}

impl Value for Sizer {
    fn parse(text: &str) -> Result<Self, String> {
        [Self::Off, Self::Threshold, Self::Curve]
            .into_iter()
            .find(|sizer| sizer.show().eq_ignore_ascii_case(text))
            .ok_or_else(|| format!("there is no sizer `{text}`; there are off, threshold, curve"))
    }

    fn show(&self) -> String {
        self.to_string()
    }
}

impl Value for PathBuf {
    const ABSENT: &str = "built-in";

    fn parse(text: &str) -> Result<Self, String> {
        match text {
            "" => Err(format!("name a file, or {}", Self::ABSENT)),
            _ => Ok(text.into()),
        }
    }

    fn show(&self) -> String {
        self.display().to_string()
    }
}

/// Extensions, which are kept without their dot.
impl Value for Vec<String> {
    fn parse(text: &str) -> Result<Self, String> {
        if text.is_empty() || text == "none" {
            return Ok(Self::new());
        }
        let bare = |word: &str| word.trim().trim_start_matches(['*', '.']).into();
        Ok(text.split(',').map(bare).collect())
    }

    fn show(&self) -> String {
        match self.is_empty() {
            true => "none".into(),
            false => self.join(","),
        }
    }

    fn json(&self) -> Json {
        self.clone().into()
    }
}
