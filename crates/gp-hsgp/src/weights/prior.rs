use faer::Mat;
use gp_base::linalg::{Factorisation, padded};
use gp_base::simd::{dot, vectorized};

/// What inference does with a weight.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// Integrated under its normal prior. A scale of zero pins it to its mean.
    Normal,
    /// Integrated under a flat prior. Its scale only conditions the arithmetic.
    Flat,
    /// Maximised, with the penalty of its normal prior.
    ProfiledNormal,
    /// Maximised freely.
    ProfiledFlat,
}

impl Role {
    /// Whether it is maximised rather than integrated.
    pub fn is_profiled(self) -> bool {
        matches!(self, Self::ProfiledNormal | Self::ProfiledFlat)
    }

    /// Whether it has a normal prior.
    pub fn is_normal(self) -> bool {
        matches!(self, Self::Normal | Self::ProfiledNormal)
    }
}

/// w = mean + Cu. C is `root` on the first, correlated weights, and diag(`scale`) on the rest.
#[derive(Debug, Clone)]
#[allow(missing_docs)]
pub struct WeightPrior {
    pub mean: Vec<f64>,
    /// 1 for the correlated weights.
    pub scale: Vec<f64>,
    pub roles: Vec<Role>,
    pub root: Root,
}

/// R with RRᵀ the covariance of the correlated weights. It is upper triangular, so that CL⁻ᵀ is
/// triangular too and has a closed-form derivative.
#[derive(Debug, Clone)]
pub struct Root {
    size: usize,
    /// R, Rᵀ and R⁻ᵀ, padded.
    pub(super) upper: Mat<f64>,
    pub(super) transposed: Mat<f64>,
    pub(super) inverse_transposed: Mat<f64>,
}

impl Root {
    /// Sets the block from the weight `first` on, given a factorisation of its covariance in reverse order.
    pub fn set_block(&mut self, first: usize, reversed: &mut Factorisation) {
        reversed.invert();
        let count = reversed.lower().nrows();
        let reverse = |to: &mut [f64], from: &[f64]| {
            vectorized(
                #[inline(always)]
                || to.iter_mut().zip(from.iter().rev()).for_each(|(to, from)| *to = *from),
            )
        };
        for (j, own) in (first..first + count).zip((0..count).rev()) {
            reverse(&mut self.upper.col_as_slice_mut(j)[first..], &reversed.matrix.col_as_slice(own)[own..count]);
            reverse(
                &mut self.inverse_transposed.col_as_slice_mut(j)[j..],
                &reversed.inverse().col_as_slice(own)[..=own],
            );
        }
        for j in first..first + count {
            let row = self.upper.row(j).subcols(j, first + count - j);
            self.transposed.col_as_slice_mut(j)[j..].iter_mut().zip(row.iter()).for_each(|(to, from)| *to = *from);
        }
    }
}

impl WeightPrior {
    /// Standard normal weights, of which the first `correlated` await a root.
    pub fn standard(size: usize, correlated: usize) -> Self {
        let square = || padded(correlated, correlated);
        Self {
            mean: vec![0.0; size],
            scale: vec![1.0; size],
            roles: vec![Role::Normal; size],
            root: Root { size: correlated, upper: square(), transposed: square(), inverse_transposed: square() },
        }
    }

    /// The number of weights.
    pub fn size(&self) -> usize {
        self.mean.len()
    }

    /// The number of correlated weights.
    pub fn correlated(&self) -> usize {
        self.root.size
    }

    /// weights += Cu, where `standard` holds u for the `active` weights.
    pub(super) fn push(&self, active: &[usize], standard: &[f64], weights: &mut [f64]) {
        for (&j, &u) in active.iter().zip(standard) {
            if j < self.correlated() {
                weights
                    .iter_mut()
                    .zip(&self.root.upper.col_as_slice(j)[..=j])
                    .for_each(|(weight, entry)| *weight += u * entry);
            } else {
                weights[j] += self.scale[j] * u;
            }
        }
    }

    /// out = Cᵀ slope, for the `active` weights.
    pub(super) fn pull(&self, active: &[usize], slope: &[f64], out: &mut [f64]) {
        for (&j, out) in active.iter().zip(out) {
            *out = if j < self.correlated() {
                dot(&self.root.upper.col_as_slice(j)[..=j], &slope[..=j])
            } else {
                self.scale[j] * slope[j]
            };
        }
    }
}
