//! Counts with mean μ = e^η and variance μ + μ²/φ. With t = η - log φ,
//! log p = log Γ(y + φ) - log Γ(φ) + yt - (y + φ) log(1 + eᵗ) - log y!.

use gp_base::Random;
use gp_base::simd::{sum, vectorized};

use crate::automatic::{self, HandWritten, LogDensity, by_hand_or_dual_numbers};
use crate::dual::Real;
use crate::family::{Family, Support};
use crate::observations::{Observation, Observations};
use crate::poisson::Poisson;
use crate::prior::Prior;
use crate::rows::{BLOCK, logistic, probabilities};
use crate::special::beta_tails;

/// Below this count, the ratio of gamma functions is a short product.
const SMALL_COUNTS: usize = 32;

/// Counts with variance μ + μ²/`shape`, and the log link.
#[derive(Debug, Clone, Copy)]
pub struct NegativeBinomial;

/// log Γ(y + φ) - log Γ(φ), and its derivative by φ, for φ of at least [`SMALL_COUNTS`].
///
/// Stirling's series, arranged so that nothing cancels when φ is far above y.
fn log_rising(y: f64, phi: f64) -> (f64, f64) {
    let correction = |x: f64| {
        let s = x.powi(-2);
        ((1.0 / 12.0 - s * (1.0 / 360.0 - s / 1260.0)) / x, -0.5 / x - s * (1.0 / 12.0 - s * (1.0 / 120.0 - s / 252.0)))
    };
    let (growth, (low, low_derivative), (high, high_derivative)) =
        ((y / phi).ln_1p(), correction(phi), correction(phi + y));
    ((phi - 0.5) * growth + y * ((phi + y).ln() - 1.0) + high - low, growth + high_derivative - low_derivative)
}

impl LogDensity for NegativeBinomial {
    fn log_kernel<R: Real>(&self, row: Observation, predictors: &[R]) -> R {
        let t = predictors[0] - predictors[1];
        t * row.response - (predictors[1].exp() + row.response) * t.softplus()
    }

    fn log_normaliser<R: Real>(&self, row: Observation, predictors: &[R]) -> R {
        (predictors[1].exp() + row.response).ln_gamma() - predictors[1].exp().ln_gamma()
    }

    fn log_tails<R: Real>(&self, y: f64, predictors: &[R]) -> [R; 2] {
        beta_tails(predictors[1].exp(), R::constant(y + 1.0), predictors[1] - predictors[0])
    }
}

impl HandWritten for NegativeBinomial {
    fn plain_log_likelihood(&self, rows: &Observations, predictors: &[f64], gradient: &mut [f64]) -> f64 {
        let count = rows.responses.len();
        let (log_phi, (by_eta, by_shape)) = (predictors[count], gradient.split_at_mut(count));
        let phi = log_phi.exp();
        // The gradient by the shape holds log(1 + eᵗ) until the last loop.
        let mut total = vectorized(
            #[inline(always)]
            || {
                let gradients = by_eta.iter_mut().zip(&mut *by_shape);
                for ((by_eta, by_shape), (y, eta)) in gradients.zip(rows.responses.iter().zip(predictors)) {
                    let (p, q, softplus) = logistic(eta - log_phi);
                    (*by_eta, *by_shape) = (y * q - phi * p, softplus);
                }
                let mut sums = [0.0; BLOCK];
                let runs = rows.responses.chunks(BLOCK).zip(predictors.chunks(BLOCK)).zip(by_shape.chunks(BLOCK));
                for ((responses, eta), softplus) in runs {
                    for (((sum, y), eta), softplus) in sums.iter_mut().zip(responses).zip(eta).zip(softplus) {
                        *sum += y * (eta - log_phi) - (y + phi) * softplus;
                    }
                }
                sum(&sums)
            },
        );
        let mut small = [(0.0, 0.0); SMALL_COUNTS + 1];
        // One row, as in a pointwise log likelihood, needs the table only as far as its own count.
        let needed = if let [y] = rows.responses[..] { SMALL_COUNTS.min(y as usize) } else { SMALL_COUNTS };
        for y in 0..needed {
            small[y + 1] = (small[y].0 + (phi + y as f64).ln(), small[y].1 + (phi + y as f64).recip());
        }
        for ((&y, by_eta), by_shape) in rows.responses.iter().zip(by_eta).zip(by_shape) {
            let head = y.min(SMALL_COUNTS as f64);
            let (mut rising, mut rising_derivative) = small[head as usize];
            if y > head {
                let tail = log_rising(y - head, phi + head);
                (rising, rising_derivative) = (rising + tail.0, rising_derivative + tail.1);
            }
            *by_shape = phi * (rising_derivative - *by_shape) - *by_eta;
            total += rising;
        }
        total
    }

    fn plain_derivatives(&self, row: Observation, predictors: &[f64], second: &mut [f64], third: &mut [f64]) {
        let (phi, (p, q)) = (predictors[1].exp(), probabilities(predictors[0] - predictors[1]));
        second[0] = -(row.response + phi) * p * q;
        third[0] = second[0] * (q - p);
        let (mixed_second, mixed_third) = (-phi * p - second[0], -phi * p * q - third[0]);
        (second[1], second[2]) = (mixed_second, mixed_second);
        (third[1], third[2], third[4]) = (mixed_third, mixed_third, mixed_third);
    }
}

impl Family for NegativeBinomial {
    by_hand_or_dual_numbers!();

    fn name(&self) -> &str {
        "negative_binomial"
    }

    fn parameters(&self, _: f64) -> Vec<(&'static str, Prior)> {
        vec![("shape", Prior::lognormal(2.0, 2.0))]
    }

    fn check(&self, row: Observation) -> Result<(), String> {
        Poisson.check(row)
    }

    fn rough_predictor(&self, row: Observation) -> f64 {
        Poisson.rough_predictor(row)
    }

    fn log_constant(&self, row: Observation) -> f64 {
        Poisson.log_constant(row)
    }

    fn inverse_link(&self, eta: f64) -> f64 {
        eta.exp()
    }

    fn moments(&self, predictors: &[f64], _: f64) -> (f64, f64) {
        let mean = predictors[0].exp();
        (mean, mean + mean * mean / predictors[1].exp())
    }

    fn draw(&self, predictors: &[f64], _: f64, random: &mut Random) -> f64 {
        let rate = random.gamma(predictors[1].exp()) * (predictors[0] - predictors[1]).exp();
        random.poisson(rate)
    }

    fn support(&self) -> Option<Support> {
        Some(Support::COUNTS)
    }

    fn make_concave(&self, row: Observation, predictors: &[f64], second: &mut [f64]) {
        row.detail.iter().for_each(|_| automatic::make_concave(predictors.len(), second));
    }
}
