//! Products with a basis of sines in one input, without storing the basis.
//!
//! Both sin kθ and cos kθ follow t_{k+1} = 2 cos θ · t_k - t_{k-1}, which runs in registers.

use std::array::from_fn;

use faer::MatMut;
use gp_kernels::internal::{LANES, vectorized};

use crate::Interval;

/// Rows in flight: enough registers to hide the latency of a multiply-add.
const BLOCK: usize = 4 * LANES;

type Block = [f64; BLOCK];

/// Scratch for sums over rows, which grows on first use.
#[derive(Debug, Clone, Default)]
pub struct Sums(Vec<[f64; LANES]>);

/// The first sines on an interval, at fixed rows.
#[derive(Debug, Clone)]
pub struct SineColumns {
    half_width: f64,
    twice_cos: Vec<Block>,
    /// φ_1 = sin θ/√L.
    first: Vec<Block>,
}

impl SineColumns {
    /// At the inputs `x`.
    pub fn new(interval: Interval, x: &[f64]) -> Self {
        let blocks = |of_angle: &dyn Fn(f64) -> f64| {
            x.chunks(BLOCK).map(|x| from_fn(|i| x.get(i).map_or(0.0, |&x| of_angle(interval.angle(x))))).collect()
        };
        let half_width = interval.half_width();
        Self {
            half_width,
            twice_cos: blocks(&|angle| 2.0 * angle.cos()),
            first: blocks(&|angle| angle.sin() / half_width.sqrt()),
        }
    }

    /// out += Φ weights, by Clenshaw's recurrence.
    pub fn add_product(&self, weights: &[f64], out: &mut [f64]) {
        let used = weights.iter().rposition(|&weight| weight != 0.0).map_or(0, |last| last + 1);
        vectorized(
            #[inline(always)]
            || {
                for ((twice_cos, first), out) in self.twice_cos.iter().zip(&self.first).zip(out.chunks_mut(BLOCK)) {
                    let (mut current, mut previous) = ([0.0; BLOCK], [0.0; BLOCK]);
                    for &weight in weights[..used].iter().rev() {
                        for i in 0..BLOCK {
                            (current[i], previous[i]) =
                                (twice_cos[i].mul_add(current[i], weight - previous[i]), current[i]);
                        }
                    }
                    let product: Block = from_fn(|i| current[i] * first[i]);
                    out.iter_mut().zip(product).for_each(|(out, product)| *out += product);
                }
            },
        );
    }

    /// out = Φᵀ values.
    pub fn project(&self, values: &[f64], sums: &mut Sums, out: &mut [f64]) {
        self.sum_recurrence(values, sums, out.len(), |value, _, first| (0.0, value * first));
        out.iter_mut().zip(&sums.0).for_each(|(out, lanes)| *out = lanes.iter().sum());
    }

    /// out = Φᵀ diag(weights) Φ in O(nm): with C_r = Σ_i weights_i cos rθ_i, entry (j, k) is
    /// (C_|j-k| - C_{j+k})/(2L).
    pub fn gram(&self, weights: &[f64], sums: &mut Sums, mut out: MatMut<'_, f64>) {
        let size = out.nrows();
        self.sum_recurrence(weights, sums, 2 * size + 1, |weight, twice_cos, _| (0.5 * weight * twice_cos, weight));
        sums.0.iter_mut().for_each(|lanes| lanes[0] = 0.5 * lanes.iter().sum::<f64>() / self.half_width);
        for k in 0..size {
            for j in 0..size {
                out[(j, k)] = sums.0[j.abs_diff(k)][0] - sums.0[j + k + 2][0];
            }
        }
    }

    /// Sums `count` terms of the recurrence over the rows. `seed` gives a row's term before the
    /// first, and its first.
    fn sum_recurrence(
        &self,
        values: &[f64],
        sums: &mut Sums,
        count: usize,
        seed: impl Fn(f64, f64, f64) -> (f64, f64),
    ) {
        sums.0.clear();
        sums.0.resize(count, [0.0; LANES]);
        vectorized(
            #[inline(always)]
            || {
                let (whole, rest) = values.as_chunks::<BLOCK>();
                let padded: Block = from_fn(|i| rest.get(i).copied().unwrap_or(0.0));
                for (block, (twice_cos, first)) in self.twice_cos.iter().zip(&self.first).enumerate() {
                    let values = whole.get(block).unwrap_or(&padded);
                    let (mut previous, mut current) = ([0.0; BLOCK], [0.0; BLOCK]);
                    for i in 0..BLOCK {
                        (previous[i], current[i]) = seed(values[i], twice_cos[i], first[i]);
                    }
                    for sum in &mut sums.0 {
                        for i in 0..LANES {
                            sum[i] +=
                                (current[i] + current[i + LANES]) + (current[i + 2 * LANES] + current[i + 3 * LANES]);
                        }
                        for i in 0..BLOCK {
                            (current[i], previous[i]) = (twice_cos[i].mul_add(current[i], -previous[i]), current[i]);
                        }
                    }
                }
            },
        );
    }
}

#[cfg(test)]
mod tests {
    use faer::{Col, ColRef, Mat};

    use super::*;

    #[test]
    fn recurrences_match_a_stored_basis() {
        for (n, m) in [(1, 1), (32, 7), (75, 300)] {
            let x: Vec<f64> = (0..n).map(|i| (i as f64 * 0.618).fract()).collect();
            let phi = Mat::from_fn(n, m, |i, j| {
                ((j + 1) as f64 * std::f64::consts::PI * (x[i] + 0.1) / 1.4).sin() / 0.7_f64.sqrt()
            });
            let columns = SineColumns::new(Interval::new(-0.1, 1.3).unwrap(), &x);
            let wave = |len| (0..len).map(|i| (i as f64).cos()).collect::<Vec<_>>();
            let (weights, values, mut sums) = (wave(m), wave(n), Sums::default());

            let mut product = vec![1.0; n];
            columns.add_product(&weights, &mut product);
            let expected = &phi * ColRef::from_slice(&weights) + Col::<f64>::ones(n);
            assert!((ColRef::from_slice(&product) - expected).norm_max() < 1e-10);

            let mut projection = vec![0.0; m];
            columns.project(&values, &mut sums, &mut projection);
            assert!(
                (ColRef::from_slice(&projection) - phi.transpose() * ColRef::from_slice(&values)).norm_max() < 1e-10
            );

            let mut gram = Mat::zeros(m, m);
            columns.gram(&values, &mut sums, gram.as_mut());
            assert!((gram - phi.transpose() * ColRef::from_slice(&values).as_diagonal() * &phi).norm_max() < 1e-10);
        }
    }
}
