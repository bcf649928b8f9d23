//! What every solver of the evidence is given, and what it answers.

use faer::Mat;
use gp_base::{Breakdown, Warning};
use gp_family::{Family, Observations};

use crate::back_end::WeightSummary;
use crate::block::Shape;

/// A response that is not Gaussian in the weights.
#[derive(Clone, Copy)]
pub struct Response<'a> {
    /// Its likelihood.
    pub family: &'a dyn Family,
    /// Its rows.
    pub observations: &'a Observations,
    /// The part of the log likelihood that no predictor affects.
    pub log_constant: f64,
    /// The spread of the data on the scale of the first predictor.
    pub spread: f64,
    /// The parameter whose logarithm is the second predictor in every row, if there is one: a noise scale or a shape.
    pub dispersion: Option<usize>,
}

impl Response<'_> {
    /// The whole log likelihood at these `predictors`. Writes its `gradient`.
    pub(super) fn log_likelihood(self, predictors: &[f64], gradient: &mut [f64]) -> f64 {
        self.family.log_likelihood(self.observations, predictors, gradient) + self.log_constant
    }

    /// The same for a model of this `shape`, but the gradient by its constant predictors may be left as it was.
    pub(super) fn log_likelihood_by_varying(self, shape: Shape, predictors: &[f64], gradient: &mut [f64]) -> f64 {
        match shape.varying {
            1 => self.family.log_likelihood_by_eta(self.observations, predictors, gradient) + self.log_constant,
            _ => self.log_likelihood(predictors, gradient),
        }
    }
}

/// The evidence as a function of the `values` of all parameters.
pub trait EvidenceSolver: Send {
    /// The log evidence, plus the log prior of any profiled coefficients. Writes its `gradient` by each free
    /// coefficient, and by the logarithm of each positive parameter.
    fn log_evidence(&mut self, values: &[f64], gradient: &mut [f64]) -> Result<f64, Breakdown>;

    /// If the last evidence came with one, an estimate of minus its Hessian by the logarithm of each free parameter.
    fn take_information(&mut self) -> Option<Mat<f64>> {
        None
    }

    /// The posterior of the weights.
    fn condition(&mut self, values: &[f64]) -> Result<Conditional, Breakdown>;
}

/// The posterior of the weights at fixed parameters: normal, or Student-t.
pub struct Conditional {
    /// log p(y | parameters), with all its constants.
    pub log_evidence: f64,
    /// Their mean and spread.
    pub weights: WeightSummary,
    /// Infinite, except in the Student-t process.
    pub degrees_of_freedom: f64,
    /// √(bₙ/aₙ) in the Student-t process.
    pub conjugate_sigma: Option<f64>,
    /// The relative error that rounding may have brought.
    pub rounding_error: f64,
    /// The log likelihood's gradient in each row of each varying predictor.
    pub row_gradient: Vec<f64>,
    /// Its information there.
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
