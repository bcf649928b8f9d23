//! The map C in w = mean + Cu: a triangular root on the first, correlated weights, and their scales on the others.

use faer::Mat;
use gp_base::linalg::{Factorisation, padded};
use gp_base::simd::{dot, vectorized};

use crate::prior::WeightPrior;

/// R with RRᵀ the covariance of the correlated weights. It is upper triangular, so that CL⁻ᵀ is
/// triangular too and has a closed-form derivative.
#[derive(Debug, Clone)]
pub(crate) struct Root {
    pub size: usize,
    /// R, Rᵀ and R⁻ᵀ, padded.
    pub(super) upper: Mat<f64>,
    pub(super) transposed: Mat<f64>,
    pub(super) inverse_transposed: Mat<f64>,
}

impl Root {
    pub fn new(size: usize) -> Self {
        let [upper, transposed, inverse_transposed] = [(); 3].map(|()| padded(size, size));
        Self { size, upper, transposed, inverse_transposed }
    }

    /// Sets the block from the weight `first` on, given a factorisation of its covariance in reverse order. Only a
    /// gradient by the parameters needs it `with_inverse`.
    pub fn set_block(&mut self, first: usize, reversed: &mut Factorisation, with_inverse: bool) {
        let count = reversed.lower().nrows();
        let reverse = |to: &mut [f64], from: &[f64]| {
            vectorized(
                #[inline(always)]
                || to.iter_mut().zip(from.iter().rev()).for_each(|(to, from)| *to = *from),
            )
        };
        for (j, mirrored) in (first..first + count).zip((0..count).rev()) {
            reverse(
                &mut self.upper.col_as_slice_mut(j)[first..],
                &reversed.matrix.col_as_slice(mirrored)[mirrored..count],
            );
            if with_inverse {
                reversed.invert();
                let column = &reversed.inverse().col_as_slice(mirrored)[..=mirrored];
                reverse(&mut self.inverse_transposed.col_as_slice_mut(j)[j..], column);
            }
        }
        for j in first..first + count {
            let row = self.upper.row(j).subcols(j, first + count - j);
            self.transposed.col_as_slice_mut(j)[j..].iter_mut().zip(row.iter()).for_each(|(to, from)| *to = *from);
        }
    }

    /// weights += Cu, where `standard` holds u for the `active` weights.
    pub(super) fn add_product(&self, prior: &WeightPrior, active: &[usize], standard: &[f64], weights: &mut [f64]) {
        vectorized(
            #[inline(always)]
            || {
                for (j, &u) in standard[..self.size].iter().enumerate() {
                    for (weight, entry) in weights.iter_mut().zip(&self.upper.col_as_slice(j)[..=j]) {
                        *weight += u * entry;
                    }
                }
            },
        );
        active.iter().zip(standard).skip(self.size).for_each(|(&j, u)| weights[j] += prior.scale[j] * u);
    }

    /// out = Cᵀ gradient, for the `active` weights.
    pub(super) fn project(&self, prior: &WeightPrior, active: &[usize], gradient: &[f64], out: &mut [f64]) {
        vectorized(
            #[inline(always)]
            || {
                for (j, out) in out[..self.size].iter_mut().enumerate() {
                    *out = dot(&self.upper.col_as_slice(j)[..=j], &gradient[..=j]);
                }
            },
        );
        active.iter().zip(out).skip(self.size).for_each(|(&j, out)| *out = prior.scale[j] * gradient[j]);
    }
}
