//! One summand of a covariance, and the gradient of a weighted sum of its entries.

use std::ops::{Mul, Range};

use faer::Mat;
use gp_base::simd::{dot, vectorized};
use gp_base::threads;

use crate::factor::{Factor, Form};
use crate::jet::Jet;
use crate::pairs::Pairs;

/// Pairs handled at once, in buffers on the stack.
pub(crate) const CHUNK: usize = 256;
/// So many values of a kernel take about a third of a millisecond, and are worth sharing among threads.
pub(crate) const MANY_VALUES: usize = 1 << 17;
/// Threads take strips of whole columns with about this many entries, which is far more work than handing one out.
pub(crate) const STRIP_ENTRIES: usize = 1 << 16;

/// sd² times a product of factors.
#[derive(Debug, Clone)]
pub(crate) struct Summand {
    pub sd: f64,
    pub factors: Vec<Factor>,
}

/// Some points in the coordinates of each factor of one summand, and the derivatives that they stand for.
type Embedded<'a> = (&'a [Mat<f64>], &'a [Option<usize>]);

impl Summand {
    pub fn parameter_count(&self) -> usize {
        1 + self.factors.iter().map(Factor::parameter_count).sum::<usize>()
    }

    /// Its sd, with those of any correlated levels.
    pub fn typical_sd(&self) -> f64 {
        let of_levels = |factor: &Factor| if let Form::Coregion(own) = &factor.form { own.typical_sd() } else { 1.0 };
        self.sd * self.factors.iter().map(of_levels).product::<f64>()
    }

    /// A large sum is formed strip by strip, and the strips are added in their order on any number of threads.
    pub fn contract(&self, points: Embedded<'_>, weights: &Mat<f64>, gradient: &mut [f64]) {
        let count = points.0.first().map_or(0, Mat::nrows);
        // The derivative by each factor evaluates all the factors.
        if count.saturating_mul(count / 2).saturating_mul(self.factors.len().pow(2)) < MANY_VALUES {
            self.contract_columns(0..count, points, weights, gradient);
        } else {
            let (width, parameters) = (STRIP_ENTRIES.div_ceil(count), gradient.len());
            let shares = threads::map((0..count).step_by(width), |first| {
                let mut share = vec![0.0; parameters];
                self.contract_columns(first..count.min(first + width), points, weights, &mut share);
                share
            });
            for share in shares {
                gradient.iter_mut().zip(share).for_each(|(total, share)| *total += share);
            }
        }
        gradient.iter_mut().for_each(|derivative| *derivative *= 2.0 * self.sd.powi(2));
    }

    /// Adds the terms of some `columns` of the lower triangle, divided by 2 sd².
    fn contract_columns(
        &self,
        columns: Range<usize>,
        (coordinates, derivatives): Embedded<'_>,
        weights: &Mat<f64>,
        gradient: &mut [f64],
    ) {
        let [mut weighted, mut values, mut slopes] = [[0.0; CHUNK]; 3];
        let count = coordinates.first().map_or(0, Mat::nrows);
        for point in columns {
            if !derivatives.is_empty() {
                self.contract_derivatives(point, (coordinates, derivatives), weights, gradient);
                if derivatives[point].is_some() {
                    continue;
                }
            }
            for first in (point..count).step_by(CHUNK) {
                let len = CHUNK.min(count - first);
                let (weighted, values, slopes) = (&mut weighted[..len], &mut values[..len], &mut slopes[..len]);
                let pairs = |f: usize| Pairs { from: &coordinates[f], first, to: &coordinates[f], point };
                let mut offset = 1;
                for (f, factor) in self.factors.iter().enumerate() {
                    weighted.copy_from_slice(&weights.col_as_slice(point)[first..first + len]);
                    if first == point {
                        // The caller doubles everything, but the diagonal has no mirror image.
                        weighted[0] *= 0.5;
                    }
                    let flags = derivatives.get(first..).unwrap_or_default();
                    weighted.iter_mut().zip(flags).filter(|(_, by)| by.is_some()).for_each(|(weight, _)| *weight = 0.0);
                    for (g, other) in self.factors.iter().enumerate().filter(|&(g, _)| g != f) {
                        other.evaluate(pairs(g), values, slopes);
                        multiply(weighted, values);
                    }
                    factor.evaluate(pairs(f), values, slopes);
                    if f == 0 {
                        gradient[0] += 2.0
                            * vectorized(
                                #[inline(always)]
                                || dot(weighted, values),
                            );
                    }
                    factor.add_gradient(pairs(f), weighted, slopes, values, &mut gradient[offset..]);
                    offset += factor.parameter_count();
                }
            }
        }
    }

    /// The same for the pairs in the column of one `point` that have a derivative on either side.
    fn contract_derivatives(
        &self,
        point: usize,
        (coordinates, derivatives): Embedded<'_>,
        weights: &Mat<f64>,
        gradient: &mut [f64],
    ) {
        for first in (point..derivatives.len()).filter(|&row| derivatives[row].or(derivatives[point]).is_some()) {
            let inputs = [derivatives[first], derivatives[point]];
            let pairs = |f: usize| Pairs { from: &coordinates[f], first, to: &coordinates[f], point };
            let weight = Jet::constant(weights[(first, point)] * if first == point { 0.5 } else { 1.0 });
            let (entry, mut offset) = (Jet::entry_for(inputs), 1);
            for (f, factor) in self.factors.iter().enumerate() {
                let others = self.factors.iter().enumerate().filter(|&(g, _)| g != f);
                let others = others.map(|(g, other)| other.jet(pairs(g), inputs)).fold(weight, Mul::mul);
                if f == 0 {
                    gradient[0] += 2.0 * (others * factor.jet(pairs(f), inputs)).0[entry];
                }
                factor.add_jet_gradient(pairs(f), inputs, others.cofactors(entry), &mut gradient[offset..]);
                offset += factor.parameter_count();
            }
        }
    }
}

pub(crate) fn multiply(product: &mut [f64], by: &[f64]) {
    product.iter_mut().zip(by).for_each(|(product, by)| *product *= by);
}
