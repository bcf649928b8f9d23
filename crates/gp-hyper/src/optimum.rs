//! A point that a search has evaluated.

use faer::Mat;
use gp_base::Breakdown;

use crate::objective::Objective;

/// Two modes of one posterior are seldom within this of each other in every coordinate, which is a factor of 1.6.
const NEAR: f64 = 0.5;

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

    /// Whether this point is on the side of the hill that has this `top`. It must be near, and its gradient must be
    /// about that of a parabola with its vertex there, which would gain twice the true height along its tangent.
    pub(crate) fn leads_to(&self, top: &Self) -> bool {
        let steps = top.position.iter().zip(&self.position).map(|(to, from)| to - from);
        let along_tangent: f64 = steps.clone().zip(&self.gradient).map(|(step, gradient)| step * gradient).sum();
        let height = top.value - self.value;
        steps.map(f64::abs).all(|step| step < NEAR) && (1.5 * height..3.0 * height).contains(&along_tangent)
    }
}
