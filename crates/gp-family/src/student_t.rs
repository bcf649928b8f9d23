//! Student-t noise. With z = (y - η)/σ,
//! log p = log Γ((ν + 1)/2) - log Γ(ν/2) - log(νπ)/2 - log σ - (ν + 1)/2 · log(1 + z²/ν).

use std::f64::consts::PI;

use gp_base::Random;
use gp_base::simd::{ln_1p, sum, vectorized};
use libm::lgamma;
use statrs::function::gamma::digamma;

use crate::automatic::{self, HandWritten, LogDensity, by_hand_or_dual_numbers};
use crate::dual::Real;
use crate::family::{Family, SIGMA, Support};
use crate::location_scale::{PAIRS, Residual, standardised};
use crate::observations::{Observation, Observations};
use crate::prior::Prior;
use crate::rows::sum_sharing_logarithms;
use crate::special::student_tails;

/// Student-t noise with scale `sigma` and `nu` degrees of freedom.
#[derive(Debug, Clone, Copy)]
pub struct StudentT;

/// log Γ((ν + 1)/2) - log Γ(ν/2) - log(ν)/2, and its derivative by log ν.
fn log_normaliser(nu: f64) -> (f64, f64) {
    if nu > 1e3 {
        // The difference of gamma functions would cancel.
        let cubed = nu.powi(-3);
        return (-0.5 * 2f64.ln() - 0.25 / nu + cubed / 24.0, 0.25 / nu - cubed / 8.0);
    }
    let (high, low) = (0.5 * (nu + 1.0), 0.5 * nu);
    (lgamma(high) - lgamma(low) - 0.5 * nu.ln(), low * (digamma(high) - digamma(low)) - 0.5)
}

/// Σ log(1 + z²/ν) over rows whose 1/σ is this `rate`. Writes the log likelihood's `gradient` by η.
fn sum_logarithms(responses: &[f64], eta: &[f64], (rate, nu): (f64, f64), gradient: &mut [f64]) -> f64 {
    let (of_square, of_slope) = (rate * rate / nu, (nu + 1.0) * rate * rate / nu);
    // The product of sixteen rows overflows only if their residuals are about a billion scales each.
    -sum_sharing_logarithms::<16>(
        responses,
        eta,
        gradient,
        #[inline(always)]
        |y, eta| {
            let square = of_square * (y - eta) * (y - eta);
            [0.0, square, of_slope * (y - eta) / (1.0 + square)]
        },
    )
}

impl LogDensity for StudentT {
    fn log_kernel<R: Real>(&self, row: Observation, predictors: &[R]) -> R {
        let (z, nu) = (standardised(row.response, predictors), predictors[2].exp());
        (nu + 1.0) * (z * z / nu).ln_1p() * -0.5 - predictors[1]
    }

    fn log_normaliser<R: Real>(&self, _: Observation, predictors: &[R]) -> R {
        let half = predictors[2].exp() * 0.5;
        (half + 0.5).ln_gamma() - half.ln_gamma() - predictors[2] * 0.5
    }

    fn log_tails<R: Real>(&self, y: f64, predictors: &[R]) -> [R; 2] {
        student_tails(predictors[2].exp(), standardised(y, predictors))
    }
}

impl HandWritten for StudentT {
    fn plain_log_likelihood(&self, rows: &Observations, predictors: &[f64], gradient: &mut [f64]) -> f64 {
        let count = rows.responses.len();
        let nu = predictors[2 * count].exp();
        let (normaliser, normaliser_derivative) = log_normaliser(nu);
        let (by_eta, others) = gradient.split_at_mut(count);
        let (by_log_sigma, by_log_nu) = others.split_at_mut(count);
        let (responses, eta, log_sigma) = (&rows.responses[..], &predictors[..count], &predictors[count..2 * count]);
        vectorized(
            #[inline(always)]
            || {
                let (by_log_sigma, by_log_nu) = (&mut by_log_sigma[..count], &mut by_log_nu[..count]);
                // The last gradient holds the logarithms until they have been added up.
                for i in 0..count {
                    let residual @ Residual { z, .. } = Residual::in_lanes(responses[i], eta[i], log_sigma[i]);
                    let [first, second] = residual.first(-(nu + 1.0) * z / (nu + z * z));
                    (by_eta[i], by_log_sigma[i], by_log_nu[i]) = (first, second - 1.0, ln_1p(z * z / nu));
                }
                let total = count as f64 * normaliser - 0.5 * (nu + 1.0) * sum(by_log_nu) - sum(log_sigma);
                for (entry, by_log_sigma) in by_log_nu.iter_mut().zip(&*by_log_sigma) {
                    *entry = normaliser_derivative + 0.5 * (by_log_sigma + 1.0 - nu * *entry);
                }
                total
            },
        )
    }

