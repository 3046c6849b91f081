//! Settings that must not be above one another.

use super::{Settings, value::Value};

/// A setting's name, and its value as it could be given.
pub(super) type Named = (&'static str, String);

/// The first setting that is above one that bounds it, and then that one.
pub(super) fn fault(settings: &Settings) -> Option<[Named; 2]> {
    let block = ("block-size", Some(settings.block_size));
    let (least, most) = (
        ("buffer-min", settings.buffer_min),
        ("buffer-max", settings.buffer_max),
    );
    let default = Settings::DEFAULT_BUFFER.min(most.1.unwrap_or(Settings::DEFAULT_BUFFER));
    let first = ("buffer", settings.buffer.or(Some(default)));
    let windows = [
        ("smallest-window", Some(settings.smallest_window)),
        ("first-window", settings.first_window),
        ("largest-window", settings.largest_window),
    ];
    let rates = [
        ("shrink-below", Some(settings.shrink_below)),
        ("grow-above", Some(settings.grow_above)),
    ];
    // Without the first size before with it, which may be a default that nobody gave.
    descent(&[block, least, most])
        .or_else(|| descent(&[block, least, first, most]))
        .or_else(|| descent(&[block, ("sizer-step", settings.sizer_step)]))
        .or_else(|| descent(&windows))
        .or_else(|| descent(&rates))
}

fn descent<T: Value + PartialOrd>(rising: &[(&'static str, Option<T>)]) -> Option<[Named; 2]> {
    let given = || (rising.iter()).filter_map(|(name, value)| Some((*name, value.as_ref()?)));
    let (low, high) = given()
        .zip(given().skip(1))
        .find(|(low, high)| low.1 > high.1)?;
    Some([low, high].map(|(name, value)| (name, value.show())))
}
