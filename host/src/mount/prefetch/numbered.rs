//! Paths that count, such as `frame9.png` and `frame10.png`, or `run-07/log` and `run-08/log`.
//!
//! A listing has them in another order unless they are padded, and they need no listing to predict.

use crate::mount::path::Path;

/// How each run of digits in a path changes from one file to the next.
#[derive(Debug)]
pub struct Numbered(Vec<Field>);

#[derive(Debug)]
struct Field {
    step: i64,
    /// The digits that zeros fill it to.
    width: usize,
}

fn parts(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    path.chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit())
}

fn number(digits: &[u8]) -> Option<i64> {
    str::from_utf8(digits).ok()?.parse().ok()
}

impl Numbered {
    /// If the two differ in nothing but their numbers.
    pub fn between(before: &[u8], after: &[u8]) -> Option<Self> {
        let (mut olds, mut fields) = (parts(before), Vec::new());
        for new in parts(after) {
            let old = olds.next()?;
            match (
                old[0].is_ascii_digit() && new[0].is_ascii_digit(),
                old == new,
            ) {
                (false, true) => {}
                (false, false) => return None,
                (true, true) => fields.push(Field { step: 0, width: 0 }),
                (true, false) => {
                    let padded = [old, new]
                        .into_iter()
                        .find(|it| it.len() > 1 && it[0] == b'0');
                    fields.push(Field {
                        step: number(new)? - number(old)?,
                        width: padded.map_or(0, <[u8]>::len),
                    });
                }
            }
        }
        (olds.next().is_none() && fields.iter().any(|field| field.step != 0))
            .then_some(Self(fields))
    }

    pub fn is_consecutive(&self) -> bool {
        self.steps().all(|step| step.abs() <= 1)
    }

    /// Whether all its numbers count up by one, and a listing has them in the same order.
    pub fn is_in_listing_order(&self) -> bool {
        (self.0.iter()).all(|field| field.step == 0 || field.step == 1 && field.width != 0)
    }

    pub fn steps(&self) -> impl Iterator<Item = i64> {
        self.0.iter().map(|field| field.step)
    }

    pub fn next(&self, last: &[u8]) -> Option<Path> {
        let (mut fields, mut next) = (self.0.iter(), Vec::new());
        for part in parts(last) {
            match part[0].is_ascii_digit().then(|| fields.next()).flatten() {
                Some(&Field { step, width }) if step != 0 => {
                    let number = number(part)?.checked_add(step).filter(|&it| it >= 0)?;
                    next.extend(format!("{number:0width$}").bytes());
                }
                _ => next.extend(part),
            }
        }
        Some(next.into())
    }
}

#[cfg(test)]
mod tests {
    use super::Numbered;

    fn third(first: &str, second: &str) -> Option<String> {
        let next =
            Numbered::between(first.as_bytes(), second.as_bytes())?.next(second.as_bytes())?;
        String::from_utf8(next.to_vec()).ok()
    }

    #[test]
    fn the_numbers_that_differ_go_on_counting() {
        for [first, second, next] in [
            ["f8.png", "f9.png", "f10.png"],
            ["f0098", "f0099", "f0100"],
            [
                "v02/p-0010-of-0500",
                "v02/p-0110-of-0500",
                "v02/p-0210-of-0500",
            ],
            ["run7/out7", "run8/out8", "run9/out9"],
            ["11", "10", "9"],
            [
                "99999999999999999999999-1",
                "99999999999999999999999-2",
                "99999999999999999999999-3",
            ],
        ] {
            assert_eq!(third(first, second).as_deref(), Some(next));
        }
    }

    #[test]
    fn other_differences_and_the_ends_of_the_numbers_predict_nothing() {
        for [first, second] in [
            ["a1", "b2"],
            ["a1", "a2b"],
            ["a1b", "a2"],
            ["01", "1"],
            ["1", "0"],
            ["1", "9223372036854775807"],
            ["1", "99999999999999999999999"],
        ] {
            assert_eq!(third(first, second), None, "{first} {second}");
        }
    }
}
