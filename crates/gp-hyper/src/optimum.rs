//! A point that a search has evaluated.

use faer::Mat;
use gp_base::Breakdown;

use crate::objective::Objective;

/// A position, with the objective and its gradient there.
#[derive(Debug, Clone)]
#[allow(missing_docs)]
pub struct Optimum {
    pub position: Vec<f64>,
    pub value: f64,
    pub gradient: Vec<f64>,
    /// An estimate of minus the Hessian, where the solver has a cheap one.
    pub information: Option<Mat<f64>>,
}

impl Optimum {
    pub(crate) fn at(objective: &mut Objective<'_>, position: Vec<f64>) -> Result<Self, Breakdown> {
        let mut gradient = vec![0.0; position.len()];
        let value = objective.evaluate(&position, &mut gradient)?;
        Ok(Self { value, information: objective.take_information(&position), position, gradient })
    }
}