    fn plain_derivatives(&self, row: Observation, predictors: &[f64], second: &mut [f64], third: &mut [f64]) {
        let residual @ Residual { z, .. } = Residual::new(row.response, predictors[0], predictors[1]);
        let (nu, s) = (predictors[2].exp(), z * z);
        let q = (nu + s).recip();
        let by_z = [-z * q, (s - nu) * q * q, 2.0 * z * (3.0 * nu - s) * q.powi(3)];
        residual.write(by_z.map(|derivative| (nu + 1.0) * derivative), 3, second, third);

        // The same chain rule, for the derivative of the log likelihood by log ν.
        let (h1, h2) =
            (nu * z * (1.0 - s) * q * q, nu * ((1.0 - 3.0 * s) * (nu + s) - 4.0 * s * (1.0 - s)) * q.powi(3));
        let (firsts, seconds) = (residual.first(h1), residual.second(h1, h2));
        for (a, b) in PAIRS {
            (second[3 * a + 2], second[6 + a]) = (firsts[a], firsts[a]);
            [9 * a + 3 * b + 2, 9 * a + 6 + b, 18 + 3 * a + b]
                .into_iter()
                .for_each(|index| third[index] = seconds[a + b]);
        }
    }
}

impl Family for StudentT {
    by_hand_or_dual_numbers!();

    fn log_likelihood_by_eta(&self, rows: &Observations, predictors: &[f64], gradient: &mut [f64]) -> f64 {
        let count = rows.responses.len();
        let (log_sigma, nu) = (predictors[count], predictors[2 * count].exp());
        let logarithms = (!rows.has_details())
            .then(|| sum_logarithms(&rows.responses, predictors, ((-log_sigma).exp(), nu), gradient));
        match logarithms.filter(|sum| sum.is_finite()) {
            Some(sum) => count as f64 * (log_normaliser(nu).0 - log_sigma) - 0.5 * (nu + 1.0) * sum,
            None => self.log_likelihood(rows, predictors, gradient),
        }
    }

    fn name(&self) -> &str {
        "student_t"
    }

    fn parameters(&self, spread: f64) -> Vec<(&'static str, Prior)> {
        vec![(SIGMA, Prior::half_normal(spread)), ("nu", Prior::gamma(2.0, 0.1))]
    }

    fn check(&self, _: Observation) -> Result<(), String> {
        Ok(())
    }

    fn rough_predictor(&self, row: Observation) -> f64 {
        row.response
    }

    fn log_constant(&self, _: Observation) -> f64 {
        -0.5 * PI.ln()
    }

    /// The Fisher information, with that of η times the row's weight (ν + 1)/(ν + z²), whose mean is 1.
    /// Without the weight, Newton's method creeps past a gross outlier.
    fn make_concave(&self, row: Observation, predictors: &[f64], second: &mut [f64]) {
        let (nu, Residual { z, rate }) =
            (predictors[2].exp(), Residual::new(row.response, predictors[0], predictors[1]));
        automatic::make_concave(3, second);
        if !row.censored {
            second[0] = -row.weight() * ((nu + 1.0) * rate).powi(2) / ((nu + 3.0) * (nu + z * z));
            second[4] = -row.weight() * 2.0 * nu / (nu + 3.0);
        }
    }

    fn inverse_link(&self, eta: f64) -> f64 {
        eta
    }

    fn moments(&self, predictors: &[f64], _: f64) -> (f64, f64) {
        let nu = predictors[2].exp();
        (predictors[0], if nu > 2.0 { (2.0 * predictors[1]).exp() * nu / (nu - 2.0) } else { f64::INFINITY })
    }

    fn draw(&self, predictors: &[f64], _: f64, random: &mut Random) -> f64 {
        let half_nu = 0.5 * predictors[2].exp();
        predictors[0] + predictors[1].exp() * random.normal() * (half_nu / random.gamma(half_nu)).sqrt()
    }

    fn expects_outliers(&self) -> bool {
        true
    }

    fn has_identity_link(&self) -> bool {
        true
    }

    fn support(&self) -> Option<Support> {
        Some(Support::REAL)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shared_logarithms_give_the_likelihood_and_its_gradient() {
        // The second has terms that are far below rounding beside 1, and the third overflows the products.
        for (count, nu, scale) in [(2500, 3.0, 2.0), (70, 1e14, 1.0), (1100, 4.0, 1e30)] {
            let rows: Observations =
                (0..count).map(|row| Observation::new(scale * (row as f64).tan(), 1.0, false)).collect();
            let eta: Vec<f64> = (0..count).map(|row| (row as f64).cos()).collect();
            let predictors = [eta, vec![0.3; count], vec![f64::ln(nu); count]].concat();
            let [mut short, mut long] = [(); 2].map(|()| vec![0.0; 3 * count]);
            let found = StudentT.log_likelihood_by_eta(&rows, &predictors, &mut short);
            let expected = StudentT.log_likelihood(&rows, &predictors, &mut long);
            assert!((found / expected - 1.0).abs() < 1e-13, "{found}, {expected}");
            assert!(short[..count].iter().zip(long).all(|(short, long)| (short - long).abs() <= 1e-14 * long.abs()));
        }
    }
}
