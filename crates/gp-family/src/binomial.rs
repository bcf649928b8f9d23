//! y ~ Binomial(n, logistic η): log p = yη - n log(1 + e^η) + log C(n, y).

use std::sync::Arc;

use gp_base::Random;
use libm::lgamma;

use crate::automatic::{HandWritten, LogDensity, by_hand_or_dual_numbers};
use crate::dual::Real;
use crate::family::{Family, Settings};
use crate::link::Link;
use crate::linked_binomial::LinkedBinomial;
use crate::observations::{Observation, Observations, check_count};
use crate::rows::{logistic, probabilities, sum_binary_rows, sum_rows};

/// With fewer rows than this, sharing logarithms among them saves nothing.
const MANY_ROWS: usize = 256;

/// The logit family, with a column of trials or with one trial a row.
#[derive(Debug, Clone, Copy)]
pub struct Logit<const TRIALS: bool>;

/// Successes out of a number of trials.
#[allow(non_upper_case_globals)]
pub const Binomial: Logit<true> = Logit;
/// Zeros and ones.
#[allow(non_upper_case_globals)]
pub const Bernoulli: Logit<false> = Logit;

impl<const TRIALS: bool> LogDensity for Logit<TRIALS> {
    fn log_kernel<R: Real>(&self, row: Observation, eta: &[R]) -> R {
        eta[0] * row.response - eta[0].softplus() * row.size
    }
}

impl<const TRIALS: bool> HandWritten for Logit<TRIALS> {
    fn plain_log_likelihood(&self, rows: &Observations, eta: &[f64], gradient: &mut [f64]) -> f64 {
        if eta.len() >= MANY_ROWS && rows.has_unit_sizes() {
            return sum_binary_rows(&rows.responses, eta, gradient);
        }
        sum_rows(
            rows,
            eta,
            gradient,
            #[inline(always)]
            |y, n, eta| {
                let (p, q, softplus) = logistic(eta);
                (y * eta - n * softplus, y * q - (n - y) * p)
            },
        )
    }

    fn plain_derivatives(&self, row: Observation, eta: &[f64], second: &mut [f64], third: &mut [f64]) {
        let (p, q) = probabilities(eta[0]);
        second[0] = -row.size * p * q;
        third[0] = second[0] * (q - p);
    }
}

impl<const TRIALS: bool> Family for Logit<TRIALS> {
    by_hand_or_dual_numbers!();

    fn name(&self) -> &str {
        if TRIALS { "binomial" } else { "bernoulli" }
    }

    fn check(&self, Observation { response, size, .. }: Observation) -> Result<(), String> {
        if !TRIALS && response != 0.0 && response != 1.0 {
            return Err(format!("a Bernoulli response must be 0 or 1, but is {response}"));
        }
        check_count("the number of successes", response)?;
        if response > size { Err(format!("{response} successes exceed the {size} trials")) } else { Ok(()) }
    }

    fn rough_predictor(&self, row: Observation) -> f64 {
        ((row.response + 0.5) / (row.size - row.response + 0.5)).ln()
    }

    fn log_constant(&self, Observation { response, size, .. }: Observation) -> f64 {
        if TRIALS { lgamma(size + 1.0) - lgamma(response + 1.0) - lgamma(size - response + 1.0) } else { 0.0 }
    }

    fn inverse_link(&self, eta: f64) -> f64 {
        (1.0 + (-eta).exp()).recip()
    }

    fn moments(&self, eta: &[f64], size: f64) -> (f64, f64) {
        let p = self.inverse_link(eta[0]);
        (size * p, size * p * (1.0 - p))
    }

    fn draw(&self, eta: &[f64], size: f64, random: &mut Random) -> f64 {
        let p = self.inverse_link(eta[0]);
        if TRIALS { random.binomial(size, p) } else { f64::from(random.uniform() < p) }
    }

    fn counts_successes(&self) -> bool {
        true
    }

    fn takes_trials(&self) -> bool {
        TRIALS
    }

    fn is_additive(&self) -> bool {
        true
    }

    fn with_settings(&self, settings: &Settings) -> Option<Arc<dyn Family>> {
        Some(match settings.link? {
            Link::Logit => Arc::new(*self),
            link => Arc::new(LinkedBinomial::<TRIALS> { link }),
        })
    }
}
