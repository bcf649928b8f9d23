//! How far the Laplace approximation is from the evidence.
//!
//! It replaces each row's log likelihood ℓ by a quadratic ℓ̃, so the true evidence is larger by the factor
//! E exp Σ(ℓ - ℓ̃) under the approximate posterior. Taking that expectation one row at a time gives its leading part.

use gp_family::{Family, Observation, Observations};

/// A scattered sample of so many rows gives a sum over all of them to within a few percent.
pub(super) const SAMPLED_ROWS: usize = 5000;

/// Points of a standard normal with their weights: the trapezoid rule over four sds on each side, in steps of half an sd.
pub(super) fn normal_rule() -> impl Iterator<Item = (f64, f64)> {
    let points = (-8..=8).map(|step| 0.5 * f64::from(step)).map(|z| (z, (-0.5 * z * z).exp()));
    let total: f64 = points.clone().map(|(_, density)| density).sum();
    points.map(move |(z, density)| (z, density / total))
}

/// One row at the mode.
pub(super) struct RowAtMode {
    pub observation: Observation,
    pub predictors: Vec<f64>,
    /// Minus the log likelihood's second derivative by the first predictor, and that predictor's posterior variance.
    pub curvature: f64,
    pub variance: f64,
}

impl RowAtMode {
    /// log E exp(ℓ - ℓ̃).
    pub fn correction(mut self, family: &dyn Family) -> f64 {
        let row: Observations = std::iter::once(self.observation).collect();
        let (mode, mut gradient) = (self.predictors[0], self.predictors.clone());
        let at_mode = family.log_likelihood(&row, &self.predictors, &mut gradient);
        let (slope, mut sum) = (gradient[0], 0.0);
        for (z, weight) in normal_rule() {
            let change = z * self.variance.max(0.0).sqrt();
            self.predictors[0] = mode + change;
            let quadratic = at_mode + change * (slope - 0.5 * self.curvature * change);
            let excess = family.log_likelihood(&row, &self.predictors, &mut gradient) - quadratic;
            // A likelihood that overflows out there has no mass there.
            sum += if excess.is_finite() { weight * excess.exp() } else { 0.0 };
        }
        sum.ln()
    }
}
