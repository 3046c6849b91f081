//! Times as tools print them: seconds, or the time of day.

use super::number::{self, Decimal, NumberError, digits};
use crate::trace::units::FixedPoint;

const DAY: u64 = 24 * 60 * 60;

/// Seconds with a decimal point or a decimal comma.
pub fn seconds(cell: &[u8]) -> Result<FixedPoint, NumberError> {
    let decimal = match cell.iter().rfind(|byte| b".,".contains(byte)) {
        Some(b',') => Decimal::Comma,
        _ => Decimal::Point,
    };
    number::real(cell, decimal)
}

/// The seconds since midnight of `14:07:41`, `14:07:41,12` or `2:07:41.12 PM`.
pub fn time_of_day(cell: &[u8]) -> Option<FixedPoint> {
    let end = cell.iter().rposition(u8::is_ascii_digit)? + 1;
    let mut parts = cell[..end].splitn(3, |&byte| byte == b':');
    let (hours, minutes) = (digits(parts.next()?)?, digits(parts.next()?)?);
    let time = seconds(parts.next()?).ok()?;
    let half = cell[end..].iter().find(|byte| byte.is_ascii_alphabetic());
    let hours = match half.map(u8::to_ascii_lowercase) {
        None => hours,
        Some(b'a') => hours % 12,
        Some(b'p') => hours % 12 + 12,
        Some(_) => return None,
    };
    (hours < 24 && minutes < 60 && time.whole <= 60).then(|| FixedPoint {
        whole: (hours * 60 + minutes) * 60 + time.whole,
        ..time
    })
}

/// Turns times of day into seconds that go on rising past midnight.
#[derive(Default)]
pub struct WallClock {
    days: u64,
    last: u64,
}

impl WallClock {
    pub fn advance(&mut self, time: FixedPoint) -> FixedPoint {
        self.days += u64::from(time.whole + DAY / 2 < self.last);
        self.last = time.whole;
        FixedPoint {
            whole: self.days * DAY + time.whole,
            ..time
        }
    }
}
