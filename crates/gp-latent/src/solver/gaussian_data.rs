//! What the solvers of one Gaussian model share.

use std::sync::Arc;

use faer::Mat;
use gp_exact::internal::{Conditioning, NoiseScale};
use gp_kernels::Covariance;
use gp_kernels::internal::Points;

use super::skeleton::Skeleton;
use crate::engine::Engine;
use crate::quadratic::Quadratic;

/// A Gaussian response, with rows of equal inputs merged.
pub struct GaussianRows {
    /// The mean of the responses in each merged row.
    pub means: Vec<f64>,
    /// Their number.
    pub counts: Vec<f64>,
    /// The sum of squares about those means.
    pub within_squares: f64,
    /// The number of rows before they were merged.
    pub total: usize,
    /// Each row's noise variance beside σ², if that is known.
    pub known_variances: Option<Vec<f64>>,
    /// The Jacobian of the response's transform.
    pub log_constant: f64,
    /// The parameter that is σ.
    pub sigma: Option<usize>,
    /// Whether σ is integrated out.
    pub scale: NoiseScale,
}

impl GaussianRows {
    /// The noise variance of a merged row, given σ².
    pub(super) fn noise_variance(&self, row: usize, variance: f64) -> f64 {
        variance / self.counts[row] + self.known_variances.as_ref().map_or(0.0, |known| known[row])
    }

    /// The derivative by log σ of the log likelihood of the merged rows about their means, given σ².
    pub(super) fn gradient_within(&self, variance: f64) -> f64 {
        self.within_squares / variance - (self.total - self.counts.len()) as f64
    }
}

/// Gaussian processes that have no weights, and are counted as correlated noise.
pub struct ExactTerms {
    /// The covariance of their sum.
    pub covariance: Covariance,
    /// The model's parameter for each of the covariance's.
    pub parameters: Vec<usize>,
    /// The rows' inputs.
    pub points: Points,
    /// The free ones among those parameters and σ.
    pub free: Vec<usize>,
    /// Each weight whose column is a product of linear factors, with their variables and roots. The stable route
    /// whitens these from their formula.
    pub polynomials: Vec<(usize, Vec<(usize, f64)>)>,
    /// The rows' neighbours, if the covariance is to be approximated through those.
    pub conditioning: Option<Arc<Conditioning>>,
}

/// A Gaussian response, and its likelihood in the weights.
pub struct GaussianData {
    pub(super) rows: GaussianRows,
    /// The log likelihood at σ = 1. If the noise is known or correlated, it has only its anchor.
    pub(super) unit: Quadratic,
    /// The residuals at that anchor.
    pub(super) residuals: Vec<f64>,
    /// The exact terms, with Φ.
    pub(super) exact: Option<(ExactTerms, Mat<f64>)>,
    pub(super) skeleton: Option<Skeleton>,
}

impl GaussianData {
    /// The `anchor` is any weights that take the data's level out of the residuals. Only the dense back end takes
    /// `exact` terms, and the others leave them out.
    pub fn new(engine: &Engine, rows: GaussianRows, anchor: Vec<f64>, exact: Option<ExactTerms>) -> Self {
        let mut back_end = engine.back_end();
        let (mut unit, mut residuals) = (Quadratic { anchor, ..back_end.new_likelihood() }, rows.means.clone());
        back_end.multiply(&unit.anchor, &mut residuals);
        residuals.iter_mut().zip(&rows.means).for_each(|(fitted, mean)| *fitted = mean - *fitted);
        let exact =
            if let Engine::Dense(engine) = engine { exact.map(|terms| (terms, engine.to_matrix())) } else { None };
        if exact.is_none() && rows.known_variances.is_none() {
            let weighted: Vec<f64> =
                residuals.iter().zip(&rows.counts).map(|(residual, count)| residual * count).collect();
            back_end.expand(&weighted, &rows.counts, &mut unit);
            unit.squares = residuals.iter().zip(&weighted).map(|(a, b)| a * b).sum();
        }
        Self { rows, unit, residuals, exact, skeleton: None }
    }

    /// Lets exact terms whiten only as many of Φ's columns as span the rest. That takes as long as a few gradients, and
    /// may cost the evidence its last digits, so it suits a sampler.
    #[must_use]
    pub fn with_skeleton(self) -> Self {
        let find = |(terms, columns): &(ExactTerms, Mat<f64>)| {
            let required = terms.polynomials.iter().map(|&(j, _)| j).chain([columns.ncols() - 1]);
            Skeleton::new(columns.as_ref(), &required.collect::<Vec<_>>())
        };
        Self { skeleton: self.exact.as_ref().filter(|(terms, _)| terms.conditioning.is_none()).and_then(find), ..self }
    }

    /// Takes the likelihood at σ = 1 from a summary of a `total` of rows, for the dense back end. What is said of
    /// single rows is still said of the first ones.
    pub fn adopt(&mut self, unit: Quadratic, total: usize, log_constant: f64) {
        (self.unit, self.rows.total, self.rows.within_squares, self.rows.log_constant) =
            (unit, total, 0.0, log_constant);
    }
}
