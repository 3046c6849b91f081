//! Paths in the commands that messages suggest.

use std::path::Path;

/// A path as one word of a shell's command, which no option parser takes for a flag.
pub fn quote(path: &Path) -> String {
    let mut text = path.display().to_string();
    if text.starts_with('-') {
        text.insert_str(0, "./");
    }
    match text.contains(|c: char| !c.is_alphanumeric() && !"/._-+".contains(c)) {
        true => format!("'{}'", text.replace('\'', r"'\''")),
        false => text,
    }
}
