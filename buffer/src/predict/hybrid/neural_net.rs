//! A small neural network over bucketed features, trained by stochastic gradient descent.
//!
//! Each feature picks one row of weights. The rows are summed into a hidden layer, which lets the
//! features interact without anyone choosing the crosses. The arithmetic is plain `f32` in a fixed
//! order, so every machine gives the same result.

use bytemuck::{Pod, Zeroable};

use super::bucketing::hash;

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
            let noise = (hash([row as u64, unit as u64]) >> 40) as f32 / (1 << 23) as f32 - 1.0;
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
            let leaked = LEAK * *sum;
            *sum = if *sum > leaked { *sum } else { leaked };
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
pub fn sigmoid(log_odds: f32) -> f32 {
    1.0 / (1.0 + libm::expf(-log_odds))
}

/// Declares a network's features as a struct, with `FEATURES`, `ROWS` and the offsets computed.
///
/// A line gives a feature's name and the number of buckets of each of its parts. Every combination
/// of the parts has a row of weights, and a value beyond the last bucket takes the last. `* name`
/// gives the feature separate rows for each value of that argument of `rows`.
macro_rules! feature_table {
    ($table:ident($($cross:ident: $count:expr),*) {
        $($feature:ident: [$($buckets:expr),+] $(* $by:ident)?,)+
    }) => {
        #[derive(Clone, Copy, Default)]
        struct $table { $($feature: [u32; [$($buckets),+].len()],)+ }

        pub const FEATURES: usize = [$(stringify!($feature)),+].len();
        pub const ROWS: usize = { $(let $cross = $count;)* 0 $(+ 1 $(* $buckets)+ $(* $by)?)+ } as usize;

        impl $table {
            #[inline(always)]
            fn rows(&self, $($cross: u32),*) -> [u16; FEATURES] {
                $(let $cross = ($cross, $count);)*
                let mut end = 0;
                [$({
                    let (mut row, mut size) = (0, 1);
                    for (part, buckets) in self.$feature.into_iter().zip([$($buckets),+]) {
                        (row, size) = (row * buckets + part.min(buckets - 1), size * buckets);
                    }
                    $((row, size) = (row + $by.0 * size, size * $by.1);)?
                    end += size;
                    (end - size + row) as u16
                }),+]
            }
        }
    };
}
pub(super) use feature_table;
