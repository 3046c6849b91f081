//! A small neural network over categories, trained one example at a time.
//!
//! Each feature picks one row of weights. The rows are summed into a hidden layer, which lets the
//! features interact without anyone choosing the crosses. The arithmetic is plain `f32` in a fixed
//! order, so every machine gives the same result.

use bytemuck::{Pod, Zeroable};

use super::scale::mix;

const WIDTH: usize = 16;
/// What a hidden unit passes on of a negative sum, so that no unit stops learning for good.
const LEAK: f32 = 0.1;

type Row = [f32; WIDTH];

/// A row on one cache line.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C, align(64))]
struct Line(Row);

#[derive(Clone, Debug, PartialEq)]
pub struct Network<const HEADS: usize> {
    /// The features' rows, then one for each head, then the heads' biases.
    rows: Vec<Line>,
}

impl<const HEADS: usize> Network<HEADS> {
    /// Small weights that differ, so that the hidden units learn different things.
    pub fn untrained(feature_rows: usize) -> Self {
        let weight = |row: usize, unit: usize| {
            let noise = (mix([row as u64, unit as u64]) >> 40) as f32 / (1 << 23) as f32 - 1.0;
            noise * if row < feature_rows { 0.05 } else { 0.4 }
        };
        let mut rows: Vec<_> = (0..feature_rows + HEADS)
            .map(|row| Line(std::array::from_fn(|unit| weight(row, unit))))
            .collect();
        rows.push(Line::zeroed());
        Self { rows }
    }

    pub fn weights(&self) -> &[f32] {
        bytemuck::cast_slice(&self.rows)
    }

    pub fn weights_mut(&mut self) -> &mut [f32] {
        bytemuck::cast_slice_mut(&mut self.rows)
    }

    #[inline]
    pub fn predict(&self, features: &[u16]) -> [f32; HEADS] {
        self.heads(&self.hidden(features))
    }

    /// One step down the gradient. `errors` turns the outputs into the loss's slope at each.
    #[inline]
    pub fn learn(
        &mut self,
        features: &[u16],
        rate: f32,
        errors: impl FnOnce([f32; HEADS]) -> [f32; HEADS],
    ) {
        let hidden = self.hidden(features);
        let errors = errors(self.heads(&hidden));
        let biases = self.rows.len() - 1;
        let mut step = [0.0; WIDTH];
        for (head, error) in errors.into_iter().enumerate() {
            let weights = &mut self.rows[biases - HEADS + head].0;
            for unit in 0..WIDTH {
                step[unit] += rate * error * weights[unit];
                weights[unit] -= rate * error * hidden[unit];
            }
            self.rows[biases].0[head] -= rate * error;
        }
        for unit in 0..WIDTH {
            step[unit] *= if hidden[unit] > 0.0 { 1.0 } else { LEAK };
        }
        for &feature in features {
            let row = &mut self.rows[usize::from(feature)].0;
            for unit in 0..WIDTH {
                row[unit] -= step[unit];
            }
        }
    }

    #[inline(always)]
    fn hidden(&self, features: &[u16]) -> Row {
        let mut sums = [0.0; WIDTH];
        for &feature in features {
            let row = &self.rows[usize::from(feature)].0;
            for unit in 0..WIDTH {
                sums[unit] += row[unit];
            }
        }
        for sum in &mut sums {
            *sum = if *sum > LEAK * *sum {
                *sum
            } else {
                LEAK * *sum
            };
        }
        sums
    }

    #[inline(always)]
    fn heads(&self, hidden: &Row) -> [f32; HEADS] {
        let last = &self.rows[self.rows.len() - 1 - HEADS..];
        let mut heads = [0.0; HEADS];
        for (head, sum) in heads.iter_mut().enumerate() {
            // Four sums side by side, which the compiler may not arrange by itself.
            let mut lanes = [0.0; 4];
            for (weights, units) in last[head].0.chunks_exact(4).zip(hidden.chunks_exact(4)) {
                for lane in 0..4 {
                    lanes[lane] += weights[lane] * units[lane];
                }
            }
            *sum = (lanes[0] + lanes[2]) + (lanes[1] + lanes[3]) + last[HEADS].0[head];
        }
        heads
    }
}

/// The probability that has these log-odds.
#[inline]
pub fn chance(log_odds: f32) -> f32 {
    1.0 / (1.0 + libm::expf(-log_odds))
}

/// Gives each feature's categories rows of their own, one feature after the other.
pub struct Encoder<const N: usize> {
    features: [u16; N],
    count: usize,
    rows: u32,
}

impl<const N: usize> Encoder<N> {
    #[inline]
    pub fn new() -> Self {
        Self {
            features: [0; N],
            count: 0,
            rows: 0,
        }
    }

    /// A feature with so many categories. A value beyond them takes the last.
    #[inline]
    pub fn add(&mut self, value: u32, categories: u32) {
        self.features[self.count] = (self.rows + value.min(categories - 1)) as u16;
        self.count += 1;
        self.rows += categories;
    }

    /// A feature of two parts, each a value and its number of categories.
    #[inline]
    pub fn pair(&mut self, (major, majors): (u32, u32), (minor, minors): (u32, u32)) {
        self.add(
            major.min(majors - 1) * minors + minor.min(minors - 1),
            majors * minors,
        );
    }

    #[inline]
    pub fn finish(self, rows: usize) -> [u16; N] {
        debug_assert_eq!((self.count, self.rows as usize), (N, rows));
        self.features
    }
}
