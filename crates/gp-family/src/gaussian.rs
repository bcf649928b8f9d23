//! Normal noise on the response or on its logarithm. A censored row contributes P(Y > y).

use std::f64::consts::TAU;

use gp_base::Random;
use gp_base::simd::{sum, vectorized};

use crate::automatic::{HandWritten, LogDensity, by_hand_or_dual_numbers};
use crate::dual::Real;
use crate::family::{Family, SIGMA, Support};
use crate::location_scale::{Residual, standardised};
use crate::mills::MILLS_RATIO;
use crate::observations::{Observation, Observations, check_positive};
use crate::prior::Prior;
use crate::rows::BLOCK;
use crate::special::{log_survival, normal_tails};

#[derive(Debug, Clone, Copy)]
pub struct Normal<const LOG: bool>;

/// Normal noise on the response.
#[allow(non_upper_case_globals)]
pub const Gaussian: Normal<false> = Normal;
/// Normal noise on the logarithm of the response.
#[allow(non_upper_case_globals)]
pub const Lognormal: Normal<true> = Normal;

impl<const LOG: bool> Normal<LOG> {
    fn standardised<R: Real>(y: f64, predictors: &[R]) -> R {
        standardised(if LOG { y.ln() } else { y }, predictors)
    }
}

impl<const LOG: bool> LogDensity for Normal<LOG> {
    fn log_kernel<R: Real>(&self, row: Observation, predictors: &[R]) -> R {
        let z = Self::standardised(row.response, predictors);
        z * z * -0.5 - predictors[1]
    }

    fn log_tails<R: Real>(&self, y: f64, predictors: &[R]) -> [R; 2] {
        normal_tails(Self::standardised(y, predictors))
    }
}

impl<const LOG: bool> HandWritten for Normal<LOG> {
    fn plain_log_likelihood(&self, rows: &Observations, predictors: &[f64], gradient: &mut [f64]) -> f64 {
        let count = rows.responses.len();
        let ((eta, log_sigma), (by_eta, by_sigma)) = (predictors.split_at(count), gradient.split_at_mut(count));
        let responses = if LOG { rows.logarithms() } else { &rows.responses };
        // A censored row costs far more than the others, so its gradient holds 1/σ and z until those rows are gathered.
        let total = vectorized(
            #[inline(always)]
            || {
                let mut sums = [0.0; BLOCK];
                for first in (0..count).step_by(BLOCK) {
                    let run = first..count.min(first + BLOCK);
                    let known = responses[run.clone()].iter().zip(&rows.censored[run.clone()]);
                    let predictors = eta[run.clone()].iter().zip(&log_sigma[run.clone()]);
                    let out = sums.iter_mut().zip(by_eta[run.clone()].iter_mut().zip(&mut by_sigma[run]));
                    for (((&y, &censored), (&eta, &log_sigma)), (sum, (by_eta, by_sigma))) in
                        known.zip(predictors).zip(out)
                    {
                        let Residual { z, rate } = Residual::in_lanes(y, eta, log_sigma);
                        *sum -= if censored { 0.0 } else { 0.5 * z * z + log_sigma };
                        (*by_eta, *by_sigma) = if censored { (rate, z) } else { (rate * z, z * z - 1.0) };
                    }
                }
                sum(&sums)
            },
        );
        total + rows.censored_rows().chunks(BLOCK).map(|run| finish_censored(run, by_eta, by_sigma)).sum::<f64>()
    }

    fn plain_derivatives(&self, row: Observation, predictors: &[f64], second: &mut [f64], third: &mut [f64]) {
        let residual = Residual::new(self.rough_predictor(row), predictors[0], predictors[1]);
        let by_z = if row.censored { log_survival(residual.z).1 } else { [-residual.z, -1.0, 0.0] };
        residual.write(by_z, 2, second, third);
    }
}

/// The log likelihood of up to a block of censored `rows`. Their entries of the gradient hold 1/σ and z, and are replaced.
fn finish_censored(rows: &[usize], by_eta: &mut [f64], by_sigma: &mut [f64]) -> f64 {
    let (mills_ratio, [mut residuals, mut values, mut slopes]) = (&*MILLS_RATIO, [[0.0; BLOCK]; 3]);
    residuals.iter_mut().zip(rows).for_each(|(z, &row)| *z = by_sigma[row]);
    vectorized(
        #[inline(always)]
        || {
            for k in 0..BLOCK {
                (values[k], slopes[k]) = mills_ratio.log_survival(residuals[k]);
            }
        },
    );
    for (&row, slope) in rows.iter().zip(slopes) {
        [by_eta[row], by_sigma[row]] = Residual { z: by_sigma[row], rate: by_eta[row] }.first(slope);
    }
    sum(&values[..rows.len()])
}

impl<const LOG: bool> Family for Normal<LOG> {
    by_hand_or_dual_numbers!();

    fn name(&self) -> &str {
        if LOG { "lognormal" } else { "gaussian" }
    }

    fn parameters(&self, spread: f64) -> Vec<(&'static str, Prior)> {
        vec![(SIGMA, Prior::half_normal(spread))]
    }

    fn check(&self, Observation { response, .. }: Observation) -> Result<(), String> {
        if LOG { check_positive("a lognormal response", response, "; `hurdle_lognormal` takes zeros") } else { Ok(()) }
    }

    fn rough_predictor(&self, row: Observation) -> f64 {
        if LOG { row.response.ln() } else { row.response }
    }

    fn log_constant(&self, row: Observation) -> f64 {
        if row.censored { 0.0 } else { -0.5 * TAU.ln() - if LOG { row.response.ln() } else { 0.0 } }
    }

    fn make_concave(&self, row: Observation, _: &[f64], second: &mut [f64]) {
        let by_sigma = if row.censored { second[3].min(0.0) } else { -2.0 * row.weight() };
        second.copy_from_slice(&[-second[0].abs(), 0.0, 0.0, by_sigma]);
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

    fn support(&self) -> Option<Support> {
        Some(if LOG { Support::POSITIVE } else { Support::REAL })
    }
}
