//! Positive responses with mean μ = e^η and variance μ²/k: log p = k log(ky/μ) - ky/μ - log Γ(k) - log y.

use gp_base::Random;

use crate::automatic::{LogDensity, by_dual_numbers};
use crate::dual::Real;
use crate::family::{Family, Support};
use crate::observations::{Observation, check_positive};
use crate::prior::Prior;
use crate::special::gamma_tails;

/// The gamma family, with the log link and a `shape`.
#[derive(Debug, Clone, Copy)]
pub struct Gamma;

impl LogDensity for Gamma {
    fn log_kernel<R: Real>(&self, row: Observation, predictors: &[R]) -> R {
        let log_ratio = -predictors[0] + row.response.ln();
        predictors[1].exp() * (log_ratio - log_ratio.exp())
    }

    fn log_normaliser<R: Real>(&self, _: Observation, predictors: &[R]) -> R {
        predictors[1].exp() * predictors[1] - predictors[1].exp().ln_gamma()
    }

    fn log_tails<R: Real>(&self, y: f64, predictors: &[R]) -> [R; 2] {
        gamma_tails(predictors[1].exp(), predictors[1] - predictors[0] + y.ln())
    }
}

impl Family for Gamma {
    by_dual_numbers!();

    fn name(&self) -> &str {
        "gamma"
    }

    fn parameters(&self, _: f64) -> Vec<(&'static str, Prior)> {
        vec![("shape", Prior::lognormal(1.5, 2.0))]
    }

    fn check(&self, row: Observation) -> Result<(), String> {
        check_positive("a gamma response", row.response, "; `hurdle_gamma` and `tweedie` take zeros")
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
        (predictors[0].exp(), (2.0 * predictors[0] - predictors[1]).exp())
    }

    fn draw(&self, predictors: &[f64], _: f64, random: &mut Random) -> f64 {
        (random.gamma(predictors[1].exp()) * (predictors[0] - predictors[1]).exp()).max(f64::MIN_POSITIVE)
    }

    fn support(&self) -> Option<Support> {
        Some(Support::POSITIVE)
    }
}
