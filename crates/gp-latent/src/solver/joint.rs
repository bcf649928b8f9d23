//! The joint density of the parameters and the weights, in coordinates that a sampler can explore.

use gp_base::Breakdown;

use crate::quadratic::Quadratic;

/// The weights are a function of the parameters and of coordinates z, which are nearly standard normal and nearly
/// independent of the parameters, however informative the data are.
///
/// The likelihood is replaced by a frozen quadratic only to choose those coordinates. The density uses the true
/// likelihood, so the posterior is exact.
pub trait ConditionalSolver: Send {
    /// The length of z.
    fn dimension(&self) -> usize;

    /// Factors the model at these `values` of the parameters, for [`Self::place`] and [`Self::conditional_density`].
    fn factor(&mut self, values: &[f64]) -> Result<(), Breakdown>;

    /// Finds the weights at `z`, and no density.
    fn place(&mut self, z: &[f64]);

    /// The weights at the last z that any method was given.
    fn weights(&self) -> &[f64];

    /// log p(y, z | parameters) up to a constant. Writes its gradient `by_z`, which takes only solves.
    fn conditional_density(&mut self, z: &[f64], by_z: &mut [f64]) -> f64;
}

/// A solver that can also differentiate through its factorisation.
pub trait JointSolver: ConditionalSolver {
    /// The same density at these `values` of the parameters. Writes its `gradient` by those, and that `by_z`.
    fn log_density(
        &mut self,
        values: &[f64],
        z: &[f64],
        gradient: &mut [f64],
        by_z: &mut [f64],
    ) -> Result<f64, Breakdown>;
}

/// The expansion of the log likelihood at central values of the parameters.
pub(super) struct Expansion {
    pub likelihood: Quadratic,
    pub values: Vec<f64>,
    /// The family's noise scale or shape, and the power of it by which the expansion is rescaled as it moves.
    pub dispersion: Option<(usize, f64)>,
}

impl Expansion {
    pub fn precision(&self, values: &[f64]) -> f64 {
        self.dispersion.map_or(1.0, |(parameter, power)| (values[parameter] / self.values[parameter]).powf(power))
    }

    /// Adds to the `gradient` what follows from that by the log of the precision.
    pub fn pull_back(&self, by_log_precision: f64, gradient: &mut [f64]) {
        self.dispersion.into_iter().for_each(|(parameter, power)| gradient[parameter] += power * by_log_precision);
    }
}
