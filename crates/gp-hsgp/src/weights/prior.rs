use faer::Mat;
use gp_kernels::internal::dot;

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
    /// Upper triangular, so that CL⁻ᵀ is triangular too and has a closed-form derivative.
    pub root: Mat<f64>,
}

impl WeightPrior {
    /// Standard normal weights, of which the first `correlated` await a root.
    pub fn standard(size: usize, correlated: usize) -> Self {
        Self {
            mean: vec![0.0; size],
            scale: vec![1.0; size],
            roles: vec![Role::Normal; size],
            root: Mat::identity(correlated, correlated),
        }
    }

    /// The number of weights.
    pub fn size(&self) -> usize {
        self.mean.len()
    }

    /// The number of correlated weights.
    pub fn correlated(&self) -> usize {
        self.root.nrows()
    }

    /// weights += Cu, where `standard` holds u for the `active` weights.
    pub(super) fn push(&self, active: &[usize], standard: &[f64], weights: &mut [f64]) {
        for (&j, &u) in active.iter().zip(standard) {
            if j < self.correlated() {
                weights
                    .iter_mut()
                    .zip(&self.root.col_as_slice(j)[..=j])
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
                dot(&self.root.col_as_slice(j)[..=j], &slope[..=j])
            } else {
                self.scale[j] * slope[j]
            };
        }
    }
}
