//! Cross-validation in closed form.
//!
//! Let P be the precision of the residuals once all weights are integrated out, and α = Py.
//! Refitting without the rows I leaves them the residuals P_II⁻¹α_I, of covariance P_II⁻¹.

use std::f64::consts::{PI, TAU};

use faer::linalg::solvers::Solve;
use faer::{Col, Mat, Side};
use gp_base::Breakdown;
use libm::lgamma;

/// P = C⁻¹ - GGᵀ, for a Gaussian model whose rows are not merged.
#[allow(missing_docs)]
pub struct Residuals<'a> {
    pub alpha: Vec<f64>,
    /// Each row's noise variance.
    pub noise: Vec<f64>,
    /// The diagonal of C⁻¹, and its lower triangle if C is a matrix.
    pub diagonal: Vec<f64>,
    pub inverse: Option<&'a Mat<f64>>,
    /// Whether [`Self::kfold_mse`] holds.
    pub has_blocks: bool,
    pub explained: Mat<f64>,
    /// The quadratic form yᵀPy, and the log evidence without it. They are kept apart because the first can be 1e40
    /// times the second.
    pub quadratic_form: f64,
    pub log_normaliser: f64,
}

#[allow(missing_docs)]
impl Residuals<'_> {
    pub fn count(&self) -> f64 {
        self.alpha.len() as f64
    }

    fn base(&self, i: usize, j: usize) -> f64 {
        if i == j { self.diagonal[i] } else { self.inverse.map_or(0.0, |inverse| inverse[(i.max(j), i.min(j))]) }
    }

    /// Each row's α_i, P_ii and noise. A row that alone determines a coefficient cannot be held out.
    fn rows(&self) -> impl Iterator<Item = (f64, f64, f64)> {
        (0..self.alpha.len()).map(|i| {
            // Below 1e-12 of its first term, this difference is only rounding error.
            let precision = self.base(i, i) - self.explained.row(i).squared_norm_l2();
            (self.alpha[i], if precision > 1e-12 * self.base(i, i) { precision } else { 0.0 }, self.noise[i])
        })
    }

    /// The diagonal of P.
    pub fn precisions(&self) -> Vec<f64> {
        self.rows().map(|(_, precision, _)| precision).collect()
    }

    /// The trace of the smoother, Σ (1 - noise_i P_ii).
    pub fn degrees_of_freedom(&self) -> f64 {
        self.rows().map(|(_, precision, noise)| 1.0 - noise * precision).sum()
    }

    pub fn loo_mse(&self) -> f64 {
        self.rows().map(|(alpha, precision, _)| (alpha / precision).powi(2)).sum::<f64>() / self.count()
    }

    pub fn loo_nll(&self) -> f64 {
        self.rows().map(|(alpha, precision, _)| (TAU / precision).ln() + alpha * (alpha / precision)).sum::<f64>()
            / (2.0 * self.count())
    }

    /// The same in the Student-t process, which with all rows has these degrees of freedom and this prior rate.
    pub fn conjugate_loo_nll(&self, degrees_of_freedom: f64, rate: f64) -> f64 {
        let (all, constant) = (
            2.0 * rate + self.quadratic_form,
            lgamma(0.5 * (degrees_of_freedom - 1.0)) - lgamma(0.5 * degrees_of_freedom),
        );
        let of_row = |(alpha, precision, _): (f64, f64, f64)| {
            let share = alpha * alpha / precision / all;
            0.5 * (PI * all / precision).ln() - 0.5 * (degrees_of_freedom - 1.0) * (-share).ln_1p()
        };
        constant + self.rows().map(of_row).sum::<f64>() / self.count()
    }

    /// n ‖y - ŷ‖²/(n - dof)², or its limit where there is no noise.
    pub fn gcv(&self) -> f64 {
        let is_noiseless = self.noise.iter().all(|&noise| noise == 0.0);
        let largest = self.rows().map(|(_, precision, _)| precision).fold(0.0, f64::max);
        let scaled = self.rows().map(|(alpha, precision, noise)| {
            [alpha, precision].map(|value| if is_noiseless { value / largest } else { value * noise })
        });
        let (squares, left) =
            scaled.fold((0.0, 0.0), |(squares, left), [residual, share]| (squares + residual * residual, left + share));
        self.count() * squares / (left * left)
    }

    /// Stein's estimate of the fitted values' mean squared error: (‖y - ŷ‖² + 2σ² dof)/n - σ².
    pub fn sure(&self) -> f64 {
        self.rows()
            .map(|(alpha, precision, noise)| (noise * alpha).powi(2) + noise * (1.0 - 2.0 * noise * precision))
            .sum::<f64>()
            / self.count()
    }

    pub fn kfold_mse(&self, folds: &[Vec<usize>]) -> Result<f64, Breakdown> {
        let mut total = 0.0;
        for fold in folds {
            let (alpha, explained) = (
                Col::from_fn(fold.len(), |i| self.alpha[fold[i]]),
                Mat::from_fn(fold.len(), self.explained.ncols(), |i, k| self.explained[(fold[i], k)]),
            );
            let solve = |matrix: Mat<f64>, rhs: Col<f64>| {
                matrix.llt(Side::Lower).map(|factor| factor.solve(rhs)).map_err(|_| Breakdown::Singular)
            };
            let residuals = if self.inverse.is_some() || fold.len() <= explained.ncols() {
                solve(
                    Mat::from_fn(fold.len(), fold.len(), |i, j| self.base(fold[i], fold[j]))
                        - &explained * explained.transpose(),
                    alpha,
                )?
            } else {
                // Woodbury's identity keeps a large fold's cost linear.
                let noise = Col::from_fn(fold.len(), |i| self.noise[fold[i]]);
                let weighted = noise.as_diagonal() * &explained;
                let inner =
                    Mat::<f64>::identity(explained.ncols(), explained.ncols()) - explained.transpose() * &weighted;
                noise.as_diagonal() * &alpha + &weighted * solve(inner, weighted.transpose() * &alpha)?
            };
            total += residuals.squared_norm_l2();
        }
        Ok(total / self.count())
    }
}
