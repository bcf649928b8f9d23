//! Normal noise on the response or on its logarithm. A censored row contributes P(Y > y).

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

use gp_base::Random;
use gp_base::simd::vectorized;
use libm::erfc;

use crate::family::{Family, SIGMA};
use crate::location_scale::Residual;
use crate::observations::{Observation, Observations};
use crate::prior::Prior;

#[derive(Debug, Clone, Copy)]
pub struct Normal<const LOG: bool>;

/// Normal noise on the response.
#[allow(non_upper_case_globals)]
pub const Gaussian: Normal<false> = Normal;
/// Normal noise on the logarithm of the response.
#[allow(non_upper_case_globals)]
pub const Lognormal: Normal<true> = Normal;

/// log P(Z > z), and its first three derivatives.
fn log_survival(z: f64) -> (f64, [f64; 3]) {
    let log_density = -0.5 * (z * z + TAU.ln());
    let (value, hazard, excess) = if z < 6.0 {
        let survival = 0.5 * erfc(z * FRAC_1_SQRT_2);
        let hazard = log_density.exp() / survival;
        (survival.ln(), hazard, hazard - z)
    } else {
        // Laplace's continued fraction gives hazard - z without cancellation or underflow.
        let excess = (1..=30).rev().fold(0.0, |remainder, k| f64::from(k) / (z + remainder));
        (log_density - (z + excess).ln(), z + excess, excess)
    };
    (value, [-hazard, -hazard * excess, hazard * (1.0 - excess * (hazard + excess))])
}

impl<const LOG: bool> Family for Normal<LOG> {
    fn name(&self) -> &str {
        if LOG { "lognormal" } else { "gaussian" }
    }

    fn parameters(&self, spread: f64) -> Vec<(&'static str, Prior)> {
        vec![(SIGMA, Prior::half_normal(spread))]
    }

    fn check(&self, Observation { response, .. }: Observation) -> Result<(), String> {
        if LOG && response <= 0.0 {
            Err(format!("a lognormal response must be positive, but is {response}"))
        } else {
            Ok(())
        }
    }

    fn rough_predictor(&self, row: Observation) -> f64 {
        if LOG { row.response.ln() } else { row.response }
    }

    fn log_constant(&self, row: Observation) -> f64 {
        if row.censored { 0.0 } else { -0.5 * TAU.ln() - if LOG { row.response.ln() } else { 0.0 } }
    }

    fn log_likelihood(&self, rows: &Observations, predictors: &[f64], gradient: &mut [f64]) -> f64 {
        let count = rows.responses.len();
        let ((eta, log_sigma), (by_eta, by_sigma)) = (predictors.split_at(count), gradient.split_at_mut(count));
        // The gradient holds 1/σ and z until the second loop.
        by_sigma.copy_from_slice(if LOG { rows.logarithms() } else { &rows.responses });
        vectorized(
            #[inline(always)]
            || {
                for ((rate, z), (&eta, &log_sigma)) in
                    by_eta.iter_mut().zip(&mut *by_sigma).zip(eta.iter().zip(log_sigma))
                {
                    Residual { z: *z, rate: *rate } = Residual::in_lanes(*z, eta, log_sigma);
                }
            },
        );
        let mut total = 0.0;
        for (((by_eta, by_sigma), log_sigma), &censored) in
            by_eta.iter_mut().zip(by_sigma).zip(log_sigma).zip(&rows.censored)
        {
            let residual @ Residual { z, .. } = Residual { z: *by_sigma, rate: *by_eta };
            let (value, [g1, ..]) = if censored { log_survival(z) } else { (-0.5 * z * z - log_sigma, [-z; 3]) };
            [*by_eta, *by_sigma] = residual.first(g1);
            *by_sigma -= f64::from(!censored);
            total += value;
        }
        total
    }

    fn derivatives(&self, row: Observation, predictors: &[f64], second: &mut [f64], third: &mut [f64]) {
        let residual = Residual::new(self.rough_predictor(row), predictors[0], predictors[1]);
        let by_z = if row.censored { log_survival(residual.z).1 } else { [-residual.z, -1.0, 0.0] };
        residual.write(by_z, 2, second, third);
    }

    fn make_concave(&self, row: Observation, _: &[f64], second: &mut [f64]) {
        (second[1], second[2], second[3]) = (0.0, 0.0, if row.censored { second[3].min(0.0) } else { -2.0 });
    }

    fn inverse_link(&self, eta: f64) -> f64 {
        if LOG { eta.exp() } else { eta }
    }

    fn moments(&self, predictors: &[f64], _: f64) -> (f64, f64) {
        let variance = (2.0 * predictors[1]).exp();
        if LOG {
            let mean = (predictors[0] + 0.5 * variance).exp();
            (mean, mean * mean * variance.exp_m1())
        } else {
            (predictors[0], variance)
        }
    }

    fn draw(&self, predictors: &[f64], _: f64, random: &mut Random) -> f64 {
        self.inverse_link(predictors[0] + predictors[1].exp() * random.normal())
    }

    fn takes_censoring(&self) -> bool {
        true
    }

    fn is_gaussian(&self) -> bool {
        true
    }

    fn has_identity_link(&self) -> bool {
        !LOG
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_far_tail_joins_the_near_one_and_does_not_underflow() {
        let ((near, near_derivatives), (far, far_derivatives)) = (log_survival(6.0_f64.next_down()), log_survival(6.0));
        assert!((near - far).abs() < 1e-13);
        assert!(near_derivatives.iter().zip(far_derivatives).all(|(a, b)| (a - b).abs() < 1e-11));
        // scipy.special.log_ndtr(-50)
        assert!((log_survival(50.0).0 + 1_254.831_361_139_42).abs() < 1e-10);
    }
}
