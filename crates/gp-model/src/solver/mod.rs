//! The evidence of the hyperparameters, by whichever solver the model needs.

mod choice;
mod exact_noise;
mod gaussian;
mod laplace;
mod prior_map;
mod row_noise;
mod whitened;

use faer::Mat;

pub use gaussian::GaussianSolver;
pub(crate) use gaussian::{GaussianData, anchor};
pub use laplace::LaplaceSolver;
pub use whitened::{Frozen, WhitenedSolver};

use gp_base::{Breakdown, Warning};

/// The questions that every solver answers. `values` holds every parameter of the design.
pub trait EvidenceSolver: Send {
    /// The log evidence, plus the log prior of any profiled coefficients. Writes its `slopes` by
    /// each free coefficient, and by the logarithm of each positive parameter.
    fn log_evidence(&mut self, values: &[f64], slopes: &mut [f64]) -> Result<f64, Breakdown>;

    /// If the last evidence came with one, an estimate of minus its Hessian by the logarithm of each free parameter.
    fn take_information(&mut self) -> Option<Mat<f64>> {
        None
    }

    /// The posterior of the weights.
    fn condition(&mut self, values: &[f64]) -> Result<Conditional, Breakdown>;
}

/// The posterior of the weights at fixed hyperparameters: normal, or Student-t.
pub struct Conditional {
    pub log_evidence: f64,
    /// The mean, and then the columns of R, where RRᵀ is the covariance or the t's scale matrix.
    pub weights: Mat<f64>,
    /// The columns that R lacks because profiled coefficients are held at their estimates.
    pub profiled_root: Mat<f64>,
    pub degrees_of_freedom: f64,
    /// √(bₙ/aₙ) in the Student-t process.
    pub conjugate_sigma: Option<f64>,
    /// The relative rounding error that exact terms may have brought.
    pub rounding_error: f64,
    /// The log likelihood's slope and its information in each row of each varying predictor.
    pub row_slopes: Vec<f64>,
    pub row_information: Vec<f64>,
    /// What exact terms add to the noise that a basis is seen through, as a multiple of that noise.
    pub exact_noise: f64,
}

impl Conditional {
    /// Warns if the rounding error is above `tolerance`.
    pub fn rounding_warning(&self, tolerance: f64) -> Option<Warning> {
        let message = format!(
            "rounding may leave only {:.0} correct digits, as there is so little noise for so long a lengthscale; \
             allow more noise, or use a shorter lengthscale or a rougher kernel",
            (-self.rounding_error.log10()).floor().max(0.0)
        );
        (self.rounding_error > tolerance).then(|| Warning::new("rounding", message))
    }
}
