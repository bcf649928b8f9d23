//! Lifetimes with mean e^η and shape k. Their scale is λ = e^η/Γ(1 + 1/k), and P(Y > y) = exp(-(y/λ)^k).

use gp_base::Random;
use libm::lgamma;

use crate::automatic::{LogDensity, by_dual_numbers};
use crate::dual::Real;
use crate::family::{Family, Support};
use crate::link::Link;
use crate::observations::{Observation, check_positive};
use crate::prior::Prior;

/// The Weibull family, with the log link on its mean and a `shape`.
#[derive(Debug, Clone, Copy)]
pub struct Weibull;

/// The logarithm of the cumulative hazard, (y/λ)^k.
fn log_hazard<R: Real>(y: f64, predictors: &[R]) -> R {
    predictors[1].exp() * (((-predictors[1]).exp() + 1.0).ln_gamma() - predictors[0] + y.ln())
}

impl LogDensity for Weibull {
    fn log_kernel<R: Real>(&self, row: Observation, predictors: &[R]) -> R {
        let log_hazard = log_hazard(row.response, predictors);
        predictors[1] + log_hazard - log_hazard.exp()
    }

    fn log_tails<R: Real>(&self, y: f64, predictors: &[R]) -> [R; 2] {
        Link::Cloglog.log_tails(log_hazard(y, predictors))
    }
}

impl Family for Weibull {
    by_dual_numbers!();

    fn name(&self) -> &str {
        "weibull"
    }

    fn parameters(&self, _: f64) -> Vec<(&'static str, Prior)> {
        vec![("shape", Prior::lognormal(0.5, 1.0))]
    }

    fn check(&self, row: Observation) -> Result<(), String> {
        check_positive("a Weibull response", row.response, "")
    }

    fn rough_predictor(&self, row: Observation) -> f64 {
        row.response.ln()
    }

    fn log_constant(&self, row: Observation) -> f64 {
        -row.response.ln()
    }

    fn inverse_link(&self, eta: f64) -> f64 {
        eta.exp()
    }

    fn moments(&self, predictors: &[f64], _: f64) -> (f64, f64) {
        let (mean, power) = (predictors[0].exp(), (-predictors[1]).exp());
        (mean, mean * mean * (lgamma(1.0 + 2.0 * power) - 2.0 * lgamma(1.0 + power)).exp_m1())
    }

    fn draw(&self, predictors: &[f64], _: f64, random: &mut Random) -> f64 {
        let power = (-predictors[1]).exp();
        (predictors[0] - lgamma(1.0 + power) + power * random.gamma(1.0).ln()).exp().max(f64::MIN_POSITIVE)
    }

    fn support(&self) -> Option<Support> {
        Some(Support::POSITIVE)
    }
}
